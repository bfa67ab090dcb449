"""The distribution of a future value, averaged over the posterior. On the host."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayesjax._data.values import as_numbers
from bayesjax._math.mixtures import bracket, mixture_quantile
from bayesjax._runtime.options import probability, random_seed, whole_number
from bayesjax._runtime.warnings import warn

_TAIL_LEVELS = special.expit(np.linspace(-9, 9, 19))


def growth(u: Any, shape: Any) -> np.ndarray:
    """The standard GEV or GPD value of a Gumbel or exponential variate."""
    return u * special.exprel(shape * u)


def variate(chance: Any, blocks: Any) -> np.ndarray:
    """The Gumbel variate that the largest of so many blocks exceeds with this chance."""
    return -np.log(-np.log1p(-chance) / blocks)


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
class Predictive:
    """A posterior predictive distribution, in the data's units. Get one from a fit.

    Its mean is infinite whenever the posterior allows ξ >= 1, so none is offered.
    """

    # Everything inside is standardised, and minima are turned into maxima.
    _loc: np.ndarray  # (stretches of time, draws)
    _scale: np.ndarray
    _shape: np.ndarray  # (draws,)
    _count: Any  # blocks, or expected peaks, in each stretch; None for the size of one peak
    _weights: np.ndarray
    _centre: float
    _unit: float
    _subject: str

    def _mean(self, values: np.ndarray) -> float:
        # A dot product would wake BLAS's threads, at far more cost than the sum.
        return float(np.sum(values * self._weights))

    def _reduced(self, z: Any) -> np.ndarray:
        """The Gumbel or exponential variate of z; infinite beyond the ends of the support."""
        shape = np.where(self._shape == 0, 1e-200, self._shape)
        return np.log1p(np.maximum(shape * ((z - self._loc) / self._scale), -1)) / shape

    def _tail(self, z: float, upper: bool) -> float:
        """P(above z) or P(below z), each accurate where it is small."""
        u = self._reduced(z)
        if self._count is None:
            exponent, complement = -np.maximum(u[0], 0), not upper
        else:
            exponent, complement = -self._count * np.exp(-u).sum(axis=0), upper
        return min(self._mean(-np.expm1(exponent) if complement else np.exp(exponent)), 1)

    def _density(self, z: float) -> float:
        u = self._reduced(z)
        log_terms = -(1 + self._shape) * u
        if self._count is None:
            terms = np.where(u >= 0, np.exp(log_terms), 0)
        else:
            terms = self._count * np.exp(log_terms - self._count * np.exp(-u).sum(axis=0))
        return self._mean(np.where(np.isfinite(u), terms / self._scale, 0).sum(axis=0))

    def _draw_quantiles(self, above: Any, picked: slice = slice(None)) -> np.ndarray:
        """For each stretch and draw, the level exceeded with this chance if all were like it."""
        u = -np.log(above) if self._count is None else variate(above, self._count * len(self._loc))
        u = np.broadcast_to(u, self._shape.shape)[picked]
        return self._loc[:, picked] + self._scale[:, picked] * growth(u, self._shape[picked])

    def _solve(self, chance: float, upper: bool) -> float:
        """The level with this chance above it, or below it."""
        if chance > 0.5:
            chance, upper = 1 - chance, not upper
        few = slice(None, None, len(self._weights) // 200 + 1)
        guesses = self._draw_quantiles(chance if upper else 1 - max(chance, 1e-15), few)
        sign = -1 if upper else 1
        # Heavy tails are searched on the scale of arcsinh.
        cdf, p = cache(lambda angle: sign * self._tail(np.sinh(angle), upper)), sign * chance
        bounds = bracket(cdf, p, np.arcsinh(np.median(guesses)), 0.25)
        return float(np.sinh(mixture_quantile(cdf, p, bounds, tolerance=1e-11)))

    def _standard(self, x: float) -> float:
        return (x - self._centre) / self._unit

    def _user(self, z: Any) -> Any:
        return self._centre + self._unit * z

    def pdf(self, x: Any) -> Any:
        """The density at a number, or at each of several."""
        return _each(lambda at: self._density(self._standard(at)) / abs(self._unit), x)

    def cdf(self, x: Any) -> Any:
        """P(value <= x)."""
        return _each(lambda at: self._tail(self._standard(at), self._unit < 0), x)

    def sf(self, x: Any) -> Any:
        """P(value > x), the probability of exceeding x."""
        return _each(lambda at: self._tail(self._standard(at), self._unit > 0), x)

    def quantile(self, p: Any) -> Any:
        """The x with P(value <= x) = p, for p between 0 and 1."""
        return _each(
            lambda at: self._user(self._solve(probability("p", float(at)), self._unit < 0)), p
        )

    def median(self) -> float:
        """The value that is as likely to be exceeded as not."""
        return self.quantile(0.5)

    def _draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        picked = generator.choice(len(self._weights), count, p=self._weights)
        if self._count is None:
            u = generator.exponential(size=(1, count))
        else:
            shift = np.log(np.broadcast_to(self._count, self._shape.shape)[picked])
            u = generator.gumbel(shift, size=(len(self._loc), count))
        standard = growth(u, self._shape[picked])
        return (self._loc[:, picked] + self._scale[:, picked] * standard).max(axis=0)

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
        levels = np.union1d(_TAIL_LEVELS, np.linspace(0.01, 0.99, 40))
        z = np.unique(np.quantile(self._drawn, levels))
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
        """The value of highest density."""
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
            return float(np.diff(ends(special.expit(log_odds)))[0])

        with np.errstate(all="ignore"):
            z, density = self._table
            # A coarse search first, since a mixture of regimes may have several valleys.
            trials = np.array([-20.0, -6, -4, -2.5, -1.2, 0, 1.2, 2.5, 4, 6, 20])
            below = special.expit(trials) * (1 - level)
            rough = np.diff(np.quantile(self._drawn, [below, below + level]), axis=0)
            best = int(np.argmin(rough))
            bounds = trials[max(best - 2, 0)], trials[min(best + 2, len(trials) - 1)]
            found = optimize.minimize_scalar(width, bounds=bounds, options={"xatol": 3e-3})
            low, high = ends(special.expit(found.x))
            inside = density[(low < z) & (z < high)]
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
