"""The filter's step, in pure JAX and float64.

Points come in blocks. Room is made and the earlier runs' probabilities are scaled once for a block;
at each point those runs then cost one product with a matrix, and only those that began inside the
block need a recursion.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from bayesjax._math.numerics import finite_max, positive_log, quick_exp
from bayesjax._math.shapes import Count, Tree
from bayesjax._runtime.eager import xp
from bayesjax._runtime.loops import row, with_row
from bayesjax.changepoint._online.hazards import RATES, log_odds, mix
from bayesjax.changepoint._online.runs import BLOCK, Runs, Slots, make_room
from bayesjax.families._contract import ClosedFormFamily, Fold

TABULATED = 8192
_FLOOR = -600.0  # keeps a rate's sum above 0


class Model(NamedTuple):
    family: ClosedFormFamily
    table: Float[Array, " counts"] | None  # its `count_term` below TABULATED
    min_size: Count


class Opening(NamedTuple):
    """What holds for a whole block. Its last BLOCK slots are the runs that begin inside it."""

    starts: Int[Array, " slots"]
    moved: Float[Array, "slots 2"]
    log_probs: Float[Array, "earlier rates"]
    peaks: Float[Array, " earlier"]
    scaled: Float[Array, "earlier rates"]  # exp(log_probs - peaks)
    # Each slot's count, the three count terms of `_scores`, and its log evidence.
    before: Float[Array, "5 slots"]
    rate_evidence: Float[Array, " rates"]
    log_evidence: Float[Array, ""]


class Progress(NamedTuple):
    """After some of a block's points. Evidence is relative to that before the block."""

    statistics: Tree
    gains: Float[Array, " slots"]  # each run's log evidence
    young: Float[Array, "lag+block rates"]  # the last slots' log probabilities as they came in
    lengths: Float[Array, "lag lag rates"]  # `Runs.recent`, as a ring: a point replaces the oldest
    totals: Float[Array, " rates"]  # each rate's log evidence
    weights: Float[Array, " rates"]
    evidence: Float[Array, ""]
    size: Int[Array, ""]  # the points so far
    offset: Float[Array, ""]  # the part of the log evidence that no run's depends on


class Work(NamedTuple):
    opening: Opening
    progress: Progress


def resumed(runs: Runs) -> Work:
    """On the host: a finished block that added nothing, so that `closed` gives back `runs`."""
    (starts, statistics, log_probs, moved), lag = runs.slots, len(runs.recent)
    earlier, zero, gains = log_probs[:-BLOCK], np.zeros(()), np.zeros(len(starts))
    unused = gains[BLOCK:], np.zeros(earlier.shape), np.zeros((5, len(starts)))
    lengths = np.roll(runs.recent, BLOCK, axis=1)
    no_gain = np.zeros(RATES), runs.rate_weights, zero, runs.size, zero
    return Work(
        Opening._make((starts, moved, earlier, *unused, runs.rate_evidence, runs.log_evidence)),
        Progress._make((statistics, gains, log_probs[-BLOCK - lag :], lengths, *no_gain)),
    )


def _count_terms(model: Model, prior: Tree, counts: Array) -> Float[Array, "4 slots"]:
    """The counts, and for those that may leave the table, which come first, the three terms."""

    def fill(group: Array, terms: Array) -> Array:
        assert model.family.count_term is not None
        nodes = lax.dynamic_slice_in_dim(counts, group * BLOCK, BLOCK)
        found = model.family.count_term(prior, nodes + BLOCK / 2 * np.arange(3)[:, None])
        return lax.dynamic_update_slice_in_dim(terms, found, group * BLOCK, 1)

    beyond = jnp.max(jnp.arange(1, len(counts) + 1) * (counts + BLOCK >= TABULATED))
    terms = lax.fori_loop(0, (beyond + BLOCK - 1) // BLOCK, fill, jnp.zeros((3, len(counts))))
    return jnp.concatenate([counts[None], terms])


def _scores(model: Model, prior: Tree, statistics: Tree, before: Array) -> Array:
    """Each run's log evidence.

    The count's term is slow, and beyond the table so smooth that a parabola through the block's
    start, middle and end gives it within 1e-6.
    """
    scores = jax.vmap(model.family.log_marginal, (None, 0))(prior, statistics)
    if model.table is None:
        return scores
    counts, (first, low, middle, high) = statistics[0], before[:4]
    x = (counts - first) / (BLOCK / 2)
    parabola = low + x * (middle - low + (x - 1) / 2 * (high - 2 * middle + low))
    listed = model.table[jnp.minimum(counts, TABULATED - 1).astype(jnp.int32)]
    return scores + jnp.where(counts < TABULATED, listed, parabola)


def _with_room(array: Array) -> Array:
    return jnp.pad(array, [(0, BLOCK)] + [(0, 0)] * (array.ndim - 1))


def opened(model: Model, prior: Tree, runs: Runs) -> Work:
    starts, statistics, log_probs, moved = make_room(runs)
    starts = jnp.concatenate([starts, runs.size + 1 + jnp.arange(BLOCK)])
    statistics, moved = jax.tree.map(_with_room, (statistics, moved))
    before = jnp.zeros((4, len(starts)))
    if model.table is not None:
        before = _count_terms(model, prior, statistics[0])
    before = jnp.concatenate([before, _scores(model, prior, statistics, before)[None]])
    peaks = log_probs.max(axis=1)
    scaled = quick_exp(jnp.maximum(log_probs - jnp.maximum(peaks, -1e300)[:, None], _FLOOR))
    evidence = runs.rate_evidence, runs.log_evidence
    young = _with_room(log_probs[-len(runs.recent) :])
    no_gain = jnp.zeros(RATES), runs.rate_weights, jnp.zeros(()), runs.size, jnp.zeros(())
    return Work(
        Opening(starts, moved, log_probs, peaks, scaled, before, *evidence),
        Progress(statistics, jnp.zeros(len(starts)), young, runs.recent, *no_gain),
    )


def _totals_by_rate(opening: Opening, young: Array, ending: Array, at: Array) -> Array:
    """`ending` is each run's gain, or -inf where it may not end; `at` runs began in the block."""
    old, new, births = ending[:-BLOCK] + opening.peaks, ending[-BLOCK:], young[-BLOCK:]
    sums = quick_exp(old - finite_max(old, 0)) @ opening.scaled
    earlier = old.max() + positive_log(jnp.maximum(sums, 1e-300))

    def term(run: Array) -> Array:
        return row(births, run) + row(new, run)

    peak = lax.fori_loop(0, at, lambda run, peak: jnp.maximum(peak, term(run)), earlier)
    total = lax.fori_loop(
        0, at, lambda run, total: total + quick_exp(term(run) - peak), quick_exp(earlier - peak)
    )
    return peak + positive_log(total)


def _lagged(lengths: Array, at: Array) -> Array:
    """P(a run starts `lag` points back), by rate.

    It sums over every way to fill those points with runs, so later changes are allowed for.
    """
    lag = len(lengths)

    def reach(end: Array, chances: Array) -> Array:
        """P(a run starts there | one ends `end` points later)."""

        place = lax.rem(at + end, lag)

        def add(shorter: Array, total: Array) -> Array:
            last = lax.dynamic_slice(
                lengths, (shorter, place, 0), (1, 1, RATES), allow_negative_indices=False
            )
            return total + last[0, 0] * row(chances, end - 1 - shorter)

        return with_row(chances, end, lax.fori_loop(0, end, add, jnp.zeros(RATES)))

    return lax.fori_loop(1, lag + 1, reach, jnp.ones((lag + 1, RATES)))[-1]


def taken(
    model: Model, prior: Tree, fold: Fold, work: Work, at: Array, new: Tree
) -> tuple[Progress, Array]:
    """After the block's point number `at`, with its lagged change probability."""
    (opening, progress), min_size = work, model.min_size
    size, starts = progress.size + 1, opening.starts

    def grown(start: Array, own: Tree) -> Tree:
        return jax.tree.map(lambda a, b: jnp.where(start < size, a, b), fold.add(own, new), own)

    statistics = jax.vmap(grown)(starts, progress.statistics)
    gains = _scores(model, prior, statistics, opening.before) - opening.before[-1]
    gains = jnp.where(jnp.isfinite(gains), gains, -jnp.inf)
    ending = jnp.where((size - starts >= min_size) | (starts == 0), gains, -jnp.inf)
    totals, lag = _totals_by_rate(opening, progress.young, ending, at), len(progress.lengths)
    odds = jnp.where(size >= min_size, log_odds(min_size), -jnp.inf)
    young = with_row(progress.young, lag + at, totals + odds)

    log_probs, last = (
        lax.dynamic_slice_in_dim(part, at, lag, allow_negative_indices=False)[::-1]
        for part in (young, ending[-BLOCK - lag :])
    )
    latest = quick_exp(log_probs + last[:, None] - totals)
    lengths = lax.dynamic_update_index_in_dim(progress.lengths, latest, lax.rem(at, lag), 1)
    evidence, weights = mix(opening.rate_evidence + totals, size, min_size)
    change = jnp.where(size > lag, jnp.sum(weights * _lagged(lengths, at)).clip(0, 1), 0)
    found = statistics, gains, young, lengths, totals, weights, evidence
    return Progress(*found, size, progress.offset), change


def closed(work: Work) -> Runs:
    """In JAX or on the host. Within a block the state can be read, but not continued."""
    opening, progress = work
    gains = xp.where(opening.starts <= progress.size, progress.gains, -np.inf)
    log_probs = xp.concatenate([opening.log_probs, progress.young[-BLOCK:]])
    log_probs = log_probs + (gains[:, None] - progress.totals)
    turn = BLOCK % len(progress.lengths)
    return Runs(
        size=progress.size,
        slots=Slots(opening.starts, progress.statistics, log_probs, opening.moved),
        recent=xp.concatenate([progress.lengths[:, turn:], progress.lengths[:, :turn]], axis=1),
        rate_evidence=opening.rate_evidence + progress.totals - progress.evidence,
        rate_weights=progress.weights,
        log_evidence=opening.log_evidence + progress.offset + progress.evidence,
    )
