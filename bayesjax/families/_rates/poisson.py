"""A rate of events for each segment of counts."""

from collections import OrderedDict

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.conjugate import log_poisson
from bayesjax._math.marginals import GammaPower
from bayesjax._math.numerics import (
    HALF_LOG_TWO_PI,
    as_floats,
    log1p_ratio,
    positive_log,
    ratio,
    stirling_remainder,
)
from bayesjax._math.shapes import Scalar
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
    Stretch,
    draw_gamma,
    numpyro_law,
)
from bayesjax.families._contract.family import family_class
from bayesjax.families._contract.forecasts import CountForecast
from bayesjax.families._contract.misfit import SegmentFit
from bayesjax.families._contract.segments import ListedSegments
from bayesjax.families._contract.series import Description, Prepared, Series
from bayesjax.families._contract.settings import settle
from bayesjax.families._rates.counts import CountFamily, overdispersion
from bayesjax.families._rates.model import PoissonModel


@family_class
class Poisson(CountFamily):
    """y ~ Poisson(λ × exposure), with λ ~ gamma(shape, rate). The exposure is 1 by default.

    Args:
        shape: the events that the prior is worth.
        rate: the exposure that it is worth; defaults to shape / the largest count per exposure.
    """

    shape: float = 0.5
    rate: float | None = None

    name = "poisson"
    inputs = ("exposure",)
    model = PoissonModel
    scaled_settings = ("rate",)

    def __post_init__(self) -> None:
        settle(self, "shape", "rate")

    def prepare(self, series: Series) -> Prepared:
        y, exposure = series.counts_and_sizes()
        highest = jnp.maximum(ratio(y, exposure).max(), 1 / exposure.max())
        rate = self.shape / highest if self.rate is None else self.rate
        # Evidence is measured from that of one common rate, or large counts would drown it.
        return self._about(series, rate, (self.shape + y.sum()) / (rate + exposure.sum()))

    def _about(self, series: Series, rate: Scalar, common: Scalar) -> Prepared:
        y, exposure = series.counts_and_sizes()
        expected = exposure * common
        constant = log_poisson(*as_floats(self.shape, rate * common)) + jnp.log(self.shape)
        return Prepared(
            points=(exposure, y, y - expected),
            prior=(self.shape, rate, common, constant + HALF_LOG_TWO_PI),
            units=None,
            offset=log_poisson(y, expected),
            length=series.length,
        )

    def log_marginal(self, prior: tuple[Array, ...], statistics: tuple[Array, ...]) -> Array:
        (shape, rate, common, constant), (exposure, total, surplus) = prior, statistics
        events, expected = shape + total, (rate + exposure) * common
        excess = surplus + (shape - rate * common)
        near = jnp.abs(excess) < expected / 2
        relative = jnp.where(near, excess / expected, 0)
        log_ratio = jnp.where(
            near, relative * log1p_ratio(relative), positive_log(events / expected)
        )
        fit = events * log_ratio - excess
        return constant + (fit - 0.5 * positive_log(events) + stirling_remainder(events))

    def posterior(self, data: Prepared, sums: tuple[Array, ...], _: ListedSegments) -> Description:
        (shape, rate), (exposure, total) = data.prior[:2], sums[:2]
        marginal = GammaPower(shape + total, 1 / (rate + exposure), jnp.array(1.0))
        return Description(OrderedDict(rate=marginal), marginal)

    def stream_defaults(self, series: Series) -> dict[str, Array]:
        return {"rate": self.prepare(series).prior[1] / 10}  # later counts may well be larger

    def stream(self, series: Series) -> Prepared:
        rate = jnp.asarray(self.rate)
        return self._about(series, rate, self.shape / rate / 10 if series.inputs.given else 1.0)

    def beyond_prior(self, values: np.ndarray) -> np.ndarray:
        return values * self.rate > 40 * self.shape

    def forecast(self, data: Prepared, statistics: tuple[Array, ...]) -> CountForecast:
        (shape, rate, *_), (exposure, total, _) = data.prior, statistics
        return CountForecast(shape + total, (rate + exposure) / data.points[0][-1])

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        found = super().misfit(fits)
        if dispersion := overdispersion(fits, lambda rate, _: rate):
            found.append(
                f"The counts vary {dispersion:.1f} times as much as Poisson counts would, which "
                "this family can mistake for changes; 'negative_binomial' allows for that."
            )
        return found

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        (shape, rate), (exposure, total) = data.prior[:2], map(stretch.total, data.points[:2])
        return {"rate": draw_gamma(stretch.key, shape + total) / (rate + exposure)}

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        return numpyro_law("Poisson", parameters["rate"] * scene.sizes)
