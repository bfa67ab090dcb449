"""The persistence, dispersion and outliers of a column's counts or flags."""

import math

from jax import Array

from bayesjax._math.numerics import ratio
from bayesjax._math.scaling import masked_mean
from bayesjax._runtime.eager import gammaln, xp
from bayesjax.families._auto import outliers
from bayesjax.families._auto.fits import EventFit, Partition, fit_events
from bayesjax.families._auto.likelihoods import COUNTS
from bayesjax.families._auto.robust import TINY, previous
from bayesjax.families._auto.shared import Column, lagged

_LEAST_DISPERSION = 1e-4  # over the mean count: as good as Poisson
_PERSISTENCE_SD = 2.5
_SCALE_OF_ROOTS = 0.6  # a Poisson count's root has a standard deviation of about 0.5


def _with_dispersion(column: Column, fit: EventFit, squares: Array) -> Column:
    """By the method of moments, from each count's squared deviation."""
    counted, mean = column.likelihood.kind == COUNTS, masked_mean(fit.events, fit.kept) + TINY
    trust = fit.kept / (1 + column.dispersion * fit.means) ** 2
    dispersion = ratio(trust @ (squares - fit.means), trust @ fit.means**2)
    dispersion = xp.maximum(dispersion, _LEAST_DISPERSION / mean)
    cost = math.log(2) + xp.log1p(dispersion * mean * fit.kept.sum() ** 0.5) / 2
    return column._replace(
        dispersion=xp.where(counted, dispersion, 1), log_weight=column.log_weight - counted * cost
    )


def guess_events(column: Column, partition: Partition, values: Array, robust: bool) -> Column:
    """From the steps between neighbours, which few changes touch."""
    wild = outliers.suspects(xp.sqrt(abs(values) + 0.375), partition.observed, _SCALE_OF_ROOTS)
    column = column._replace(outliers=wild & robust & (column.likelihood.kind == COUNTS))
    fit = fit_events(column, partition, values)
    before = previous(fit.kept)
    return _with_dispersion(column, fit, (before >= 0) * (fit.events - fit.events[before]) ** 2 / 2)


def _with_persistence(column: Column, fit: EventFit, partition: Partition) -> Column:
    """One step of Fisher scoring."""
    weights, lag = fit.kept * fit.slopes**2 / fit.variances, lagged(fit.events, fit.kept)
    lag = lag - ratio(
        *partition.totals(xp.column_stack([weights * lag, weights]))[partition.owners].T
    )
    information, remembers = weights @ lag**2 + _PERSISTENCE_SD**-2, column.memory > 0
    score = (fit.kept * fit.slopes / fit.variances * (fit.events - fit.means)) @ lag
    step = (score - column.persistence / _PERSISTENCE_SD**2) / information
    persistence = xp.maximum(column.persistence + xp.clip(step, -3, 3), 0) * remembers
    cost = (persistence / _PERSISTENCE_SD) ** 2 / 2 + xp.log1p(information * _PERSISTENCE_SD**2) / 2
    return column._replace(persistence=persistence, log_weight=column.log_weight - remembers * cost)


def guess_persistence(column: Column, partition: Partition, values: Array) -> Column:
    """With no change; changes would take its place."""
    fitted = column._replace(memory=column.memory + 1)
    for _ in range(4):
        fitted = _with_persistence(fitted, fit_events(fitted, partition, values), partition)
    return column._replace(persistence=fitted.persistence)


def _with_outliers(column: Column, fit: EventFit, observed: Array, values: Array) -> Column:
    counted, size, means = column.likelihood.kind == COUNTS, 1 / column.dispersion, fit.means
    counts = xp.where(counted, values, 0)
    usual = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
    usual = usual + counts * xp.log(means / (means + size)) - size * xp.log1p(means / size)
    densities = outliers.log_density(counts - means, xp.sqrt(fit.variances + 1))
    odds = outliers.log_odds(column.outliers, observed) + densities - usual
    wild = xp.where(counted, observed & (odds > 0), column.outliers)
    log_weight = counted * outliers.log_weight(wild, observed, densities, odds)
    return column._replace(outliers=wild, log_weight=column.log_weight + log_weight)


def refit_events(column: Column, partition: Partition, values: Array, robust: bool) -> Column:
    fit = fit_events(column, partition, values)
    column = _with_outliers(column, fit, partition.observed, values) if robust else column
    column = _with_persistence(column, fit, partition)
    return _with_dispersion(column, fit, (fit.events - fit.means) ** 2)
