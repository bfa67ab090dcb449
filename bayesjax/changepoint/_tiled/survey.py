"""The tiles of segments that matter at any of several odds.

At odds w for each segment, F(j) = w Σ F(i) M(i, j) sums all partitions of y[:j], whatever their
count. Only the reference odds need an exponential for each segment. Within a block the others stay
near enough to it to follow by matrix products.
"""

import functools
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
# The ceilings hold for one prior on all segments, and nearly for one that follows their times.
_DOUBT = 10.0


class Kept(NamedTuple):
    """Tiles in order of their target block. Each block's last is the tile within itself."""

    factors: Float[Array, "room places places"]  # the reference F(i) M(i, j), over exp(scales[j])
    scales: Float[Array, "room places"]
    sources: Int[Array, " room"]


class Survey(NamedTuple):
    reached: Int[Array, ""]  # the blocks that were done before the room ran out
    starts: Int[Array, " blocks+1"]  # of each block's tiles
    kept: Kept
    references: Float[Array, "blocks places"]  # near the log sums at the reference odds
    log_sums: Float[Array, "blocks odds places"]


class _Ratios(NamedTuple):
    """A block's sums over the reference's, as exp(peaks) × shares."""

    peaks: Float[Array, " odds"]
    shares: Float[Array, "odds places"]


class _Gathered(NamedTuple):
    """What has arrived at a block is exp(peaks) × sums."""

    kept: Kept
    used: Int[Array, ""]
    peaks: Float[Array, "odds places"]
    sums: Float[Array, "odds places"]
    excess: Float[Array, ""]  # the most by which a tile that was scored has passed its ceiling


def product(rows: Array, tile: Array) -> Array:
    """Inside a fused loop this is quicker than `@`."""
    rows, tile = lax.optimization_barrier((rows, tile))
    return (rows[:, :, None] * tile).sum(axis=1)


def _within(inner: Array, arriving: Array, log_odds: Array) -> tuple[Array, Array, Array]:
    """A block's references, own tile and log sums, from the log sums that arrive from before it."""
    places = jnp.arange(BLOCK)
    inner = jnp.where(places[:, None] < places, inner, IMPOSSIBLE)

    def spread(place: Array, best: Array) -> Array:
        ways = row(best, place) + row(inner, place) + log_odds[REFERENCE]
        return jnp.where(ways > best, ways, best)

    references = lax.fori_loop(0, BLOCK - 1, spread, arriving[REFERENCE])
    possible = references > IMPOSSIBLE / 2
    divisors = jnp.where(possible, references, -IMPOSSIBLE)
    factors, odds = jnp.exp(references[:, None] + inner - divisors), jnp.exp(log_odds)[:, None]
    shifts = (arriving - divisors).max(axis=1, keepdims=True)

    def settle(place: Array, ratios: Array) -> Array:
        settled = lax.dynamic_slice_in_dim(ratios, place, 1, 1, allow_negative_indices=False)
        return ratios + lax.optimization_barrier(odds * settled) * row(factors, place)

    ratios = lax.fori_loop(0, BLOCK - 1, settle, jnp.exp(arriving - divisors - shifts))
    log_sums = jnp.where(possible, positive_log(ratios) + shifts + references, IMPOSSIBLE)
    return references, factors, jnp.where(jnp.isfinite(ratios), log_sums, jnp.nan)


def _ratios(log_sums: Array, references: Array) -> _Ratios:
    logs = jnp.where(references > IMPOSSIBLE / 2, log_sums - references, IMPOSSIBLE)
    peaks = logs.max(axis=1)
    return _Ratios(peaks, jnp.exp(logs - peaks[:, None]))


def _ceilings(blocks: Blocks, tails: Tree, middle: Tree, heads: Tree) -> tuple[Array, Array]:
    """The log evidence of a tile's entry [i, j] is at most the first's [i] plus the second's [j].

    By Cauchy and Schwarz, a segment's evidence is at most the geometric mean of two others: one
    that has its start twice and lacks its end, and one the other way round.
    """
    ends = jax.tree.map(lambda *sides: jnp.concatenate(sides), tails, heads)
    doubled = jax.vmap(lambda end: blocks.merge(middle, blocks.merge(end, end)))(ends)
    halves = jax.vmap(blocks.score, (0, None))(lax.optimization_barrier(doubled), blocks.min_size)
    halves = jnp.where(halves > IMPOSSIBLE, halves / 2, jnp.inf)
    return halves[:BLOCK], halves[BLOCK:]


def _once_if(
    condition: Array, step: Callable[[_Gathered], _Gathered], state: _Gathered
) -> _Gathered:
    """`lax.cond` would copy the kept tiles."""
    return lax.while_loop(
        lambda both: both[0], lambda both: (jnp.array(False), step(both[1])), (condition, state)
    )[1]


def _gather(blocks: Blocks, done: Survey, ratios: _Ratios, state: _Gathered) -> _Gathered:
    """The tiles into the next block. The nearest come first, and set the bar for the rest."""
    target = done.reached

    def add_tile(step: Array, both: tuple[_Gathered, Tree]) -> tuple[_Gathered, Tree]:
        (state, middle), source = both, target - 1 - step
        references, own, tails = row((done.references, ratios, blocks.tails), source)
        by_start, by_end = _ceilings(blocks, tails, middle, row(blocks.heads, target))
        ceilings = jnp.max(references + by_start) + by_end

        def matters(scales: Array) -> Array:
            return ~jnp.all(own.peaks[:, None] + scales < state.peaks - MARGIN)

        def score(state: _Gathered) -> _Gathered:
            terms = references[:, None] + blocks.tile(source, target)
            terms = lax.optimization_barrier(jnp.maximum(terms, IMPOSSIBLE))
            scales = terms.max(axis=0)

            def keep(state: _Gathered) -> _Gathered:
                factors = quick_exp(terms - scales)
                added = own.peaks[:, None] + scales + positive_log(product(own.shares, factors))
                smaller = quick_exp(-jnp.abs(added - state.peaks))
                sums = jnp.where(
                    added > state.peaks, state.sums * smaller + 1, state.sums + smaller
                )
                kept = with_row(state.kept, state.used, Kept(factors, scales, source))
                return _Gathered(
                    kept, state.used + 1, jnp.maximum(added, state.peaks), sums, state.excess
                )

            excess = jnp.max(scales - ceilings, initial=0, where=(step > 0) & (scales > IMPOSSIBLE))
            state = state._replace(excess=jnp.maximum(excess, state.excess))
            return _once_if(matters(scales), keep, state)

        doubt = _DOUBT + 2 * state.excess
        state = _once_if((step < 2) | matters(ceilings + doubt), score, state)
        return state, blocks.merge(row(tails, 0), middle)

    return lax.fori_loop(0, target, add_tile, (state, blocks.fold.empty))[0]


def _survey(room: int, blocks: Blocks, log_odds: Float[Array, " odds"]) -> Survey:
    count, nothing = (
        len(blocks.inner),
        (jnp.full((ODDS, BLOCK), IMPOSSIBLE), jnp.ones((ODDS, BLOCK))),
    )

    def add_block(state: tuple[Survey, _Ratios, Array]) -> tuple[Survey, _Ratios, Array]:
        (done, ratios, excess), target = state, state[0].reached
        start = _Gathered(done.kept, row(done.starts, target), *nothing, excess)
        kept, used, peaks, sums, excess = _gather(blocks, done, ratios, start)
        arriving = peaks + positive_log(sums) + log_odds[:, None]
        arriving = jnp.where(target + jnp.arange(BLOCK) == 0, 0, arriving)
        near, factors, own = _within(row(blocks.inner, target), arriving, log_odds)
        done = Survey(
            target + 1,
            with_row(done.starts, target + 1, used + 1),
            with_row(kept, used, Kept(factors, near, target)),
            *with_row((done.references, done.log_sums), target, (near, own)),
        )
        return done, with_row(ratios, target, _ratios(own, near)), excess

    def goes_on(state: tuple[Survey, _Ratios, Array]) -> Array:
        target = state[0].reached
        return (target <= blocks.length // BLOCK) & (row(state[0].starts, target) + target < room)

    kept = Kept(
        jnp.zeros((room, BLOCK, BLOCK)), jnp.zeros((room, BLOCK)), jnp.zeros(room, jnp.int32)
    )
    zeros = jnp.zeros((count, ODDS, BLOCK))
    start = Survey(jnp.int32(0), jnp.zeros(count + 1, jnp.int32), kept, zeros[:, 0], zeros)
    return lax.while_loop(
        goes_on, add_block, (start, _Ratios(zeros[..., 0], zeros), jnp.zeros(()))
    )[0]


@functools.cache
def _surveyor(room: int) -> Callable[..., Survey]:
    def survey_in_room(blocks: Blocks, log_odds: Array) -> Survey:
        return _survey(room, blocks, log_odds)

    return fused_jit(survey_in_room)


def survey(blocks: Blocks, log_odds: Float[np.ndarray, " odds"]) -> Survey:
    """Room for all tiles takes longer to clear than most series take to survey."""
    count = len(blocks.inner)
    every = count * (count + 1) // 2
    found = _surveyor(min(every, 16 * count))(blocks, log_odds)
    if int(found.reached) <= int(blocks.length) // BLOCK:
        found = _surveyor(every)(blocks, log_odds)
    return found
