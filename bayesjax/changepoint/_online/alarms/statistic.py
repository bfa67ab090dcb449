"""The Shiryaev-Roberts statistic: the Bayes factors of a change, summed over where it may start.

With no change it rises by at most 1 a point on average, so it takes at least h points to reach h.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.numerics import ratio
from bayesjax._runtime.loops import fused_jit, row
from bayesjax.changepoint._online.alarms.evidence import (
    Track,
    bayes_factors,
    cleared,
    no_track,
    scored,
)
from bayesjax.changepoint._online.alarms.residuals import (
    CLIP,
    UNCLIPPED,
    Fit,
    Moments,
    Residuals,
    next_residuals,
)

# Starts are held in rings: the last 24 points, every 4th of the last 96, and so on.
RING = 24
_SPACINGS = np.repeat([1, 4, 16, 64], RING)
STARTS = len(_SPACINGS)
_PLACES = np.arange(STARTS) % RING * _SPACINGS
_YOUNGEST = RING * (_SPACINGS // 4)  # a finer ring has the younger ones
_BEND = 16  # a change of slope is measured by what it adds over so many points
_MOST_COLUMNS_IN_PAIRS = 8
_LEAST_SPREAD = 0.2  # of the residuals' sizes, as a share of their root mean square
_GROSS = 2.0  # times the limit of a residual

Factors: TypeAlias = tuple[Float[Array, "columns terms starts"], Float[Array, "derived 1 starts"]]


class Rows(NamedTuple):
    """Observed points. The intercept is the first term, and any time or lags follow it."""

    positions: Float[Array, " points"]
    sizes: Float[Array, " points"]
    terms: Float[Array, "points terms"]
    values: Float[Array, "points columns"]


class Settings(NamedTuple):
    threshold: Float[Array, ""]
    quiet_until: Float[Array, ""]  # the first position at which an alarm may be raised
    timed: Float[Array, ""]  # 1 if the second term is time
    lags: Float[Array, ""]
    counts: Float[Array, ""]  # 1 if the values are counts, whose spread follows their mean
    trials: Float[Array, ""]  # 1 if they are out of trials


class Starts(NamedTuple):
    positions: Float[Array, " starts"]
    before: Float[Array, " starts"]  # the run's earlier points, or 0 if they were too few
    # A shift from here on is (term - origin) × scale.
    origins: Float[Array, "terms starts"]
    scales: Float[Array, "terms starts"]


class Run(NamedTuple):
    """What is known of the points since the last alarm."""

    means: Track  # of the values
    spreads: Track  # of their residuals' sizes, and of what those have in common
    term_moments: Float[Array, "2 terms"]  # the mean and the variance
    starts: Starts
    taken: Float[Array, ""]  # points
    skipped: Float[Array, ""]  # the points still to leave out after an outlier


def _pairs(columns: int) -> tuple[np.ndarray, np.ndarray]:
    first, second = np.triu_indices(columns, 1)
    kept = (second - first == 1) | (columns <= _MOST_COLUMNS_IN_PAIRS)
    return first[kept], second[kept]


def no_run(terms: int, columns: int) -> Run:
    derived = columns + len(_pairs(columns)[0]) + (columns > 1)
    tracks = no_track(terms, columns, STARTS), no_track(1, derived, STARTS)
    starts = Starts._make(map(np.zeros, [STARTS] * 2 + [(terms, STARTS)] * 2))
    return Run._make((*tracks, np.zeros((2, terms)), starts, np.zeros(()), np.zeros(())))


def _derived(new: Residuals) -> tuple[Array, Array, Array]:
    """Series whose means follow the noise, the correlations and a shift common to all columns;
    then for each the least limit and the least spread of its own residuals."""
    spread, columns = jnp.sqrt(new.variance), len(new.clipped)
    series = [jnp.abs(new.clipped)]
    if columns > 1:
        roots, (first, second) = jnp.sign(new.clipped) * jnp.sqrt(series[0]), _pairs(columns)
        series += [roots[first] * roots[second], ratio(new.clipped, spread).mean(keepdims=True)]
    values = jnp.concatenate(series)
    rest = (0, len(values) - columns)
    return values, jnp.pad(new.limit, rest), jnp.pad(_LEAST_SPREAD * spread, rest)


def _start_at(run: Run, point: Rows, timed: Array) -> Starts:
    """A term's coefficient may change about the term's mean, but a slope's where the line is."""
    (mean, variance), order = run.term_moments, np.arange(len(point.terms))
    is_time = (order == 1) & (timed > 0)
    origin = jnp.where(is_time, point.terms, mean * (order > 0))
    unit = jnp.sqrt(variance) * jnp.where(is_time, _BEND * 12**0.5 / (run.taken + 1), 1)
    unit = jnp.where(order > 0, unit, 1) * jnp.sqrt(Moments(*run.means.moments).size[0])
    ready = Moments(*run.spreads.moments).points[0] >= UNCLIPPED
    return Starts(point.positions, run.taken * ready, origin, ratio(jnp.ones(()), unit))


def _count_spread(fit: Fit, point: Rows, settings: Settings) -> Array:
    """That of Poisson or binomial counts, which a few small ones may well not show."""
    root, size = fit.terms[0, 0], point.sizes
    rate = (root * fit.values[0] + size * point.values) / (root**2 + size)
    return settings.counts * jnp.sqrt(jnp.maximum(rate * (1 - settings.trials * rate), 0))


def _extended(
    track: Track, point: Fit, fresh: Array, size: Array, *least: Array
) -> tuple[Track, Residuals]:
    track = cleared(track, fresh)
    fit, moments, new = next_residuals(track.fit, track.moments, point, size, *least)
    return scored(track._replace(fit=fit, moments=moments), new, fresh), new


def _step(run: Run, point: Rows, settings: Settings) -> Run:
    taken, used, cycles = run.taken, run.skipped == 0, RING * _SPACINGS
    fresh = taken - cycles * jnp.floor((taken + 0.5) / cycles) == _PLACES
    start = _start_at(run, point, settings.timed)
    starts = jax.tree.map(lambda a, b: jnp.where(fresh, a[..., None], b), start, run.starts)

    own = Fit(point.terms, point.values, (point.terms[:, None] - starts.origins) * starts.scales)
    spread = _count_spread(run.means.fit, point, settings)
    limit = CLIP * spread + settings.counts / jnp.sqrt(point.sizes)
    means, new = _extended(run.means, own, fresh, used * point.sizes, limit, spread)
    values, *least = _derived(new)
    own = Fit(jnp.ones(1), values, jnp.ones((1, STARTS)))
    spreads, _ = _extended(run.spreads, own, fresh, new.usable.astype(float), *least)

    gap = point.terms - run.term_moments[0]
    change = jnp.stack([gap, gap**2 * taken / (taken + 1) - run.term_moments[1]]) / (taken + 1)
    # An outlier would come back as a lag, where nothing bounds it.
    gross = jnp.any(jnp.abs(new.raw) > _GROSS * new.limit)
    skipped = jnp.where(used, gross * settings.lags, run.skipped - 1)
    return Run(means, spreads, run.term_moments + used * change, starts, taken + 1, skipped)


def _weighted_factors(run: Run, counts: Array) -> Factors:
    """Each Bayes factor times the prior of its kind, and the count of starts that it stands for."""
    means, spreads = bayes_factors(run.means), bayes_factors(run.spreads)
    (columns, terms), before = means.shape[:2], run.starts.before
    held = (before > 0) & (run.taken - before > _YOUNGEST)
    weights = held * _SPACINGS / (3 - counts + (terms > 1))
    kinds = np.append(2, np.ones(terms - 1) / max(terms - 1, 1))[:, None] / columns
    return means * (kinds * weights), spreads * (weights * (1 - counts) / len(spreads))


@fused_jit
def until_alarm(
    run: Run, rows: Rows, count: Array, settings: Settings
) -> tuple[Run, Int[Array, ""], Float[Array, ""], Factors]:
    """Take `count` rows, or stop at an alarm.

    Also gives how many were taken; the statistic, or 0 without an alarm; and its parts.
    """

    def take(carried: tuple[Run, Array, Array]) -> tuple[Run, Array, Array]:
        run, at, _ = carried
        point = row(rows, at)
        run = _step(run, point, settings)
        total = sum(part.sum() for part in _weighted_factors(run, settings.counts))
        raised = (total >= settings.threshold) & (point.positions >= settings.quiet_until)
        return run, at + 1, jnp.where(raised, total, 0)

    first = (run, jnp.zeros_like(count), jnp.zeros(()))
    run, taken, total = jax.lax.while_loop(
        lambda own: (own[1] < count) & (own[2] == 0), take, first
    )
    return run, taken, total, _weighted_factors(run, settings.counts)
