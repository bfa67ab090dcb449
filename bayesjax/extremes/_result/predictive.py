"""The distribution of a future value, averaged over the posterior. On the host."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayesjax._data.values import as_numbers
from bayesjax._math.mixtures import bracket, mixture_quantile
from bayesjax._runtime.options import probability, random_seed, whole_number
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._core.levels import variate_at

_TAIL_LEVELS = special.expit(np.linspace(-9, 9, 19))
_LOG_OF_ZERO = -700.0


def growth(u: Any, shape: Any) -> np.ndarray:
    """The standard GEV or GPD value of a Gumbel or exponential variate."""
    return u * special.exprel(shape * u)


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
    _logarithmic: bool = False  # what is standardised is the log of the value
    _zero: np.ndarray | None = None  # each draw's chance of a block of 0, the least possible value

    def _mean(self, values: np.ndarray) -> float:
        # A dot product would wake BLAS's threads, at far more cost than the sum.
        return float(np.sum(values * self._weights))

    def _reduced(self, z: Any) -> np.ndarray:
        """The Gumbel or exponential variate of z; infinite beyond the ends of the support."""
        shape = np.where(self._shape == 0, 1e-200, self._shape)
        return np.log1p(np.maximum(shape * ((z - self._loc) / self._scale), -1)) / shape

    @property
    def _floor(self) -> float:
        """Where 0 lies. For minima it is the top."""
        return ((_LOG_OF_ZERO if self._logarithmic else 0) - self._centre) / self._unit

    def _floored(self, z: Any) -> Any:
        if self._zero is None:
            return z
        return (np.maximum if self._unit > 0 else np.minimum)(z, self._floor)

    def _intensity(self, u: np.ndarray) -> np.ndarray:
        """Minus the log of the chance that one block stays under this variate."""
        if self._zero is None:
            return np.exp(-u)
        if self._unit < 0:
            return np.exp(-u) - np.log1p(-self._zero)
        return -np.log1p((1 - self._zero) * np.expm1(-np.exp(-u)))

    def _variate(self, intensity: Any) -> np.ndarray:
        """The inverse of `_intensity`; infinite where that falls among the zeros."""
        with np.errstate(divide="ignore"):
            return variate_at(np.asarray(intensity), self._zero, self._unit < 0)

    def _draw_tails(self, z: float, upper: bool) -> np.ndarray:
        """Each draw's P(above z) or P(below z), accurate where it is small."""
        u = self._reduced(z)
        if self._count is None:
            exponent, complement = -np.maximum(u[0], 0), not upper
        else:
            exponent, complement = -(self._count * self._intensity(u)).sum(axis=0), upper
        return -np.expm1(exponent) if complement else np.exp(exponent)

    def _tail(self, z: float, upper: bool) -> float:
        if self._zero is not None and (z - self._floor) * self._unit < 0:
            return float(upper == (self._unit > 0))
        return min(self._mean(self._draw_tails(z, upper)), 1)

    def _density(self, z: float) -> float:
        """In the data's units, times the size of `_unit`. It leaves out any mass at 0."""
        if self._zero is not None and (z - self._floor) * self._unit < 0:
            return 0.0
        u = self._reduced(z)
        log_terms = -(1 + self._shape) * u
        if self._logarithmic:
            log_terms -= self._centre + self._unit * z
        if self._count is None:
            terms = np.where(u >= 0, np.exp(log_terms), 0)
        else:
            intensity = self._intensity(u)
            if self._zero is not None and self._unit > 0:
                log_terms += np.log1p(-self._zero) + intensity - np.exp(-u)
            terms = self._count * np.exp(log_terms - (self._count * intensity).sum(axis=0))
        return self._mean(np.where(np.isfinite(u), terms / self._scale, 0).sum(axis=0))

    def _at_variates(self, u: np.ndarray, picked: Any = slice(None)) -> np.ndarray:
        standard = growth(np.where(np.isinf(u), 0, u), self._shape[picked])
        z = self._loc[:, picked] + self._scale[:, picked] * standard
        return self._floored(np.where(np.isinf(u), u, z))

    def _draw_quantiles(self, above: Any, picked: slice = slice(None)) -> np.ndarray:
        """For each stretch and draw, the level exceeded with this chance if all were like it."""
        if self._count is None:
            u = -np.log(above)
        else:
            u = self._variate(-np.log1p(-above) / (self._count * len(self._loc)))
        return self._at_variates(np.broadcast_to(u, self._loc.shape)[:, picked], picked)

    def _solve(self, chance: float, upper: bool) -> float:
        """The level with this chance above it, or below it."""
        if chance > 0.5:
            chance, upper = 1 - chance, not upper
        if self._zero is not None:
            towards_zero = self._unit < 0
            mass = self._mean(self._draw_tails(self._floor, towards_zero))
            if mass >= (chance if upper == towards_zero else 1 - chance):
                return self._floor
        few = slice(None, None, len(self._weights) // 200 + 1)
        guesses = self._draw_quantiles(chance if upper else 1 - max(chance, 1e-15), few)
        sign = -1 if upper else 1
        # Heavy tails are searched on the scale of arcsinh.
        cdf, p = cache(lambda angle: sign * self._tail(np.sinh(angle), upper)), sign * chance
        bounds = bracket(cdf, p, np.arcsinh(np.median(guesses)), 0.25)
        return float(np.sinh(mixture_quantile(cdf, p, bounds, tolerance=1e-11)))

    def _standard(self, x: float) -> float:
        if self._logarithmic:
            x = np.log(x) if x > 0 else _LOG_OF_ZERO
        return (x - self._centre) / self._unit

    def _user(self, z: Any) -> Any:
        with np.errstate(over="ignore"):
            x = self._centre + self._unit * z
            x = np.exp(x) if self._logarithmic else x
        return x if self._zero is None else np.where((z - self._floor) * self._unit > 0, x, 0.0)[()]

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

    def _draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        picked = generator.choice(len(self._weights), count, p=self._weights)
        if self._count is None:
            return self._at_variates(generator.exponential(size=(1, count)), picked)[0]
        u = generator.gumbel(np.log(np.broadcast_to(self._count, self._loc.shape)[:, picked]))
        if self._zero is not None:
            u = replace(self, _zero=self._zero[picked])._variate(np.exp(-u))
        return self._at_variates(u, picked).max(axis=0)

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
