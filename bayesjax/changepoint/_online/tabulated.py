"""A distribution that is known only by its density, tabulated on knots that adapt to it."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

Density: TypeAlias = Callable[[Float[np.ndarray, " knots"]], Float[np.ndarray, " knots"]]

_LADDER = 2.0 ** np.arange(-40, 37)
_LARGEST_COUNT = 2.0**46  # beyond it, a difference of evidences is lost to rounding
_TOLERANCE, _MOST_KNOTS = 1e-9, 2**15  # of a cell's mass
_MASS_TOLERANCE = 1e-3
_RANGES = ((0, np.inf), (0, 1), (-np.inf, np.inf))


class Tabulated(NamedTuple):
    """A `Forecast` of one component, whose density is linear between the knots."""

    density: Density
    discrete: bool
    knots: Float[np.ndarray, " knots"]
    heights: Float[np.ndarray, " knots"]
    below: Float[np.ndarray, " knots"]  # P(value <= knot)

    def mean(self) -> float:
        moments = self.knots * self.heights
        sizes = _cumulative(self.knots, np.abs(moments), self.discrete)
        # A mean that the farthest knots still move does not exist.
        near = np.interp(self.knots[-1] / 16, self.knots, sizes)
        if self.knots[-1] > 1 and near < (1 - _MASS_TOLERANCE) * sizes[-1]:
            return np.inf if self.knots[0] >= 0 else np.nan
        return _cumulative(self.knots, moments, self.discrete)[-1]

    def pdf(self, x: Float[np.ndarray, " *points"]) -> Float[np.ndarray, " *points"]:
        """One call of `density` serves all the points that are no knots."""
        possible = (self.knots[0] <= x) & (x <= self.knots[-1]) & ~(self.discrete & (x % 1 > 0))
        at = np.searchsorted(self.knots[:-1], x)
        found, between = np.where(possible, self.heights[at], 0), possible & (self.knots[at] != x)
        found[between] = self.density(x[between])
        return np.where(np.isnan(x), np.nan, found)

    def cdf(self, x: float) -> float:
        x = min(np.floor(x) if self.discrete else x, self.knots[-1])
        if not x >= self.knots[0]:
            return 0.0 if x < self.knots[0] else np.nan
        at = np.searchsorted(self.knots, x, side="right") - 1
        height = np.interp(x, self.knots, self.heights)
        return self.below[at] + _mass(x - self.knots[at], self.heights[at], height, self.discrete)

    def bounds(self, p: float) -> Float[np.ndarray, " 2"]:
        at = np.searchsorted(self.below, p)
        return self.knots[np.clip([at - 1, at], 0, len(self.knots) - 1)]


def _mass(width: np.ndarray, left: np.ndarray, right: np.ndarray, discrete: bool) -> np.ndarray:
    """Under a straight line: its integral, or its sum over the whole numbers after the left end."""
    return width * (left + right) / 2 + discrete * (right - left) / 2


def _cumulative(knots: np.ndarray, heights: np.ndarray, discrete: bool) -> np.ndarray:
    cells = _mass(np.diff(knots), heights[:-1], heights[1:], discrete)
    return np.cumsum(np.append(discrete * heights[0], cells))


def _refined(density: Density, knots: np.ndarray, discrete: bool) -> Tabulated:
    """Halve every cell whose middle is off the straight line, again and again."""
    heights, rough = density(knots), np.ones(len(knots) - 1, bool)
    while rough.any() and len(knots) < _MOST_KNOTS:
        cells = np.flatnonzero(rough)
        middles = (knots[cells] + knots[cells + 1]) / 2
        middles = np.floor(middles) if discrete else middles
        inside = (knots[cells] < middles) & (middles < knots[cells + 1])
        cells, middles = cells[inside], middles[inside]
        found, widths = density(middles), knots[cells + 1] - knots[cells]
        rough[:] = False
        rough[cells] = np.abs(found - np.interp(middles, knots, heights)) * widths > _TOLERANCE
        knots, heights, rough = (
            np.insert(old, cells + 1, new)
            for old, new in ((knots, middles), (heights, found), (rough, rough[cells]))
        )
    return Tabulated(density, discrete, knots, heights, _cumulative(knots, heights, discrete))


def tabulate(density: Density, likely: Float[np.ndarray, " _"], discrete: bool) -> Tabulated:
    """`likely` are values that it gave. Its support is the first on which it adds up to 1."""
    rungs = (np.ptp(likely) or 1.0) * _LADDER
    centres = np.array([0, 1, np.median(likely)])[:, None]
    first = np.concatenate([likely, [0, 1], *(centres + rungs), *(centres - rungs)])
    readings = [True] if discrete else [False]
    if not (discrete or (likely % 1).any()):
        # Whole numbers may be rounded measurements. Only a law of counts is likely to rule out -1.
        readings = [False, True] if density(-np.ones(1))[0] > 0 else [True, False]
    for whole in readings:
        for low, high in _RANGES:
            if low <= likely.min() and likely.max() <= high:
                knots = np.unique(
                    np.clip(
                        first.round().clip(-_LARGEST_COUNT, _LARGEST_COUNT) if whole else first,
                        low,
                        high,
                    )
                )
                table = _refined(density, knots, whole)
                if abs(table.below[-1] - 1) < _MASS_TOLERANCE:
                    return table
    raise ValueError(
        "The next point's density, which is a ratio of evidences, does not add up to 1. Keep every "
        "constant in log_evidence, and return -inf from statistics for an impossible point."
    )
