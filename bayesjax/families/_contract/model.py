"""What a sampler needs from a segment model."""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.shapes import RandomKey, Scalar
from bayesjax.families._contract.segments import Segments
from bayesjax.families._contract.series import Prepared

_HALF_DF = 3
# A point's log-density is raised to this before it goes into running sums, which must stay finite.
FLOOR = -1e9


class Approximation(NamedTuple):
    """A multivariate t with 6 degrees of freedom, near one segment's posterior."""

    centre: Float[Array, " dimensions"]
    root: Float[Array, "dimensions dimensions"]  # lower-triangular

    def draw(self, key: Array) -> Array:
        dtype, size = self.centre.dtype, len(self.centre)
        tiny = float(jnp.finfo(dtype).tiny)
        uniforms = jax.random.uniform(key, (size + _HALF_DF,), dtype, minval=tiny)
        normals = jax.scipy.special.ndtri(uniforms[:size])
        spread = jax.lax.rsqrt(-jnp.log(uniforms[size:]).mean())
        return self.centre + spread * jnp.sum(self.root * normals, axis=1)

    def log_density(self, theta: Array) -> Array:
        size, rest, squares = len(theta), theta - self.centre, jnp.zeros((), theta.dtype)
        for column in range(size):  # far quicker than a solver's call, at these sizes
            whitened = rest[column] / self.root[column, column]
            rest, squares = rest - whitened * self.root[:, column], squares + whitened**2
        power = _HALF_DF + size / 2
        constant = math.lgamma(power) - math.lgamma(_HALF_DF)
        return (
            constant
            - size / 2 * math.log(2 * _HALF_DF * math.pi)
            - jnp.log(jnp.diagonal(self.root)).sum()
            - power * jnp.log1p(squares / (2 * _HALF_DF))
        )


def independent(centres: list[Array], sds: list[Array]) -> Approximation:
    return Approximation(jnp.stack(centres), jnp.diag(jnp.stack(sds)))


class Placed(NamedTuple):
    """Consecutive segments with their parameters. Spare ones are empty, at the series' end."""

    thetas: Float[Array, "segments dimensions"]
    edges: Int[Array, " segments+1"]
    owners: Int[Array, " points"]  # the segment of each point
    shared: Float[Array, "columns columns"] | None

    def totals(self, by_point: Array) -> Array:
        return jax.ops.segment_sum(by_point, self.owners, len(self.thetas), indices_are_sorted=True)


class Table(NamedTuple):
    """The log-likelihood of one θ in every segment of a layout."""

    at: Callable[[Array], Array]
    error: Scalar


@dataclasses.dataclass(frozen=True)
class SegmentModel(abc.ABC):
    """One series under one family. θ is a vector of coordinates for one segment's parameters.

    Log-likelihoods leave out `data.offset`. If "nuts" is a method, θ is unconstrained.
    """

    data: Prepared

    methods: ClassVar[tuple[str, ...]] = ("exact", "metropolis", "nuts")
    names: ClassVar[tuple[str, ...]] = ()  # of the entries of `values`
    pointwise: ClassVar[bool] = True  # whether a point's density ignores its segment's extent
    shares_parameters: ClassVar[bool] = False
    can_maximise: ClassVar[bool] = False

    @classmethod
    def build(cls, family: Any, data: Prepared, key: Array) -> Self:
        return cls(data)

    @property
    def observed(self) -> Array:
        return self.data.points[0] > 0

    def parameter_names(self, columns: list[str]) -> list[str]:
        return list(self.names)

    @abc.abstractmethod
    def log_prior(self, theta: Array) -> Array:
        """The normalised density of the coordinates."""

    @abc.abstractmethod
    def log_densities(self, placed: Placed) -> Array:
        """Each point's log-density in its segment; anything but NaN where it is missing."""

    @abc.abstractmethod
    def approximate(self, start: Array, end: Array, shared: Array | None) -> Approximation:
        """A guess at the posterior of θ in y[start:end], which may be empty."""

    @abc.abstractmethod
    def values(self, theta: Array, start: Array, end: Array) -> Array:
        """The parameters in the user's units."""

    def table(self, segments: Segments) -> Table:
        """For NUTS, unless `pointwise`."""
        raise NotImplementedError

    def maximise(self, start: Array, end: Array) -> tuple[Array, Array]:
        """If `can_maximise`: the likeliest values in y[start:end], and their log-likelihood."""
        raise NotImplementedError

    def log_prior_of_values(self, values: Array) -> Array:
        """If `can_maximise`: the prior's density in the user's units."""
        raise NotImplementedError

    def gibbs(self, key: RandomKey, theta: Array, start: Array, end: Array) -> Array:
        """If "gibbs" is a method: the next θ in y[start:end]."""
        raise NotImplementedError

    def inside(self, start: Array, end: Array) -> Array:
        positions = jnp.arange(len(self.observed))
        return self.observed & (start <= positions) & (positions < end)

    def place(self, thetas: Array, edges: Array, shared: Array | None = None) -> Placed:
        owners = jnp.sum(jnp.arange(len(self.observed))[:, None] >= edges[1:-1], axis=1)
        return Placed(thetas, edges, owners, shared)

    def point_terms(self, placed: Placed) -> Array:
        terms = self.log_densities(placed)
        return jnp.where(self.observed, jnp.where(jnp.isnan(terms), -jnp.inf, terms), 0)


Model = TypeVar("Model", bound=SegmentModel)


@dataclass_transform(frozen_default=True)
def model_class(cls: type[Model]) -> type[Model]:
    """Make a model a frozen dataclass and a pytree."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))


def log_gamma_density(log_x: Array, shape: Scalar, rate: Scalar) -> Array:
    """The density of log x, for x ~ gamma(shape, rate)."""
    constant = shape * jnp.log(rate) - jax.scipy.special.gammaln(shape)
    return constant + shape * log_x - rate * bounded_exp(log_x)


def bounded_exp(x: Array) -> Array:
    """exp(x) short of overflow, which would turn a gradient into NaN."""
    return jnp.exp(jnp.minimum(x, 0.5 * math.log(jnp.finfo(x.dtype).max)))
