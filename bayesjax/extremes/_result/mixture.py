"""The GEV or GPD under each draw of a posterior, and their average. On the host."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from bayesjax._math.mixtures import bracket, mixture_quantile
from bayesjax.extremes._core.levels import variate_at

_LOG_OF_ZERO = -700.0


def growth(u: Any, shape: Any) -> np.ndarray:
    """The standard GEV or GPD value of a Gumbel or exponential variate."""
    return u * special.exprel(shape * u)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Mixture:
    # Everything inside is standardised, and minima are turned into maxima.
    _loc: np.ndarray  # (stretches of time, draws)
    _scale: np.ndarray
    _shape: np.ndarray  # (draws,)
    _count: Any  # blocks, or expected peaks, in each stretch; None for the size of one peak
    _weights: np.ndarray
    _centre: float
    _unit: float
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

    def _draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        picked = generator.choice(len(self._weights), count, p=self._weights)
        if self._count is None:
            return self._at_variates(generator.exponential(size=(1, count)), picked)[0]
        u = generator.gumbel(np.log(np.broadcast_to(self._count, self._loc.shape)[:, picked]))
        if self._zero is not None:
            u = replace(self, _zero=self._zero[picked])._variate(np.exp(-u))
        return self._at_variates(u, picked).max(axis=0)
