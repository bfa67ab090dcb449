"""The likelihood of a value that is known only to lie in a range. Pure JAX."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax._math.numerics import positive_log

# Variates are held within these, where a probability has all but vanished.
LOWEST, HIGHEST = -60.0, 600.0


class Ranges(NamedTuple):
    """The ends are equal for an exact value, and infinite where a range is open."""

    lower: Float[Array, " points"]
    upper: Float[Array, " points"]
    counts: Float[Array, " points"]  # the blocks that each point stands for


def range_cost(low: Array, high: Array, pareto: bool) -> Array:
    """Minus the log of the probability between two Gumbel or exponential variates."""
    if pareto:
        first = jnp.maximum(low, 0)
        gap = high - first
    else:
        first = jnp.exp(-high)
        gap = jnp.exp(-low) - first
    possible = gap > jnp.finfo(gap.dtype).tiny
    share = -jnp.expm1(-jnp.where(possible, gap, 1))
    return jnp.where(possible, first - positive_log(share), jnp.inf)
