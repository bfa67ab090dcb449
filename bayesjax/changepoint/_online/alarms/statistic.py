"""The Shiryaev-Roberts statistic: the Bayes factors of a change, summed over where it may start.

With no change it rises by at most 1 a point on average, so it takes at least h points to reach h.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bayesjax._math.numerics import ratio
from bayesjax._runtime.loops import fused_jit, row
from bayesjax.changepoint._online.alarms.evidence import (
    Track,
    bayes_factors,
    cleared,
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
from bayesjax.changepoint._online.alarms.run import (
    RING,
    SPACINGS,
    STARTS,
    Run,
    Starts,
    packing,
    pairs,
)

_PLACES = np.arange(STARTS) % RING * SPACINGS
_YOUNGEST = RING * (SPACINGS // 4)  # a finer ring has the younger ones
_BEND = 16  # a change of slope is measured by what it adds over so many points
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
    rows: Float[Array, ""]  # that are not padding
    threshold: Float[Array, ""]
    quiet_until: Float[Array, ""]  # the first position at which an alarm may be raised
    timed: Float[Array, ""]  # 1 if the second term is time
    lags: Float[Array, ""]
    counts: Float[Array, ""]  # 1 if the values are counts, whose spread follows their mean
    trials: Float[Array, ""]  # 1 if they are out of trials


def _derived(new: Residuals) -> tuple[Array, Array, Array]:
    """Series whose means follow the noise, the correlations and a shift common to all columns;
    then for each the least limit and the least spread of its own residuals."""
    spread, columns = jnp.sqrt(new.variance), len(new.clipped)
    series = [jnp.abs(new.clipped)]
    if columns > 1:
        roots, (first, second) = jnp.sign(new.clipped) * jnp.sqrt(series[0]), pairs(columns)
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
    taken, used, cycles = run.taken, run.skipped == 0, RING * SPACINGS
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
    weights = held * SPACINGS / (3 - counts + (terms > 1))
    kinds = np.append(2, np.ones(terms - 1) / max(terms - 1, 1))[:, None] / columns
    return means * (kinds * weights), spreads * (weights * (1 - counts) / len(spreads))


@fused_jit
def until_alarm(
    state: Float[Array, " packed"], rows: Rows, options: Float[Array, " settings"]
) -> tuple[Float[Array, " packed"], Float[Array, "2"], Factors]:
    """Take the rows, or stop at an alarm. A `Run` and the `Settings` each come as one vector.

    Also gives how many were taken, with the statistic or 0 if it raised no alarm; and its parts.
    """
    settings = Settings(*options)

    def take(carried: tuple[Run, Array, Array]) -> tuple[Run, Array, Array]:
        run, at, _ = carried
        point = row(rows, at)
        run = _step(run, point, settings)
        total = sum(part.sum() for part in _weighted_factors(run, settings.counts))
        raised = (total >= settings.threshold) & (point.positions >= settings.quiet_until)
        return run, at + 1, jnp.where(raised, total, 0)

    layout = packing(rows.terms.shape[1], rows.values.shape[1])
    run, taken, total = jax.lax.while_loop(
        lambda own: (own[1] < settings.rows) & (own[2] == 0),
        take,
        (layout.unpack(state), jnp.int64(0), jnp.zeros(())),
    )
    return layout.pack(run)[0], jnp.stack([taken, total]), _weighted_factors(run, settings.counts)
