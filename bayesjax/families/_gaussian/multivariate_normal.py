"""A mean vector and a covariance matrix for each segment of several columns."""

from collections import OrderedDict
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.conjugate import NoisePrior, log_gamma_rise
from bayesjax._math.linalg import eliminate
from bayesjax._math.marginals import Correlation, Marginal
from bayesjax._math.numerics import HALF_LOG_TWO_PI
from bayesjax._math.scaling import mean_and_spread, standardise
from bayesjax.families._contract.closed_form import ClosedFormFamily
from bayesjax.families._contract.columns import SeveralColumnsFamily
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
    Stretch,
    draw_covariance_root,
    numpyro_law,
)
from bayesjax.families._contract.family import family_class
from bayesjax.families._contract.folds import Fold, Moments, moments_fold
from bayesjax.families._contract.forecasts import JointForecast
from bayesjax.families._contract.segments import ListedSegments
from bayesjax.families._contract.series import Description, Prepared, Series
from bayesjax.families._contract.settings import settle
from bayesjax.families._gaussian.base import (
    NOISE_SHARE,
    beyond_normal_prior,
    in_units,
    normal_stream,
    normal_stream_defaults,
)


def _posterior_scale(moments: Moments, prior: NoisePrior) -> Array:
    """Half the inverse-Wishart's scale matrix."""
    pull = moments.count * prior.weight / (moments.count + prior.weight)
    squares = moments.scatter + pull * moments.mean[:, None] * moments.mean
    return jnp.diag(prior.scale) + squares / 2


@family_class
class MultivariateNormal(SeveralColumnsFamily, ClosedFormFamily):
    """A row of d columns ~ N(μ, Σ), with the conjugate prior.

    Σ ~ inverse-Wishart(2 noise_shape + d - 1, 2 noise_shape × diag(noise²)) and
    μ | Σ ~ N(mean, Σ / mean_weight), so that each column alone has `Normal`'s prior. A row with
    any missing value counts as missing.

    Args:
        mean, noise: as for `Normal`, with one number a column or one for all.
        mean_weight, noise_shape: as for `Normal`.
    """

    mean: Sequence[float] | float | None = None
    mean_weight: float | None = None
    noise: Sequence[float] | float | None = None
    noise_shape: float = 1.0

    name = "multivariate_normal"
    scaled_settings = ("mean", "noise")

    def __post_init__(self) -> None:
        settle(self, "mean", positive=False, shape="one number a column")
        settle(self, "noise", shape="one number a column")
        settle(self, "mean_weight", "noise_shape")

    def working_size(self, columns: int) -> int:
        return (columns + 1) ** 2

    def prepare(self, series: Series) -> Prepared:
        observed = series.observed
        average, spread = mean_and_spread(series.values, observed)
        centre = self.by_column("mean", self.mean, average)
        share = (self.by_column("noise", self.noise, spread * NOISE_SHARE**0.5) / spread) ** 2
        shape = jnp.asarray(self.noise_shape)
        weight = share.mean() if self.mean_weight is None else jnp.asarray(self.mean_weight)
        return Prepared(
            points=(observed, standardise(series.values, observed, centre, spread)),
            prior=NoisePrior(shape, shape * share, weight),
            units=(centre, spread),
            offset=-observed.sum() * jnp.sum(HALF_LOG_TWO_PI + jnp.log(spread)),
            length=series.length,
        )

    def cancelled(self, data: Prepared) -> Array:
        return data.prior.shape * jnp.sum(1 + abs(jnp.log(data.prior.scale)))

    def fold(self, points: tuple[Array, Array]) -> Fold:
        return moments_fold(points)

    def count_term(self, prior: NoisePrior, counts: Array) -> Array:
        columns = len(prior.scale)
        shapes = prior.shape + jnp.arange(columns, dtype=counts.dtype) / 2
        return (
            log_gamma_rise(shapes, counts[..., None]).sum(axis=-1)
            + columns * prior.mean_occam(counts)
            + shapes[-1] * jnp.log(prior.scale).sum()
        )

    def log_marginal(self, prior: NoisePrior, statistics: Moments) -> Array:
        columns = len(prior.scale)
        log_determinant, _ = eliminate(_posterior_scale(statistics, prior), columns)
        power = prior.shape + (columns - 1 + statistics.count).astype(log_determinant.dtype) / 2
        return -power * log_determinant

    def stream_defaults(self, series: Series) -> dict[str, Array]:
        return normal_stream_defaults(self, series)

    def stream(self, series: Series) -> Prepared:
        return normal_stream(self, series)

    def beyond_prior(self, values: np.ndarray) -> np.ndarray:
        return beyond_normal_prior(self, values).max(axis=1)

    def forecast(self, data: Prepared, statistics: Moments) -> JointForecast:
        prior, (centre, spread), count = data.prior, data.units, statistics.count
        leverage, power = 1 / (count + prior.weight), prior.shape + count / 2
        mean = centre + spread * statistics.mean * count * leverage
        matrix = _posterior_scale(statistics, prior) * (1 + leverage) / power
        return JointForecast(2 * power, mean, matrix, spread)

    def posterior(self, data: Prepared, moments: Moments, segments: ListedSegments) -> Description:
        prior, (centre, spread) = data.prior, data.units
        count, average = moments.count[:, None], moments.mean
        scale = jax.vmap(_posterior_scale, (0, None))(moments, prior)
        diagonal = jnp.diagonal(scale, axis1=1, axis2=2)
        squares, leverage = 2 * (diagonal - prior.scale), 1 / (count + prior.weight)
        counts = jnp.broadcast_to(count, average.shape)
        standard = prior.coefficient(counts, squares, average * count * leverage, leverage)
        mean = in_units(standard, centre, spread)
        parameters: OrderedDict[str, Marginal] = OrderedDict(
            mean=mean, noise=prior.noise(counts, squares, spread)
        )
        first, second = np.triu_indices(len(spread), 1)
        if len(first):
            correlation = scale[:, first, second] / jnp.sqrt(
                diagonal[:, first] * diagonal[:, second]
            )
            parameters["correlation"] = Correlation(2 * prior.shape + 1 + count, correlation)
        return Description(parameters, mean)

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        prior, (centre, spread), z = data.prior, data.units, data.points[1]
        count, keys = stretch.total(jnp.ones(len(z))), jax.random.split(stretch.key)
        average = stretch.total(z) / jnp.maximum(count, 1)
        scatter = stretch.total((z - average)[:, :, None] * (z - average)[:, None])
        scale = 2 * _posterior_scale(Moments(count, average, scatter), prior)
        root = draw_covariance_root(keys[0], 2 * prior.shape + len(spread) - 1 + count, scale)
        shock = jax.random.normal(keys[1], spread.shape) @ root
        mean = (count * average + shock * jnp.sqrt(count + prior.weight)) / (count + prior.weight)
        return {"mean": centre + spread * mean, "covariance": (root * spread).T @ (root * spread)}

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        return numpyro_law("MultivariateNormal", parameters["mean"], parameters["covariance"])
