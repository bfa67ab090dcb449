"""Integration in batches of nodes, whose odd and even halves check each other."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from bayesjax._math.numerics import logaddexp
from bayesjax.families._contract.series import Evidence


def average_batches(estimate: Callable[[Array], Array], effort: int | Array) -> Evidence:
    """Average the evidence over an even number of batches; `estimate` gives one batch's log."""

    def add(batch: Array, halves: tuple[Array, Array]) -> tuple[Array, Array]:
        own, other = halves
        return other, logaddexp(own, jax.checkpoint(estimate)(batch))

    like = jax.eval_shape(estimate, jnp.asarray(0))
    nothing = jnp.full(like.shape, -jnp.inf, like.dtype)
    even, odd = jax.lax.fori_loop(0, effort, add, (nothing, nothing))
    error = jnp.abs(jnp.tanh(jax.lax.stop_gradient(even - odd) / 2))
    total = logaddexp(even, odd) - jnp.log(jnp.asarray(effort, like.dtype))
    return Evidence(total, jnp.where(jnp.isnan(error), 1, error))
