"""A few entries that stand for many: the resampling of Fearnhead and Clifford (2003)."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

_REFINEMENTS = 5


def across_groups(x: Float[Array, "rows groups columns"], join: Callable = jnp.add) -> Array:
    """Written out, this runs on whole vectors, which a reduction on a CPU does not."""
    return jax.lax.optimization_barrier(functools.reduce(join, jnp.unstack(x, axis=1)))


def _locate(weights: Float[Array, "count entries"], marks: Array) -> tuple[Array, Array]:
    """The entry at each share of its row's total, and how far into that entry the share lies."""
    ends = jnp.cumsum(weights, axis=1)
    goal = marks.clip(1e-6, 1 - 1e-6) * ends[:, -1]
    found = jnp.argmax((ends >= goal[:, None]) & (weights > 0), axis=1)
    end, own = (jnp.take_along_axis(part, found[:, None], 1)[:, 0] for part in (ends, weights))
    return found, 1 - (end - goal) / own


def select(
    weights: Float[Array, "rows groups columns"], count: int
) -> tuple[Int[Array, " count"], Float[Array, " count"]]:
    """Flat indices, and the log of how often each would be chosen, by which to divide its weight.

    Heavy entries are kept once each, and the rest are taken at even steps, with no randomness.
    """

    def refine(_: int, cap: Array) -> Array:
        heavy = weights >= cap
        left = jnp.maximum(count - across_groups(heavy.astype(cap.dtype)).sum(), 1)
        return jnp.maximum(across_groups(jnp.where(heavy, 0, weights)).sum() / left, 1e-20)

    cap = jax.lax.fori_loop(0, _REFINEMENTS, refine, jnp.array(jnp.inf, weights.dtype))
    sums = across_groups(jnp.minimum(weights, cap)).sum(axis=1)
    draws, marks = jnp.arange(count), (jnp.arange(count, dtype=sums.dtype) + 0.5) / count
    rows, marks = _locate(sums[None], marks)
    capped = jnp.minimum(weights[rows], cap)
    groups, marks = _locate(capped.sum(axis=2), marks)
    columns, _ = _locate(capped[draws, groups], marks)
    indices = (rows * weights.shape[1] + groups) * weights.shape[2] + columns
    return indices, jnp.log(capped[draws, groups, columns] * count / sums.sum())
