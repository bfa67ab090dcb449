"""A generalised extreme-value distribution for each segment of block maxima."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from bayesjax import distributions as laws
from bayesjax._math.numerics import cast_floats, positive_log
from bayesjax._math.quick import quick_log1p
from bayesjax._math.shapes import Scalar
from bayesjax.distributions import gev_quantile
from bayesjax.families._contract import Prepared, check_prior, family_class
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
)
from bayesjax.families._integrated.location_scale import LocationScaleFamily

_SHAPE_SPREAD = 0.3
_NEAR_GUMBEL = 1e-8


@family_class
class GEV(LocationScaleFamily):
    """y ~ GEV(loc, scale, shape), where the shape ξ is positive for a heavy tail.

    Args:
        loc, scale: NumPyro distributions, with the defaults of `StudentT`.
        shape: a NumPyro distribution; defaults to Normal(0, 0.3).
    """

    shape: Any = None

    name = "gev"
    probe_distance = 3.6

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shape is not None:
            check_prior("shape", self.shape)

    def parameter_priors(self, data: Prepared) -> dict[str, Any]:
        from numpyro import distributions

        shape = distributions.Normal(0.0, _SHAPE_SPREAD) if self.shape is None else self.shape
        return super().parameter_priors(data) | {"shape": shape}

    def prior_extents(self, data: Prepared) -> dict[str, tuple[Scalar, Scalar]]:
        known = {"shape": (0.0, _SHAPE_SPREAD)} if self.shape is None else {}
        return super().prior_extents(data) | known

    def log_density(self, z: Array, loc: Array, scale: Array, **others: Array) -> Array:
        """`gev_logpdf` at a fraction of its cost, since the parameters are known to be valid."""
        shape = others["shape"] + 2 * _NEAR_GUMBEL * (jnp.abs(others["shape"]) < _NEAR_GUMBEL)
        rise = (z - loc) * (shape / scale)
        inside = (rise > -1) & (rise < jnp.inf)
        u = quick_log1p(jnp.where(inside, rise, 0)) * (1 / shape)
        inside &= u > -0.9 * math.log(jnp.finfo(u.dtype).max)
        u = jnp.where(inside, u, 0)
        return jnp.where(inside, -positive_log(scale) - (1 + shape) * u - jnp.exp(-u), -jnp.inf)

    def quick_log_density(self, z: Array, loc: Array, scale: Array, **others: Array) -> Array:
        gap, scale, shape = cast_floats((z - loc, scale, others["shape"]), jnp.float32)
        return self.log_density(gap, jnp.float32(0), scale, shape=shape)

    def unit_spreads(self) -> tuple[Scalar, ...]:
        return 1.1, 0.78, 0.67

    def safest_corner(self, middles: dict[str, Array]) -> Array:
        sign = jnp.sign(middles["shape"])
        return jnp.column_stack([-sign, jnp.ones_like(sign), -sign])

    def median(self, parameters: dict[str, Array]) -> Array:
        return gev_quantile(0.5, **parameters)

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        ordered = (parameters[name] for name in ("loc", "scale", "shape"))
        return laws.GEV(*ordered, validate_args=False)
