"""The tiles of segments that matter at any of several odds.

At odds w for each segment, F(j) = w Σ F(i) M(i, j) sums all partitions of y[:j], whatever their
count. Only the reference odds need an exponential for each segment. Within a block the others stay
near enough to it to follow by matrix products.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from bayesjax._math.numerics import positive_log, quick_exp
from bayesjax._math.shapes import Tree
from bayesjax._runtime.loops import fused_jit, row, with_row
from bayesjax.changepoint._filter.blocks import BLOCK, IMPOSSIBLE, Blocks

ODDS, REFERENCE = 16, 4  # how many there are, and which is the reference
MARGIN = 50.0  # a tile is left out if it adds less than exp(-MARGIN) of every sum that it enters
_ROOM = 8  # tiles for each block, in one call


class Kept(NamedTuple):
    """Tiles in order of their target block. Each block's last is the tile within itself."""

    factors: Float[Array, "room places places"]  # the reference F(i) M(i, j), over exp(scales[j])
    scales: Float[Array, "room places"]
    sources: Int[Array, " room"]


class Ratios(NamedTuple):
    """A block's sums over the reference's, as exp(peaks) × shares."""

    peaks: Float[Array, "*blocks odds"]
    shares: Float[Array, "*blocks odds places"]


class Survey(NamedTuple):
    reached: Int[Array, ""]  # the blocks that are done
    starts: Int[Array, " blocks+1"]  # of each block's tiles
    references: Float[Array, "blocks places"]  # near the log sums at the reference odds
    ratios: Ratios
    excess: Float[Array, ""]  # the most by which a tile that was scored has passed its ceiling


class _Gathered(NamedTuple):
    """What has arrived at a block is exp(peaks) × sums."""

    kept: Kept
    used: Int[Array, ""]
    peaks: Float[Array, "odds places"]
    sums: Float[Array, "odds places"]
    excess: Float[Array, ""]


def product(rows: Array, tile: Array) -> Array:
    """Inside a fused loop this is quicker than `@`. A half of a row fits in the registers."""
    rows, tile = lax.optimization_barrier((rows, tile))
    halves = slice(BLOCK // 2), slice(BLOCK // 2, None)
    first, second = ((rows[:, half, None] * tile[half]).sum(axis=1) for half in halves)
    return first + second


def _within(inner: Array, arriving: Array, log_odds: Array) -> tuple[Array, Array, Ratios]:
    """A block's references, own tile and ratios, from the log sums that arrive from before it."""
    places = jnp.arange(BLOCK)
    inner = jnp.where(places[:, None] < places, inner, IMPOSSIBLE)

    def spread(place: Array, best: Array) -> Array:
        ways = row(best, place) + row(inner, place) + log_odds[REFERENCE]
        return jnp.where(ways > best, ways, best)

    references = lax.fori_loop(0, BLOCK - 1, spread, arriving[REFERENCE])
    possible = references > IMPOSSIBLE / 2
    divisors = jnp.where(possible, references, -IMPOSSIBLE)
    factors, odds = quick_exp(references[:, None] + inner - divisors), jnp.exp(log_odds)[:, None]
    shifts = (arriving - divisors).max(axis=1, keepdims=True)

    def settle(place: Array, ratios: Array) -> Array:
        settled = lax.dynamic_slice_in_dim(ratios, place, 1, 1, allow_negative_indices=False)
        return ratios + lax.optimization_barrier(odds * settled) * row(factors, place)

    ratios = lax.fori_loop(0, BLOCK - 1, settle, quick_exp(arriving - divisors - shifts))
    highest = ratios.max(axis=1, keepdims=True)
    return references, factors, Ratios((shifts + jnp.log(highest))[:, 0], ratios / highest)


def ceilings(blocks: Blocks, tails: Tree, middle: Tree, heads: Tree) -> tuple[Array, Array]:
    """The log evidence of a tile's entry [i, j] is at most the first's [i] plus the second's [j].

    By Cauchy and Schwarz, a segment's evidence is at most the geometric mean of two others: one
    that has its start twice and lacks its end, and one the other way round.
    """
    ends = jax.tree.map(lambda *sides: jnp.concatenate(sides), tails, heads)
    doubled = jax.vmap(lambda end: blocks.merge(middle, blocks.merge(end, end)))(ends)
    halves = jax.vmap(blocks.score, (0, None))(lax.optimization_barrier(doubled), blocks.min_size)
    halves = jnp.where(halves > IMPOSSIBLE, halves / 2, jnp.inf)
    return halves[:BLOCK], halves[BLOCK:]


def doubt(excess: Array) -> Array:
    """The ceilings hold for one prior on all segments, and nearly for one that follows times."""
    return 10 + 2 * excess


def _split(x: Array) -> tuple[Array, Array]:
    """x as exp(first) × second, with the second from 1 to 2. It is quicker than a logarithm."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits >> 52) - 1023
    rest = lax.bitcast_convert_type(bits - (exponent << 52), x.dtype)
    return exponent.astype(jnp.int32) * math.log(2), rest


def once_if(condition: Array, step: Callable[[Tree], Tree], state: Tree) -> Tree:
    """`lax.cond` would copy the kept tiles."""
    return lax.while_loop(
        lambda both: both[0], lambda both: (jnp.array(False), step(both[1])), (condition, state)
    )[1]


def _gather(blocks: Blocks, done: Survey, state: _Gathered) -> _Gathered:
    """The tiles into the next block. The nearest come first, and set the bar for the rest."""
    target = done.reached

    def add_tile(step: Array, both: tuple[_Gathered, Tree]) -> tuple[_Gathered, Tree]:
        (state, middle), source = both, target - 1 - step
        references, own, tails = row((done.references, done.ratios, blocks.tails), source)
        by_start, by_end = ceilings(blocks, tails, middle, row(blocks.heads, target))
        highest = jnp.max(references + by_start) + by_end

        def matters(scales: Array) -> Array:
            return ~jnp.all(own.peaks[:, None] + scales < state.peaks - MARGIN)

        def score(state: _Gathered) -> _Gathered:
            terms = references[:, None] + blocks.tile(source, target)
            terms = lax.optimization_barrier(jnp.maximum(terms, IMPOSSIBLE))
            scales = terms.max(axis=0)

            def keep(state: _Gathered) -> _Gathered:
                factors = quick_exp(terms - scales)
                exponents, mantissas = _split(product(own.shares, factors))
                added = own.peaks[:, None] + scales + exponents
                smaller = quick_exp(-jnp.abs(added - state.peaks))
                sums = jnp.where(
                    added > state.peaks,
                    state.sums * smaller + mantissas,
                    state.sums + smaller * mantissas,
                )
                kept = with_row(state.kept, state.used, Kept(factors, scales, source))
                return _Gathered(
                    kept, state.used + 1, jnp.maximum(added, state.peaks), sums, state.excess
                )

            excess = jnp.max(scales - highest, initial=0, where=(step > 0) & (scales > IMPOSSIBLE))
            state = state._replace(excess=jnp.maximum(excess, state.excess))
            return once_if(matters(scales), keep, state)

        state = once_if((step < 2) | matters(highest + doubt(state.excess)), score, state)
        return state, blocks.merge(row(tails, 0), middle)

    return lax.fori_loop(0, target, add_tile, (state, blocks.fold.empty))[0]


@fused_jit
def _survey_on(blocks: Blocks, log_odds: Array, begun: Survey) -> tuple[Survey, Kept]:
    """As many more blocks as there is room for, and their tiles."""
    room, before = _ROOM * len(blocks.inner), row(begun.starts, begun.reached)
    nothing = jnp.full((ODDS, BLOCK), IMPOSSIBLE), jnp.ones((ODDS, BLOCK))

    def add_block(state: tuple[Survey, Kept]) -> tuple[Survey, Kept]:
        (done, kept), target = state, state[0].reached
        start = _Gathered(kept, row(done.starts, target) - before, *nothing, done.excess)
        kept, used, peaks, sums, excess = _gather(blocks, done, start)
        arriving = peaks + positive_log(sums) + log_odds[:, None]
        arriving = jnp.where(target + jnp.arange(BLOCK) == 0, 0, arriving)
        near, factors, own = _within(row(blocks.inner, target), arriving, log_odds)
        starts = with_row(done.starts, target + 1, before + used + 1)
        references, ratios = with_row((done.references, done.ratios), target, (near, own))
        kept = with_row(kept, used, Kept(factors, near, target))
        return Survey(target + 1, starts, references, ratios, excess), kept

    def goes_on(state: tuple[Survey, Kept]) -> Array:
        target = state[0].reached
        fits = row(state[0].starts, target) - before + target < room
        return fits & (target <= blocks.length // BLOCK)

    empty = jnp.zeros((room, BLOCK, BLOCK)), jnp.zeros((room, BLOCK)), jnp.zeros(room, jnp.int32)
    return lax.while_loop(goes_on, add_block, (begun, Kept(*empty)))


def _with_room(part: np.ndarray, room: int) -> np.ndarray:
    """Zeros, which cost nothing until they are written, aligned so that JAX need not copy them."""
    size = room * part[0].nbytes
    spare = np.zeros(size + 64, np.uint8)
    aligned = spare[-spare.ctypes.data % 64 :][:size]
    return aligned.view(part.dtype).reshape(room, *part.shape[1:])


def survey(blocks: Blocks, log_odds: Float[np.ndarray, " odds"]) -> tuple[Survey, Kept]:
    """In NumPy arrays. A series with few changes needs nearly all tiles, and so several calls."""
    count, last = len(blocks.inner), int(blocks.length) // BLOCK
    ratios: Tree = Ratios._make((np.zeros((count, ODDS)), np.zeros((count, ODDS, BLOCK))))
    blank = np.int32(0), np.zeros(count + 1, np.int32), np.zeros((count, BLOCK)), ratios
    done, every = Survey._make((*blank, np.float64(0))), None
    while done.reached <= last:
        start = done.starts[done.reached]
        done, kept = jax.tree.map(np.asarray, _survey_on(blocks, log_odds, done))
        if every is None and done.reached > last:
            break
        every = every or Kept._make(_with_room(part, count * (count + 1) // 2) for part in kept)
        stop = done.starts[done.reached]
        for whole, part in zip(every, kept, strict=True):
            whole[start:stop] = part[: stop - start]
    return done, every or kept
