"""The noise, memory and outliers of a column's amounts."""

import numpy as np
from jax import Array

from bayesjax._math.numerics import HALF_LOG_TWO_PI, positive_log, ratio
from bayesjax._math.scaling import masked_mean
from bayesjax._runtime.eager import branch, xp
from bayesjax.families._auto import outliers
from bayesjax.families._auto.fits import AmountFit, Partition, fit_amounts
from bayesjax.families._auto.innovations import (
    HEAVY_TAILS,
    LOCAL_LEVEL,
    fit_heavy_tails,
    fit_local_level,
)
from bayesjax.families._auto.lines import MOST_MEMORY, Link
from bayesjax.families._auto.robust import TINY, following, previous, scale_of
from bayesjax.families._auto.shared import Column

_LOG_NOISE_RANGE = 20.0  # over which the prior of the shared variance's log is flat
_LEAST_MEMORY = 0.05
_WIDE_STEP = 5.0  # in standard deviations of an innovation
_SMOOTHING_COST = 1.8  # in log probability: which share of each innovation is undone


def _with_spread(column: Column, partition: Partition, values: Array) -> Column:
    """The levels' prior follows the values, and the noise is no finer than they are."""
    z, rounding, _ = column.likelihood.transform(values)
    kept = partition.observed & column.likelihood.has_amount(values) & ~column.outliers
    z = z - column.season.values[0]
    middle = masked_mean(z, kept)
    variance = masked_mean((z - middle) ** 2 + rounding, kept)
    variance = xp.where(variance > 1e-20, variance, 1)
    precision = np.finfo(z.dtype).eps * 50 * xp.minimum(kept.sum(), 1000)
    least = xp.maximum(precision * variance, masked_mean(rounding, kept))
    times = kept * (partition.clock.times - masked_mean(partition.clock.times, kept))
    detrended = masked_mean((z - middle - times * ratio(times @ z, times @ times)) ** 2, kept)
    noise = xp.maximum(column.noise, least)
    return column._replace(middle=middle, variance=variance, detrended=detrended, noise=noise)


def guess_amounts(column: Column, partition: Partition, values: Array, robust: bool) -> Column:
    """From the steps between neighbours, which few changes touch, as if there were no memory."""
    z, rounding, _ = column.likelihood.transform(values)
    z = z - column.season.values[0]
    marks = partition.observed & column.likelihood.has_amount(values)
    wild = outliers.suspects(z, marks, xp.sqrt(masked_mean(rounding, marks) * 3) + TINY) & robust
    before = previous(marks & ~wild)
    steps, pairs = z - z[before], marks & ~wild & (before >= 0)
    drift = masked_mean(steps, pairs) * (column.sloped > 0)
    noise = xp.minimum(scale_of(steps, pairs), scale_of(steps - drift, pairs)) ** 2 / 2
    return _with_spread(column._replace(outliers=wild, noise=noise), partition, values)


def _pooled_noise(fit: AmountFit, shape: Array) -> tuple[Array, Array]:
    """The likeliest shared variance, over the present one; and the log prior mass around it."""
    sizes = fit.run.size
    noise = (fit.squares.sum() + TINY) / (sizes.sum() + TINY)
    for _ in range(3):
        weights = (sizes > 0) / (2 * shape * noise + fit.squares)
        noise = (weights @ fit.squares + TINY) / (weights @ sizes + TINY)
    precision = (shape * sizes / (sizes + 2 * shape)).sum() + TINY
    return noise, xp.minimum(HALF_LOG_TWO_PI - xp.log(precision * _LOG_NOISE_RANGE**2) / 2, 0)


def _memory(column: Column, fit: AmountFit, partition: Partition, left: Array) -> tuple[Array, ...]:
    """Its estimate, what that multiplies the noise by, and the log prior mass near it."""
    (kept, before, joined, _), ticks = fit.chain, partition.clock.ticks
    pairs = kept & joined & (ticks - ticks[before] < 1.5)
    now, earlier = (
        xp.where(pairs, x, 0) * column.innovations.weights / fit.noise[partition.owners] ** 0.5
        for x in (left, left[before])
    )
    count, fitted = xp.maximum(pairs.sum(), 1), ((fit.run.size > 0) * (1 + fit.sloped)).sum()
    memory = ratio(now @ earlier, earlier @ earlier)
    memory = memory + (fitted * (1 + memory) + 2 * memory) / count  # the bias of least squares
    remembers = column.memory > 0
    memory = xp.clip(memory, _LEAST_MEMORY, MOST_MEMORY) * remembers
    old, new = (((now - phi * earlier) ** 2).sum() for phi in (column.memory, memory))
    # Its prior is the arcsine law, under which every estimate stands for the same mass.
    log_mass = remembers * xp.minimum(xp.log(8 / (np.pi * count)) / 2, 0)
    return memory, xp.clip(ratio(new, old, 1), 0.1, 10), log_mass


def _outliers(
    column: Column, fit: AmountFit, partition: Partition, left: Array, marks: Array
) -> tuple[Array, Array]:
    """Each point is judged by the fit and its two neighbours' noise. Also their log weight."""
    (kept, before, joined, (back, back_weight)), (_, clock, owners) = fit.chain, partition
    later = following(kept)
    leads = (later >= 0) & (owners[later] == owners)
    ticks = xp.where(leads, clock.ticks[later] - clock.ticks, 1)
    ahead, ahead_weight = Link.over(ticks, column.memory)
    sharpness = back_weight**2 + leads * (ahead * ahead_weight) ** 2
    pull = back * back_weight**2 * left[before] + leads * ahead * ahead_weight**2 * left[later]
    surprise, noise = left - pull / sharpness, fit.noise[owners]
    variance = noise / sharpness + fit.rounding
    usual = -(surprise**2 / variance + positive_log(variance)) / 2 - HALF_LOG_TWO_PI
    densities = outliers.log_density(surprise, xp.sqrt(noise))
    odds = outliers.log_odds(column.outliers, marks) + densities - usual
    # With memory, an outlier makes its neighbours look like one too.
    rivals = xp.maximum(xp.where(joined, odds[before], 0), xp.where(leads, odds[later], 0))
    wild = marks & (odds > 0) & (column.outliers | (odds >= rivals) | (column.memory == 0))
    return wild, outliers.log_weight(wild, marks, densities + fit.log_slopes, odds)


def refit_amounts(column: Column, partition: Partition, values: Array, robust: bool) -> Column:
    fit = fit_amounts(column, partition, values)
    marks = partition.observed & column.likelihood.has_amount(values)
    left = xp.where(marks, fit.residuals(partition.clock, partition.owners), 0)
    noise, of_noise = _pooled_noise(fit, column.shape)
    memory, gain, of_memory = _memory(column, fit, partition, left)
    fitted = column._replace(
        memory=memory,
        noise=column.noise * noise * gain,
        log_weight=column.log_weight + of_noise + of_memory,
    )

    def with_outliers() -> Column:
        wild, log_weight = _outliers(column, fit, partition, left, marks)
        return fitted._replace(outliers=wild, log_weight=fitted.log_weight + log_weight)

    def with_tails() -> Column:
        """A segment's first point is weighed as the last one's next, which is what it must beat."""
        before, (_, clock, owners) = fit.chain.before, partition
        ticks = xp.where(before >= 0, clock.ticks - clock.ticks[before], 1)
        carried, weight = Link.over(ticks, memory)
        errors = (fit.residuals(clock, owners[before]) - carried * left[before]) * weight
        innovations, variance = fit_heavy_tails(errors, marks & (before >= 0), column.innovations)
        return fitted._replace(innovations=innovations, noise=column.noise * variance)

    def with_local_level() -> Column:
        """Its outliers stay as first guessed. Only a wide step at a change is no innovation, or
        any change would count against its own absence.
        """
        (kept, before, joined, _), (_, clock, owners) = fit.chain, partition
        steps = fit.residuals(clock, owners[before]) - left[before]
        usual = kept & (before >= 0) & (joined | (abs(steps) < _WIDE_STEP))
        innovations, variance = fit_local_level(
            xp.sqrt(column.noise) * steps, usual, column.innovations
        )
        densities = outliers.log_density(steps, 1) + fit.log_slopes
        of_outliers = outliers.log_weight(column.outliers, marks, densities, np.inf) * robust
        log_weight = column.log_weight + of_noise + of_outliers - _SMOOTHING_COST
        return column._replace(innovations=innovations, noise=variance, log_weight=log_weight)

    law = column.innovations.law
    chosen = branch(
        law == LOCAL_LEVEL,
        with_local_level,
        lambda: branch(law == HEAVY_TAILS, with_tails, with_outliers) if robust else fitted,
    )
    return _with_spread(chosen, partition, values)
