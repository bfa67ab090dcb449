"""The distribution of a future value, averaged over the posterior. On the host."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayesjax._data.values import as_numbers
from bayesjax._runtime.options import probability, random_seed, whole_number
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._result.mixture import Mixture

_TAIL_LEVELS = special.expit(np.linspace(-9, 9, 19))


def _each(function: Callable[[float], float], given: Any) -> Any:
    """A number for a number, and otherwise an array of the same shape. NaN stays NaN."""
    values = as_numbers([given])[0]
    with np.errstate(all="ignore"):
        results = [np.nan if np.isnan(value) else function(value) for value in values.flat]
    array = np.reshape(results, values.shape).astype(float)
    if isinstance(given, pd.Series):
        return pd.Series(array, given.index)
    return array if array.ndim else float(array)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Predictive(Mixture):
    """A posterior predictive distribution, in the data's units. Get one from a fit.

    Its mean is infinite whenever the posterior allows ξ >= 1, so none is offered.
    """

    _subject: str

    def _user_tail(self, x: float, above: bool) -> float:
        if self._logarithmic and (x < 0 or (x == 0 and self._zero is None)):
            return float(above)
        return self._tail(self._standard(x), above == (self._unit > 0))

    def pdf(self, x: Any) -> Any:
        """The density at a number, or at each of several. It leaves out any mass at zero."""

        def density(at: float) -> float:
            impossible = np.isinf(at) or (self._logarithmic and at <= 0)
            return 0.0 if impossible else self._density(self._standard(at)) / abs(self._unit)

        return _each(density, x)

    def cdf(self, x: Any) -> Any:
        """P(value <= x)."""
        return _each(lambda at: self._user_tail(at, False), x)

    def sf(self, x: Any) -> Any:
        """P(value > x), the probability of exceeding x."""
        return _each(lambda at: self._user_tail(at, True), x)

    def quantile(self, p: Any) -> Any:
        """The x with P(value <= x) = p, for p between 0 and 1."""
        return _each(
            lambda at: self._user(self._solve(probability("p", float(at)), self._unit < 0)), p
        )

    def median(self) -> float:
        """The value that is as likely to be exceeded as not."""
        return self.quantile(0.5)

    def sample(self, draws: int = 1000, *, seed: int = 0) -> np.ndarray:
        """Independent draws."""
        generator = np.random.default_rng(random_seed(seed))
        return self._user(self._draw(whole_number("draws", draws, lowest=1), generator))

    @cached_property
    def _drawn(self) -> np.ndarray:
        return self._draw(20_000, np.random.default_rng(0))

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """Points that cover all but the far tails, and the density at each."""
        levels = np.linspace(0.01, 0.99, 40)
        # A heavy tail of logarithms gives a spike at 0, which holds next to no probability.
        levels = levels if self._logarithmic else np.union1d(_TAIL_LEVELS, levels)
        drawn = self._drawn if self._zero is None else self._drawn[self._drawn != self._floor]
        z = np.unique(np.quantile(drawn if len(drawn) else self._drawn, levels))
        return z, _each(self._density, z)

    @cached_property
    def _peak(self) -> float:
        z, density = self._table
        if self._count is None and self._density(0.0) >= density.max():
            return 0.0
        best = int(np.argmax(density))
        bounds = z[max(best - 3, 0)], z[min(best + 3, len(z) - 1)]
        options = {"xatol": 1e-6 * (bounds[1] - bounds[0])}
        return optimize.minimize_scalar(
            lambda at: -self._density(at), bounds=bounds, options=options
        ).x

    def mode(self) -> float:
        """The value of highest density, apart from any mass at zero."""
        with np.errstate(all="ignore"):
            return float(self._user(self._peak))

    def hpd(self, level: float = 0.95) -> tuple[float, float]:
        """The shortest interval that holds `level`: the highest-density region, if that is one.

        It warns if the density dips inside, so that the region is really in pieces.
        """
        level = probability("level", level)

        def ends(share: float) -> tuple[float, float]:
            """With this share of the remaining probability below the interval."""
            below, above = share * (1 - level), (1 - share) * (1 - level)
            return self._solve(below, False), self._solve(above, True)

        def width(log_odds: float) -> float:
            return abs(float(np.diff(self._user(np.array(ends(special.expit(log_odds)))))[0]))

        with np.errstate(all="ignore"):
            z, density = self._table
            # A coarse search first, since a mixture of regimes may have several valleys.
            trials = np.array([-20.0, -6, -4, -2.5, -1.2, 0, 1.2, 2.5, 4, 6, 20])
            below = special.expit(trials) * (1 - level)
            rough = abs(
                np.diff(self._user(np.quantile(self._drawn, [below, below + level])), axis=0)
            )
            best = int(np.argmin(rough))
            bounds = trials[max(best - 2, 0)], trials[min(best + 2, len(trials) - 1)]
            found = optimize.minimize_scalar(width, bounds=bounds, options={"xatol": 3e-3})
            low, high = ends(special.expit(found.x))
            inside = density[(low < z) & (z < high) & (self._zero is None)]
            if len(inside) and inside.min() < 0.8 * min(self._density(low), self._density(high)):
                warn(
                    "The predictive density has more than one peak, so its highest-density region "
                    "is in pieces; this is the shortest single interval. Look at .pdf."
                )
        first, second = sorted([float(self._user(low)), float(self._user(high))])
        return first, second

    def __repr__(self) -> str:
        low, middle, high = self.quantile([0.025, 0.5, 0.975])
        return (
            f"Predictive of {self._subject}: median {middle:.6g}, 95% from {low:.6g} to {high:.6g}"
        )
