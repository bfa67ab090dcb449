"""A series cut into blocks of places, from which any segment's evidence follows at once.

Place c lies between points c - 1 and c. A *tile* is all the segments from the places of one block
to those of another.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from bayesjax._math.shapes import Tree
from bayesjax._runtime.loops import fused_jit, in_chunks, row, with_row
from bayesjax.families._contract import ClosedFormFamily, Fold, Series, choose, repeat

BLOCK = 32
# Stands for log 0. Unlike -inf it can be subtracted from itself.
IMPOSSIBLE = -1e200


class Blocks(NamedTuple):
    family: ClosedFormFamily
    prior: Tree
    by_count: Float[Array, " counts"] | None
    a_point: Tree  # only its shapes matter
    heads: Tree  # [b, i] is the statistics from the start of block b to its place i
    tails: Tree  # [b, i] is those from that place to the start of the next block
    spans: Tree  # [level, b] is those of 2^level whole blocks from b
    inner: Float[Array, "blocks places places"]  # the log evidence within a block, either way
    length: Int[Array, ""]
    min_size: Int[Array, ""]
    merging_gain: Float[Array, ""]

    @property
    def fold(self) -> Fold:
        return self.family.fold(self.a_point)

    @property
    def columns(self) -> int:
        return max(leaf.size for leaf in jax.tree.leaves(self.a_point))

    def merge(self, first: Tree, second: Tree) -> Tree:
        merge = self.fold.merge
        assert merge is not None
        return merge(first, second)

    def score(self, statistics: Tree, size: Array) -> Array:
        evidence = self.family.score(self.prior, self.by_count, statistics)
        return jnp.where(size >= self.min_size, evidence, IMPOSSIBLE)

    def between(self, first: Array, last: Array) -> Tree:
        """The statistics of the blocks strictly between two."""

        def merge_span(state: tuple[Array, Tree]) -> tuple[Array, Tree]:
            at, statistics = state
            level = 31 - lax.clz(last - at)
            span = jax.tree.map(lambda leaf: leaf[level, at], self.spans)
            return at + (1 << level), self.merge(statistics, span)

        return lax.while_loop(
            lambda state: state[0] < last, merge_span, (first + 1, self.fold.empty)
        )[1]

    def _parts(self, source: Array, target: Array) -> tuple[Tree, Tree, Tree]:
        """Of the segments between two blocks: in the source, in the middle and in the target."""
        first, last = jnp.minimum(source, target), jnp.maximum(source, target)
        sides = row(self.tails, first), row(self.heads, last)
        sources, targets = jax.tree.map(
            lambda same, swapped: jnp.where(source < target, same, swapped), sides, sides[::-1]
        )
        return sources, self.between(first, last), targets

    def tile(self, source: Array, target: Array) -> Float[Array, "places places"]:
        """[i, j] is the log evidence between place i of one block and place j of another."""
        sources, middle, targets = self._parts(source, target)
        sources = jax.vmap(self.merge, (0, None))(sources, middle)
        sources, targets = lax.optimization_barrier((sources, targets))

        def fit(one: Tree, other: Tree) -> Array:
            return self.family.log_marginal(self.prior, self.merge(one, other))

        fits = jax.vmap(jax.vmap(fit, (None, 0)), (0, None))(sources, targets)
        if self.by_count is not None:
            return fits + self._count_terms(self.by_count, sources[0], targets[0], target - source)
        offsets = jnp.arange(BLOCK, dtype=jnp.int32)
        sizes = jnp.abs((target - source) * BLOCK + offsets - offsets[:, None])
        return jnp.where(sizes >= self.min_size, fits, IMPOSSIBLE)

    def _count_terms(self, table: Array, rows: Array, columns: Array, apart: Array) -> Array:
        """[i, j] is the table at rows[i] + columns[j], or impossible for too short a segment."""
        rows, columns = rows.astype(jnp.int32), columns.astype(jnp.int32)

        def terms(counts: Array, shifts: Array) -> Array:
            long_enough = jnp.abs(apart * BLOCK + shifts) >= self.min_size
            return jnp.where(long_enough, table.at[counts].get(mode="clip"), IMPOSSIBLE)

        def by_diagonal() -> Array:
            """With no point missing, only j - i matters. Shorter rows shift each copy by one."""
            shifts = jnp.arange(-BLOCK, BLOCK, dtype=jnp.int32)
            diagonals = terms(rows[0] + columns[0] + jnp.sign(apart) * shifts, shifts)
            return lax.concatenate([diagonals] * BLOCK, 0)  # jnp.tile would not vectorise

        def by_entry() -> Array:
            offsets = jnp.arange(BLOCK, dtype=jnp.int32)
            entries = terms(rows[:, None] + columns, offsets - offsets[:, None])
            return jnp.pad(jnp.pad(entries, ((0, 0), (0, BLOCK - 1))).ravel(), (BLOCK, 0))

        whole = jnp.abs(rows[-1] - rows[0]) + jnp.abs(columns[-1] - columns[0]) == 2 * BLOCK - 2
        return lax.cond(whole, by_diagonal, by_entry)[BLOCK:].reshape(BLOCK, -1)[:, :BLOCK]

    def segment(self, start: Array, end: Array) -> Float[Array, ""]:
        """The log evidence of y[start:end]."""
        (first, i), (last, j) = jnp.divmod(start, BLOCK), jnp.divmod(end, BLOCK)
        ends = self.merge(row(row(self.tails, first), i), row(row(self.heads, last), j))
        across = self.score(self.merge(ends, self.between(first, last)), end - start)
        return jnp.where(first == last, self.inner[first, i, j], across)

    def to_block(self, place: Array, block: Array) -> Float[Array, " places"]:
        """The log evidence between one place and each place of a block."""
        home, at = jnp.divmod(place, BLOCK)
        near, middle, far = self._parts(home, block)
        statistics = jax.vmap(self.merge, (None, 0))(self.merge(row(near, at), middle), far)
        sizes = jnp.abs(block * BLOCK + jnp.arange(BLOCK) - place)
        across = jax.vmap(self.score)(statistics, sizes)
        return jnp.where(home == block, row(row(self.inner, block), at), across)


@jax.jit
def _standardise(
    family: ClosedFormFamily, series: Series
) -> tuple[Tree, Tree, Array | None, Array]:
    data = family.prepare(series)
    points = jax.tree.map(lambda leaf: leaf.reshape(-1, BLOCK, *leaf.shape[1:]), data.points)
    return points, data.prior, family.tabulate(data), jnp.sum(data.offset)


@fused_jit
def _summarise(blocks: Blocks, points: Tree) -> tuple[Tree, Tree, Tree, Array]:
    fold, offsets = blocks.fold, jnp.arange(BLOCK)
    count, blank = len(jax.tree.leaves(points)[0]), repeat(fold.empty, BLOCK)

    def add_point(running: Tree, item: tuple[Array, Tree]) -> tuple[Tree, Tree]:
        place, point = item
        ending_here = jax.vmap(blocks.score)(running, place - offsets)
        grown = jax.vmap(fold.add, (0, None))(running, point)
        return choose(offsets <= place, grown, running), (row(running, 0), ending_here)

    def fill(block: Array, filled: Tree) -> Tree:
        tails, (heads, inner) = lax.scan(add_point, blank, (offsets, row(points, block)))
        return with_row(filled, block, (heads, tails, jnp.maximum(inner, inner.T)))

    unfilled = repeat((blank, blank, jnp.zeros((BLOCK, BLOCK))), count)
    heads, tails, inner = lax.fori_loop(0, blocks.length // BLOCK + 1, fill, unfilled)

    def double(spans: Tree, level: Array) -> tuple[Tree, Tree]:
        later = jnp.minimum(jnp.arange(count) + (1 << level), count - 1)
        return jax.vmap(blocks.merge)(spans, jax.tree.map(lambda leaf: leaf[later], spans)), spans

    whole = jax.tree.map(lambda leaf: leaf[:, 0], tails)
    return heads, tails, lax.scan(double, whole, jnp.arange(count.bit_length()))[1], inner


def summarise_blocks(
    family: ClosedFormFamily, series: Series, min_size: int
) -> tuple[Blocks, float]:
    """Also the part of the log evidence that all configurations share.

    The series is padded to whole blocks, with room for the place after its last point.
    """
    points, prior, by_count, offset = _standardise(family, series)
    a_point = jax.tree.map(lambda leaf: np.zeros((1, *leaf.shape[2:]), leaf.dtype), points)
    sizes: Tree = np.int32(series.length), np.int32(min_size), np.float64(0)
    unset: Tree = None
    bare = Blocks(family, prior, by_count, a_point, unset, unset, unset, unset, *sizes)
    heads, tails, spans, inner = _summarise(bare, points)
    return bare._replace(heads=heads, tails=tails, spans=spans, inner=inner), float(offset)


def make_blocks(family: ClosedFormFamily, series: Series, min_size: int) -> tuple[Blocks, float]:
    """`summarise_blocks`, with the merging gain that pruning needs."""
    blocks, offset = summarise_blocks(family, series, min_size)
    return blocks._replace(merging_gain=jnp.float64(_largest_merging_gain(blocks))), offset


@fused_jit
def _segment_evidence(blocks: Blocks, bounds: Array, count: Array) -> Array:
    def score(at: Array, scores: Array) -> Array:
        return with_row(scores, at, blocks.segment(*row(bounds, at)))

    return lax.fori_loop(0, count, score, jnp.zeros(len(bounds)))


def segment_evidence(blocks: Blocks, starts: ArrayLike, ends: ArrayLike) -> np.ndarray:
    """The log evidence of each y[start:end]."""
    bounds = np.stack(np.broadcast_arrays(starts, ends), axis=1)
    return in_chunks(functools.partial(_segment_evidence, blocks), bounds)


@fused_jit
def _evidence_to_blocks(blocks: Blocks, pairs: Array, count: Array) -> Array:
    def score(at: Array, scores: Array) -> Array:
        return with_row(scores, at, blocks.to_block(*row(pairs, at)))

    return lax.fori_loop(0, count, score, jnp.zeros((len(pairs), BLOCK)))


def evidence_to_blocks(blocks: Blocks, places: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Row r is the log evidence between places[r] and each place of block others[r]."""
    pairs = np.stack([places, others], axis=1)
    return in_chunks(functools.partial(_evidence_to_blocks, blocks), pairs, chunk=2**11)


def _largest_merging_gain(blocks: Blocks) -> float:
    """The most log evidence that a stretch of 2, 4, 8, ... blocks has over its two halves.

    It is the price of a segment's parameters, which is high where the data strain their prior.
    """
    length = int(blocks.length)
    halves = BLOCK << np.arange((length // BLOCK).bit_length())
    middles = [np.arange(half, length, 2 * half) for half in halves]
    half = np.repeat(halves, [len(places) for places in middles])
    middle = np.concatenate([np.empty(0, int), *middles])
    start, end = middle - half, np.minimum(middle + half, length)
    bounds = np.concatenate([start, start, middle]), np.concatenate([end, middle, end])
    whole, first, second = segment_evidence(blocks, *bounds).reshape(3, -1)
    possible = np.minimum(first, second) > IMPOSSIBLE / 2
    return float((whole - first - second)[possible].max(initial=0))
