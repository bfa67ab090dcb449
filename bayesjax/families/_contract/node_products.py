"""Every segment's sum over shared nodes, mostly as matrix products.

Cut the series into blocks. A segment longer than a block is a suffix of one, some whole blocks and
a prefix of another, so its likelihood at a node is a product of three factors that are each
exponentiated once. Shorter segments are summed term by term.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from bayesjax._math.numerics import finite_max, logsumexp, positive_log
from bayesjax._math.quick import quick_exp
from bayesjax._runtime.loops import row, with_row
from bayesjax._runtime.trips import only_if, repeat
from bayesjax.families._contract.node_blocks import (
    BLOCK,
    NO_DENSITY,
    Band,
    block_totals,
    map_blocks,
    merge,
    quick_logsumexp,
    quick_merge,
)

_ACROSS = 4  # blocks of ends in one product, and of starts in one sum term by term
_NEGLIGIBLE = 40.0
_TOO_SMALL_TO_ADD = 13.0  # for a batch's largest term, below the sum so far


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
    width = min(_ACROSS * BLOCK, size)
    spare = -size % width
    padded = jnp.pad(log_densities, ((0, spare + BLOCK), (0, 0)))
    opened = jnp.broadcast_to(band.opened, math.ceil(size / BLOCK))

    def from_starts(part: tuple[Array, Array]) -> Array:
        starts, olds = part

        def extend(totals: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            last, old = step
            totals += lax.dynamic_slice_in_dim(padded, starts[0] + last, width)
            held = band.holds(starts, starts + last + 1) & (starts + last < size)

            def add(old: Array) -> Array:
                if differentiable:
                    return jnp.where(held, merge(old, logsumexp(totals)), old)
                return jnp.where(held, quick_merge(old, quick_logsumexp(totals)), old)

            return totals, only_if(held.any(), add, old)

        def add_all(olds: Array) -> Array:
            first = jnp.broadcast_to(log_weights, (width, len(log_weights)))
            return lax.scan(extend, first, (jnp.arange(BLOCK), olds))[1]

        enough = band.counts(starts, starts + BLOCK) >= band.fewest
        return only_if((enough & opened.at[starts // BLOCK].get(mode="clip")).any(), add_all, olds)

    parts = jnp.pad(sums, ((0, 0), (0, spare))).reshape(BLOCK, -1, width).swapaxes(0, 1)
    parts = lax.map(from_starts, (jnp.arange(size + spare).reshape(-1, width), parts))
    return parts.swapaxes(0, 1).reshape(BLOCK, -1)[:, :size]


class _Scaled(NamedTuple):
    logs: Float[Array, "*rows nodes"]
    factors: Float[Array, "*rows nodes"]
    peaks: Float[Array, " *rows"]

    @classmethod
    def of(cls, logs: Array, dtype: jnp.dtype, exp: Callable[[Array], Array]) -> "_Scaled":
        factors = exp((logs - finite_max(logs, -1)).astype(dtype))
        return cls(logs, factors, lax.stop_gradient(logs.max(-1)).astype(dtype))


def _products(
    old: Array, left: _Scaled, middle: _Scaled, prefixes: _Scaled, first: Array, held: Array
) -> Array:
    """What to add, for one block of starts and a few blocks of ends, each with its own middle."""
    nodes = left.logs.shape[1]
    right = functools.partial(lax.dynamic_slice_in_dim, start_index=first, slice_size=_ACROSS)
    ends = (middle.factors[:, None] * right(prefixes.factors)).reshape(-1, nodes)
    product = jnp.matmul(ends, left.factors.T, precision="highest")
    peaks = left.peaks + (middle.peaks[:, None] + right(prefixes.peaks)).reshape(-1, 1)
    held &= peaks > NO_DENSITY / 2
    smallest = float(jnp.finfo(product.dtype).tiny) ** 0.9
    # The product underflows when no node suits all three parts.
    lost = (product < smallest) & held & (peaks + math.log(smallest) > old - _NEGLIGIBLE)

    def term_by_term(new: Array) -> Array:
        tails = (middle.logs[:, None] + right(prefixes.logs)).reshape(-1, nodes)
        exact = lax.map(jax.checkpoint(lambda head: logsumexp(head + tails)), left.logs).T
        return jnp.where(lost & (exact > NO_DENSITY / 2), exact, new)

    new = jnp.where(
        (product < smallest) | ~held, -jnp.inf, positive_log(jnp.maximum(product, smallest)) + peaks
    )
    return only_if(lost.any(), term_by_term, new)


def _blocks_of_long(band: Band, blocks: int) -> tuple[Array, Array]:
    """Those in which the band's segments longer than a block start, and those that they cover."""
    starts, size = jnp.arange(blocks * BLOCK).reshape(blocks, BLOCK), len(band.seen) - 1
    opens = band.counts(starts, starts + BLOCK + 1) <= band.most
    opened = (opens & (band.counts(starts, jnp.asarray(size)) >= band.fewest)).any(
        axis=1
    ) & band.opened
    latest = lax.cummax(jnp.where(opened, starts[:, -1], -1))
    return opened, (latest >= 0) & (band.counts(latest, starts[:, 0]) <= band.most) & band.covered


def _add_long(
    sums: Array, log_densities: Array, log_weights: Array, band: Band, differentiable: bool
) -> Array:
    (size, nodes), blocks = log_densities.shape, len(sums)
    exp: Callable[[Array], Array] = jnp.exp if differentiable else quick_exp
    scaled = functools.partial(_Scaled.of, dtype=sums.dtype, exp=exp)
    padded = jnp.pad(log_densities, ((0, sums.shape[1] - size), (0, 0)))
    padded = padded.reshape(-1, BLOCK, nodes)
    opened, covered = _blocks_of_long(band, blocks)
    prefixes = map_blocks(
        lambda block: scaled(block_totals(block)), padded, jnp.pad(covered, (0, _ACROSS))
    )
    whole = prefixes.logs[:, -1]

    def from_block(block: Array, strip: Array) -> Array:
        left = scaled(block_totals(row(padded, block), reverse=True))
        starts = block * BLOCK + jnp.arange(BLOCK)

        def to_blocks(trip: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (strip, between), first = state, block + 1 + trip * _ACROSS
            ends = first * BLOCK + 1 + jnp.arange(_ACROSS * BLOCK)[:, None]
            held = band.holds(starts, ends) & (ends - starts > BLOCK) & (ends <= size)
            middles = [between]
            for total in lax.dynamic_slice_in_dim(whole, first, _ACROSS):
                middles.append(middles[-1] + total)

            middle = jnp.stack(middles[:-1])

            def add(old: Array) -> Array:
                # XLA would compute the quick form again for each row that it multiplies.
                new = _products(old, left, scaled(middle, exp=jnp.exp), prefixes, first, held)
                return (merge if differentiable else quick_merge)(old, new)

            old, matters = lax.dynamic_slice_in_dim(strip, first * BLOCK, _ACROSS * BLOCK), held
            if not differentiable:
                reached = middle.max(-1)[:, None] + lax.dynamic_slice_in_dim(
                    prefixes.peaks, first, _ACROSS
                )
                matters &= reached.reshape(-1, 1) + left.peaks > old - _TOO_SMALL_TO_ADD
            new = only_if(matters.any(), add, old)
            return lax.dynamic_update_slice_in_dim(strip, new, first * BLOCK, axis=0), middles[-1]

        latest = band.seen.at[starts[-1]].get(mode="clip")
        reach = jnp.sum(band.seen[1:] - latest <= band.most) - (block + 1) * BLOCK
        trips = -(-reach // (_ACROSS * BLOCK))
        limit = math.ceil((blocks - 1) / _ACROSS) if differentiable else None
        return repeat(trips, to_blocks, (strip, log_weights), limit)[0]

    extend = jax.checkpoint(from_block) if differentiable else from_block

    def add_block(at: Array, sums: Array) -> Array:
        return with_row(sums, at, only_if(opened[at], functools.partial(extend, at), row(sums, at)))

    return lax.fori_loop(0, blocks - 1, add_block, sums)


def add_nodes(
    sums: NodeSums, log_densities: Array, log_weights: Array, band: Band, differentiable: bool
) -> NodeSums:
    """Add Σ_node weight Π_point density to each of the band's segments, in logs."""
    size, terms = len(log_densities), (log_densities, log_weights, band, differentiable)
    short = only_if(band.fewest <= BLOCK, lambda old: _add_short(old, *terms), sums.short)
    if size <= BLOCK:
        return NodeSums(short, sums.long)
    return NodeSums(short, _add_long(sums.long, *terms))
