"""The same sums as `_recursions.sum_partitions`, by matrix products with no exponential inside.

Under constant odds for each change, the sums need no count, and the places of the changes form a
Markov chain. Powers of its transition matrix then separate the counts in ordinary probabilities.
They can underflow only where the constant odds are far below the real prior, so this serves the
default prior, whose log weights are convex in the count and so stay close to their chord.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from bayesjax._math.numerics import logsumexp, safe_log
from bayesjax.changepoint._exact.recursions import PartitionSums, Pieces, sums_by_odds


def is_safe(most: int, min_size: int, dtype: DTypeLike) -> bool:
    """Whether the widest possible gap to the chord leaves the numbers full precision."""
    return most * math.log(1 + min_size) < -0.75 * math.log(jnp.finfo(dtype).tiny)


def sum_partitions(evidence: Pieces, log_weights: Array, *, with_inner: bool) -> PartitionSums:
    assert evidence.inner is not None
    counts = jnp.arange(len(log_weights), dtype=log_weights.dtype)
    highest = jnp.sum(jnp.isfinite(log_weights)) - 1
    log_odds = (log_weights[highest] - log_weights[0]) / jnp.maximum(highest, 1)
    log_odds = jax.lax.stop_gradient(log_odds)  # any odds give the same answer
    scales = sums_by_odds(jax.lax.stop_gradient(evidence), log_odds[None])[0]
    divisors = jnp.where(jnp.isfinite(scales), scales, jnp.inf)
    transitions = jnp.exp(scales[:, None] + evidence.inner + log_odds - divisors)

    def extend(reach: Array, _: None) -> tuple[Array, Array]:
        return jnp.dot(reach, transitions, precision="highest"), reach

    start = (jnp.arange(len(scales)) == 0).astype(scales.dtype)
    _, reaches = jax.lax.scan(extend, start, length=len(counts))

    log_ends = scales + evidence.last
    end_scale, tilts = logsumexp(log_ends), log_weights - counts * log_odds - log_weights[0]
    endings = jnp.exp(tilts)[:, None] * jnp.exp(log_ends - end_scale)
    total = jnp.sum(reaches * endings)
    # Zero means that the posterior lies beyond the counts followed, which the caller will find.
    total = jnp.maximum(total, jnp.finfo(total.dtype).tiny)

    def retreat(future: Array, ending: Array) -> tuple[Array, Array]:
        future = ending + jnp.dot(transitions, future, precision="highest")
        return future, future

    _, futures = jax.lax.scan(retreat, jnp.zeros_like(start), endings / total, reverse=True)
    inner_probs = None
    if with_inner:
        inner_probs = transitions * jnp.dot(reaches[1:-1].T, futures[2:], precision="highest")
    return PartitionSums(
        log_total=jnp.log(total) + end_scale + log_weights[0],
        messages=safe_log(reaches) + scales - counts[:, None] * log_odds,
        final_probs=reaches * (endings / total),
        place_probs=reaches * futures,
        inner_probs=inner_probs,
    )
