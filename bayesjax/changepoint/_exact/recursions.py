"""Sums and maxima over all partitions, from segment evidences alone (Fearnhead, 2006).

A message [k, c] covers y[:c] with its kth change at c; row 0 is the empty start, at c = 0.
They also run inside `fused_jit`, so they do not scatter.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax._math.numerics import logsumexp
from bayesjax._math.shapes import Count
from bayesjax._runtime.loops import with_row

# Counts beyond those followed must together hold less of the posterior than this.
NEGLIGIBLE = 1e-12


class Pieces(NamedTuple):
    """A number for each segment. `inner` is None when there is at most one change."""

    first: Float[Array, " points"]  # [c] is y[:c]
    last: Float[Array, " points"]  # [c] is y[c:], so [0] is the whole series
    inner: Float[Array, "points points"] | None  # [i, j] is y[i:j]


class PartitionSums(NamedTuple):
    log_total: Float[Array, ""]
    messages: Float[Array, "most+1 points"]
    final_probs: Float[Array, "most+1 points"]  # P(the kth change is at c, and is the last)
    place_probs: Float[Array, "most+1 points"]  # P(the kth change is at c)
    inner_probs: Float[Array, "points points"] | None  # P(y[i:j] is a segment between two changes)


def allowed_only(evidence: Pieces, length: Array, min_size: Count) -> Pieces:
    """Rule out segments that are too short, or that start in the padding."""
    places = jnp.arange(len(evidence.first))
    leaves_room = places <= length - min_size
    inner = evidence.inner
    if inner is not None:
        inner = jnp.where((places - places[:, None] >= min_size) & leaves_room, inner, -jnp.inf)
    return Pieces(
        jnp.where((places >= min_size) & leaves_room, evidence.first, -jnp.inf),
        jnp.where(leaves_room, evidence.last, -jnp.inf),
        inner,
    )


def _only_the_start(like: Array) -> Array:
    return jnp.where(jnp.arange(len(like)) == 0, 0, jnp.full_like(like, -jnp.inf))


def forward(evidence: Pieces, most: int, combine: Callable[..., Array] = logsumexp) -> Array:
    """The log sum over each prefix's partitions; with `jnp.max` to combine, the best of them."""
    start = _only_the_start(evidence.first)
    if evidence.inner is None:
        return jnp.stack([start, evidence.first])
    by_end = evidence.inner.T

    @jax.checkpoint
    def extend(messages: Array, _: None) -> tuple[Array, Array]:
        following = combine(messages + by_end, axis=1)
        return following, following

    _, later = jax.lax.scan(extend, evidence.first, length=most - 1)
    return jnp.concatenate([jnp.stack([start, evidence.first]), later])


def sum_partitions(evidence: Pieces, log_weights: Array, *, with_inner: bool) -> PartitionSums:
    """The posterior under any prior: `log_weights[k]` is that of one partition with k changes."""
    messages = forward(evidence, len(log_weights) - 1)
    closed = messages + evidence.last + log_weights[:, None]
    peak = jax.lax.stop_gradient(closed.max())
    final = jnp.exp(closed - peak)
    log_total, final = peak + jnp.log(final.sum()), final / final.sum()
    inner = evidence.inner
    if inner is None:
        return PartitionSums(log_total, messages, final, final, None)
    divisors = jnp.where(jnp.isfinite(messages), messages, jnp.inf)

    @jax.checkpoint
    def retreat(
        state: tuple[Array, Array | None], row: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array | None], Array]:
        (following, inner_probs), (own, following_divisors, ending) = state, row
        joint = jnp.exp(own[:, None] + inner - following_divisors) * following
        probs = ending + joint.sum(axis=1)
        return (probs, None if inner_probs is None else inner_probs + joint), probs

    (_, inner_probs), middle = jax.lax.scan(
        retreat,
        (final[-1], jnp.zeros_like(inner) if with_inner else None),
        (messages[1:-1], divisors[2:], final[1:-1]),
        reverse=True,
    )
    place_probs = jnp.concatenate([final[:1], middle, final[-1:]])
    return PartitionSums(log_total, messages, final, place_probs, inner_probs)


def best_configuration(evidence: Pieces, log_weights: Array, sums: PartitionSums) -> Array:
    """The most probable change points, rising, then -1 for each one that is not used."""
    maxima, inner = forward(evidence._replace(inner=None), 1), evidence.inner

    def best_by_count(maxima: Array) -> Array:
        return (maxima + evidence.last).max(axis=1) + log_weights

    if inner is None:
        place = jnp.argmax(maxima[1] + evidence.last).astype(jnp.int32)
        return jnp.where(jnp.argmax(best_by_count(maxima)) > 0, place, -1)[None]

    # No configuration is more probable than its count, so most counts need no search.
    counts = jnp.arange(len(log_weights))
    ceilings = jnp.log(2 * sums.final_probs.sum(axis=1)) + sums.log_total

    def may_improve(state: tuple[Array, Array]) -> Array:
        k, maxima = state
        return jnp.any((counts >= k) & (ceilings > best_by_count(maxima).max()))

    def extend(state: tuple[Array, Array]) -> tuple[Array, Array]:
        k, maxima = state
        return k + 1, with_row(maxima, k, jnp.max(maxima[k - 1][:, None] + inner, axis=0))

    maxima = jnp.pad(maxima, ((0, len(counts) - 2), (0, 0)), constant_values=-jnp.inf)
    _, maxima = jax.lax.while_loop(may_improve, extend, (jnp.asarray(2), maxima))
    count = jnp.argmax(best_by_count(maxima))

    def retreat(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (ending, places), k = state, count - step
        place = jnp.argmax(maxima[k] + ending).astype(jnp.int32)
        return inner[:, place], with_row(places, k - 1, place)

    unused = jnp.full(len(counts) - 1, -1, jnp.int32)
    return jax.lax.fori_loop(0, count, retreat, (evidence.last, unused))[1]


def sums_by_odds(evidence: Pieces, log_odds: Array) -> Array:
    """Entry [g, c] sums y[:c] over all counts, with a change at c, and odds g for each change."""
    assert evidence.inner is not None
    size = len(evidence.first)

    def extend(sums: Array, column: tuple[Array, Array]) -> tuple[Array, None]:
        end, ending_there = column
        arrived = log_odds + logsumexp(sums + ending_there)
        return jax.lax.dynamic_update_index_in_dim(sums, arrived.astype(sums.dtype), end, 1), None

    start = jnp.tile(_only_the_start(evidence.first), (len(log_odds), 1)).astype(log_odds.dtype)
    return jax.lax.scan(extend, start, (jnp.arange(1, size), evidence.inner.T[1:]))[0]


def changes_needed(evidence: Pieces, log_weights: Array, log_total: Array) -> Array:
    """The largest count that may hold more than negligible probability, out of all counts.

    A small probability at the last count followed proves nothing: a square wave gains little
    until it has all its changes. So this bounds the sum S(k) over k-change partitions for every k:
    Z(w) = Σ S(k) w^k needs no count, and S(k) <= Z(w) / w^k for each odds w.
    """
    size, dtype = len(evidence.first), evidence.first.dtype
    log_odds = jnp.linspace(-math.log(2 * size), math.log(size), 16, dtype=dtype)
    sums = sums_by_odds(evidence, log_odds)
    counts = jnp.arange(len(log_weights), dtype=dtype)
    bounds = jnp.min(logsumexp(sums + evidence.last) - counts[:, None] * log_odds, axis=1)
    beyond = jax.lax.cumlogsumexp(bounds + log_weights - log_total, reverse=True)
    return jnp.sum(beyond[1:] > jnp.log(NEGLIGIBLE))
