"""The filter from a series to its posterior, with its limits and its warnings."""

import math
from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from bayesjax.changepoint._exact.driver import padded_series
from bayesjax.changepoint._filter.blocks import BLOCK, IMPOSSIBLE, make_blocks, segment_evidence
from bayesjax.changepoint._filter.odds import CountPrior, cover_counts
from bayesjax.changepoint._filter.partitions import FilteredPartitions
from bayesjax.changepoint._filter.tiles import TOLERANCE
from bayesjax.changepoint._input import LabelledSeries, explain_failure
from bayesjax.changepoint._prior import PartitionPrior
from bayesjax.families._contract import ClosedFormFamily, Series

_SMALLEST_SIZE = 4096
_VAGUE_PLACES = "The changes are too vague for it: aggregate the series, or analyse it in parts."
_FORCED_COUNT = (
    "The data call for other counts than those in changes: widen the range, leave changes out, "
    "or aggregate the series until the exact method takes it."
)


class Filtered(NamedTuple):
    configurations: FilteredPartitions
    count_probs: np.ndarray
    log_evidence: float
    error: float
    dropped_mass: float
    messages: list[str]
    padded: Series


def _padded(series: LabelledSeries) -> Series:
    length = len(series.values)
    size = max(1 << length.bit_length(), _SMALLEST_SIZE)
    if size > 2**20:  # here memory matters more than one more compilation
        size = (length // (size // 8) + 1) * (size // 8)
    assert size % BLOCK == 0
    return padded_series(series, size)


def _count_prior(prior: PartitionPrior, length: int) -> CountPrior:
    k = np.arange(length // prior.min_size)
    slack = length - (k + 1) * prior.min_size
    placements = (
        special.gammaln(k + 1) + special.gammaln(slack + 1) - special.gammaln(slack + k + 1)
    )
    by_default = placements - (k + 1) * math.log(2) - math.log1p(-(0.5 ** len(k)))
    slopes = np.diff(by_default) if len(k) > 1 else np.zeros(1)
    if prior.counts is None:
        return CountPrior(by_default, slopes)
    allowed = slice(prior.counts.start, prior.counts.stop, prior.counts.step)
    log_weights = np.full(len(k), -np.inf)
    log_weights[allowed] = placements[allowed] - math.log(len(k[allowed]))
    return CountPrior(log_weights, slopes)


def run_filter(family: ClosedFormFamily, prior: PartitionPrior, series: LabelledSeries) -> Filtered:
    length, padded = len(series.values), _padded(series)
    with jax.enable_x64(True):
        blocks, offset = make_blocks(family, padded, prior.min_size)
        if not segment_evidence(blocks, [0], length)[0] + offset > IMPOSSIBLE / 2:
            raise ValueError(explain_failure(series, family))
        by_count = _count_prior(prior, length)
        pooled = cover_counts(blocks, by_count)
        if not math.isfinite(pooled.log_total):
            raise ValueError(
                "The filter cannot hold this series to the counts in changes: at every rate of "
                "change, the data call for more or for fewer. Widen the range, leave changes "
                f"out, or aggregate the series to {family.max_points[0]:,} points."
            )
        retained = FilteredPartitions(blocks, by_count, pooled)

    pruned = max(done.selection.dropped for done in pooled.passes)
    faint = pooled.doubtful_mass(pruned)
    dropped = min(pruned + faint, 1)
    cause = _VAGUE_PLACES if prior.counts is None or pruned > faint else _FORCED_COUNT
    messages = [
        f"Even at its widest, the filter dropped a probability of up to about {dropped:.1g}, and "
        f"probabilities may be off by as much. {cause}"
    ] * (dropped > 10 * TOLERANCE)
    error = max(dropped, *(done.selection.dropped_in_all for done in pooled.passes))
    count_probs = np.minimum(np.trim_zeros(pooled.count_probs, "b"), 1)
    count_probs = np.pad(count_probs, (0, max(len(retained.best) + 1 - len(count_probs), 0)))
    return Filtered(
        retained, count_probs, pooled.log_total + offset, error, dropped, messages, padded
    )
