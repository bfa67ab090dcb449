"""The filter's step, in pure JAX and float64.

It takes a block of points at once: the runs that began earlier then cost one matrix product, and
only those that begin inside the block need a recursion. Every point still gets its own answer.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayesjax._data.inputs import Inputs
from bayesjax._math.numerics import cast_floats, finite_max, positive_log
from bayesjax._math.shapes import Count, Tree
from bayesjax._runtime.loops import fused_jit, row, with_row
from bayesjax.changepoint._online.hazards import RATES, log_odds, mix
from bayesjax.changepoint._online.runs import BLOCK, Runs, Slots, make_room
from bayesjax.families._contract import ClosedFormFamily, Series

CONTEXT = 32  # earlier points that come with a block, for an autoregression's lags
TABULATED = 8192
_FLOOR = -600.0  # keeps a rate's sum above 0
_LARGEST_VALUE = 1e100  # sums of squares of larger standardised values could overflow


class Points(NamedTuple):
    """Consecutive points of a stream."""

    values: Float[np.ndarray, " points *columns"]
    times: Float[np.ndarray, " points"]
    inputs: Inputs

    def as_series(self) -> Series:
        return Series.of(self.values, self.times, self.inputs, tied=True)

    def part(self, start: int | None, stop: int | None = None) -> "Points":
        return jax.tree.map(lambda array: array[start:stop].copy(), self)

    def then(self, later: "Points") -> "Points":
        return jax.tree.map(lambda *parts: np.concatenate(parts), self, later)

    def missing_as_nan(self) -> Float[np.ndarray, "points columns"]:
        """The values as a table, with NaN also where an input is missing or a size is 0."""
        unknown = sum(0 * np.asarray(array) for array in jax.tree.leaves(self.inputs))
        if self.inputs.sizes is not None:
            unknown = np.where(self.inputs.sizes > 0, unknown, np.nan)
        return np.reshape(np.transpose(self.values.T + unknown), (len(self.times), -1))


class Model(NamedTuple):
    family: ClosedFormFamily
    table: Float[Array, " counts"] | None  # its `count_term` below TABULATED
    min_size: Count


class Summary(NamedTuple):
    """The current run, as the host reads it."""

    starts: Int[np.ndarray, " slots"]
    probs: Float[np.ndarray, " slots"]
    # The log evidence; the probability that was moved between starts; and the mean distance
    # moved, as a share of the run's length.
    figures: Float[np.ndarray, "3"]


def _count_terms(model: Model, prior: Tree, counts: Array) -> Array:
    """For counts (rows, slots) that rise by at most BLOCK down the rows.

    The term is slow, and beyond the table so smooth that a parabola gives it within 1e-6.
    """
    assert model.family.count_term is not None
    assert model.table is not None
    half = BLOCK / 2
    nodes = counts[0] + half * np.arange(3)[:, None]
    low, middle, high = model.family.count_term(prior, nodes)
    x = (counts - counts[0]) / half
    parabola = low + x * (middle - low + (x - 1) / 2 * (high - 2 * middle + low))
    listed = model.table[jnp.minimum(counts, TABULATED - 1).astype(jnp.int32)]
    return jnp.where(counts < TABULATED, listed, parabola)


def _extend(model: Model, prior: Tree, points: Tree, earlier: Tree) -> tuple[Array, Tree]:
    """Each run's log evidence after 0 to BLOCK more points, and its statistics after them all.

    The earlier runs come first, then those that start 1 to BLOCK points into the block.
    """
    family, offsets = model.family, jnp.arange(BLOCK + 1)
    fold = family.fold(points)
    assert fold.merge is not None

    def add(statistics: Tree, numbered: tuple[Array, Tree]) -> tuple[Tree, Tree]:
        def one(offset: Array, own: Tree) -> Tree:
            grown = fold.add(own, numbered[1])
            return jax.tree.map(lambda a, b: jnp.where(offset <= numbered[0], a, b), grown, own)

        statistics = jax.vmap(one)(offsets, statistics)
        return statistics, statistics

    def score(statistics: Tree) -> Array:
        return family.log_marginal(prior, statistics)

    empty = jax.tree.map(lambda leaf: jnp.zeros((BLOCK + 1, *jnp.shape(leaf))), fold.empty)
    _, inside = jax.lax.scan(add, empty, (offsets[:-1], points))
    inside = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), empty, inside)
    prefixes = jax.tree.map(lambda leaf: leaf[:, 0], inside)
    fresh = jax.tree.map(lambda leaf: leaf[:, 1:], inside)
    merge = jax.vmap(fold.merge, in_axes=(0, None))
    grown = jax.vmap(merge, in_axes=(None, 0))(earlier, prefixes)
    old, new = (jax.vmap(jax.vmap(score))(part) for part in (grown, fresh))
    if model.table is not None:
        old += _count_terms(model, prior, grown[0])
        new += model.table[fresh[0].astype(jnp.int32)]
    last = merge(earlier, jax.tree.map(lambda leaf: leaf[-1], prefixes))
    statistics = jax.tree.map(lambda a, b: jnp.concatenate([a, b[-1]]), last, fresh)
    return jnp.concatenate([old, new], axis=1), statistics


def _totals_by_rate(
    log_probs: Float[Array, "slots rates"],
    gains: Float[Array, "block slots+block"],
    odds: Float[Array, "block rates"],
) -> Float[Array, "block rates"]:
    """The log evidence after each point, relative to that before the block.

    `gains` is a run's further log evidence, or -inf where it may not end.
    `odds` is the log odds of a new run after each point.
    """
    peaks = log_probs.max(axis=1)
    scaled = jnp.exp(jnp.maximum(log_probs - jnp.maximum(peaks, -1e300)[:, None], _FLOOR))
    old, new = gains[:, :-BLOCK] + peaks, gains[:, -BLOCK:]
    # XLA has fast code of its own for a vector times a matrix, but not for two matrices.
    sums = jax.lax.map(lambda weights: weights @ scaled, jnp.exp(old - finite_max(old, 1)))
    earlier = old.max(axis=1, keepdims=True) + positive_log(jnp.maximum(sums, 1e-300))

    def recur(at: Array, totals: Array) -> Array:
        terms = totals + odds + row(new, at)[:, None]
        peak = functools.reduce(jnp.maximum, terms, row(earlier, at))
        total = sum(jnp.exp(terms - peak), jnp.exp(row(earlier, at) - peak))
        return with_row(totals, at, peak + positive_log(total))

    return jax.lax.fori_loop(0, BLOCK, recur, jnp.zeros((BLOCK, RATES)))


def _lagged(lengths: Array) -> Array:
    """P(a run starts `lag` points back), by point and rate, from `Runs.recent` and the block's.

    It sums over every way to fill those points with runs, so later changes are allowed for.
    """
    lag = len(lengths)

    def reach(end: Array, chances: Array) -> Array:
        """P(a run starts there | one ends `end` points later)."""

        def add(shorter: Array, total: Array) -> Array:
            last = jax.lax.dynamic_slice(
                lengths, (shorter, end, 0), (1, BLOCK, RATES), allow_negative_indices=False
            )
            return total + last[0] * row(chances, end - 1 - shorter)

        return with_row(chances, end, jax.lax.fori_loop(0, end, add, jnp.zeros((BLOCK, RATES))))

    return jax.lax.fori_loop(1, lag + 1, reach, jnp.ones((lag + 1, BLOCK, RATES)))[-1]


def step(model: Model, runs: Runs, new: Points, count: Array) -> tuple[Runs, Array]:
    """Take `count` points, which follow CONTEXT earlier ones and are padded to BLOCK with NaN.

    Also gives each point's lagged change probability, or NaN where the arithmetic overflowed.
    A state from fewer than BLOCK points can be read, but not continued.
    """
    slots, lag, min_size = make_room(runs), len(runs.recent), model.min_size
    data = model.family.stream(new.as_series())
    points, offsets = jax.tree.map(lambda leaf: leaf[CONTEXT:], (data.points, data.offset))
    prior = cast_floats(data.prior, float)
    scores, statistics = _extend(model, prior, points, slots.statistics)
    gains = scores[1:] - scores[0]
    gains = jnp.where(jnp.isfinite(gains), gains, -jnp.inf)

    sizes = runs.size + 1 + jnp.arange(BLOCK)
    starts = jnp.concatenate([slots.starts, sizes])
    ending = jnp.where((sizes[:, None] - starts >= min_size) | (starts == 0), gains, -jnp.inf)
    odds = jnp.where(sizes[:, None] >= min_size, log_odds(min_size), -jnp.inf)
    totals = _totals_by_rate(slots.log_probs, ending, odds)
    log_probs = jnp.concatenate([slots.log_probs, totals + odds])

    rows = np.arange(BLOCK)
    young = len(starts) - BLOCK + rows - np.arange(1, lag + 1)[:, None]
    latest = jnp.exp(log_probs[young] + ending[rows, young][..., None] - totals)
    lengths = jnp.concatenate([runs.recent, latest], axis=1)
    by_rate = runs.rate_evidence + totals
    evidence, weights = jax.vmap(mix, in_axes=(0, 0, None))(by_rate, sizes, min_size)
    changes = jnp.where(sizes > lag, jnp.sum(weights * _lagged(lengths), axis=1).clip(0, 1), 0)

    last = count - 1
    log_probs += jnp.where(starts <= sizes[last], gains[last], -jnp.inf)[:, None] - totals[last]
    moved = jnp.concatenate([slots.moved, jnp.zeros((BLOCK, 2))])
    runs = Runs(
        size=sizes[last],
        slots=Slots(starts, statistics, log_probs, moved),
        recent=lengths[:, BLOCK:],
        rate_evidence=by_rate[last] - evidence[last],
        rate_weights=weights[last],
        log_evidence=runs.log_evidence + offsets.sum() + evidence[last],
    )
    largest = jnp.abs(points[:2][-1]).reshape(BLOCK, -1).max(axis=1)
    return runs, jnp.where(
        jnp.isfinite(evidence + offsets) & (largest < _LARGEST_VALUE), changes, jnp.nan
    )


def _summarise(runs: Runs, min_size: Count) -> Summary:
    starts, ages = runs.slots.starts, runs.size - runs.slots.starts
    complete = (ages >= min_size) | (starts == 0)
    log_probs = jnp.where(complete[:, None], runs.slots.log_probs, -jnp.inf)
    probs = jnp.maximum(jnp.exp(log_probs) @ runs.rate_weights, 0)
    probs /= probs.sum()
    share, distance = runs.slots.moved.T
    length_error = probs @ (distance / jnp.maximum(ages, 1))
    figures = jnp.stack([runs.log_evidence, probs @ share, length_error])
    return Summary._make((starts, probs, figures))


@fused_jit
def advance(model: Model, runs: Runs, points: Points, count: Array) -> tuple[Runs, Array, Summary]:
    """`step` over as many blocks as `count` points fill, and a summary after them."""

    def block(number: Array, carried: tuple[Runs, Array]) -> tuple[Runs, Array]:
        at = number * BLOCK
        near = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, at, CONTEXT + BLOCK), points)
        runs, changes = step(model, carried[0], near, jnp.minimum(count - at, BLOCK))
        return runs, jax.lax.dynamic_update_slice_in_dim(carried[1], changes, at, 0)

    blocks = (count + BLOCK - 1) // BLOCK
    runs, changes = jax.lax.fori_loop(
        0, blocks, block, (runs, jnp.zeros(len(points.times) - CONTEXT))
    )
    return runs, changes, _summarise(runs, model.min_size)
