"""Host-side checks of what is left over within the fitted segments."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bayesjax._data.inputs import NO_INPUTS, Inputs

_FEWEST_TO_JUDGE = 30
_SPIKE = 8.0  # median steps, which for normal noise is 7.6 standard deviations


class SegmentFit(NamedTuple):
    """One segment's data and the posterior medians of its parameters."""

    values: Float[np.ndarray, "points columns"]  # NaN where missing
    times: np.ndarray
    parameters: dict[str, float]
    inputs: Inputs = NO_INPUTS
    centre: Float[np.ndarray, "points columns"] | None = None  # the fitted curve

    @property
    def sizes(self) -> np.ndarray:
        """Each count's trials or exposure, or 1; shaped like the values."""
        return (
            np.ones_like(self.values)
            if self.inputs.sizes is None
            else np.asarray(self.inputs.sizes)[:, None]
        )

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.values).any(axis=1)


class Residuals(NamedTuple):
    """What least squares leaves in each segment, found for all segments at once."""

    scaled: Float[np.ndarray, "points columns"]  # of unit size in each segment, or NaN
    sizes: Float[np.ndarray, "segments columns"]  # 0 with fewer than 4 points
    counts: Int[np.ndarray, " segments"]  # of each segment's observed points
    starts: Int[np.ndarray, " segments"]


def residuals(fits: list[SegmentFit], *, detrend: bool) -> Residuals:
    values = np.concatenate([fit.values for fit in fits])
    lengths = np.array([len(fit.values) for fit in fits])
    starts, observed = np.cumsum(lengths) - lengths, ~np.isnan(values).any(axis=1, keepdims=True)
    counts = np.add.reduceat(observed, starts, dtype=int)
    divisors = np.maximum(counts, 1)

    def by_point(by_segment: np.ndarray) -> np.ndarray:
        return by_segment.repeat(lengths, axis=0)

    def mean(terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, starts) / divisors

    def centred(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In units of each segment's largest, so that squares neither overflow nor vanish."""
        terms = np.where(observed, terms, 0)
        unit = np.maximum(np.maximum.reduceat(np.abs(terms), starts), np.finfo(float).tiny)
        terms /= by_point(unit)
        # A running sum leaves more rounding in a mean than a constant segment may show.
        terms -= by_point(mean(terms)) * observed
        return terms - by_point(mean(terms)) * observed, unit

    left, unit = centred(values)
    if detrend:
        times = centred(np.concatenate([fit.times for fit in fits])[:, None])[0]
        spread = np.maximum(mean(times**2), np.finfo(float).tiny)
        left -= times * by_point(mean(times * left) / spread)
    sizes = np.sqrt(mean(left**2))
    sizes[(sizes < 1e-14) | (counts < 4)] = 0  # rounding, not noise
    scaled = np.where(observed, left / by_point(np.where(sizes > 0, sizes, np.nan)), np.nan)
    return Residuals(scaled, sizes * unit, counts[:, 0], starts)


def _lag_one(left: Residuals) -> tuple[np.ndarray, np.ndarray]:
    """Each column's autocorrelation within segments, and the pairs that it rests on."""
    products = left.scaled[1:] * left.scaled[:-1]
    products[left.starts[1:] - 1] = np.nan
    known = ~np.isnan(products)
    pairs = np.maximum(known.sum(axis=0), 1)
    return np.sum(products, axis=0, where=known) / pairs, pairs


def strong_autocorrelation(left: Residuals) -> float | None:
    """The lag-1 autocorrelation within segments, if it is strong in any column."""
    correlations, pairs = _lag_one(left)
    strong = correlations > np.maximum(0.3, 3 / np.sqrt(pairs))
    return min(correlations[strong].max(), 1) if strong.any() else None


def seasonal_lag(left: Residuals) -> int | None:
    """The lag at which the first column's autocorrelation, once it has died away, peaks again."""
    scaled = np.nan_to_num(left.scaled[:, 0])
    power = np.abs(np.fft.rfft(scaled, 2 * len(scaled))) ** 2
    correlations = np.fft.irfft(power)[: len(scaled) // 3] / len(scaled)
    later = np.where(np.logical_or.accumulate(correlations < 0), correlations, 0)
    if later.max(initial=0) < max(0.3, 4.5 / np.sqrt(len(scaled))):
        return None
    first = int(np.argmax(later > 0.75 * later.max()))  # not a multiple of the period
    return first + int(np.argmax(later[first : first + first // 2 + 1]))


def _memory_explains_changes(values: np.ndarray, left: Residuals) -> bool:
    """Whether one AR(1) process, with no change, fits some column about as well as the segments.

    Short segments absorb much of a memory, so their residuals alone can look independent.
    """
    changes = left.starts[1:]
    if not len(changes) or np.isnan(values[changes]).any() or np.isnan(values[changes - 1]).any():
        return False  # a jump across a gap would cost the AR(1) process nothing
    whole = residuals([SegmentFit(values, np.zeros(0), {})], detrend=False)
    memory, pairs = _lag_one(whole)
    steps = whole.scaled[1:] - memory * whole.scaled[:-1]
    innovations = np.vstack([np.full_like(memory, np.nan), steps])
    known = ~np.isnan(innovations)
    counts = np.add.reduceat(known, left.starts, dtype=int)
    squares = np.add.reduceat(np.where(known, innovations, 0) ** 2, left.starts)
    with np.errstate(divide="ignore", invalid="ignore"):
        gains = counts * np.log(whole.sizes * np.sqrt(squares / counts) / left.sizes)
        advantage = gains[left.counts >= 4].sum(axis=0)  # of the segments, in log-likelihood
    affordable = len(changes) * 1.5 * np.log(len(values))  # BIC, at three numbers a change
    return bool(np.any((memory > np.maximum(0.5, 3 / np.sqrt(pairs))) & (advantage < affordable)))


def shows_memory(unsegmented: np.ndarray, left: Residuals) -> bool:
    """Given what a model leaves with no change, and with its changes."""
    return strong_autocorrelation(left) is not None or _memory_explains_changes(unsegmented, left)


def autocorrelation_warnings(fits: list[SegmentFit], *, detrend: bool) -> list[str]:
    left = residuals(fits, detrend=detrend)
    if (correlation := strong_autocorrelation(left)) is not None:
        return [
            f"Neighbouring points within segments are correlated (lag-1 autocorrelation "
            f"{correlation:.2f}). Either changes were missed, or the noise has memory, which this "
            "family can mistake for changes; the 'auto' family allows for both, and for seasons."
        ]
    if _memory_explains_changes(np.concatenate([fit.values for fit in fits]), left):
        return [
            "Neighbouring points are correlated, and noise with memory would fit about as well "
            "as these changes; check them with the 'auto' family."
        ]
    return []


def shape_warnings(fits: list[SegmentFit]) -> list[str]:
    """For a family with normal noise: values that plainly have none."""
    values = np.concatenate([fit.values[fit.observed, 0] for fit in fits])
    if len(values) < _FEWEST_TO_JUDGE:
        return []
    # Each value against its neighbours' median, which follows steps and lines.
    gaps = values[2:-2] - np.sort(np.lib.stride_tricks.sliding_window_view(values, 5))[:, 2]
    steps = np.abs(np.diff(values))
    if np.mean(steps == 0) > 0.4 and np.mean(gaps != 0) > 0.04 and len(np.unique(values)) > 1:
        cause = "Many values are equal, as flags, small counts and dry days are"
    elif spikes := _spikes(gaps, steps):
        cause = f"{spikes:,} value(s) lie far from their neighbours, as outliers and heavy tails do"
    else:
        return []
    return [
        f"{cause}. This family has normal noise, and can mistake that for changes or miss real "
        "ones; the 'auto' family allows for it."
    ]


def _spikes(gaps: np.ndarray, steps: np.ndarray) -> int:
    """Beside the usual step both nearby and overall, so that a noisy segment has none."""
    if 2 * np.count_nonzero(_SPIKE * steps < np.abs(gaps).max()) < len(steps):
        return 0  # most steps rule out even the widest gap, which spares the medians
    suspects = np.flatnonzero(np.abs(gaps) > _SPIKE * np.median(steps))[:1000] + 2
    nearby = [np.median(steps[max(at - 15, 0) : at + 15]) for at in suspects]
    return int(
        np.sum((np.abs(gaps[suspects - 2]) > _SPIKE * np.array(nearby)) & (np.array(nearby) > 0))
    )
