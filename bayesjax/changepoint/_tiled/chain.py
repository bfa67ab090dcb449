"""At fixed odds the changes form a Markov chain, whose powers separate the counts."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from bayesjax._runtime.loops import fused_jit, row, with_row
from bayesjax._runtime.padding import pad
from bayesjax._runtime.threads import at_once
from bayesjax.changepoint._filter.blocks import BLOCK, IMPOSSIBLE
from bayesjax.changepoint._tiled.survey import Survey, product

STEPS = 16  # that are taken in one visit to the tiles
_WORTH_A_THREAD = 600  # tiles


class _Route(NamedTuple):
    """The order of work in one direction."""

    blocks: Int[np.ndarray, " blocks"]
    starts: Int[np.ndarray, " blocks+1"]  # of each one's entries below, of which its own is last
    slots: Int[np.ndarray, " room"]
    others: Int[np.ndarray, " room"]  # the block at the tile's other side
    count: Int[np.ndarray, ""]  # type: ignore[assignment]


class _Transitions(NamedTuple):
    """P(the segment that ends at j starts at i) is rows[i] × factors[i, j] × columns[j]."""

    factors: Float[Array, "room places places"]
    rows: Float[np.ndarray, "room places"]
    columns: Float[np.ndarray, "room places"]


def _best_product(rows: Array, tile: Array) -> Array:
    """XLA's own maximum looks for NaN, and takes twice as long."""
    rows, tile = lax.optimization_barrier((rows, tile))
    terms = [rows[:, at, None] * tile[at] for at in range(BLOCK)]
    return functools.reduce(lambda best, term: jnp.where(term > best, term, best), terms)


def _advance(
    transitions: _Transitions,
    route: _Route,
    given: Array,
    times: Callable,
    plus: Callable,
    backward: bool,
) -> Float[Array, "blocks steps+1 places"]:
    def tile(entry: Array) -> Array:
        factors, rows, columns = row(transitions, row(route.slots, entry))
        chances = rows[:, None] * factors * columns
        return chances.T if backward else chances

    def add_block(turn: Array, powers: Array) -> Array:
        block, last = row(route.blocks, turn), row(route.starts, turn + 1) - 1

        def add_tile(entry: Array, arriving: Array) -> Array:
            return plus(arriving, times(row(powers, row(route.others, entry))[:-1], tile(entry)))

        nothing, own = jnp.zeros((STEPS, BLOCK)), tile(last)
        arriving = lax.fori_loop(row(route.starts, turn), last, add_tile, nothing)

        def step(at: Array, rows: Array) -> Array:
            return with_row(
                rows, at + 1, plus(row(arriving, at), times(row(rows, at)[None], own)[0])
            )

        rows = jnp.broadcast_to(row(given, block), (STEPS + 1, BLOCK))
        return with_row(powers, block, lax.fori_loop(0, STEPS, step, rows))

    return lax.fori_loop(0, route.count, add_block, jnp.zeros((len(given), STEPS + 1, BLOCK)))


@fused_jit
def _advance_sums(transitions: _Transitions, route: _Route, given: Array) -> Array:
    return _advance(transitions, route, given, product, jnp.add, False)


@fused_jit
def _retreat_sums(transitions: _Transitions, route: _Route, given: Array) -> Array:
    return _advance(transitions, route, given, product, jnp.add, True)


@fused_jit
def _advance_maxima(transitions: _Transitions, route: _Route, given: Array) -> Array:
    return _advance(transitions, route, given, _best_product, jnp.maximum, False)


class Chain:
    """Over the kept tiles, at one of the survey's odds."""

    def __init__(self, survey: Survey, which: int, log_odds: float, length: int) -> None:
        self._length, count = length, length // BLOCK + 1
        _, starts, (_, scales, sources), references, log_sums = jax.tree.map(np.asarray, survey)
        self._starts, used, self._blocks = starts[: count + 1], starts[count], len(log_sums)
        self._sources = sources[:used]
        self._targets = np.repeat(np.arange(count), np.diff(self._starts))
        own, possible = log_sums[:, which], log_sums[:, which] > IMPOSSIBLE / 2
        ratios = np.where(possible, own - references, IMPOSSIBLE)
        peaks = ratios.max(axis=1, keepdims=True)
        divisors = np.where(possible, own - log_odds, -IMPOSSIBLE)[self._targets]
        rows, columns = np.zeros((2, *scales.shape))
        rows[:used] = np.exp(ratios - peaks)[self._sources]
        columns[:used] = np.exp(peaks[self._sources] + scales[:used] - divisors)
        self._transitions = _Transitions(survey.kept.factors, rows, columns)

    def __getstate__(self) -> dict[str, Any]:
        """JAX would unpickle its own arrays in float32."""
        return vars(self) | {"_transitions": jax.device_get(self._transitions)}

    def _route(self, backward: bool) -> _Route:
        count, room = len(self._starts) - 1, len(self._transitions.rows)
        blocks, slots, others = np.arange(count), np.arange(len(self._sources)), self._sources
        starts = self._starts
        if backward:
            blocks, slots = blocks[::-1], np.lexsort((-self._targets, -self._sources))
            starts = np.append(0, np.bincount(self._sources)[::-1].cumsum())
            others = self._targets[slots]
        parts = zip(
            (blocks, starts, slots, others),
            (self._blocks, self._blocks + 1, room, room),
            strict=True,
        )
        return _Route._make((*(pad(part, size, fill=0) for part, size in parts), np.int64(count)))

    def _powers(self, advance: Callable, first: float, backward: bool) -> Iterator[np.ndarray]:
        route, given = self._route(backward), np.zeros((self._blocks, BLOCK))
        given.flat[self._length * backward] = first
        while True:
            powers = np.asarray(advance(self._transitions, route, given))
            given = powers[:, -1]
            yield powers[:, 1:].transpose(1, 0, 2).reshape(STEPS, -1)[:, : self._length + 1]

    def sums(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The next rows of two tables, each time.

        Entry [k, c] of the first is P(y[:c] has k changes | a segment ends at c). That of the
        second is P(a segment starts at c, and k changes follow it).
        """
        forward, backward = (
            self._powers(_advance_sums, 1, False),
            self._powers(_retreat_sums, 1, True),
        )
        if len(self._sources) < _WORTH_A_THREAD:
            yield from zip(forward, backward, strict=True)
        while True:
            yield at_once(forward.__next__, backward.__next__)

    def maxima(self, unit: float) -> Iterator[Float[np.ndarray, "steps places"]]:
        """Like the first of those tables, for the best partition alone, and times `unit`."""
        return self._powers(_advance_maxima, unit, False)

    def starts(self, end: int) -> tuple[Int[np.ndarray, " starts"], Float[np.ndarray, " starts"]]:
        """The places at which the segment that stops at `end` may start, and their chances."""
        (block, place), (factors, rows, columns) = divmod(end, BLOCK), self._transitions
        own = slice(self._starts[block], self._starts[block + 1])
        chances = rows[own] * np.asarray(factors)[own, :, place] * columns[own, place, None]
        return (BLOCK * self._sources[own, None] + np.arange(BLOCK)).ravel(), chances.ravel()
