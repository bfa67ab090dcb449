"""What a family needs to draw its parameters, and data given them."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from bayesjax._math.linalg import cholesky, solve
from bayesjax._math.shapes import RandomKey
from bayesjax.families._contract.series import Prepared, Series

Parameters = dict[str, Array]  # in the user's units


class Stretch(NamedTuple):
    """One segment, whose parameters are to be drawn."""

    inside: Bool[Array, " points"]  # its observed points
    given: bool  # whether to condition on them
    key: RandomKey
    common_key: RandomKey  # the same in every segment

    def total(self, by_point: Array) -> Array:
        """Over the points that are conditioned on."""
        return jnp.sum(by_point.T, axis=-1, where=self.inside & self.given).T


class Scene(NamedTuple):
    """A series, cut into segments."""

    series: Series
    data: Prepared
    owners: Int[Array, " points"]

    def totals(self, by_point: Array) -> Array:
        """For each point, the sum over its segment's positions."""
        real = jnp.arange(len(by_point)) < self.series.length
        return jax.ops.segment_sum(jnp.where(real, by_point, 0), self.owners, len(real))[
            self.owners
        ]

    @property
    def sizes(self) -> Float[Array, " points"]:
        """The trials or the exposure: 1 by default, and 0 where they are missing."""
        given = self.series.inputs.sizes
        return jnp.ones_like(self.series.times) if given is None else jnp.nan_to_num(given)


class Law(Protocol):
    """Of each point, as a NumPyro distribution has it."""

    def log_prob(self, values: Array) -> Float[Array, " points"]: ...

    def sample(self, key: RandomKey) -> Float[Array, " points *columns"]: ...


def numpyro_law(name: str, *arguments: Any, **named: Any) -> Law:
    from numpyro import distributions

    return getattr(distributions, name)(*arguments, **named, validate_args=False)


def draw_gamma(key: RandomKey, shape: Any) -> Array:
    return jax.random.gamma(key, shape, dtype=jnp.result_type(float, shape))


def draw_covariance_root(key: RandomKey, df: Array, scale: Float[Array, "d d"]) -> Array:
    """B such that BᵀB is inverse-Wishart, by Bartlett's decomposition."""
    keys, size = jax.random.split(key), len(scale)
    diagonal = jnp.sqrt(2 * draw_gamma(keys[0], (df - jnp.arange(size)) / 2))
    upper = jnp.triu(jax.random.normal(keys[1], scale.shape), 1) + jnp.diag(diagonal)
    return solve(upper, jnp.eye(size)).T @ cholesky(scale)
