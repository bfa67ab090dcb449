"""What the families with normal noise share: moments, and the normal-inverse-gamma algebra."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from bayesjax._math.marginals import GammaPower, Student
from bayesjax._math.numerics import HALF_LOG_TWO_PI, positive_log
from bayesjax._math.scaling import mean_and_spread, standardise
from bayesjax.families._contract.closed_form import ClosedFormFamily
from bayesjax.families._contract.family import Prepared, Series, family_class
from bayesjax.families._contract.forecasts import StudentForecast
from bayesjax.families._contract.residuals import SegmentFit, residuals
from bayesjax.families._contract.segments import Fold
from bayesjax.families._contract.settings import settle

# The default prior guess of the noise variance, as a share of the series' variance. Much smaller
# shares cut smooth curves to pieces.
NOISE_SHARE = 0.5
# A stream's first points seldom show how far its level will move, so allow ten times the noise.
STREAM_MEAN_WEIGHT = 0.01


class Moments(NamedTuple):
    count: Array  # type: ignore[assignment]
    mean: Array
    scatter: Array  # summed products of deviations from the mean


def _merge_moments(first: Moments, second: Moments) -> Moments:
    """Chan's formula, which subtracts no large sums."""
    count = first.count + second.count
    share = second.count / jnp.maximum(count, 1).astype(first.mean.dtype)
    gap = second.mean - first.mean
    product = gap[:, None] * gap if gap.ndim else gap * gap
    scatter = first.scatter + second.scatter + first.count * share * product
    return Moments(count, first.mean + share * gap, scatter)


def moments_fold(points: tuple[Array, Array]) -> Fold:
    """For points given as (observed, number or vector)."""
    zero = jnp.zeros_like(points[1][0])
    empty = Moments(jnp.int32(0), zero, jnp.zeros(zero.shape * 2, zero.dtype))

    def add(moments: Moments, point: tuple[Array, Array]) -> Moments:
        return _merge_moments(moments, Moments(*point, empty.scatter))

    return Fold(empty, add, _merge_moments)


def eliminate(matrix: Array, pivots: int) -> tuple[Array, Array]:
    """Gaussian elimination: the log-determinant of the leading block, and its Schur complement.

    Unlike a Cholesky call, this vectorises over millions of small matrices.
    """
    log_determinant = jnp.zeros((), matrix.dtype)
    for _ in range(pivots):
        log_determinant += jnp.log(matrix[0, 0])
        matrix = matrix[1:, 1:] - matrix[1:, :1] * (matrix[:1, 1:] / matrix[0, 0])
    return log_determinant, matrix


def log_gamma_rise(shape: Array, counts: Array) -> Array:
    return gammaln(shape + counts / 2) - gammaln(shape)


class NoisePrior(NamedTuple):
    """σ² ~ inverse-gamma(shape, scale) and mean | σ ~ N(0, σ² / weight), standardised."""

    shape: Array
    scale: Array
    weight: Array

    def count_term(self, counts: Array) -> Array:
        """With `fit_term`, the noise's factor in the log evidence."""
        return log_gamma_rise(self.shape, counts) + self.shape * jnp.log(self.scale)

    def fit_term(self, count: Array, squares: Array) -> Array:
        """`squares` is the penalised sum of squared residuals."""
        power = self.shape + count.astype(squares.dtype) / 2
        return -power * positive_log(self.scale + jnp.maximum(squares, 0) / 2)

    def mean_occam(self, counts: Array) -> Array:
        """What the evidence pays for each unknown mean."""
        return -0.5 * jnp.log1p(counts / self.weight)

    def coefficient(self, count: Array, squares: Array, mean: Array, leverage: Array) -> Student:
        """The marginal of a quantity that is N(mean, σ² leverage) given σ."""
        power = self.shape + count / 2
        return Student(2 * power, mean, jnp.sqrt((self.scale + squares / 2) / power * leverage))

    def noise(self, count: Array, squares: Array, spread: Array) -> GammaPower:
        factor = spread * jnp.sqrt(self.scale + squares / 2)
        return GammaPower(self.shape + count / 2, factor, jnp.array(-0.5))


def in_units(marginal: Student, origin: Any, unit: Array) -> Student:
    return Student(marginal.df, origin + unit * marginal.loc, unit * marginal.scale)


def normal_stream_defaults(data: Prepared, prior: NoisePrior) -> dict[str, Any]:
    centre, spread = data.units[:2]
    noise = spread * jnp.sqrt(prior.scale / prior.shape)
    return {"mean": centre, "noise": noise, "mean_weight": STREAM_MEAN_WEIGHT}


def normal_stream(family: Any, series: Series) -> Prepared:
    """Points (observed, z) about the prior mean, in units of the prior noise."""
    observed, row = series.observed, series.values.shape[1:]
    centre, spread = (jnp.broadcast_to(jnp.asarray(x), row) for x in (family.mean, family.noise))
    shape = jnp.asarray(family.noise_shape)
    return Prepared(
        points=(observed, standardise(series.values, observed, centre, spread)),
        prior=NoisePrior(shape, jnp.full(row, shape), jnp.asarray(family.mean_weight)),
        units=(centre, spread),
        offset=observed * -jnp.sum(HALF_LOG_TWO_PI + jnp.log(spread)),
        length=series.length,
    )


def beyond_normal_prior(family: Any, values: np.ndarray) -> np.ndarray:
    """Far from the prior's mean, or with steps far below its noise."""
    z = (values - family.mean) / family.noise
    steps = np.abs(z[1:] - z[:-1])
    return (np.abs(z[1:]) * family.mean_weight**0.5 > 10) | ((steps > 0) & (steps < 0.1))


def level_forecast(prior: NoisePrior, moments: Moments, units: Any) -> StudentForecast:
    """A new point about a constant mean."""
    leverage = 1 / (moments.count + prior.weight)
    mean = moments.mean * moments.count * leverage
    squares = moments.scatter + prior.weight * mean * moments.mean
    standard = prior.coefficient(moments.count, squares, mean, 1 + leverage)
    return StudentForecast(*in_units(standard, *units))


@family_class
class GaussianFamily(ClosedFormFamily):
    """The settings common to the one-column families with normal noise."""

    mean: float | None = None
    mean_weight: float | None = None
    noise: float | None = None
    noise_shape: float = 1.0

    scaled_settings = ("mean", "noise")

    def __post_init__(self) -> None:
        settle(self, "mean", positive=False)
        settle(self, "mean_weight", "noise", "noise_shape")

    def fold(self, points: Any) -> Fold:
        return moments_fold(points)

    def standardised(self, values: Array, observed: Array, length: Array) -> Prepared:
        """Points (observed, z) about the prior mean, a NoisePrior, and units (centre, spread)."""
        average, spread = mean_and_spread(values, observed)
        centre = average if self.mean is None else jnp.asarray(self.mean)
        share = jnp.asarray(NOISE_SHARE if self.noise is None else (self.noise / spread) ** 2)
        shape = jnp.asarray(self.noise_shape)
        weight = share if self.mean_weight is None else jnp.asarray(self.mean_weight)
        return Prepared(
            points=(observed, standardise(values, observed, centre, spread)),
            prior=NoisePrior(shape, shape * share, weight),
            units=(centre, spread),
            offset=-observed.sum() * (HALF_LOG_TWO_PI + jnp.log(spread)),
            length=length,
        )

    def beyond_prior(self, values: Any) -> Any:
        return beyond_normal_prior(self, values)

    def remarks(self, fits: list[SegmentFit]) -> list[str]:
        left = residuals(fits, detrend=self.uses_times)
        counts, seen = left.counts, left.sizes[:, 0]
        fitted = np.array([fit.parameters["noise"] for fit in fits])
        if not 0 < 3 * counts @ seen < counts @ fitted:
            return []
        return [
            f"The prior holds the fitted noise at about {np.average(fitted, weights=counts):.3g}, "
            f"far above the residuals' {np.average(seen, weights=counts):.3g}, so small changes "
            f"may be missed and intervals are wide; set {type(self).__name__}(noise=...) lower."
        ]
