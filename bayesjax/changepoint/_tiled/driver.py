"""From a series to its exact posterior, with a bound on all that was left out."""

import math

import jax
import numpy as np
from jaxtyping import Float, Int

from bayesjax._runtime.padding import pad
from bayesjax.changepoint._exact.driver import Job
from bayesjax.changepoint._exact.recursions import NEGLIGIBLE
from bayesjax.changepoint._filter.blocks import BLOCK, IMPOSSIBLE, summarise_blocks
from bayesjax.changepoint._partitions import Solution, SolvedPartitions
from bayesjax.changepoint._prior import PartitionPrior
from bayesjax.changepoint._tiled.chain import Chain
from bayesjax.changepoint._tiled.partitions import CountedPartitions, Powers, TiledPartitions
from bayesjax.changepoint._tiled.survey import MARGIN, ODDS, Survey, doubt, survey
from bayesjax.families._contract import Series, as_closed_form

_SIZES = (1024 + BLOCK, 5120)
_FEWEST_HELD = 32  # counts, as in a table of all segments
_MOST_LOST = 1e-10  # of the posterior, with the tiles that were left out
_MOST_LOST_GIVEN_COUNT = 1e-6  # which serves only intervals and plots
_WIDEST_RANGE = 600  # of logs, within which products do not underflow
_UNIT = 1e300  # doubles the range of the best partitions' probabilities
_TIE = 1e-10


def _log_odds(prior: PartitionPrior, length: int) -> Float[np.ndarray, " odds"]:
    """From the prior's own odds of a first change, to those that favour the most changes."""
    lowest = -math.log(2 * length)
    if prior.hazard is not None:
        lowest = math.log(prior.hazard / (1 - prior.hazard))
    return lowest + np.linspace(0, math.log(2 * length**2), ODDS)


def _spreads(found: Survey) -> Float[np.ndarray, " odds"]:
    """How far each one's log ratio to the reference varies within a block."""
    possible = ~(found.references[: found.reached, None] < IMPOSSIBLE / 2)
    shares = np.where(possible, found.ratios.shares[: found.reached], 1)
    return -np.log(shares.min(axis=0).min(axis=1))


def _best(chain: Chain, tilts: np.ndarray, count_probs: np.ndarray) -> Int[np.ndarray, " _"] | None:
    """No configuration is more probable than its count, so most counts need no search."""
    if count_probs.argmax() == 0:
        return np.zeros(0, np.int64)
    maxima: list[np.ndarray] = []
    next_rows, wanted = chain.maxima(_UNIT), int(count_probs.argmax()) + 4
    while wanted > 0:
        maxima += list(next_rows(wanted)[: len(tilts) - len(maxima)])
        scores = np.log([row[-1] for row in maxima]) + tilts[: len(maxima)] - math.log(_UNIT)
        wanted = len(np.trim_zeros(np.log(2 * count_probs[len(maxima) :]) > scores.max(), "b"))
    count, places = int(scores.argmax()), [len(maxima[0]) - 1]
    if not scores[count] - tilts.max() > -2 * _WIDEST_RANGE:
        return None
    for before in maxima[:count][::-1]:
        starts, chances = chain.starts(places[-1])
        chances *= before.take(starts, mode="clip")
        places.append(starts[chances >= chances.max() * (1 - _TIE)].min())  # as in a gap
    return np.array(places[:0:-1], np.int64)


def _follow_counts(
    chain: Chain, tilts: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The chain's two tables and each count's log mass, until the bounds leave the rest none."""
    beyond = np.append(np.logaddexp.accumulate(bounds[::-1])[::-1], -np.inf)
    found: list[tuple[np.ndarray, np.ndarray]] = []
    by_count, next_rows = np.zeros(0), chain.sums()
    wanted = np.sum(beyond > bounds.max() + math.log(NEGLIGIBLE))  # if the bounds are tight
    while not found or wanted:
        found.append(rows := next_rows(wanted))
        by_count = np.append(by_count, np.log(rows[0][:, -1]))[: len(tilts)]
        log_masses = by_count + tilts[: len(by_count)]
        least = np.logaddexp.reduce(log_masses) + math.log(NEGLIGIBLE)
        wanted = np.sum(beyond[len(by_count) :] > least)
    reaches, remainders = (np.vstack(table)[: len(by_count)] for table in zip(*found, strict=True))
    return reaches, remainders, log_masses


def _by_count(
    counted: CountedPartitions, offset: float
) -> tuple[Solution, SolvedPartitions] | None:
    if not np.isfinite(counted.log_total):
        return None
    best = np.array(next(counted.ranked(counted.counts)).changepoints, np.int64)
    numbers = counted.location_probs, counted.count_probs, counted.log_total + offset, best
    return Solution._make((*numbers, 0.0, 0, None)), counted


@np.errstate(all="ignore")
def solve_tiled(job: Job, series: Series) -> tuple[Solution, SolvedPartitions] | None:
    """For a series with no padding. None where its sums are not finite.

    The sum over partitions with k changes is at most F / w^(k + 1) at each odds w. That bounds both
    the counts that are not followed, and what the tiles that were left out could have added.
    If that may matter, as when the data reject the counts allowed, they are chosen again by count.
    """
    prior, length = job.prior, len(series.values)
    padded, log_odds = series.padded(min(s for s in _SIZES if s > length)), _log_odds(prior, length)
    with jax.enable_x64(True):
        blocks, offset = summarise_blocks(as_closed_form(job.family), padded, prior.min_size)
    (found, kept), (block, place) = survey(blocks, log_odds), divmod(length, BLOCK)
    peaks, shares = found.ratios
    totals = found.references[block, place] + peaks[block] + np.log(shares[block, :, place])
    headroom = _WIDEST_RANGE - _spreads(found)
    if not (headroom.min() > 0 and totals.min() + offset > IMPOSSIBLE / 2):
        return None

    log_weights = prior.log_weights(length)[: prior.most_changes(length) + 1]
    by_odds = totals[:, None] - log_odds[:, None] * np.arange(1, len(log_weights) + 1)
    bounds = by_odds.min(axis=0) + log_weights
    which = int(by_odds[:, bounds.argmax()].argmin())
    chain = Chain(found, kept, which, log_odds[which], length)
    tilts = by_odds[which] + log_weights
    reaches, remainders, log_masses = _follow_counts(chain, tilts, bounds)

    log_total, followed = np.logaddexp.reduce(log_masses), len(reaches)
    if prior.is_open:
        log_weights = log_weights[: max(_FEWEST_HELD, 1 << (followed - 2).bit_length()) + 1]
    tilts, lost = tilts[:followed] - log_total, bounds + math.log(length**2 / BLOCK) - MARGIN
    sound = lost[:followed] < log_masses + math.log(_MOST_LOST_GIVEN_COUNT)
    sound &= np.log(reaches[:, -1]) > -headroom[which]
    powers, slack = Powers(reaches, remainders, np.exp(tilts), sound), float(doubt(found.excess))
    is_exact = np.logaddexp.reduce(lost) < log_total + math.log(_MOST_LOST)
    is_exact &= tilts.max() < headroom[which]
    if not is_exact or (best := _best(chain, tilts, powers.count_probs)) is None:
        return _by_count(CountedPartitions(blocks, slack, log_weights), offset)
    count_probs = pad(powers.count_probs, len(log_weights), fill=0)
    numbers = powers.location_probs, count_probs, log_total + offset, best, 0.0, 0, None
    partitions = TiledPartitions(blocks, slack, chain, powers, log_weights - log_total)
    return Solution._make(numbers), partitions
