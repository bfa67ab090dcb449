"""What the segments share, and the statistics and evidence of a segment given it."""

from typing import NamedTuple

import jax
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._math.conjugate import BetaPrior
from bayesjax._math.numerics import HALF_LOG_TWO_PI
from bayesjax._math.scaling import masked_mean
from bayesjax._math.shapes import Tree
from bayesjax._runtime.eager import (
    either,
    for_each,
    in_jax,
    row_of,
    xp,
)
from bayesjax.families._auto import lines
from bayesjax.families._auto.clock import Clock
from bayesjax.families._auto.innovations import Innovations
from bayesjax.families._auto.likelihoods import COUNTS, NORMAL, Likelihood
from bayesjax.families._auto.lines import LinePrior, Run
from bayesjax.families._auto.seasons import Season
from bayesjax.families._contract.series import Prepared, Series

WANDERS = 0.9  # the memory from which a series is said to
OWN_NOISE_SHAPE = 1.5  # of the prior of a segment's noise, where they need not share one


class Column(NamedTuple):
    """One column's settings. Its amounts have normal noise; its events are counts or flags."""

    likelihood: Likelihood
    outliers: Bool[Array, " points"]
    innovations: Innovations
    season: Season  # two: of the amounts, and of the log of the events' rate or odds
    memory: Float[Array, ""]
    middle: Float[Array, ""]  # the mean and the variance of the levels' prior
    variance: Float[Array, ""]
    noise: Float[Array, ""]  # a variance
    detrended: Float[Array, ""]  # the variance about one straight line
    floor: Float[Array, ""]  # under the noise, as a share of that
    shape: Float[Array, ""]  # half the points that `noise` is worth in each segment
    sloped: Float[Array, ""]
    persistence: Float[Array, ""]  # the coefficient of the previous point's events
    dispersion: Float[Array, ""]  # of counts
    log_weight: Float[Array, ""]  # the prior probability of all this, times the outliers' density

    def standard_innovations(self) -> Innovations:
        """In units of the shared noise."""
        return self.innovations._replace(offsets=self.innovations.offsets / xp.sqrt(self.noise))

    def line_prior(self) -> LinePrior:
        weight = self.noise / self.variance
        return LinePrior(self.shape, weight, self.sloped, lines.start_precision(self.memory))


class Shared(NamedTuple):
    clock: Clock
    mixing: Float[Array, "columns columns"] | None  # from the given columns to unrelated ones
    columns: Column  # stacked

    @classmethod
    def of(cls, settings: Tree) -> "Shared":
        """From `Modes.at`."""
        (clock, mixing), columns = settings
        return cls(clock, mixing, columns)


class Statistics(NamedTuple):
    amounts: Run
    events: tuple[Array, Array, Array] | None


class Prior(NamedTuple):
    amounts: LinePrior
    events: BetaPrior | None


def unmixed(series: Series, mixing: Array | None) -> Float[Array, "columns points"]:
    values = xp.where(series.observed, series.values.reshape(len(series.values), -1).T, 0)
    return values if mixing is None else (mixing[:, :, None] * values).sum(axis=1)


def lagged(events: Array, kept: Array) -> Array:
    """The previous point's events, on a log scale and about their mean."""
    logs = xp.log1p(events)
    return xp.append(0, xp.where(kept, logs - masked_mean(logs, kept), 0)[:-1])


def log_factors(column: Column, events: Array, kept: Array) -> Array:
    """What the season and the previous point add to the log of each point's rate or odds."""
    return (column.season.values[1] + column.persistence * lagged(events, kept)).clip(-12, 12)


def hits_and_misses(column: Column, events: Array, kept: Array) -> tuple[Array, Array]:
    """The powers of p and of 1 - p in each point's likelihood.

    For counts those are the count and a negative binomial's size. For flags they are weighted so
    that the score and the information at the whole series' p are those of a logistic model, which
    has the season and the previous point as an offset.
    """
    factors = kept * xp.exp(log_factors(column, events, kept))
    odds = (events.sum() + 0.5) / (factors @ (events == 0) + 0.5)
    weights = (1 + odds) / (1 + odds * factors)
    return either(
        column.likelihood.kind == COUNTS,
        (events, factors / column.dispersion),
        (weights * events, weights * factors * (1 - events)),
    )


def event_prior(hits: Array, missed: Array) -> BetaPrior:
    """About the whole series' rate, and worth one of the rarer outcome."""
    hits, missed = hits.sum() + 0.5, missed.sum() + 0.5
    rarer = xp.minimum(hits, missed)
    return BetaPrior.about(hits / rarer, missed / rarer, hits, missed)


def log_chances(column: Column, prior: BetaPrior, events: Array, kept: Array) -> Array:
    """Each point's log probability at the prior's reference rate."""
    logs = log_factors(column, events, kept)
    sizes = xp.exp(logs) / column.dispersion
    counted = -prior.log_beta(events + 1, sizes) - xp.log(prior.p * (events + sizes))
    log_odds = xp.log(prior.p / prior.q) + logs
    flagged = events * log_odds - xp.logaddexp(0, log_odds)
    return xp.where(kept, xp.where(column.likelihood.kind == COUNTS, counted, flagged), 0)


def _prepare_column(
    column: Column, values: Array, observed: Array, clock: Clock, discrete: bool
) -> tuple[Statistics, Prior, Array]:
    likelihood, usual = column.likelihood, observed & ~column.outliers
    kept = usual & likelihood.has_amount(values)
    z, rounding, log_slopes = likelihood.transform(values)
    z = xp.where(kept, z - column.season.values[0] - column.middle, 0) / xp.sqrt(column.noise)
    run = lines.single_points(
        z, rounding / column.noise, kept, clock, column.memory, column.standard_innovations()
    )
    by_point = run.first.log_weight + log_slopes - xp.log(column.noise) / 2 - HALF_LOG_TWO_PI
    offset = xp.where(kept, by_point, 0).sum()
    has_events = likelihood.kind != NORMAL
    if not discrete:
        return Statistics(run, None), Prior(column.line_prior(), None), offset
    kept = xp.where(likelihood.kind == COUNTS, usual, observed) & has_events
    events = xp.where(kept, likelihood.events(values), 0)
    powers = hits_and_misses(column, events, kept)
    prior = event_prior(*powers)
    return (
        Statistics(run, prior.statistics(*powers)),
        Prior(column.line_prior(), prior),
        offset + log_chances(column, prior, events, kept).sum(),
    )


def prepare(series: Series, shared: Shared) -> Prepared:
    """A lone column has no axis of its own. On the host, events are left out if none are there."""
    values, kinds = unmixed(series, shared.mixing), shared.columns.likelihood.kind
    discrete, observed = in_jax(kinds) or bool((kinds != NORMAL).any()), series.observed

    def of_column(column: Column, own: Array) -> tuple[Statistics, Prior, Array]:
        return _prepare_column(column, own, observed, shared.clock, discrete)

    if len(values) == 1:
        points, prior, offset = of_column(row_of(shared.columns, 0), values[0])
    else:
        points, prior, offset = for_each(of_column, shared.columns, values)
        points = jax.tree.map(lambda leaf: leaf.T, points)
    return Prepared(points, prior, None, offset.sum(), series.length)


def merge(one: Statistics, other: Statistics) -> Statistics:
    return Statistics(
        lines.merge(one.amounts, other.amounts), jax.tree.map(xp.add, one.events, other.events)
    )


def log_marginal(prior: Prior, statistics: Statistics) -> Array:
    run, events = statistics
    total = lines.weigh_line(prior.amounts, run, lines.fit_line(prior.amounts, run))[0]
    if prior.events is not None and events is not None:
        total += prior.events.log_marginal(*events)
    return total.sum()
