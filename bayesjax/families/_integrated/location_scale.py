"""What the GEV and Student t families share: a location and a scale, with robust default priors."""

import abc
import importlib
from typing import Any

import jax.numpy as jnp
from jax import Array

from bayesjax._math.numerics import cast_floats
from bayesjax._math.scaling import masked_median, median_and_noise, standardise
from bayesjax._math.shapes import Scalar
from bayesjax.families._contract import Prepared, Series, check_prior, family_class
from bayesjax.families._integrated.importance import IntegratedFamily


@family_class
class LocationScaleFamily(IntegratedFamily):
    loc: Any = None
    scale: Any = None

    default_min_size = 5
    max_points = (1_024, 20_000)

    def __post_init__(self) -> None:
        # Importing it later, in the middle of a trace, would cost a second compilation.
        importlib.import_module("numpyro")
        if self.loc is not None:
            check_prior("loc", self.loc)
        if self.scale is not None:
            check_prior("scale", self.scale, positive=True)

    @abc.abstractmethod
    def log_density(self, z: Array, loc: Array, scale: Array, **others: Array) -> Array:
        """The log-density of standardised values."""

    def prepare(self, series: Series) -> Prepared:
        observed = series.observed
        centre, noise = median_and_noise(series.values, observed)
        z = standardise(series.values, observed, centre, noise)
        width = 1 + masked_median(jnp.abs(z), observed)
        offset = -observed.sum() * jnp.log(noise)
        return Prepared((observed, z), None, (centre, noise, width), offset, series.length)

    # A default prior is on the standardised parameter, where no choice of units can overflow.
    # A user's prior is in the user's units.

    def parameter_priors(self, data: Prepared) -> dict[str, Any]:
        from numpyro import distributions

        return {
            "loc": distributions.Cauchy(0.0, data.units[2]) if self.loc is None else self.loc,
            "scale": distributions.InverseGamma(1.0, 0.5) if self.scale is None else self.scale,
        }

    def prior_extents(self, data: Prepared) -> dict[str, tuple[Scalar, Scalar]]:
        defaults = {"loc": (0.0, data.units[2]), "scale": (0.0, 1.0)}
        return {name: extent for name, extent in defaults.items() if getattr(self, name) is None}

    def in_user_units(self, data: Prepared, parameters: dict[str, Array]) -> dict[str, Array]:
        (centre, noise, _), converted = data.units, parameters.copy()
        if self.loc is None:
            converted["loc"] = centre + noise * parameters["loc"]
        if self.scale is None:
            converted["scale"] = noise * parameters["scale"]
        return converted

    def log_densities(self, data: Prepared, values: Array, parameters: dict[str, Array]) -> Array:
        (centre, noise, _), standard = data.units, parameters.copy()
        if self.loc is not None:
            standard["loc"] = (parameters["loc"] - centre) / noise
        if self.scale is not None:
            standard["scale"] = parameters["scale"] / noise
        return self.log_density(values[:, None], **cast_floats(standard, values.dtype))
