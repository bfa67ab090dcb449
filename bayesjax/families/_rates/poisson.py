"""A rate of events for each segment of counts."""

from collections import OrderedDict
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from bayesjax._math.marginals import GammaPower
from bayesjax._math.numerics import HALF_LOG_TWO_PI, log1p_ratio, positive_log, stirling_remainder
from bayesjax.families._contract.closed_form import ClosedFormFamily
from bayesjax.families._contract.family import (
    Description,
    Prepared,
    Series,
    family_class,
)
from bayesjax.families._contract.forecasts import CountForecast
from bayesjax.families._contract.residuals import SegmentFit
from bayesjax.families._contract.segments import ListedSegments, sum_fold
from bayesjax.families._contract.settings import settle


@family_class
class Poisson(ClosedFormFamily):
    """y ~ Poisson(λ), with λ ~ gamma(shape, rate).

    Args:
        shape: the events that the prior is worth.
        rate: the periods that it is worth; defaults to shape / the largest count.
    """

    shape: float = 0.5
    rate: float | None = None

    name = "poisson"
    scaled_settings = ("rate",)
    support = "whole numbers from 0 up; 'exponential' takes fractions, and 'normal' any number"

    def __post_init__(self) -> None:
        settle(self, "shape", "rate")

    def unsupported(self, values: Any) -> Any:
        return (values < 0) | (values % 1 > 0)

    def prepare(self, series: Series) -> Prepared:
        observed = series.observed
        y = jnp.where(observed, series.values, 0)
        rate = self.shape / jnp.maximum(y.max(), 1) if self.rate is None else self.rate
        # Evidence is measured from that of one common rate, or large counts would drown it.
        common = (self.shape + y.sum()) / (rate + observed.sum())
        data = self._about(series, rate, common)
        return data._replace(offset=data.offset.sum())

    def _about(self, series: Series, rate: Any, common: Any) -> Prepared:
        observed = series.observed
        y = jnp.where(observed, series.values, 0)
        baseline = y * jnp.log(common) - observed * common - gammaln(y + 1)
        constant = self.shape * jnp.log(rate * common) - rate * common - gammaln(self.shape)
        return Prepared(
            points=(observed.astype(y.dtype), y, y - observed * common),
            prior=(self.shape, rate, common, constant + HALF_LOG_TWO_PI),
            units=None,
            offset=baseline,
            length=series.length,
        )

    def count_term(self, prior: tuple[Array, ...], counts: Array) -> Array:
        return jnp.full_like(counts, prior[-1])

    def fit_term(self, prior: tuple[Array, ...], statistics: tuple[Array, ...]) -> Array:
        (shape, rate, common, _), (periods, total, surplus) = prior, statistics
        events, expected = shape + total, (rate + periods) * common
        excess = surplus + (shape - rate * common)
        near = jnp.abs(excess) < expected / 2
        relative = jnp.where(near, excess / expected, 0)
        log_ratio = jnp.where(
            near, relative * log1p_ratio(relative), positive_log(events / expected)
        )
        deviance = events * log_ratio - excess
        return deviance - 0.5 * positive_log(events) + stirling_remainder(events)

    def stream_defaults(self, data: Prepared) -> dict[str, Any]:
        return {"rate": data.prior[1] / 10}  # later counts may well be larger

    def stream(self, series: Series) -> Prepared:
        return self._about(series, self.rate, 1.0)

    def beyond_prior(self, values: Any) -> Any:
        return values * self.rate > 40 * self.shape

    def forecast(self, data: Prepared, statistics: tuple[Array, ...]) -> CountForecast:
        (shape, rate, *_), (periods, total, _) = data.prior, statistics
        return CountForecast(shape + total, rate + periods)

    def describe(self, data: Prepared, segments: ListedSegments, key: Array) -> Description:
        shape, rate, *_ = data.prior
        periods, total, _ = segments.reduce(data.points, sum_fold(data.points), lambda sums: sums)
        marginal = GammaPower(shape + total, 1 / (rate + periods), jnp.array(1.0))
        return Description(OrderedDict(rate=marginal), marginal)

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        parts = [part for fit in fits if (part := fit.values[fit.observed]).any()]
        freedom = max(sum(part.size - 1 for part in parts), 1)
        dispersion = sum(part.size * part.var() / part.mean() for part in parts) / freedom
        found = super().misfit(fits)
        if dispersion > max(1.5, 1 + 4 * np.sqrt(2 / freedom)):
            found.append(
                f"The counts vary {dispersion:.1f} times as much as Poisson counts would, which "
                "this family can mistake for changes; 'normal' fits their spread too."
            )
        return found
