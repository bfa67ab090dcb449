"""A location and a scale for each segment, with heavy-tailed noise."""

import jax.numpy as jnp
from jax import Array

from bayesjax._math.conjugate import log_gamma_rise
from bayesjax._math.numerics import positive_log
from bayesjax._math.quick import quick_log1p
from bayesjax._math.shapes import Scalar
from bayesjax.families._contract import family_class, settle
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
    numpyro_law,
)
from bayesjax.families._integrated.location_scale import LocationScaleFamily


@family_class
class StudentT(LocationScaleFamily):
    """(y - loc) / scale ~ Student t with `df` degrees of freedom: an outlier is not a change.

    The default priors use the series' median m, its median absolute deviation d, and the median
    step s between unequal neighbours.

    Args:
        df: fixed. With `min_size` above it, no single point can pay for a segment of its own.
        loc: a NumPyro distribution; defaults to Cauchy(m, d + s).
        scale: a NumPyro distribution; defaults to InverseGamma(1, s / 2).
    """

    df: float = 4.0

    name = "student_t"

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, "df")

    def log_density(self, z: Array, loc: Array, scale: Array, **others: Array) -> Array:
        df = jnp.asarray(self.df, z.dtype)
        constant = log_gamma_rise(df / 2, jnp.ones_like(df)) - 0.5 * jnp.log(df * jnp.pi)
        squares = jnp.minimum(((z - loc) * (1 / (scale * df**0.5))) ** 2, jnp.finfo(z.dtype).max)
        return constant - positive_log(scale) - (df + 1) / 2 * quick_log1p(squares)

    def unit_spreads(self) -> tuple[Scalar, ...]:
        return ((self.df + 3) / (self.df + 1)) ** 0.5, ((self.df + 3) / (2 * self.df)) ** 0.5

    def median(self, parameters: dict[str, Array]) -> Array:
        return parameters["loc"]

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        return numpyro_law("StudentT", self.df, **parameters)
