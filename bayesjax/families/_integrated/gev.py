"""A generalised extreme-value distribution for each segment of block maxima."""

from typing import Any

from jax import Array

from bayesjax import distributions as laws
from bayesjax._math.shapes import Scalar
from bayesjax.distributions import gev_logpdf, gev_quantile
from bayesjax.families._contract import Prepared, check_prior, family_class
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
)
from bayesjax.families._integrated.location_scale import LocationScaleFamily

_SHAPE_SPREAD = 0.3


@family_class
class GEV(LocationScaleFamily):
    """y ~ GEV(loc, scale, shape), where the shape ξ is positive for a heavy tail.

    Args:
        loc, scale: NumPyro distributions, with the defaults of `StudentT`.
        shape: a NumPyro distribution; defaults to Normal(0, 0.3).
    """

    shape: Any = None

    name = "gev"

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
        return gev_logpdf(z, loc, scale, others["shape"])

    def median(self, parameters: dict[str, Array]) -> Array:
        return gev_quantile(0.5, **parameters)

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        ordered = (parameters[name] for name in ("loc", "scale", "shape"))
        return laws.GEV(*ordered, validate_args=False)
