"""A mean and a noise level for each segment."""

from collections import OrderedDict

import jax.numpy as jnp
from jax import Array

from bayesjax._math.conjugate import NoisePrior
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
    Stretch,
    numpyro_law,
)
from bayesjax.families._contract.family import family_class
from bayesjax.families._contract.folds import Moments
from bayesjax.families._contract.forecasts import StudentForecast
from bayesjax.families._contract.segments import ListedSegments
from bayesjax.families._contract.series import Description, Prepared, Series
from bayesjax.families._gaussian.base import (
    GaussianFamily,
    draw_linear,
    in_units,
    level_forecast,
    normal_stream,
)
from bayesjax.families._gaussian.model import NormalModel


def _squares(moments: Moments, weight: Array) -> Array:
    return moments.scatter + moments.count * weight / (moments.count + weight) * moments.mean**2


@family_class
class Normal(GaussianFamily):
    """y ~ N(μ, σ²), with the conjugate prior.

    σ² ~ inverse-gamma(noise_shape, noise_shape × noise²) and μ | σ ~ N(mean, σ² / mean_weight).

    Args:
        mean: defaults to the series' mean.
        mean_weight: the points that `mean` is worth; defaults to noise² / the series' variance.
        noise: a guess of σ; defaults to the root of half the series' variance.
        noise_shape: half the points that `noise` is worth.
    """

    name = "normal"
    model = NormalModel

    def prepare(self, series: Series) -> Prepared:
        return self.standardised(series)

    def count_term(self, prior: NoisePrior, counts: Array) -> Array:
        return prior.count_term(counts) + prior.mean_occam(counts)

    def log_marginal(self, prior: NoisePrior, statistics: Moments) -> Array:
        return prior.fit_term(statistics.count, _squares(statistics, prior.weight))

    def stream(self, series: Series) -> Prepared:
        return normal_stream(self, series)

    def forecast(self, data: Prepared, statistics: Moments) -> StudentForecast:
        return level_forecast(data.prior, statistics, data.units)

    def posterior(self, data: Prepared, moments: Moments, segments: ListedSegments) -> Description:
        prior, (centre, spread) = data.prior, data.units
        count, squares = moments.count, _squares(moments, prior.weight)
        leverage = 1 / (count + prior.weight)
        standard = prior.coefficient(count, squares, moments.mean * count * leverage, leverage)
        mean = in_units(standard, centre, spread)
        return Description(OrderedDict(mean=mean, noise=prior.noise(count, squares, spread)), mean)

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        z, (centre, spread) = data.points[1], data.units
        ones = jnp.ones_like(z)[:, None]
        noise, (mean,) = draw_linear(data.prior, data.prior.weight[None], ones, z, stretch)
        return {"mean": centre + spread * mean, "noise": spread * noise}

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        return numpyro_law("Normal", parameters["mean"], parameters["noise"])
