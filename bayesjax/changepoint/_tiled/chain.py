"""At fixed odds the changes form a Markov chain, whose powers separate the counts."""

import functools
from collections.abc import Callable, Iterator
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

STEPS = 16  # that are taken in one visit to the tiles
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


def _within(first: Array, arriving: Array, own: Array, times: Callable, plus: Callable) -> Array:
    """A block's first row and all that follow it, given what arrives from other blocks."""

    def step(at: Array, rows: Array) -> Array:
        return with_row(rows, at + 1, plus(row(arriving, at), times(row(rows, at)[None], own)[0]))

    return lax.fori_loop(0, STEPS, step, jnp.broadcast_to(first, (STEPS + 1, BLOCK)))


def _advance(chain: _Transitions, given: Array, times: Callable, plus: Callable) -> Array:
    def add_block(block: Array, powers: Array) -> Array:
        def add_tile(slot: Array, arriving: Array) -> Array:
            earlier = row(powers, row(chain.kept.sources, slot))[:-1]
            rows, factors, columns = chain.parts(slot, block)
            return plus(arriving, times(earlier * rows, factors) * columns)

        first, last = row(chain.starts, block), row(chain.starts, block + 1) - 1
        arriving = lax.fori_loop(first, last, add_tile, jnp.zeros((STEPS, BLOCK)))
        rows = _within(row(given, block), arriving, chain.tile(last, block), times, plus)
        return with_row(powers, block, rows)

    powers = lax.fori_loop(0, chain.count, add_block, jnp.zeros((len(given), STEPS + 1, BLOCK)))
    return powers[:, 1:].swapaxes(0, 1).ravel()


@fused_jit
def _advance_sums(chain: _Transitions, given: Array) -> Float[Array, " steps*points"]:
    return _advance(chain, given, product, jnp.add)


@fused_jit
def _advance_maxima(chain: _Transitions, given: Array) -> Float[Array, " steps*points"]:
    return _advance(chain, given, _best_product, jnp.maximum)


@fused_jit
def _retreat_sums(chain: _Transitions, given: Array) -> Float[Array, " steps*points"]:
    """Each block hands its rows to its tiles' sources: as columns, so that no tile is turned."""

    def add_block(turn: Array, waiting: Array) -> Array:
        block = chain.count - 1 - turn
        first, last = row(chain.starts, block), row(chain.starts, block + 1) - 1
        own = chain.tile(last, block).T
        columns = _within(row(given, block), row(waiting, block).T, own, product, jnp.add).T

        def add_tile(slot: Array, waiting: Array) -> Array:
            source, added = row(chain.kept.sources, slot), product(chain.tile(slot, block), earlier)
            return with_row(waiting, source, row(waiting, source) + added)

        earlier = columns[:, :-1]
        return lax.fori_loop(first, last, add_tile, with_row(waiting, block, columns[:, 1:]))

    nothing = jnp.zeros((len(given), BLOCK, STEPS))
    return lax.fori_loop(0, chain.count, add_block, nothing).reshape(-1, STEPS).T.ravel()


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

    def _powers(self, advance: Callable, first: float, place: int) -> Iterator[np.ndarray]:
        given = np.zeros(self._transitions.shares.shape)
        given.flat[place] = first
        while True:
            powers = np.asarray(advance(self._transitions, given)).reshape(STEPS, -1)
            given = powers[-1].reshape(-1, BLOCK)
            yield powers[:, : self._length + 1]

    def sums(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The next rows of two tables, each time.

        Entry [k, c] of the first is P(y[:c] has k changes | a segment ends at c). That of the
        second is P(a segment starts at c, and k changes follow it).
        """
        forward = self._powers(_advance_sums, 1, 0)
        backward = self._powers(_retreat_sums, 1, self._length)
        if self._transitions.starts.max() < _WORTH_A_THREAD:
            yield from zip(forward, backward, strict=True)
        while True:
            yield at_once(forward.__next__, backward.__next__)

    def maxima(self, unit: float) -> Iterator[Float[np.ndarray, "steps places"]]:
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
