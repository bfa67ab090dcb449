"""A rate for each segment of waiting times."""

from collections import OrderedDict
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from bayesjax.families._family import (
    Description,
    Evidence,
    Family,
    Integration,
    Prepared,
    Series,
    family_class,
)
from bayesjax.families._marginals import GammaPower
from bayesjax.families._residuals import SegmentFit
from bayesjax.families._scaling import masked_mean
from bayesjax.families._segments import ListedSegments, Segments, sum_fold
from bayesjax.families._settings import settle


@family_class
class Exponential(Family):
    """y ~ exponential(rate λ), with λ ~ gamma(shape, rate).

    Args:
        shape: the waits that the prior is worth.
        rate: their total length; defaults to a tenth of the positive values' geometric mean.
    """

    shape: float = 0.5
    rate: float | None = None

    name = "exponential"
    support = "numbers from 0 up; 'normal' takes any number"

    def __post_init__(self) -> None:
        settle(self, "shape", "rate")

    def unsupported(self, values: Any) -> Any:
        return values < 0

    def prepare(self, series: Series) -> Prepared:
        observed, positive = series.observed, series.values > 0
        log_unit = masked_mean(jnp.log(jnp.where(positive, series.values, 1)), positive)
        unit = jnp.exp(log_unit)
        rate = 0.1 if self.rate is None else self.rate / unit
        log_gamma = gammaln(self.shape + jnp.arange(len(observed) + 1)) - gammaln(self.shape)
        return Prepared(
            points=(observed.astype(jnp.int32), jnp.where(observed, series.values, 0) / unit),
            prior=(self.shape, rate, log_gamma + self.shape * jnp.log(rate)),
            units=unit,
            offset=-observed.sum() * log_unit,
            length=series.length,
        )

    def evidence(self, data: Prepared, segments: Segments, integration: Integration) -> Evidence:
        shape, rate, constants = data.prior

        def score(totals: tuple[Array, Array]) -> Array:
            count, total = totals
            return constants[count] - (shape + count) * jnp.log(rate + total)

        return Evidence(segments.reduce(data.points, sum_fold(data.points), score), None)

    def describe(self, data: Prepared, segments: ListedSegments, key: Array) -> Description:
        shape, rate, _ = data.prior
        count, total = segments.reduce(data.points, sum_fold(data.points), lambda sums: sums)
        waited = (rate + total) * data.units
        return Description(
            OrderedDict(rate=GammaPower(shape + count, 1 / waited, jnp.array(1.0))),
            GammaPower(shape + count, waited, jnp.array(-1.0)),
        )

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        found = super().misfit(fits)
        for fit in fits:
            total, count = np.nansum(fit.values), fit.observed.sum()
            if self.rate is None and count >= 5 and 0 < total * fit.parameters["rate"] < count / 2:
                return [
                    *found,
                    "The prior holds one segment's rate below half of what its values suggest; "
                    "set Exponential(rate=...) well below that segment's total.",
                ]
        return found
