"""A rate for each segment of waiting times."""

from collections import OrderedDict

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._data.inputs import Inputs
from bayesjax._math.conjugate import log_gamma_rise, log_one_plus
from bayesjax._math.marginals import GammaPower
from bayesjax._math.scaling import masked_mean
from bayesjax.families._contract.closed_form import ClosedFormFamily
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
    Stretch,
    draw_gamma,
    numpyro_law,
)
from bayesjax.families._contract.family import family_class
from bayesjax.families._contract.forecasts import WaitForecast
from bayesjax.families._contract.misfit import SegmentFit
from bayesjax.families._contract.segments import ListedSegments
from bayesjax.families._contract.series import Description, Prepared, Series
from bayesjax.families._contract.settings import settle
from bayesjax.families._rates.model import ExponentialModel


@family_class
class Exponential(ClosedFormFamily):
    """y ~ exponential(rate λ), with λ ~ gamma(shape, rate).

    Args:
        shape: the waits that the prior is worth.
        rate: their total length; defaults to a tenth of the positive values' geometric mean.
    """

    shape: float = 0.5
    rate: float | None = None

    name = "exponential"
    model = ExponentialModel
    scaled_settings = ("rate",)
    support = "numbers from 0 up; 'normal' takes any number"

    def __post_init__(self) -> None:
        settle(self, "shape", "rate")

    def unsupported(self, values: Array, inputs: Inputs) -> Array:
        return values < 0

    def prepare(self, series: Series) -> Prepared:
        observed, positive = series.observed, series.values > 0
        log_unit = masked_mean(jnp.log(jnp.where(positive, series.values, 1)), positive)
        unit = jnp.exp(log_unit)
        rate = 0.1 if self.rate is None else self.rate / unit
        return Prepared(
            points=(observed.astype(jnp.int32), jnp.where(observed, series.values, 0) / unit),
            prior=(self.shape, rate),
            units=unit,
            offset=-observed.sum() * log_unit,
            length=series.length,
        )

    def count_term(self, prior: tuple[Array, Array], counts: Array) -> Array:
        shape, rate = prior
        return log_gamma_rise(shape, 2 * counts) - counts * jnp.log(rate)

    def log_marginal(self, prior: tuple[Array, Array], statistics: tuple[Array, Array]) -> Array:
        (shape, rate), (count, total) = prior, statistics
        return -(shape + count) * log_one_plus(total / rate)

    def stream_defaults(self, series: Series) -> dict[str, Array]:
        data = self.prepare(series)
        return {"rate": data.prior[1] * data.units}

    def stream(self, series: Series) -> Prepared:
        observed, unit = series.observed, jnp.asarray(self.rate)
        return Prepared(
            points=(observed.astype(jnp.int32), jnp.where(observed, series.values, 0) / unit),
            prior=(self.shape, 1.0),
            units=unit,
            offset=observed * -jnp.log(unit),
            length=series.length,
        )

    def as_regression(self, series: Series) -> tuple[np.ndarray, list[np.ndarray]]:
        return np.cbrt(series.values), []  # which is close to normal

    def beyond_prior(self, values: np.ndarray) -> np.ndarray:
        return values * 30 < self.rate

    def forecast(self, data: Prepared, statistics: tuple[Array, Array]) -> WaitForecast:
        (shape, rate), (count, total) = data.prior, statistics
        return WaitForecast(shape + count, (rate + total) * data.units)

    def posterior(
        self, data: Prepared, sums: tuple[Array, Array], _: ListedSegments
    ) -> Description:
        (shape, rate), (count, total) = data.prior, sums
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

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        (shape, rate), (count, total) = data.prior, map(stretch.total, data.points)
        return {"rate": draw_gamma(stretch.key, shape + count) / (rate + total) / data.units}

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        return numpyro_law("Exponential", parameters["rate"])
