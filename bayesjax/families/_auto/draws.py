"""On the host: the segments' parameters drawn given a partition, and each point's law at them."""

from typing import Any

import jax
import numpy as np
from scipy import special, stats

from bayesjax._runtime.eager import row_of
from bayesjax.families._auto import outliers
from bayesjax.families._auto.describe import partition_of
from bayesjax.families._auto.fits import Partition, fit_events, unfloored
from bayesjax.families._auto.innovations import HEAVY_TAILS
from bayesjax.families._auto.likelihoods import COUNTS, FLAGS, NORMAL
from bayesjax.families._auto.shared import Column, Shared, unmixed
from bayesjax.families._contract.learning import Completed
from bayesjax.families._contract.series import Series

Generator = np.random.Generator


def _of_amounts(
    column: Column, partition: Partition, values: Any, count: int, generator: Generator
) -> Completed:
    """Each point is judged, and drawn again, given the point before it."""
    column, fit = unfloored(column, partition, values)
    line, owners, scale = fit.line, partition.owners, np.sqrt(column.noise)
    shape = count, len(fit.squares)
    noises = np.sqrt(
        (2 * column.shape + fit.squares)
        / generator.chisquare(2 * column.shape + fit.run.size, shape)
    )
    slopes = generator.normal(line.slope, noises / np.sqrt(line.slope_precision))
    slopes *= generator.random(shape) < fit.sloped
    levels = generator.normal(
        line.flat_level - line.tilt * slopes, noises / np.sqrt(line.level_precision)
    )
    left = (
        fit.z
        - levels[:, owners]
        - slopes[:, owners] * (partition.clock.times - line.middle[owners])
    )
    (_, before, joined, link), innovations = fit.chain, column.standard_innovations()
    errors = left - link.carried * left[:, before] + joined * innovations.offsets
    widths = noises[:, owners] / link.weight * np.where(joined, innovations.weights, 1)
    law = stats.t(innovations.df) if innovations.law == HEAVY_TAILS else stats.norm
    share = column.outliers.sum() / partition.observed.sum()
    log_densities = fit.log_slopes + np.logaddexp(
        np.log1p(-share) + law.logpdf(errors / widths) - np.log(widths),
        np.log(share) + outliers.log_density(errors, noises[:, owners]),
    )
    again = np.where(
        generator.random(errors.shape) < share,
        outliers.WIDTH * noises[:, owners] * generator.standard_cauchy(errors.shape),
        widths * law.rvs(size=errors.shape, random_state=generator),
    )
    restore = column.likelihood.restore
    z = column.middle + column.season.values[0] + scale * (fit.z - errors + again)
    centres = column.middle + scale * levels
    level, factor = restore(
        centres + column.likelihood.skew_shift(centres, column.noise * noises**2)
    )
    parameters = {
        "level": level,
        "slope": factor * scale * slopes / partition.clock.unit,
        "noise": factor * scale * noises,
    }
    return Completed(parameters, log_densities, restore(z)[0])


def _of_events(
    column: Column, partition: Partition, values: Any, count: int, generator: Generator
) -> Completed:
    fit, likelihood = fit_events(column, partition, values), column.likelihood
    hits, misses = (fit.totals + np.array([fit.prior.a, fit.prior.b])).T
    own = np.divide(*(generator.gamma(part, size=(count, len(part))) for part in (hits, misses)))
    odds = own[:, partition.owners] * np.exp(fit.log_factors)
    if likelihood.kind == COUNTS:
        law, rate = stats.nbinom(1 / column.dispersion, 1 / (1 + odds)), own / column.dispersion
    else:
        law, rate = stats.bernoulli(special.expit(np.log(odds))), own / (1 + own)
    events, again = likelihood.events(values), law.rvs(odds.shape, random_state=generator)
    if likelihood.kind == FLAGS:
        again = likelihood.atom + likelihood.resolution * again
    return Completed({"rate": rate}, law.logpmf(events), again)


def _of_column(column: Column, partition: Partition, values: Any, *rest: Any) -> Completed:
    likelihood, given = column.likelihood, (column, partition, values, *rest)
    if likelihood.kind in (COUNTS, FLAGS):
        return _of_events(*given)
    amounts = _of_amounts(*given)
    if likelihood.kind == NORMAL:
        return amounts
    events = _of_events(*given)
    return Completed(
        amounts.parameters | events.parameters,
        events.log_likelihood + np.where(values != likelihood.atom, amounts.log_likelihood, 0),
        np.where(events.predictive, amounts.predictive, likelihood.atom),
    )


def complete(
    series: Series, shared: Shared, changepoints: np.ndarray, count: int, generator: Generator
) -> Completed:
    partition = partition_of(series, shared, changepoints)
    each = [
        _of_column(row_of(shared.columns, at), partition, values, count, generator)
        for at, values in enumerate(unmixed(series, shared.mixing))
    ]
    absent = np.full((count, len(changepoints) + 1), np.nan)
    names = ("level", "slope", "noise", "rate")
    padded = [
        own._replace(parameters={x: own.parameters.get(x, absent) for x in names}) for own in each
    ]
    parameters, logs, again = jax.tree.map(lambda *own: np.stack(own, axis=-1), *padded)
    if shared.mixing is not None:
        back = np.linalg.inv(shared.mixing).T
        for name, power in (("level", 1), ("slope", 1), ("noise", 2)):
            mixed = (np.nan_to_num(parameters[name]) ** power @ back**power) ** (1 / power)
            parameters[name] = mixed + 0 * parameters[name]
        again = again @ back
    unseen = np.where(series.observed, 0, np.nan)
    return Completed(
        {
            name: part.reshape(*absent.shape, *series.values.shape[1:])
            for name, part in parameters.items()
        },
        logs.sum(axis=-1) + unseen,
        (again + unseen[:, None]).reshape(count, *series.values.shape),
    )
