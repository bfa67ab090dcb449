"""The distribution of the number of segments at fixed odds, from its Fourier transform.

A mean for every count would cost too much with thousands of changes. The counts that matter lie
in a narrow window, though, and vary so smoothly there that a few frequencies describe them.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bayesjax._runtime.loops import side_by_side
from bayesjax.changepoint._filter.blocks import BLOCK, Blocks
from bayesjax.changepoint._filter.passes import Messages, Recurrence, run_pass
from bayesjax.changepoint._filter.tiles import Tiles, log_total

RESOLUTION = 1e-7  # smaller probabilities of a count are lost in the error
_FREQUENCIES = 14  # in one pass
_SPREADS_IN_WINDOW = 14

# The means of 1, m and m (m - 1) / 2 for m segments, and a zero to fill the vector.
MOMENTS = Recurrence(np.eye(4)[0], np.ones(4), np.array([0.0, 1, 1, 0]), np.zeros(4))


class Moments(NamedTuple):
    log_total: float
    mean: float  # of the number of changes
    variance: float


def moments(blocks: Blocks, forward: Messages) -> Moments:
    _, mean, pairs = forward.means[divmod(int(blocks.length), BLOCK)][:3].tolist()
    return Moments(log_total(blocks, forward), mean - 1, max(2 * pairs + mean - mean**2, 0))


def _recurrence(angles: np.ndarray) -> Recurrence:
    """The moments, then the real and imaginary parts of exp(i × angle × m)."""
    angles = np.resize(angles, _FREQUENCIES)
    cos, sin, zero = np.cos(angles), np.sin(angles), np.zeros(_FREQUENCIES)
    parts = (zero + 1, zero), (cos, cos), (zero, sin), (-sin, zero)
    return Recurrence(
        *(
            np.append(first, np.column_stack(pair))
            for first, pair in zip(MOMENTS, parts, strict=True)
        )
    )


def plain_pass(blocks: Blocks, tiles: Tiles, odds: float, backward: bool) -> Messages:
    return _pass(blocks, tiles, odds, np.zeros(1), backward)


def _pass(blocks: Blocks, tiles: Tiles, odds: float, angles: np.ndarray, back: bool) -> Messages:
    sources = tiles.sources(len(blocks.inner), backward=back)
    return run_pass(blocks, sources, np.float64(odds), _recurrence(angles), np.bool(back))


class _Band(NamedTuple):
    """Means of exp(i × angle × the number of segments), for some angles."""

    angles: Float[np.ndarray, " angles"]
    overall: np.ndarray
    given_change: np.ndarray  # one row a place
    given_last_start: np.ndarray  # one row for each of `Smoothed.last_starts`


class Smoothed(NamedTuple):
    """The posterior at fixed odds, over a set of tiles."""

    odds: float
    tiles: Tiles
    moments: Moments
    before: Float[np.ndarray, " places"]  # the forward log weight of each place
    change_probs: Float[np.ndarray, " places"]
    last_starts: Int[np.ndarray, " starts"]  # the places at which the last segment may start
    counts: Int[np.ndarray, " window"]  # a window of counts of changes, one period of the transform
    bands: list[_Band]

    def _waves(self, band: _Band) -> np.ndarray:
        """Turns a band into its share of the probabilities of the window's counts."""
        twice = np.where(np.isclose(band.angles, math.pi), 1, 2) / len(self.counts)
        return twice[:, None] * np.exp(-1j * band.angles[:, None] * (self.counts + 1))

    def count_probs(self) -> np.ndarray:
        waves = [(band.overall @ self._waves(band)).real for band in self.bands]
        return np.sum(waves, axis=0) + 1 / len(self.counts)

    def conditional_means(self, by_count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of a function of the count: given a change at each place, and given each last start."""
        given_change = np.full(len(self.change_probs), by_count.mean())
        given_last_start = np.full(len(self.last_starts), by_count.mean())
        for band in self.bands:
            weights = (self._waves(band) @ by_count).astype(np.complex64)
            given_change += np.einsum("pf,f->p", band.given_change, weights).real
            given_last_start += np.einsum("pf,f->p", band.given_last_start, weights).real
        return given_change, given_last_start


def _next_frequencies(amplitudes: dict[int, float], half: int) -> list[int]:
    """Go on from each end while the transform is large. Changes in pairs make it so at the top."""
    missing = [index for index in range(1, half + 1) if index not in amplitudes]
    if not missing:
        return []
    ends = (missing, missing[0] - 1), (missing[::-1], missing[-1] + 1)
    wanted = [run for run, edge in ends if amplitudes[edge] > half * RESOLUTION / 4]
    return sorted({index for run in wanted for index in run[: _FREQUENCIES // len(wanted)]})


def _smooth_in_period(blocks: Blocks, tiles: Tiles, odds: float, half: int) -> Smoothed:
    length = int(blocks.length)
    last_blocks = np.append(tiles.firsts[tiles.lasts == tiles.blocks - 1], tiles.blocks - 1)
    last_starts = (BLOCK * last_blocks[:, None] + np.arange(BLOCK)).ravel()
    last_starts = last_starts[last_starts < length]

    def one_band(indices: list[int]) -> tuple[_Band, Moments, np.ndarray, np.ndarray]:
        angles = math.pi * np.array(indices) / half
        both = side_by_side(lambda backward: _pass(blocks, tiles, odds, angles, backward))
        before, after = (
            side.means.reshape(-1, side.means.shape[-1]).view(complex)[: length + 1, 2:]
            for side in both
        )
        before, after = before[:, : len(angles)], after[:, : len(angles)]
        given_change = np.empty((length, len(angles)), np.complex64)
        np.multiply(before[:-1], after[:-1], out=given_change, casting="same_kind")
        given_last_start = (before[last_starts] * np.exp(1j * angles)).astype(np.complex64)
        band = _Band(angles, np.array(before[-1]), given_change, given_last_start)
        forward, backward = (np.ravel(side.log_weights) for side in both)
        return band, moments(blocks, both[0]), forward, backward

    indices, bands = [*range(1, _FREQUENCIES), half], []
    amplitudes: dict[int, float] = {}
    while indices:
        band, found, before, after = one_band(indices)
        bands.append(band)
        amplitudes.update(zip(indices, np.abs(band.overall), strict=True))
        indices = _next_frequencies(amplitudes, half)
    change_probs = np.exp(before[:length] + after[:length] - found.log_total)
    counts = max(round(found.mean - 0.85 * half), 0) + np.arange(2 * half)
    return Smoothed(odds, tiles, found, before, change_probs, last_starts, counts, bands)


def smooth(blocks: Blocks, tiles: Tiles, odds: float, variance: float) -> Smoothed:
    """`variance` is a guess at that of the count. The window grows until nothing wraps round."""
    half = max(_FREQUENCIES, math.ceil(_SPREADS_IN_WINDOW * math.sqrt(variance) / 2))
    while True:
        smoothed = _smooth_in_period(blocks, tiles, odds, half)
        probs, counts = smoothed.count_probs(), smoothed.counts
        at_edges = max(probs[-1], probs[0] * (counts[0] > 0))
        wrapped = abs(probs @ counts - smoothed.moments.mean) / len(counts)
        if max(at_edges / 10, wrapped / 100) < RESOLUTION or half > int(blocks.length):
            return smoothed
        needed = math.ceil(_SPREADS_IN_WINDOW * math.sqrt(smoothed.moments.variance) / 2)
        half = max(needed, math.ceil(1.5 * half))
        del smoothed
