"""A straight line and a noise level for each segment."""

from collections import OrderedDict
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.conjugate import NoisePrior
from bayesjax._math.numerics import positive_log, ratio
from bayesjax._math.scaling import masked_mean, mean_and_spread, standardise
from bayesjax._math.shapes import Scalar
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
from bayesjax.families._contract.settings import settle
from bayesjax.families._gaussian.base import (
    NOISE_SHARE,
    GaussianFamily,
    draw_linear,
    in_units,
    normal_stream,
)
from bayesjax.families._gaussian.model import TrendModel

_LEAST_NOISE_SHARE = 0.01  # repeated rows may be mere copies


class _Line(NamedTuple):
    points: Array
    squares: Array
    middle: Array
    level: Array
    level_leverage: Array
    slope: Array
    slope_leverage: Array


class _Prior(NamedTuple):
    noise: NoisePrior
    slope_weight: Array
    tied: object  # as in `Series`


def _fit_line(moments: Moments, level_weight: Array, slope_weight: Array) -> _Line:
    count, (middle, average) = moments.count, moments.mean
    time_scatter, cross = moments.scatter[0]
    level_leverage = 1 / (count + level_weight)
    sloped = time_scatter > 0
    slope_leverage = jnp.where(
        sloped, count / (count + slope_weight) / jnp.where(sloped, time_scatter, 1), 0
    )
    level, slope = average * count * level_leverage, cross * slope_leverage
    squares = moments.scatter[1, 1] - slope * cross + level_weight * level * average
    return _Line(count, squares, middle, level, level_leverage, slope, slope_leverage)


@family_class
class Trend(GaussianFamily):
    """y ~ N(level + slope × (t - the segment's mean time), σ²), on the series' own times.

    The level and σ have the prior of `Normal`'s mean and σ. The slope's prior follows the
    segment's duration: slope × sd(t) | σ ~ N(0, σ² / slope_weight).

    Args:
        mean, mean_weight, noise, noise_shape: as for `Normal`. Where times repeat, the default
            noise falls toward the scatter of the points that share one.
        slope_weight: the points that a slope of zero is worth; defaults to `mean_weight`.
    """

    slope_weight: float | None = None

    name = "trend"
    model = TrendModel
    default_min_size = 3
    uses_times = True
    centre_by_point = True

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, "slope_weight")

    def noise_share(self, series: Series, spread: Array) -> Scalar:
        """Points that share a time measure the noise itself; the usual guess counts as one pair."""
        if series.tied is None:
            return NOISE_SHARE
        pairs = (jnp.diff(series.times) == 0) & series.observed[1:] & series.observed[:-1]
        squares = jnp.sum((jnp.where(pairs, jnp.diff(series.values), 0) / spread) ** 2) / 2
        share = (NOISE_SHARE + squares) / (1 + pairs.sum())
        return jnp.clip(share, _LEAST_NOISE_SHARE, NOISE_SHARE)

    def prepare(self, series: Series) -> Prepared:
        data = self.standardised(series)
        observed, z = data.points
        inside = jnp.arange(len(z)) < series.length
        time_centre, time_unit = mean_and_spread(series.times, inside)
        t = standardise(series.times, inside, time_centre, time_unit)
        slope_weight = data.prior.weight if self.slope_weight is None else self.slope_weight
        return data._replace(
            points=(observed, jnp.stack([t, z], axis=1)),
            prior=_Prior(data.prior, jnp.asarray(slope_weight), series.tied),
            units=(*data.units, time_unit),
        )

    def count_term(self, prior: _Prior, counts: Array) -> Array:
        noise, slope_weight, _ = prior
        slope_occam = jnp.where(counts > 1, -0.5 * jnp.log1p(counts / slope_weight), 0)
        return noise.count_term(counts) + noise.mean_occam(counts) + slope_occam

    def log_marginal(self, prior: _Prior, statistics: Moments) -> Array:
        noise, slope_weight, tied = prior
        line = _fit_line(statistics, noise.weight, slope_weight)
        fit = noise.fit_term(line.points, line.squares)
        if tied is None:
            return fit
        # Points that all share one time have no slope to pay for.
        refund = 0.5 * positive_log(1 + line.points.astype(fit.dtype) / slope_weight)
        return fit + jnp.where((line.points > 1) & (line.slope_leverage == 0), refund, 0)

    def stream_defaults(self, series: Series) -> dict[str, Array]:
        defaults = super().stream_defaults(series)
        weight = defaults["mean_weight"] if self.mean_weight is None else self.mean_weight
        return defaults | {"slope_weight": jnp.asarray(weight)}

    def stream(self, series: Series) -> Prepared:
        data = normal_stream(self, series)
        observed, z = data.points
        points = (observed, jnp.stack([jnp.nan_to_num(series.times), z], axis=1))
        prior = _Prior(data.prior, jnp.asarray(self.slope_weight), series.tied)
        return data._replace(points=points, prior=prior)

    def as_regression(self, series: Series) -> tuple[np.ndarray, list[np.ndarray]]:
        return np.asarray(series.values), [np.asarray(series.times)]

    def forecast(self, data: Prepared, statistics: Moments) -> StudentForecast:
        """From the line so far: a ratio of evidences would also stretch the slope's prior."""
        prior, slope_weight, _ = data.prior
        line = _fit_line(statistics, prior.weight, slope_weight)
        elapsed = data.points[1][-1, 0] - line.middle
        leverage = 1 + line.level_leverage + line.slope_leverage * elapsed**2
        mean = line.level + line.slope * elapsed
        standard = prior.coefficient(line.points, line.squares, mean, leverage)
        return StudentForecast(*in_units(standard, *data.units))

    def posterior(self, data: Prepared, moments: Moments, segments: ListedSegments) -> Description:
        (prior, slope_weight, _), (centre, spread, time_unit) = data.prior, data.units
        line = jax.vmap(_fit_line, (0, None, None))(moments, prior.weight, slope_weight)
        fit = (line.points, line.squares)
        level = prior.coefficient(*fit, line.level, line.level_leverage)
        # Fewer than two times say nothing of a slope.
        slope_mean = jnp.where(line.slope_leverage > 0, line.slope, jnp.nan)
        slope = prior.coefficient(*fit, slope_mean, line.slope_leverage)

        times = data.points[1][:, 0]
        own = jax.tree.map(lambda field: field[segments.owners(len(times))], line)
        elapsed = times - own.middle
        curve = prior.coefficient(
            own.points,
            own.squares,
            own.level + own.slope * elapsed,
            own.level_leverage + own.slope_leverage * elapsed**2,
        )
        return Description(
            OrderedDict(
                level=in_units(level, centre, spread),
                slope=in_units(slope, 0, spread / time_unit),
                noise=prior.noise(*fit, spread),
            ),
            in_units(curve, centre, spread),
        )

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        (prior, slope_weight, _), (centre, spread, time_unit) = data.prior, data.units
        t, z = data.points[1].T
        gaps = t - masked_mean(t, stretch.inside)
        per_time = ratio(jnp.ones(()), jnp.sqrt(masked_mean(gaps**2, stretch.inside)))
        terms = jnp.stack([jnp.ones_like(z), gaps * per_time], axis=1)
        weights = jnp.stack([prior.weight, slope_weight])
        noise, (level, tilt) = draw_linear(prior, weights, terms, z, stretch)
        slope = spread * tilt * per_time / time_unit
        return {"level": centre + spread * level, "slope": slope, "noise": spread * noise}

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        times, observed = scene.series.times, scene.series.observed
        middle = ratio(scene.totals(observed * times), scene.totals(observed * 1.0))
        mean = parameters["level"] + parameters["slope"] * (times - middle)
        return numpyro_law("Normal", mean, parameters["noise"])
