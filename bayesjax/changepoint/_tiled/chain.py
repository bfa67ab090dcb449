"""At fixed odds the changes form a Markov chain, whose powers separate the counts."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from bayesjax._math.numerics import quick_exp
from bayesjax._runtime.loops import fused_jit, row, with_row
from bayesjax._runtime.threads import at_once
from bayesjax.changepoint._filter.blocks import BLOCK, IMPOSSIBLE
from bayesjax.changepoint._tiled.survey import Kept, Survey, product

_STRIDE, _STEPS = 8, 32  # the steps in one product, and the most in one visit to the tiles
_WORTH_A_THREAD = 600  # tiles


class _Transitions(NamedTuple):
    kept: Kept
    starts: Int[Array, " blocks+1"]
    peaks: Float[Array, " blocks"]  # with the shares, the survey's ratios at these odds
    shares: Float[Array, "blocks places"]
    divisors: Float[Array, "blocks places"]  # the log sums, less the log odds
    count: Int[Array, ""]  # type: ignore[assignment]

    def parts(self, slot: Array, target: Array) -> tuple[Array, Array, Array]:
        """P(the segment that ends at j starts at i) is rows[i] × factors[i, j] × columns[j]."""
        factors, scales, source = row(self.kept, slot)
        peak, rows = row((self.peaks, self.shares), source)
        return rows, factors, quick_exp(peak + scales - row(self.divisors, target))

    def tile(self, slot: Array, target: Array) -> Float[Array, "places places"]:
        rows, factors, columns = self.parts(slot, target)
        return rows[:, None] * factors * columns


def _best_product(rows: Array, tile: Array) -> Array:
    """XLA's own maximum looks for NaN, and takes twice as long."""
    rows, tile = lax.optimization_barrier((rows, tile))
    terms = [rows[:, at, None] * tile[at] for at in range(BLOCK)]
    return functools.reduce(lambda best, term: jnp.where(term > best, term, best), terms)


def _within(rows: Array, own: Array, strides: Array, times: Callable, plus: Callable) -> Array:
    """A block's rows, from its first and what has arrived at the rest from other blocks."""

    def step(at: Array, rows: Array) -> Array:
        return with_row(rows, at + 1, plus(row(rows, at + 1), times(row(rows, at)[None], own)[0]))

    return lax.fori_loop(0, _STRIDE * strides, step, rows)


def _advance(
    chain: _Transitions, given: Array, strides: Array, times: Callable, plus: Callable
) -> Float[Array, "blocks steps+1 places"]:
    def add_block(block: Array, powers: Array) -> Array:
        def add_tile(slot: Array, arriving: Array) -> Array:
            rows, factors, columns = chain.parts(slot, block)
            earlier = row(powers, row(chain.kept.sources, slot))[:-1].reshape(arriving.shape) * rows

            def add_stride(at: Array, arriving: Array) -> Array:
                added = times(row(earlier, at), factors) * columns
                return with_row(arriving, at, plus(row(arriving, at), added))

            return lax.fori_loop(0, strides, add_stride, arriving)

        first, last = row(chain.starts, block), row(chain.starts, block + 1) - 1
        nothing = jnp.zeros((_STEPS // _STRIDE, _STRIDE, BLOCK))
        arriving = lax.fori_loop(first, last, add_tile, nothing).reshape(_STEPS, BLOCK)
        rows = jnp.vstack([row(given, block), arriving])
        return with_row(powers, block, _within(rows, chain.tile(last, block), strides, times, plus))

    return lax.fori_loop(0, chain.count, add_block, jnp.zeros((len(given), _STEPS + 1, BLOCK)))


@fused_jit
def _advance_sums(chain: _Transitions, given: Array, strides: Array) -> Array:
    return _advance(chain, given, strides, product, jnp.add)


@fused_jit
def _advance_maxima(chain: _Transitions, given: Array, strides: Array) -> Array:
    return _advance(chain, given, strides, _best_product, jnp.maximum)


@fused_jit
def _retreat_sums(chain: _Transitions, given: Array, strides: Array) -> Array:
    """Each block hands its rows to its tiles' sources: as columns, so that no tile is turned."""

    def add_block(turn: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
        (powers, waiting), block = both, chain.count - 1 - turn
        first, last = row(chain.starts, block), row(chain.starts, block + 1) - 1
        arriving = row(waiting, block).swapaxes(1, 2).reshape(_STEPS, BLOCK)
        rows = jnp.vstack([row(given, block), arriving])
        rows = _within(rows, chain.tile(last, block).T, strides, product, jnp.add)
        columns = rows[:-1].reshape(-1, _STRIDE, BLOCK).swapaxes(1, 2)

        def add_tile(slot: Array, waiting: Array) -> Array:
            source, tile = row(chain.kept.sources, slot), chain.tile(slot, block)

            def add_stride(at: Array, own: Array) -> Array:
                return with_row(own, at, row(own, at) + product(tile, row(columns, at)))

            own = lax.fori_loop(0, strides, add_stride, row(waiting, source))
            return with_row(waiting, source, own)

        return with_row(powers, block, rows), lax.fori_loop(first, last, add_tile, waiting)

    powers = jnp.zeros((len(given), _STEPS + 1, BLOCK))
    waiting = jnp.zeros((len(given), _STEPS // _STRIDE, BLOCK, _STRIDE))
    return lax.fori_loop(0, chain.count, add_block, (powers, waiting))[0]


class Chain:
    """Over the kept tiles, at one of the survey's odds."""

    def __init__(
        self, survey: Survey, kept: Kept, which: int, log_odds: float, length: int
    ) -> None:
        peaks, shares = (part[:, which].copy() for part in survey.ratios)
        log_sums = survey.references + peaks[:, None] + np.log(shares)
        divisors = np.where(log_sums > IMPOSSIBLE / 2, log_sums - log_odds, -IMPOSSIBLE)
        self._length, count = length, np.int32(length // BLOCK + 1)
        self._transitions = _Transitions._make(
            (kept, survey.starts, peaks, shares, divisors, count)
        )

    def _powers(self, advance: Callable, first: float, place: int) -> Callable[[int], np.ndarray]:
        given = np.zeros(self._transitions.shares.shape)
        given.flat[place] = first

        def next_rows(wanted: int) -> np.ndarray:
            strides = -(-min(max(wanted, 1), _STEPS) // _STRIDE)
            powers = np.asarray(advance(self._transitions, given, np.int32(strides)))
            rows = powers[:, 1 : _STRIDE * strides + 1].swapaxes(0, 1)
            given[:] = rows[-1]
            return rows.reshape(len(rows), -1)[:, : self._length + 1]

        return next_rows

    def sums(self) -> Callable[[int], tuple[np.ndarray, np.ndarray]]:
        """A function that gives about so many more rows of two tables.

        Entry [k, c] of the first is P(y[:c] has k changes | a segment ends at c). That of the
        second is P(a segment starts at c, and k changes follow it).
        """
        forward = self._powers(_advance_sums, 1, 0)
        backward = self._powers(_retreat_sums, 1, self._length)
        if self._transitions.starts.max() < _WORTH_A_THREAD:
            return lambda wanted: (forward(wanted), backward(wanted))
        return lambda wanted: at_once(lambda: forward(wanted), lambda: backward(wanted))

    def maxima(self, unit: float) -> Callable[[int], Float[np.ndarray, "steps places"]]:
        """Like the first of those tables, for the best partition alone, and times `unit`."""
        return self._powers(_advance_maxima, unit, 0)

    def starts(self, end: int) -> tuple[Int[np.ndarray, " starts"], Float[np.ndarray, " starts"]]:
        """The places at which the segment that stops at `end` may start, and their chances."""
        kept, starts, peaks, shares, divisors, _ = self._transitions
        block, place = divmod(end, BLOCK)
        factors, scales, sources = (part[starts[block] : starts[block + 1]] for part in kept)
        columns = np.exp(peaks[sources] + scales[:, place] - divisors[block, place])
        chances = shares[sources] * factors[:, :, place] * columns[:, None]
        return np.ravel(BLOCK * sources[:, None] + np.arange(BLOCK)), np.ravel(chances)
