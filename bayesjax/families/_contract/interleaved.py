"""Integration in batches of nodes, whose odd and even halves check each other."""

import math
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
    total, error = average_halves(even, odd)
    return Evidence(total - jnp.log(jnp.asarray(effort / 2, like.dtype)), error)


def average_halves(one: Array, other: Array) -> tuple[Array, Array]:
    """The log of the mean of two estimates, from their logs, and its error."""
    error = jnp.abs(jnp.tanh(jax.lax.stop_gradient(one - other) / 2))
    return logaddexp(one, other) - math.log(2), jnp.where(jnp.isnan(error), 1, error)


def join_halves(one: Evidence, other: Evidence) -> Evidence:
    """Each half's own error is the least that it knows itself to have."""
    log_value, error = average_halves(one.log_value, other.log_value)
    return Evidence(log_value, jnp.maximum(error, jnp.array([one.error, other.error]).max()))
