"""A mean and a noise level for each segment."""

from collections import OrderedDict
from typing import Any

from jax import Array

from bayesjax.families._contract.family import (
    Description,
    Prepared,
    Series,
    family_class,
)
from bayesjax.families._contract.forecasts import StudentForecast
from bayesjax.families._contract.segments import ListedSegments
from bayesjax.families._gaussian.conjugate import (
    GaussianFamily,
    Moments,
    NoisePrior,
    in_units,
    level_forecast,
    moments_fold,
    normal_stream,
    normal_stream_defaults,
)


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

    def prepare(self, series: Series) -> Prepared:
        return self.standardised(series.values, series.observed, series.length)

    def count_term(self, prior: NoisePrior, counts: Array) -> Array:
        return prior.count_term(counts) + prior.mean_occam(counts)

    def fit_term(self, prior: NoisePrior, statistics: Moments) -> Array:
        return prior.fit_term(statistics.count, _squares(statistics, prior.weight))

    def stream_defaults(self, data: Prepared) -> dict[str, Any]:
        return normal_stream_defaults(data, data.prior)

    def stream(self, series: Series) -> Prepared:
        return normal_stream(self, series)

    def forecast(self, data: Prepared, statistics: Moments) -> StudentForecast:
        return level_forecast(data.prior, statistics, data.units)

    def describe(self, data: Prepared, segments: ListedSegments, key: Array) -> Description:
        prior, (centre, spread) = data.prior, data.units
        moments = segments.reduce(data.points, moments_fold(data.points), lambda state: state)
        count, squares = moments.count, _squares(moments, prior.weight)
        leverage = 1 / (count + prior.weight)
        standard = prior.coefficient(count, squares, moments.mean * count * leverage, leverage)
        mean = in_units(standard, centre, spread)
        return Description(OrderedDict(mean=mean, noise=prior.noise(count, squares, spread)), mean)
