"""What the GEV and Student t families share: a location and a scale, with robust default priors."""

import abc
import importlib
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax._math.numerics import cast_floats
from bayesjax._math.proposals import Proposal
from bayesjax._math.scaling import masked_median, median_and_noise, standardise
from bayesjax._math.shapes import Scalar
from bayesjax.families._contract import (
    Evidence,
    Integration,
    Prepared,
    Segments,
    Series,
    check_prior,
    family_class,
)
from bayesjax.families._integrated.densities import Densities
from bayesjax.families._integrated.importance import IntegratedFamily
from bayesjax.families._integrated.lattice import Lattice
from bayesjax.families._integrated.trapezoid import trapezoid_evidence


@family_class
class LocationScaleFamily(IntegratedFamily):
    loc: Any = None
    scale: Any = None

    default_min_size = 5
    max_points = (5_000, 20_000)
    samples_from = 64
    has_halves = True
    # How far a cell's best point may lie from where it is judged, in standard deviations.
    probe_distance: ClassVar[float] = 2.3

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

    def quick_log_density(self, z: Array, loc: Array, scale: Array, **others: Array) -> Array:
        """The same to six digits, which is all that the lattice needs."""
        return self.log_density(z, loc, scale, **others)

    @abc.abstractmethod
    def unit_spreads(self) -> tuple[Scalar, ...]:
        """√n times the standard errors of loc / scale, of log scale, and of any shape."""

    def safest_corner(self, middles: dict[str, Array]) -> Float[Array, "cells axes"]:
        """Signs of the corner that is the last of its cell to lose a point from its support."""
        return jnp.zeros((len(middles["loc"]), len(middles)))

    def efforts(self, size: int) -> tuple[int, ...]:
        return 1, 3, 8, 64, 256, 1024

    def evidence(self, data: Prepared, segments: Segments, integration: Integration) -> Evidence:
        if not integration.sampled:
            return trapezoid_evidence(self, data, segments, integration)
        # Importance sampling follows a thin ridge better, but can miss a posterior altogether.
        sampled = super().evidence(data, segments, integration)
        ruled = trapezoid_evidence(
            self, data, segments, integration._replace(effort=jnp.asarray(3))
        )
        missed = ruled.log_value > sampled.log_value + 1
        return jax.tree.map(lambda *both: jnp.where(missed, *both), ruled, sampled)

    def guesses(self, model: Densities, start: Array, end: Array) -> tuple[Proposal, ...]:
        """From the prior, a distant segment is reached by a huge scale, which is a local mode."""
        (observed, z), (loc, scale, *_) = model.data.points, Lattice(model).axes
        rows = jnp.arange(len(z))
        inside = observed & (rows >= start) & (rows < end)
        middle = masked_median(z, inside)
        spread = 1.5 * masked_median(jnp.abs(z - middle), inside)
        spread = jnp.where(spread > 0, spread, scale.value(0.0))
        error = 2 / jnp.sqrt(inside.sum() + 1.0)
        centre, above = (
            jnp.stack([loc.free(middle + step * spread), scale.free(spread * (1 + step))])
            for step in (0, error)
        )
        usable, shapes = (
            jnp.isfinite(above - centre) & (above != centre),
            (0, len(model.centre) - 2),
        )
        widths = jnp.pad(jnp.where(usable, abs(above - centre), 1), shapes, constant_values=0.5)
        return (Proposal(jnp.pad(jnp.where(usable, centre, 0), shapes), jnp.diag(widths)),)

    def prior_units(self, data: Prepared) -> dict[str, tuple[Scalar, Scalar]]:
        """The origin and the unit of standardised values, for priors in the user's units."""
        centre, noise, _ = data.units
        units = {"loc": (centre, noise), "scale": (0.0, noise)}
        return {name: unit for name, unit in units.items() if getattr(self, name) is not None}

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

    def standardised(self, data: Prepared, parameters: dict[str, Array]) -> dict[str, Array]:
        return parameters | {
            name: (parameters[name] - origin) / unit
            for name, (origin, unit) in self.prior_units(data).items()
        }

    def log_densities(self, data: Prepared, values: Array, parameters: dict[str, Array]) -> Array:
        standard = cast_floats(self.standardised(data, parameters), values.dtype)
        return self.log_density(values[:, None], **standard)
