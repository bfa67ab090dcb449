"""The filter from a series to its posterior, with its limits and its warnings."""

import math
from typing import NamedTuple

import jax
import numpy as np

from bayesjax._runtime.devices import latency_bound
from bayesjax.changepoint._filter.blocks import BLOCK, IMPOSSIBLE, make_blocks, segment_evidence
from bayesjax.changepoint._filter.odds import CountPrior, cover_counts
from bayesjax.changepoint._filter.partitions import FilteredPartitions
from bayesjax.changepoint._filter.tiles import TOLERANCE
from bayesjax.changepoint._partitions import NoEvidenceError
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


def padded_for_filter(series: Series) -> Series:
    length = len(series.values)
    size = max(1 << length.bit_length(), _SMALLEST_SIZE)
    if size > 2**20:  # here memory matters more than one more compilation
        size = (length // (size // 8) + 1) * (size // 8)
    assert size % BLOCK == 0
    return series.padded(size)


def _count_prior(prior: PartitionPrior, length: int) -> CountPrior:
    by_default = prior._replace(counts=None).log_weights(length)
    slopes = np.diff(by_default) if len(by_default) > 1 else np.zeros(1)
    return CountPrior(by_default if prior.counts is None else prior.log_weights(length), slopes)


@latency_bound()
def run_filter(family: ClosedFormFamily, prior: PartitionPrior, padded: Series) -> Filtered:
    length = int(padded.length)
    with jax.enable_x64(True):
        blocks, offset = make_blocks(family, padded, prior.min_size)
        if not segment_evidence(blocks, [0], length)[0] + offset > IMPOSSIBLE / 2:
            raise NoEvidenceError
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
    faint = pooled.faint_error(pruned)
    dropped = min(pruned + faint, 1)
    cause = _VAGUE_PLACES if prior.is_open or pruned > faint else _FORCED_COUNT
    messages = [
        f"Even at its widest, the filter dropped a probability of up to about {dropped:.1g}, and "
        f"probabilities may be off by as much. {cause}"
    ] * (dropped > 10 * TOLERANCE)
    error = max(dropped, *(done.selection.dropped_in_all for done in pooled.passes))
    count_probs = np.minimum(np.trim_zeros(pooled.count_probs, "b"), 1)
    count_probs = np.pad(count_probs, (0, max(len(retained.best) + 1 - len(count_probs), 0)))
    return Filtered(retained, count_probs, pooled.log_total + offset, error, dropped, messages)
