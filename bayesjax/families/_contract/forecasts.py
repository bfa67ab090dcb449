"""The next value's distribution within one segment: built in JAX, evaluated on the host.

On the host every field has one entry a segment along its first axis, and so has every result.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float
from scipy import special

from bayesjax._math.shapes import AnyArray

ByRun: TypeAlias = Float[AnyArray, "..."]


def _log_student(df: ByRun, squares: ByRun, columns: int) -> ByRun:
    """The log-density of a t with a unit scale matrix, at this squared distance."""
    # The beta function keeps its accuracy where a difference of log-gammas would not.
    rise = special.gammaln(columns / 2) - special.betaln(df / 2, columns / 2)
    return rise - columns / 2 * np.log(df * np.pi) - (df + columns) / 2 * np.log1p(squares / df)


class StudentForecast(NamedTuple):
    df: ByRun
    loc: ByRun
    scale: ByRun

    def mean(self) -> ByRun:
        return np.where(self.df > 1, self.loc, np.nan)

    def pdf(self, x: float) -> ByRun:
        return np.exp(_log_student(self.df, ((x - self.loc) / self.scale) ** 2, 1)) / self.scale

    def cdf(self, x: float) -> ByRun:
        return special.stdtr(self.df, (x - self.loc) / self.scale)

    def bounds(self, p: float) -> ByRun:
        """Values among which the quantile of any mixture of the segments lies."""
        return self.loc + self.scale * special.stdtrit(self.df, p)


class JointForecast(NamedTuple):
    """A multivariate t, whose scale matrix is `matrix` in each column's `units`."""

    df: ByRun
    loc: ByRun
    matrix: ByRun
    units: ByRun

    def columns(self) -> list[StudentForecast]:
        scales = self.units * np.sqrt(np.diagonal(self.matrix, axis1=1, axis2=2))
        return [StudentForecast(self.df, *own) for own in zip(self.loc.T, scales.T, strict=True)]

    def pdf(self, x: float) -> ByRun:
        gap = (x - self.loc) / self.units
        squares = np.sum(gap * np.linalg.solve(self.matrix, gap[..., None])[..., 0], axis=1)
        log_volume = np.linalg.slogdet(self.matrix)[1] / 2 + np.log(self.units).sum(axis=1)
        return np.exp(_log_student(self.df, squares, gap.shape[1]) - log_volume)


class CountForecast(NamedTuple):
    """A Poisson count whose mean is gamma(shape, rate): negative binomial."""

    shape: ByRun
    rate: ByRun

    def mean(self) -> ByRun:
        return self.shape / self.rate

    def pdf(self, x: float) -> ByRun:
        if x < 0 or x % 1 != 0:
            return np.zeros_like(self.shape)
        log_ways = -special.betaln(self.shape, x + 1) - np.log(self.shape + x)
        return np.exp(log_ways - self.shape * np.log1p(1 / self.rate) - x * np.log1p(self.rate))

    def cdf(self, x: float) -> ByRun:
        if x < 0 or np.isinf(x):
            return np.full_like(self.shape, x > 0)
        return 1 - special.betainc(np.floor(x) + 1, self.shape, 1 / (1 + self.rate))

    def bounds(self, p: float) -> ByRun:
        return np.append(self.mean() / (1 - p), 0)  # Markov's inequality


class WaitForecast(NamedTuple):
    """An exponential wait whose rate is gamma(shape, rate): Lomax."""

    shape: ByRun
    rate: ByRun

    def mean(self) -> ByRun:
        return self.rate / np.maximum(self.shape - 1, 0)

    def pdf(self, x: float) -> ByRun:
        decay = np.exp(-(self.shape + 1) * np.log1p(max(x, 0) / self.rate))
        return (x >= 0) * self.shape / self.rate * decay

    def cdf(self, x: float) -> ByRun:
        return -np.expm1(-self.shape * np.log1p(max(x, 0) / self.rate))

    def bounds(self, p: float) -> ByRun:
        return self.rate * np.expm1(-np.log1p(-p) / self.shape)


Forecast = StudentForecast | JointForecast | CountForecast | WaitForecast
