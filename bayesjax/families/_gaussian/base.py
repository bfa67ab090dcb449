"""What the families with normal noise share: their settings, units and default priors."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.conjugate import NoisePrior
from bayesjax._math.linalg import cholesky, solve
from bayesjax._math.marginals import Student
from bayesjax._math.numerics import HALF_LOG_TWO_PI
from bayesjax._math.scaling import mean_and_spread, standardise
from bayesjax._math.shapes import Scalar, Tree
from bayesjax.families._contract.closed_form import ClosedFormFamily
from bayesjax.families._contract.draws import (
    Stretch,
)
from bayesjax.families._contract.family import family_class
from bayesjax.families._contract.folds import Fold, Moments, moments_fold
from bayesjax.families._contract.forecasts import StudentForecast
from bayesjax.families._contract.misfit import SegmentFit, residuals, shape_warnings
from bayesjax.families._contract.series import Prepared, Series
from bayesjax.families._contract.settings import settle

# The default prior guess of the noise variance, as a share of the series' variance. Much smaller
# shares cut smooth curves to pieces.
NOISE_SHARE = 0.5
# A stream's first points seldom show how far its level will move, so allow ten times the noise.
STREAM_MEAN_WEIGHT = 0.01


def in_units(marginal: Student, origin: Scalar, unit: Array) -> Student:
    return Student(marginal.df, origin + unit * marginal.loc, unit * marginal.scale)


def normal_stream_defaults(family: Any, series: Series) -> dict[str, Array]:
    data = family.prepare(series)
    prior = data.prior if isinstance(data.prior, NoisePrior) else data.prior[0]
    centre, spread = data.units[:2]
    noise = spread * jnp.sqrt(prior.scale / prior.shape)
    return {"mean": centre, "noise": noise, "mean_weight": jnp.asarray(STREAM_MEAN_WEIGHT)}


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


def level_forecast(prior: NoisePrior, moments: Moments, units: Tree) -> StudentForecast:
    """A new point about a constant mean."""
    leverage = 1 / (moments.count + prior.weight)
    mean = moments.mean * moments.count * leverage
    squares = moments.scatter + prior.weight * mean * moments.mean
    standard = prior.coefficient(moments.count, squares, mean, 1 + leverage)
    return StudentForecast(*in_units(standard, *units))


def draw_linear(
    prior: NoisePrior, weights: Array, terms: Array, z: Array, stretch: Stretch
) -> tuple[Array, Array]:
    """σ and the coefficients of z on the terms, whose priors are worth `weights` points."""
    precision = stretch.total(terms[:, :, None] * terms[:, None]) + jnp.diag(weights)
    root = solve(cholesky(precision), jnp.eye(len(weights)))
    mean = root @ (stretch.total(terms * z[:, None]) @ root)
    squares = stretch.total((z - terms @ mean) ** 2) + weights @ mean**2
    return prior.draw(stretch.key, stretch.total(jnp.ones_like(z)), squares, mean, root)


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

    def fold(self, points: tuple[Array, Array]) -> Fold:
        return moments_fold(points)

    def noise_share(self, series: Series, spread: Array) -> Scalar:
        """The default guess of the noise variance, as a share of the series' variance."""
        return NOISE_SHARE

    def standardised(self, series: Series) -> Prepared:
        """Points (observed, z) about the prior mean, a NoisePrior, and units (centre, spread)."""
        values, observed = series.values, series.observed
        average, spread = mean_and_spread(values, observed)
        centre = average if self.mean is None else jnp.asarray(self.mean)
        share = jnp.asarray(
            self.noise_share(series, spread) if self.noise is None else (self.noise / spread) ** 2
        )
        shape = jnp.asarray(self.noise_shape)
        weight = share if self.mean_weight is None else jnp.asarray(self.mean_weight)
        return Prepared(
            points=(observed, standardise(values, observed, centre, spread)),
            prior=NoisePrior(shape, shape * share, weight),
            units=(centre, spread),
            offset=-observed.sum() * (HALF_LOG_TWO_PI + jnp.log(spread)),
            length=series.length,
        )

    def stream_defaults(self, series: Series) -> dict[str, Array]:
        return normal_stream_defaults(self, series)

    def beyond_prior(self, values: np.ndarray) -> np.ndarray:
        return beyond_normal_prior(self, values)

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        return shape_warnings(fits) or super().misfit(fits)

    def remarks(self, fits: list[SegmentFit]) -> list[str]:
        left = residuals(fits, detrend=self.uses_times)
        counts, seen = left.counts, left.sizes[:, 0]
        fitted = np.array([fit.parameters["noise"] for fit in fits])
        if not 0 < 3 * counts @ seen < counts @ fitted:
            return []
        return [
            f"The prior holds the fitted noise at about {np.average(fitted, weights=counts):.3g}, "
            f"far above the residuals' {np.average(seen, weights=counts):.3g}, so small changes "
            f"may be missed and intervals are wide; set {type(self).__name__}(noise=...) lower, "
            "or use the 'auto' family, which learns it."
        ]
