"""Passes over the blocks, forwards or backwards, with the same prior odds for every segment.

A pass gives each place the log of the summed weight of all ways to reach it. It also carries
the means, over those ways, of some functions of their number of segments.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from bayesjax._math.numerics import positive_log
from bayesjax._math.shapes import AnyArray, Tree
from bayesjax._runtime.loops import fused_jit, row, with_row
from bayesjax.changepoint._filter.blocks import BLOCK, IMPOSSIBLE, Blocks

# The earlier blocks that a filter follows at once. Ages of up to 2^18 blocks need 18 of them.
SLOTS = 22
_WIDEST_AGE_GAP = 4.0
_MARGIN = 6.0  # in log weight, beyond what a longer segment pays for its parameters


class Recurrence(NamedTuple):
    """One more segment turns function l into same × f[l] + lower × f[l-1] + upper × f[l+1]."""

    first: Float[AnyArray, " functions"]  # with no segment; function 0 is always 1
    same: Float[AnyArray, " functions"]
    lower: Float[AnyArray, " functions"]
    upper: Float[AnyArray, " functions"]


class Messages(NamedTuple):
    log_weights: Float[AnyArray, "*blocks places"]
    means: Float[AnyArray, "*blocks places functions"]


class Sources(NamedTuple):
    """Block b is reached from blocks[offsets[b]:offsets[b + 1]]."""

    offsets: Int[AnyArray, " blocks+1"]
    blocks: Int[AnyArray, " tiles"]


class _Arrivals(NamedTuple):
    """Sums for the places of one block, in units of exp(peak)."""

    peak: Float[Array, " places"]
    sums: Float[Array, "places functions"]


def _absorb(arrivals: _Arrivals, weights: Array, means: Array) -> _Arrivals:
    peak = jnp.maximum(arrivals.peak, _maxima(weights))
    shares = lax.optimization_barrier(_shares(weights - peak))
    scales = jnp.exp(arrivals.peak - peak)
    # The longer axis goes last, to fill the vectors; a matrix product would call a library.
    few = means.shape[1] < BLOCK
    rows, columns = (means, shares) if few else (shares, means)
    total = arrivals.sums.T * scales if few else arrivals.sums * scales[:, None]
    terms = [rows[source, :, None] * columns[source] for source in range(BLOCK)]
    # Four short sums run side by side, where one long one would wait for each addition.
    total += sum(sum(terms[first + 4 :: 4], terms[first]) for first in range(4))
    return _Arrivals(peak, total.T if few else total)


def _maxima(table: Array) -> Array:
    """Over the first axis. XLA does not vectorise its own reduction inside `fused_jit`."""
    while len(table) > 1:
        upper, lower = jnp.split(table, 2)
        table = jnp.where(upper > lower, upper, lower)
    return table[0]


def _close(
    blocks: Blocks,
    block: Array,
    arrivals: _Arrivals,
    odds: Array,
    recurrence: Recurrence,
    backward: Array,
) -> Messages:
    """Settle a block's places in turn, each also reached from those before it.

    The best way to each place sets its unit first, so that the sums need no exp or log in turn.
    """
    offsets = jnp.arange(BLOCK, dtype=jnp.int32)
    origin = backward * blocks.length - block * BLOCK
    turns = jnp.where(backward, BLOCK - 1 - offsets, offsets)
    inner = row(blocks.inner, block) + odds
    inner = jnp.where(turns[:, None] < turns, inner, 2 * IMPOSSIBLE)
    entering = jnp.where(offsets == origin, 0, arrivals.peak + odds)

    def spread(step: Array, peaks: Array) -> Array:
        place = jnp.where(backward, BLOCK - 1 - step, step)
        ways = row(peaks, place) + row(inner, place)
        return jnp.where(ways > peaks, ways, peaks)

    peaks = lax.fori_loop(0, BLOCK - 1, spread, entering)
    shares = _shares(jnp.concatenate([peaks[:, None] + inner, entering[None]]) - peaks).T

    def settle(step: Array, settled: Array) -> Array:
        place = jnp.where(backward, BLOCK - 1 - step, step)
        share = row(shares, place)
        sums = share[:-1] @ settled + share[-1] * row(arrivals.sums, place)
        padded = jnp.pad(sums, 1)
        sums = (
            recurrence.same * sums + recurrence.lower * padded[:-2] + recurrence.upper * padded[2:]
        )
        return with_row(settled, place, jnp.where(place == origin, recurrence.first, sums))

    sums = lax.fori_loop(0, BLOCK, settle, jnp.zeros_like(arrivals.sums))
    return Messages(peaks + positive_log(sums[:, 0]), sums * (1 / sums[:, :1]))


def _shares(logs: Array) -> Array:
    """Rounding a share is like a tiny change of its segment's evidence, the same for every mean."""
    return jnp.exp(logs.astype(jnp.float32)).astype(logs.dtype)


def _no_arrivals(recurrence: Recurrence) -> _Arrivals:
    return _Arrivals(jnp.full(BLOCK, IMPOSSIBLE), jnp.tile(recurrence.first, (BLOCK, 1)))


def _over_blocks(blocks: Blocks, backward: Array, visit: Callable[..., Tree], state: Tree) -> Tree:
    last = blocks.length // BLOCK

    def body(step: Array, state: Tree) -> Tree:
        return visit(step, jnp.where(backward, last - step, step), state)

    return lax.fori_loop(jnp.int32(0), last + 1, body, state)


def _no_messages(blocks: Blocks, recurrence: Recurrence) -> Messages:
    shape = blocks.inner.shape[:2]
    return Messages(jnp.full(shape, IMPOSSIBLE), jnp.zeros((*shape, len(recurrence.first))))


@fused_jit
def run_pass(
    blocks: Blocks, sources: Sources, odds: Array, recurrence: Recurrence, backward: Array
) -> Messages:
    """A pass over the given tiles. `odds` is in logs."""

    def visit(step: Array, block: Array, messages: Messages) -> Messages:
        def absorb(at: Array, arrivals: _Arrivals) -> _Arrivals:
            source = row(sources.blocks, at)
            sent = row(messages, source)
            weights = sent.log_weights[:, None] + blocks.tile(source, block)
            return _absorb(arrivals, weights, sent.means)

        bounds = row(sources.offsets, block), row(sources.offsets, block + 1)
        arrivals = lax.fori_loop(*bounds, absorb, _no_arrivals(recurrence))
        # Inside a clear segment, no tile reaches a block.
        closed = lax.cond(
            (bounds[0] < bounds[1]) | (step == 0),
            lambda: _close(blocks, block, arrivals, odds, recurrence, backward),
            lambda: Messages(*arrivals),
        )
        return with_row(messages, block, closed)

    return _over_blocks(blocks, backward, visit, _no_messages(blocks, recurrence))


def _survivors(ages: Array, shares: Array, youngest: Array, blocks: Blocks, odds: Array) -> Array:
    """The ages to go on with, given rising and padded with 0; at least one slot comes free.

    A block goes when a younger one is far ahead of it. Failing that, the lightest goes whose loss
    leaves no wide gap in the ages: a faint change gains its weight only slowly.
    """
    slots, live = jnp.arange(SLOTS), ages > 0
    younger = slots[:, None] > slots
    rival = jnp.max(jnp.where(younger, shares, IMPOSSIBLE), axis=1)
    parameters = blocks.family.working_size(blocks.columns) * 0.75
    price = parameters / 2 * jnp.log((BLOCK * (ages + 1)).astype(jnp.float32))
    margin = jnp.maximum(_MARGIN + price, blocks.merging_gain)
    margin += jnp.maximum(-odds - _MARGIN, 0)  # where changes are dear, the rival may yet need one
    kept = live & ((shares > rival - margin) | (ages <= youngest))

    padded = jnp.pad(ages, 1)
    spare = (padded[2:] <= _WIDEST_AGE_GAP * padded[:-2]) & (padded[2:] > 0) & (slots > 1)
    kept &= ~kept.all() | (slots != jnp.argmin(jnp.where(spare, shares, jnp.inf)))
    ranks = jnp.sum(younger & kept, axis=1, dtype=jnp.int32)
    return jnp.sum(jnp.where(kept & (ranks == slots[:, None]), ages, 0), axis=1, dtype=jnp.int32)


@fused_jit
def prune(
    blocks: Blocks, odds: Array, recurrence: Recurrence, backward: Array
) -> tuple[Messages, Tree]:
    """A filter that chooses its own tiles. Row b lists how far away block b's sources are."""
    youngest = jnp.maximum(blocks.min_size // BLOCK, 1)  # nearer tiles hold only short segments

    def visit(step: Array, block: Array, state: tuple[Messages, Array, Array]) -> Tree:
        messages, chosen, ages = state
        newcomer = jnp.where(step >= youngest, youngest, 0)
        ages = jnp.concatenate([newcomer[None], ages[:-1] + (ages[:-1] > 0)])

        def absorb(slot: Array, sums: tuple[_Arrivals, Array]) -> tuple[_Arrivals, Array]:
            source = block + jnp.where(backward, 1, -1) * row(ages, slot)
            sent = row(messages, source)
            weights = sent.log_weights[:, None] + blocks.tile(source.astype(jnp.int32), block)
            far_edge = lax.dynamic_index_in_dim(weights, ~backward * (BLOCK - 1), axis=1)
            return _absorb(sums[0], weights, sent.means), with_row(sums[1], slot, far_edge.max())

        nothing = _no_arrivals(recurrence), jnp.full(SLOTS, IMPOSSIBLE)
        arrivals, shares = lax.fori_loop(0, jnp.sum(ages > 0), absorb, nothing)
        return (
            with_row(messages, block, _close(blocks, block, arrivals, odds, recurrence, backward)),
            with_row(chosen, block, ages),
            _survivors(ages, shares, youngest, blocks, odds),
        )

    chosen = jnp.zeros((len(blocks.inner), SLOTS), jnp.int32)
    start = _no_messages(blocks, recurrence), chosen, chosen[0]
    return _over_blocks(blocks, backward, visit, start)[:2]


@fused_jit
def tile_masses(
    blocks: Blocks, before: Array, after: Array, shift: Array, tiles: Array, count: Array
) -> Array:
    """For the first `count` pairs of blocks, Σ exp(before + evidence + after + shift)."""

    def weigh(at: Array, masses: Array) -> Array:
        first, last = row(tiles, at)
        logs = row(before, first)[:, None] + blocks.tile(first, last) + (row(after, last) + shift)
        shares = jnp.exp(jnp.minimum(logs, 50).astype(jnp.float32))
        return with_row(masses, at, shares.sum(axis=0).sum())

    return lax.fori_loop(0, count, weigh, jnp.zeros(len(tiles)))


@fused_jit
def best_starts(blocks: Blocks, sources: Sources, odds: Array) -> tuple[Array, Array]:
    """For each place: the best weight of a way to it, and where that way's last segment starts."""
    offsets = jnp.arange(BLOCK, dtype=jnp.int32)

    def visit(_: Array, block: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        def improve(best: tuple[Array, Array], weights: Array, start: Array) -> tuple[Array, Array]:
            return jnp.maximum(weights, best[0]), jnp.where(weights > best[0], start, best[1])

        def absorb(at: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            source = row(sources.blocks, at)
            weights = row(state[0], source)[:, None] + blocks.tile(source, block) + odds
            peak = _maxima(weights)
            which = -_maxima(jnp.where(weights >= peak, -offsets[:, None], 1 - BLOCK))
            return improve(best, peak, source * BLOCK + which)

        def spread(place: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            weights = row(best[0], place) + row(row(blocks.inner, block), place) + odds
            later = jnp.where(offsets > place, weights, IMPOSSIBLE)
            return improve(best, later, block * BLOCK + place)

        bounds = row(sources.offsets, block), row(sources.offsets, block + 1)
        nothing = jnp.where(block + offsets == 0, 0, IMPOSSIBLE), jnp.zeros_like(offsets)
        best = lax.fori_loop(*bounds, absorb, nothing)
        reached = jnp.where(best[0].max() > IMPOSSIBLE, BLOCK - 1, 0).astype(jnp.int32)
        return with_row(state, block, lax.fori_loop(jnp.int32(0), reached, spread, best))

    shape = blocks.inner.shape[:2]
    start = jnp.full(shape, IMPOSSIBLE), jnp.zeros(shape, jnp.int32)
    return _over_blocks(blocks, jnp.bool(False), visit, start)
