"""The prior on counts, reached from passes that each give every segment the same prior odds.

At fixed odds the posterior differs from the wanted one only by a factor that depends on the
count. One pass at well-chosen odds usually sees all the counts that matter, and is reweighed.
Otherwise passes are added, and pooled as in multiple importance sampling.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from bayesjax._runtime.loops import side_by_side
from bayesjax.changepoint._filter.blocks import BLOCK, Blocks
from bayesjax.changepoint._filter.counts import (
    MOMENTS,
    RESOLUTION,
    Moments,
    Smoothed,
    moments,
    plain_pass,
    smooth,
)
from bayesjax.changepoint._filter.passes import Messages, prune
from bayesjax.changepoint._filter.tiles import Selection, Tiles, chosen_tiles, select_tiles

Found = TypeVar("Found")

_FIRST_ODDS = -5.0  # in logs, as all odds here
_MOST_STEPS, _MOST_PASSES = 40, 8
# A count whose probability is scaled up by more than this has been seen too faintly.
_LARGEST_FACTOR, _FAINT_MASS = 300.0, 1e-4


class CountPrior(NamedTuple):
    log_weights: np.ndarray  # entry k is the log prior of one configuration of k changes
    slopes: np.ndarray  # entry k is the odds that match the default prior from k to k + 1 changes

    def odds_at(self, count: float) -> float:
        whole = int(np.clip(count, 0, len(self.slopes) - 1))
        pair = self.slopes[whole : whole + 2]
        return float(np.interp(count - whole, np.arange(len(pair)), pair))

    def nearest(self, count: float) -> list[int]:
        """The nearest allowed count on each side."""
        allowed = np.flatnonzero(np.isfinite(self.log_weights))
        at = int(np.searchsorted(allowed, count))
        return allowed[max(at - 1, 0) : at + 1].tolist()


class _Filtered(NamedTuple):
    odds: float
    moments: Moments
    tiles: Tiles
    both: tuple[Messages, Messages]


class Pass(NamedTuple):
    selection: Selection
    smoothed: Smoothed


class Pooled(NamedTuple):
    passes: list[Pass]
    log_total: float
    count_probs: np.ndarray
    factors: np.ndarray  # by count: its probability over the sum of the passes' probabilities

    @property
    def faint_probs(self) -> np.ndarray:
        return np.where(self.factors > _LARGEST_FACTOR, self.count_probs, 0)

    def faint_error(self, pruned: float) -> float:
        """What an error of `pruned` in the passes could grow to, in the counts seen faintly."""
        return float(np.minimum(self.faint_probs, self.factors * (pruned + RESOLUTION)).sum())


def _filter(blocks: Blocks, odds: float) -> _Filtered:
    (forward, earlier), (backward, later) = side_by_side(
        lambda back: prune(blocks, np.float64(odds), MOMENTS, np.bool(back))
    )
    tiles = chosen_tiles(earlier, later, int(blocks.length) // BLOCK + 1)
    return _Filtered(odds, moments(blocks, forward), tiles, (forward, backward))


def _settle(
    blocks: Blocks, prior: CountPrior, odds: float, within: float
) -> tuple[_Filtered, float]:
    """Learn the rate: move to odds that match the prior at the count that they give."""
    for _ in range(_MOST_STEPS):
        filtered = _filter(blocks, odds)
        _, mean, variance = filtered.moments
        step = prior.odds_at(mean + 0.5) - odds
        # Newton's step, but damped: a long one could pass over a mode.
        newton = step / max(1 - variance / (mean + 1.5), 0.25)
        if abs(newton) < within:
            return filtered, odds + newton
        odds += step if abs(step) > 1 else float(np.clip(newton, -1, 1))
    return filtered, filtered.odds


def search_odds(
    attempt: Callable[[float], tuple[Found, float, float, float]], odds: float, wanted: int
) -> Found:
    """Look for odds that give about the wanted count, or come as close as may be.

    `attempt` gives a result, its log weight, its count and the miss that will do. The log weight
    is convex in the odds with the count as its slope, so tangents from both sides point the way.
    """
    sides: dict[bool, tuple[float, float, float]] = {}
    for step in range(_MOST_STEPS):
        found, log_weight, count, slack = attempt(odds)
        if abs(count - wanted) <= slack:
            break
        sides[count > wanted] = odds, log_weight - odds * (count + 1), count
        if len(sides) == 1:
            odds += math.log((wanted + 1) / (count + 1)) + math.copysign(
                3**step / 9, wanted - count
            )
            continue
        (low, low_value, fewer), (high, high_value, more) = sides[False], sides[True]
        if high - low < 1e-3:
            break
        crossing, margin = (low_value - high_value) / (more - fewer), (high - low) / 20
        odds = float(np.clip(crossing, low + margin, high - margin))
    return found


def _aim(blocks: Blocks, odds: float, wanted: int) -> _Filtered:
    def attempt(odds: float) -> tuple[_Filtered, float, float, float]:
        filtered = _filter(blocks, odds)
        log_total, mean, variance = filtered.moments
        return filtered, log_total, mean, 0.5 + min(1.5 * math.sqrt(variance), 0.3 * wanted)

    return search_odds(attempt, odds, wanted)


def _complete(blocks: Blocks, filtered: _Filtered, odds: float) -> Pass:
    """Smooth at `odds`, which are near enough to the filter's for the same tiles to serve."""

    def again(tiles: Tiles, backward: bool) -> Messages:
        return plain_pass(blocks, tiles, filtered.odds, backward)

    selection = select_tiles(blocks, filtered.tiles, filtered.odds, filtered.both, again)
    variance = filtered.moments.variance * math.exp(odds - filtered.odds)
    return Pass(selection, smooth(blocks, selection.tiles, odds, variance))


def _pool(passes: list[Pass], prior: CountPrior) -> Pooled:
    size = min(max(done.smoothed.counts[-1] for done in passes) + 1, len(prior.log_weights))
    seen, log_scales = np.zeros(size), []
    for _, smoothed in passes:
        probs = smoothed.count_probs()
        clear = (probs > RESOLUTION) & (smoothed.counts < size)
        seen[smoothed.counts[clear]] += probs[clear]
        log_scales.append(smoothed.odds * np.arange(1, size + 1) - smoothed.moments.log_total)
    log_factors = prior.log_weights[:size] - functools.reduce(np.logaddexp, log_scales)
    log_factors[seen == 0] = -np.inf
    if not np.isfinite(log_factors).any():
        return Pooled(passes, -math.inf, np.zeros(size), np.zeros(size))
    log_total = float(special.logsumexp(log_factors, b=seen))
    factors = np.exp(log_factors - log_total)
    return Pooled(passes, log_total, factors * seen, factors)


def _sees(passes: list[Pass], count: int) -> bool:
    return any(
        done.smoothed.count_probs()[done.smoothed.counts == count].sum() > 1 / _LARGEST_FACTOR
        for done in passes
    )


def _nearest_odds(passes: list[Pass], count: int) -> float:
    """A first guess at the odds that give a count."""
    nearest = min(passes, key=lambda done: abs(done.smoothed.moments.mean - count)).smoothed
    _, mean, variance = nearest.moments
    return nearest.odds + float(np.clip((count - mean) / max(variance, 0.1), -1.5, 1.5))


def cover_counts(blocks: Blocks, prior: CountPrior) -> Pooled:
    """Passes that together see every count with posterior mass."""
    constant = len(prior.slopes) > 1 and np.ptp(prior.slopes) < 1e-6  # as under a hazard
    filtered, odds = _settle(blocks, prior, prior.odds_at(0) if constant else _FIRST_ODDS, 0.7)
    _, mean, variance = filtered.moments
    wanted = [count for count in prior.nearest(mean) if abs(count - mean) > 1]
    if len(wanted) < len(prior.nearest(mean)):
        passes = [_complete(blocks, filtered, odds)]
    else:
        passes = [_complete(blocks, aimed := _aim(blocks, odds, wanted.pop()), aimed.odds)]
    if variance > 0.2 * mean > 1:
        # Many uncertain changes hold each other up, so there may be a second mode without them.
        lowest = _settle(blocks, prior, prior.odds_at(0), within=0.7)[0].moments.mean
        wanted += prior.nearest(lowest)[:1] if lowest < mean - 4 * math.sqrt(variance) else []

    tried: set[int] = set()
    while len(passes) < _MOST_PASSES:
        faint = _pool(passes, prior).faint_probs
        wanted = [count for count in wanted if not _sees(passes, count)]
        if not wanted and faint.sum() < _FAINT_MASS:
            break
        count = wanted.pop() if wanted else int(faint.argmax())
        if count in tried:
            break
        tried.add(count)
        aimed = _aim(blocks, _nearest_odds(passes, count), count)
        passes.append(_complete(blocks, aimed, aimed.odds))
    return _pool(passes, prior)
