"""One column's segments, fitted given a partition and the shared settings, in linear time."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from bayesjax._math.conjugate import BetaPrior
from bayesjax._runtime.eager import bin_totals, in_jax, xp
from bayesjax.families._auto import lines
from bayesjax.families._auto.clock import Clock
from bayesjax.families._auto.likelihoods import COUNTS
from bayesjax.families._auto.lines import First, Line, Link, Run, Sums
from bayesjax.families._auto.robust import previous
from bayesjax.families._auto.shared import Column, event_prior, hits_and_misses, log_factors


class Partition(NamedTuple):
    observed: Bool[Array, " points"]
    clock: Clock
    owners: Int[Array, " points"]  # each point's segment

    def totals(self, terms: Float[Array, "points terms"]) -> Any:
        """A row a segment. Under a trace there is room for one segment a point."""
        if in_jax(terms, self.owners):
            return bin_totals(terms, self.owners, len(self.owners))
        return np.add.reduceat(terms, np.flatnonzero(np.diff(self.owners, prepend=-1)))


class Chain(NamedTuple):
    """How each point follows the last kept one of its segment."""

    kept: Bool[Array, " points"]
    before: Int[Array, " points"]
    joined: Bool[Array, " points"]  # whether there is one
    link: Link

    @classmethod
    def of(cls, partition: Partition, kept: Array, memory: Array, weights: Any = 1) -> "Chain":
        before, ticks = previous(kept), partition.clock.ticks
        joined = (before >= 0) & (partition.owners[before] == partition.owners)
        carried, weight = Link.over(xp.where(joined, ticks - ticks[before], 1), memory)
        first = xp.sqrt(lines.start_precision(memory))
        return cls(
            kept, before, joined, Link(joined * carried, xp.where(joined, weight * weights, first))
        )

    def whiten(self, terms: Float[Array, "points terms"]) -> Float[Array, "points terms"]:
        carried, weight = self.link
        return (terms - carried[:, None] * terms[self.before]) * weight[:, None]


def _segment_runs(
    partition: Partition, chain: Chain, z: Array, rounding: Array, offsets: Array
) -> Run:
    """What merging each segment's points would give."""
    times, (kept, before, joined, link) = partition.clock.times, chain
    terms = xp.column_stack([0 * z, times, z])
    origins = partition.totals(terms * (kept & ~joined)[:, None])
    terms = terms - origins[partition.owners] + np.array([1, 0, 0])
    a, b, e = chain.whiten(terms).T * (kept & joined)
    e = e + offsets * link.weight * (kept & joined)
    rounding = rounding * kept * (1 + link.carried**2) * link.weight**2
    elapsed = (times - times[before]) * (kept & joined)
    products = [kept, elapsed, a * a, a * b, b * b, a * e, b * e, e * e + rounding]
    size, span, *sums = partition.totals(xp.array(products).T).T
    zero, time, value = origins.T
    return Run(size, time + span, First(zero, time, value, zero, zero, zero, zero), Sums(*sums))


class AmountFit(NamedTuple):
    """Each segment's line, in units of the shared noise about the levels' mean."""

    chain: Chain
    z: Float[Array, " points"]  # without the season
    rounding: Float[Array, " points"]
    log_slopes: Float[Array, " points"]  # of z in the values
    run: Run
    line: Line
    sloped: Float[Array, " segments"]  # the probability
    squares: Float[Array, " segments"]
    noise: Float[Array, " segments"]  # each one's own variance

    def residuals(self, clock: Clock, owners: Int[Array, " points"]) -> Float[Array, " points"]:
        """From the lines of these segments."""
        line, slopes = self.line, self.sloped * self.line.slope
        elapsed = clock.times - (line.middle + line.tilt)[owners]
        return self.z - line.flat_level[owners] - slopes[owners] * elapsed


def fit_amounts(column: Column, partition: Partition, values: Array) -> AmountFit:
    z, rounding, log_slopes = column.likelihood.transform(values)
    marks, scale = partition.observed & column.likelihood.has_amount(values), xp.sqrt(column.noise)
    z = xp.where(marks, z - column.season.values[0] - column.middle, 0) / scale
    chain = Chain.of(partition, marks & ~column.outliers, column.memory, column.innovations.weights)
    rounding = rounding / column.noise
    prior, offsets = column.line_prior(), column.standard_innovations().offsets
    run = _segment_runs(partition, chain, z * chain.kept, rounding, offsets)
    line = lines.fit_line(prior, run)
    sloped = lines.weigh_line(prior, run, line)[1]
    squares = line.flat_squares + sloped * (line.squares - line.flat_squares)
    noise = (2 * column.shape + squares) / (2 * column.shape + run.size)
    return AmountFit(
        chain, z, rounding, log_slopes - xp.log(scale), run, line, sloped, squares, noise
    )


def unfloored(column: Column, partition: Partition, values: Array) -> tuple[Column, AmountFit]:
    """On the host: with the noise that is there, and not the least that the search allowed."""
    exact = column.likelihood._replace(resolution=0 * column.noise)
    column, least = column._replace(likelihood=exact), 1e-16 * column.variance
    for _ in range(12):
        fit = fit_amounts(column, partition, values)
        weights = (fit.run.size > 0) / (2 * column.shape + fit.squares)
        gain = (weights @ fit.squares) / (weights @ fit.run.size)
        if not abs(gain - 1) > 0.01 or (gain < 1 and column.noise == least):
            break
        column = column._replace(noise=np.maximum(column.noise * gain, least))
    else:
        fit = fit_amounts(column, partition, values)
    return column, fit


class EventFit(NamedTuple):
    events: Float[Array, " points"]
    kept: Bool[Array, " points"]
    means: Float[Array, " points"]
    slopes: Float[Array, " points"]  # of the means in the log factor
    variances: Float[Array, " points"]
    log_factors: Float[Array, " points"]
    prior: BetaPrior
    totals: Float[Array, "segments 2"]  # of events and misses


def fit_events(column: Column, partition: Partition, values: Array) -> EventFit:
    counted = column.likelihood.kind == COUNTS
    kept = partition.observed & ~(column.outliers & counted)
    events = xp.where(kept, column.likelihood.events(values), 0)
    powers = hits_and_misses(column, events, kept)
    prior, totals = event_prior(*powers), partition.totals(xp.column_stack(powers))
    hits, sizes = totals[partition.owners].T
    logs = log_factors(column, events, kept)
    odds = (hits + prior.a) / (sizes + prior.b) * xp.exp(logs)
    means = xp.where(counted, odds / column.dispersion, odds / (1 + odds))
    slopes = xp.where(counted, means, means / (1 + odds))
    variances = slopes * (1 + counted * means * column.dispersion)
    return EventFit(events, kept, means, slopes, variances, logs, prior, totals)
