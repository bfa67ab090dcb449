"""Sums and maxima over all partitions, from segment evidences alone (Fearnhead, 2006).

Messages have shape (K + 1, n). Entry [k, c] covers y[:c] with its kth change at c; row 0 is the
empty start, at c = 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesjax._numerics import logsumexp

# Counts beyond those followed must together hold less of the posterior than this.
NEGLIGIBLE = 1e-12


class Pieces(NamedTuple):
    """A number for each segment. `inner` is None when there is at most one change."""

    first: Array  # [c] is y[:c]
    last: Array  # [c] is y[c:], so [0] is the whole series
    inner: Array | None  # [i, j] is y[i:j]


def allowed_only(evidence: Pieces, length: Array, min_size: int) -> Pieces:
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


def forward(evidence: Pieces, most: int, combine: Callable[..., Array] = logsumexp) -> Array:
    """The log sum over each prefix's partitions; with `jnp.max` to combine, the best of them."""
    start = jnp.full_like(evidence.first, -jnp.inf).at[0].set(0)
    if evidence.inner is None:
        return jnp.stack([start, evidence.first])
    by_end = evidence.inner.T

    @jax.checkpoint
    def extend(messages: Array, _: None) -> tuple[Array, Array]:
        following = combine(messages + by_end, axis=1)
        return following, following

    _, later = jax.lax.scan(extend, evidence.first, length=most - 1)
    return jnp.concatenate([jnp.stack([start, evidence.first]), later])


def smooth(
    evidence: Pieces, messages: Array, final: Array, *, with_inner: bool
) -> tuple[Array, Array | None]:
    """P(the kth change is at c), from P(it is at c and is the last), and inner segments' chances."""
    inner = evidence.inner
    if inner is None:
        return final, None
    totals = jnp.where(jnp.isfinite(messages), messages, jnp.inf)

    @jax.checkpoint
    def retreat(
        state: tuple[Array, Array | None], row: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array | None], Array]:
        (following, segment_probs), (own, following_totals, ending) = state, row
        joint = jnp.exp(own[:, None] + inner - following_totals) * following
        probs = ending + joint.sum(axis=1)
        return (probs, None if segment_probs is None else segment_probs + joint), probs

    (_, segment_probs), middle = jax.lax.scan(
        retreat,
        (final[-1], jnp.zeros_like(inner) if with_inner else None),
        (messages[1:-1], totals[2:], final[1:-1]),
        reverse=True,
    )
    return jnp.concatenate([final[:1], middle, final[-1:]]), segment_probs


def best_configuration(evidence: Pieces, best: Array, log_weights: Array) -> Array:
    """The most probable change points, rising, then -1 for each one that is not used."""
    closed = best + evidence.last
    count = jnp.argmax(closed.max(axis=1) + log_weights)
    last = jnp.argmax(closed[count]).astype(jnp.int32)
    inner = evidence.inner
    if inner is None:
        return jnp.where(count > 0, last, -1)[None]

    def retreat(place: Array, k: Array) -> tuple[Array, Array]:
        earlier = jnp.argmax(best[k - 1] + inner[:, place]).astype(jnp.int32)
        return jnp.where(k <= count, earlier, place), jnp.where(k <= count, place, -1)

    return jax.lax.scan(retreat, last, jnp.arange(1, len(best)), reverse=True)[1]


def changes_needed(evidence: Pieces, log_weights: Array, log_total: Array) -> Array:
    """The largest count that may hold more than negligible probability, out of all counts.

    A small probability at the last count followed proves nothing: a square wave gains little
    until it has all its changes. So this bounds the sum S(k) over k-change partitions for every k:
    Z(w) = Σ S(k) w^k needs no count, and S(k) <= Z(w) / w^k for each odds w.
    """
    assert evidence.inner is not None
    size, dtype = len(evidence.first), evidence.first.dtype
    log_odds = jnp.linspace(-jnp.log(2.0 * size), jnp.log(size), 16, dtype=dtype)

    def extend(sums: Array, column: tuple[Array, Array]) -> tuple[Array, None]:
        end, ending_there = column
        return sums.at[:, end].set(log_odds + logsumexp(sums + ending_there)), None

    start = jnp.full((len(log_odds), size), -jnp.inf, dtype).at[:, 0].set(0)
    sums, _ = jax.lax.scan(extend, start, (jnp.arange(1, size), evidence.inner.T[1:]))
    counts = jnp.arange(len(log_weights), dtype=dtype)
    bounds = jnp.min(logsumexp(sums + evidence.last) - counts[:, None] * log_odds, axis=1)
    beyond = jax.lax.cumlogsumexp(bounds + log_weights - log_total, reverse=True)
    return jnp.sum(beyond[1:] > jnp.log(NEGLIGIBLE))
