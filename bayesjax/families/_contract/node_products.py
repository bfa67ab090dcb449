"""Every segment's sum over shared nodes, mostly as matrix products.

Cut the series into blocks. A segment longer than a block is a suffix of one, some whole blocks and
a prefix of another, so its likelihood at a node is a product of three factors that are each
exponentiated once. Shorter segments are summed term by term.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from bayesjax._math.numerics import finite_max, logsumexp, positive_log
from bayesjax._runtime.loops import row, with_row
from bayesjax._runtime.trips import only_if, repeat

BLOCK = 16
_ACROSS = 4  # blocks of ends in one product
_NEGLIGIBLE = 40.0
_NO_DENSITY = -1e30

AtRows: TypeAlias = Callable[[Int[Array, " rows"]], Float[Array, "rows nodes"]]  # log-densities


class Band(NamedTuple):
    """The segments that a set of nodes serves, by the count of their observed points."""

    seen: Int[Array, " points+1"]  # before each position
    fewest: Int[Array, ""]
    most: Int[Array, ""]

    @classmethod
    def of_all(cls, size: int) -> "Band":
        return cls(jnp.arange(size + 1), jnp.asarray(1), jnp.asarray(size))

    def counts(self, starts: Array, ends: Array) -> Int[Array, " *segments"]:
        return self.seen.at[ends].get(mode="clip") - self.seen.at[starts].get(mode="clip")

    def holds(self, starts: Array, ends: Array) -> Bool[Array, " *segments"]:
        counts = self.counts(starts, ends)
        return (counts >= self.fewest) & (counts <= self.most)


def in_blocks(at_rows: AtRows, size: int) -> Float[Array, "points nodes"]:
    """At every row. Outside a loop, XLA would fuse in the nodes' making, and not vectorise."""
    rows = jnp.minimum(jnp.arange(math.ceil(size / BLOCK) * BLOCK), size - 1)
    blocks = lax.map(at_rows, rows.reshape(-1, BLOCK))
    return blocks.reshape(len(rows), -1)[:size]


def block_totals(log_densities: Float[Array, "block nodes"], *, reverse: bool = False) -> Array:
    """Running sums within a block, as a product. A density of zero becomes merely tiny."""
    ones = np.tri(BLOCK, dtype=log_densities.dtype)
    finite = jnp.maximum(log_densities, _NO_DENSITY)
    return jnp.matmul(ones.T if reverse else ones, finite, precision="highest")


def _merge(old: Array, new: Array) -> Array:
    """`logaddexp`, in a form that vectorises."""
    high = jnp.maximum(old, new)
    known = jnp.isfinite(high)
    peak = lax.stop_gradient(jnp.where(known, high, 0))
    total = jnp.where(known, jnp.exp(old - peak) + jnp.exp(new - peak), 1)
    return jnp.where(known, peak + positive_log(total), high)


def _quick_logsumexp(terms: Array) -> Array:
    """To six digits, and with no gradient."""
    peak = finite_max(terms, -1)
    shares = jnp.exp(jnp.maximum(terms - peak, -60).astype(jnp.float32))
    total = jnp.dot(shares, np.ones(terms.shape[-1], np.float32), precision="highest")
    return jnp.where(
        (total > 0.5) & (peak[..., 0] > _NO_DENSITY / 2), jnp.log(total) + peak[..., 0], -jnp.inf
    )


def add_to_ends(sums: Array, at_rows: AtRows, log_weights: Array, band: Band) -> Array:
    """Add nodes to the prefixes' and suffixes' sums, going no further in than the band does."""
    size, count = sums.shape[1], band.seen[-1]
    # Each side starts from its outermost observed point.
    origins = jnp.stack([jnp.sum(band.seen[1:] == 0), jnp.sum(band.seen[1:] < count)])
    counts = jnp.stack([band.seen[1:], count - band.seen[:-1]])
    held = (counts >= band.fewest) & (counts <= band.most)

    def from_side(side: Array) -> Array:
        origin, direction, own_counts = origins[side], 1 - 2 * side, counts[side]

        def add_block(block: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            rows = origin + direction * (block * BLOCK + jnp.arange(BLOCK))
            totals = state[0] + block_totals(at_rows(jnp.clip(rows, 0, size - 1)))
            wanted = own_counts[jnp.clip(rows, 0, size - 1)].max() >= band.fewest
            found = only_if(
                wanted, lambda _: _quick_logsumexp(totals), jnp.zeros(BLOCK, totals.dtype)
            )
            return totals[-1], with_row(state[1], block, found)

        steps = jnp.clip((jnp.arange(size) - origin) * direction, 0, origins[1] - origins[0])
        trips = jnp.max(jnp.where(held[side], steps // BLOCK + 1, 0))
        nothing = jnp.zeros((math.ceil(size / BLOCK), BLOCK), sums.dtype)
        return repeat(trips, add_block, (log_weights, nothing), None)[1].ravel()[steps]

    return jnp.where(held, _merge(sums, lax.map(from_side, jnp.arange(2))), sums)


class NodeSums(NamedTuple):
    short: Float[Array, "lengths points"]  # [k, i] is y[i : i + k + 1]
    long: Float[Array, "blocks lasts block"]  # by block of starts, last point, and start


def no_sums(size: int, dtype: jnp.dtype) -> NodeSums:
    blocks = math.ceil(size / BLOCK)
    shapes = (BLOCK, size), (blocks, (blocks + _ACROSS) * BLOCK, BLOCK)
    return NodeSums(*(jnp.full(shape, -jnp.inf, dtype) for shape in shapes))


def as_table(sums: NodeSums) -> Float[Array, "points+1 points+1"]:
    """Entry [i, j] is y[i:j], or 0 if that is empty."""
    size = sums.short.shape[1]
    starts, lasts = jnp.indices((size, size))
    short = sums.short[jnp.clip(lasts - starts, 0, BLOCK - 1), starts]
    long = sums.long.swapaxes(1, 2).reshape(-1, sums.long.shape[1])[:size, :size]
    table = jnp.where(lasts < starts, 0, jnp.where(lasts - starts < BLOCK, short, long))
    return jnp.pad(table, ((0, 1), (1, 0)))


def _add_short(
    sums: Array, log_densities: Array, log_weights: Array, band: Band, differentiable: bool
) -> Array:
    size = len(log_densities)
    padded, starts = jnp.pad(log_densities, ((0, BLOCK), (0, 0))), jnp.arange(size)

    def extend(totals: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        last, old = step
        totals += lax.dynamic_slice_in_dim(padded, last, size)
        held = band.holds(starts, starts + last + 1) & (starts + last < size)

        def add(old: Array) -> Array:
            return jnp.where(
                held, _merge(old, (logsumexp if differentiable else _quick_logsumexp)(totals)), old
            )

        return totals, only_if(held.any(), add, old)

    first = jnp.broadcast_to(log_weights, log_densities.shape)
    return lax.scan(extend, first, (jnp.arange(BLOCK), sums))[1]


class _Scaled(NamedTuple):
    logs: Float[Array, "*rows nodes"]
    factors: Float[Array, "*rows nodes"]
    peaks: Float[Array, " *rows"]

    @classmethod
    def of(cls, logs: Array) -> "_Scaled":
        return cls(logs, jnp.exp(logs - finite_max(logs, -1)), lax.stop_gradient(logs.max(-1)))


def _add_products(
    old: Array, left: _Scaled, middle: _Scaled, prefixes: _Scaled, first: Array, held: Array
) -> Array:
    """For one block of starts, and a few blocks of ends that each have their own middle."""
    nodes = left.logs.shape[1]
    right = functools.partial(lax.dynamic_slice_in_dim, start_index=first, slice_size=_ACROSS)
    ends = (middle.factors[:, None] * right(prefixes.factors)).reshape(-1, nodes)
    product = jnp.matmul(ends, left.factors.T, precision="highest")
    peaks = left.peaks + (middle.peaks[:, None] + right(prefixes.peaks)).reshape(-1, 1)
    held &= peaks > _NO_DENSITY / 2
    smallest = float(jnp.finfo(product.dtype).tiny) ** 0.9
    # The product underflows when no node suits all three parts.
    lost = (product < smallest) & held & (peaks + math.log(smallest) > old - _NEGLIGIBLE)

    def term_by_term(new: Array) -> Array:
        tails = (middle.logs[:, None] + right(prefixes.logs)).reshape(-1, nodes)
        exact = lax.map(jax.checkpoint(lambda head: logsumexp(head + tails)), left.logs).T
        return jnp.where(lost & (exact > _NO_DENSITY / 2), exact, new)

    new = jnp.where(
        product < smallest, -jnp.inf, positive_log(jnp.maximum(product, smallest)) + peaks
    )
    return jnp.where(held, _merge(old, only_if(lost.any(), term_by_term, new)), old)


def _add_long(
    sums: Array, log_densities: Array, log_weights: Array, band: Band, differentiable: bool
) -> Array:
    (size, nodes), blocks = log_densities.shape, len(sums)
    padded = jnp.pad(log_densities, ((0, sums.shape[1] - size), (0, 0)))
    padded = padded.reshape(-1, BLOCK, nodes)
    prefixes = _Scaled.of(lax.map(block_totals, padded))
    whole = prefixes.logs[:, -1]

    def from_block(block: Array, strip: Array) -> Array:
        left = _Scaled.of(block_totals(row(padded, block), reverse=True))
        starts = block * BLOCK + jnp.arange(BLOCK)

        def to_blocks(trip: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (strip, between), first = state, block + 1 + trip * _ACROSS
            ends = first * BLOCK + 1 + jnp.arange(_ACROSS * BLOCK)[:, None]
            held = band.holds(starts, ends) & (ends - starts > BLOCK) & (ends <= size)
            middles = [between]
            for total in lax.dynamic_slice_in_dim(whole, first, _ACROSS):
                middles.append(middles[-1] + total)

            def add(old: Array) -> Array:
                middle = _Scaled.of(jnp.stack(middles[:-1]))
                return _add_products(old, left, middle, prefixes, first, held)

            old = lax.dynamic_slice_in_dim(strip, first * BLOCK, _ACROSS * BLOCK)
            new = only_if(held.any(), add, old)
            return lax.dynamic_update_slice_in_dim(strip, new, first * BLOCK, axis=0), middles[-1]

        latest = band.seen.at[starts[-1]].get(mode="clip")
        reach = jnp.sum(band.seen[1:] - latest <= band.most) - (block + 1) * BLOCK
        trips = -(-reach // (_ACROSS * BLOCK))
        limit = math.ceil((blocks - 1) / _ACROSS) if differentiable else None
        return repeat(trips, to_blocks, (strip, log_weights), limit)[0]

    extend = jax.checkpoint(from_block) if differentiable else from_block
    return lax.fori_loop(
        0, blocks - 1, lambda at, sums: with_row(sums, at, extend(at, row(sums, at))), sums
    )


def add_nodes(
    sums: NodeSums, log_densities: Array, log_weights: Array, band: Band, differentiable: bool
) -> NodeSums:
    """Add Σ_node weight Π_point density to each of the band's segments, in logs."""
    size, terms = len(log_densities), (log_densities, log_weights, band, differentiable)
    short = only_if(band.fewest <= BLOCK, lambda old: _add_short(old, *terms), sums.short)
    if size <= BLOCK:
        return NodeSums(short, sums.long)
    return NodeSums(short, _add_long(sums.long, *terms))
