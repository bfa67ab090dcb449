"""The recursion in logarithms, with the tiles that matter chosen for each count apart.

It is slower than the chain, but holds for counts however improbable.
"""

import functools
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
from bayesjax.changepoint._tiled.survey import MARGIN, ceilings, once_if

_COUNTS = 16  # that are followed in one visit to the tiles


class _Rows(NamedTuple):
    """A block's log sums and maxima, a row a count."""

    sums: Float[Array, "*counts places"]
    maxima: Float[Array, "*counts places"]
    leaders: Int[Array, " *counts"]  # the block in which the best last segment starts


def _either(condition: Array, yes: Tree, no: Tree) -> Tree:
    return jax.tree.map(functools.partial(jnp.where, condition), yes, no)


def _grown(earlier: _Rows, tile: Array, source: Array, own: _Rows) -> _Rows:
    """A row with the segments of one more tile, which follow a row of the source."""
    terms, best = earlier.sums[:, None] + tile, (earlier.maxima[:, None] + tile).max(axis=0)
    highest = terms.max(axis=0)
    peaks = jnp.maximum(highest, own.sums)
    total = once_if(
        jnp.any(highest > jnp.maximum(own.sums - MARGIN, IMPOSSIBLE / 2)),
        lambda total: total + quick_exp(terms - peaks).sum(axis=0),
        quick_exp(own.sums - peaks),
    )
    leader = jnp.where((best > own.maxima).sum() > BLOCK // 2, source, own.leaders)
    return _Rows(peaks + positive_log(jnp.maximum(total, 1)), jnp.maximum(best, own.maxima), leader)


def _with_tile(
    blocks: Blocks,
    done: _Rows,
    source: Array,
    target: Array,
    direction: Array,
    wanted: Array,
    rows: _Rows,
) -> _Rows:
    """For each count that is wanted. Within a block, a row follows the one just made."""
    ordered = direction * jnp.arange(BLOCK)[:, None] < direction * jnp.arange(BLOCK)
    inner = jnp.where(ordered, row(blocks.inner, target), IMPOSSIBLE)
    tile = jnp.where(source == target, inner, blocks.tile(source, target))

    def add_row(at: Array, rows: _Rows) -> _Rows:
        earlier = _either(source == target, row(rows, at), row(row(done, source), at))
        grow = functools.partial(_grown, earlier, tile, source)
        return with_row(rows, at + 1, once_if(row(wanted, at), grow, row(rows, at + 1)))

    first, stop = jnp.sum(wanted.cumsum() == 0), jnp.max(wanted * jnp.arange(1, _COUNTS + 1))
    return lax.fori_loop(first, stop, add_row, rows)


@fused_jit
def _follow(blocks: Blocks, given: _Rows, counts: Array, direction: Array, doubt: Array) -> _Rows:
    """So many more rows after the given one. The direction is 1 or -1."""
    last, each = blocks.length // BLOCK, jnp.arange(_COUNTS)
    near, far = _either(direction > 0, (blocks.tails, blocks.heads), (blocks.heads, blocks.tails))
    nothing = jnp.full((_COUNTS + 1, BLOCK), IMPOSSIBLE)

    def add_block(turn: Array, both: tuple[_Rows, Array]) -> tuple[_Rows, Array]:
        (done, turned), target = both, jnp.where(direction > 0, turn, last - turn)
        leaders = row(done.leaders, jnp.clip(target - direction, 0, last))[1:]

        def add_tile(step: Array, state: tuple[_Rows, Array, Tree]) -> tuple[_Rows, Array, Tree]:
            """Each count's last leader sets a bar. Then come the others, and the block's own."""
            (rows, bars, middle), leading = state, step < 0
            source = jnp.where(leading, leaders[-1 - step], target - direction * (step + 1))
            source = jnp.where(step == turn, target, source)
            by_start, by_end = ceilings(blocks, row(near, source), middle, row(far, target))
            highest = (row(turned, source) + by_start[:, None]).max(axis=0) + doubt
            matters = (highest > (bars - by_end[:, None]).min(axis=0)) | (step < 2)
            wanted = (matters & (leaders != source) | (step == turn)) & (each < counts)
            wanted = jnp.where(leading, each == -1 - step, wanted)

            def score(both: tuple[_Rows, Array]) -> tuple[_Rows, Array]:
                rows = _with_tile(blocks, done, source, target, direction, wanted, both[0])
                return rows, jnp.maximum(rows.maxima[1:].T - MARGIN, IMPOSSIBLE / 2)

            wider = blocks.merge(row(row(blocks.tails, source), 0), middle)
            return *once_if(wanted.any(), score, (rows, bars)), _either(leading, middle, wider)

        blank = _Rows(nothing, nothing, jnp.full(_COUNTS + 1, target))
        start = with_row(blank, jnp.int32(0), row(given, target)), nothing[1:].T, blocks.fold.empty
        rows = lax.fori_loop(jnp.where(turn > 0, -counts, 0), turn + 1, add_tile, start)[0]
        return with_row(both, target, (rows, rows.sums[:-1].T))

    zeros = jnp.zeros((len(blocks.inner), _COUNTS + 1, BLOCK))
    # A maximum down columns vectorises, so the sums are also kept turned.
    start = _Rows(zeros, zeros, zeros[..., 0].astype(jnp.int32)), zeros[:, 1:].swapaxes(1, 2)
    return lax.fori_loop(0, last + 1, add_block, start)[0]


def sums_and_maxima(
    blocks: Blocks, doubt: float, segments: int, backward: bool
) -> Float[np.ndarray, "2 segments+1 points+1"]:
    """Entry [k, c] of each is over the partitions of y[:c], or else of y[c:], into k segments."""
    length, given = int(blocks.length), np.full((2, len(blocks.inner), 1, BLOCK), IMPOSSIBLE)
    given.reshape(2, -1)[:, length * backward] = 0
    found, leaders = [given], np.zeros(len(blocks.inner), np.int32)
    for done in range(0, segments, _COUNTS):
        counts, latest = min(_COUNTS, segments - done), _Rows._make((*found[-1][:, :, -1], leaders))
        rows = _follow(blocks, latest, np.int32(counts), np.int32(1 - 2 * backward), doubt)
        found.append(np.array(rows[:2])[:, :, 1 : counts + 1])
    tables = np.concatenate(found, axis=2).swapaxes(1, 2).reshape(2, segments + 1, -1)
    return np.where(tables > IMPOSSIBLE / 2, tables, -np.inf)[..., : length + 1]
