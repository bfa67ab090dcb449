"""All of one column's shared settings: a first guess, and their fit to a partition."""

from typing import NamedTuple

import numpy as np
from jax import Array

from bayesjax._math.numerics import ratio
from bayesjax._runtime.eager import branch, for_each, stacked, xp
from bayesjax.families._auto.amounts import guess_amounts, refit_amounts
from bayesjax.families._auto.events import guess_events, guess_persistence, refit_events
from bayesjax.families._auto.fits import Chain, Partition, fit_amounts, fit_events
from bayesjax.families._auto.innovations import Innovations
from bayesjax.families._auto.likelihoods import HURDLE, NORMAL, Likelihood
from bayesjax.families._auto.lines import MOST_MEMORY
from bayesjax.families._auto.seasons import Problem, Season, no_season, refit_season
from bayesjax.families._auto.shared import Column


class Wanted(NamedTuple):
    """What the user has not ruled out."""

    sloped: float  # the prior probability of a slope in each segment
    memory: bool
    periods: tuple[float, ...] | None  # empty if they are to be found
    outliers: bool


def _problem(
    partition: Partition, response: Array, weights: Array, memory: Array, rough: bool
) -> Problem:
    chain = Chain.of(partition, weights > 0, memory)
    if rough:  # in the steps between points, the first point has none
        weights = weights * (chain.joined | (memory == 0))

    def white(terms: Array) -> Array:
        return chain.whiten(xp.where(chain.kept[:, None], terms, 0)) * weights[:, None]

    def without(terms: Array, term: Array) -> Array:
        totals = partition.totals(term * xp.column_stack([term, terms]))
        return terms - term * ratio(totals[:, 1:], totals[:, :1])[partition.owners]

    constant, times = white(xp.column_stack([chain.kept, partition.clock.times])).T[..., None]
    times = without(times, constant)
    times = times * (abs(times) > 1e-5 * weights[:, None])  # a lone point's is rounding error
    return Problem(
        response, chain.kept, lambda terms: without(without(white(terms), constant), times), rough
    )


def _with_seasons(
    column: Column, partition: Partition, values: Array, wanted: Wanted, *, rough: bool
) -> Column:
    """Of the amounts, and of the events by one step of iteratively reweighted least squares."""
    if wanted.periods is None:
        return column
    likelihood, zeros = column.likelihood, 0 * values

    def of_amounts() -> tuple[Array, Array, Array]:
        z = likelihood.transform(values)[0]
        if rough:
            return (
                z,
                zeros + (partition.observed & likelihood.has_amount(values)),
                MOST_MEMORY + zeros[0],
            )
        fit = fit_amounts(column, partition, values)
        return (
            z,
            fit.chain.kept
            * column.innovations.weights
            / xp.sqrt(fit.noise * column.noise)[partition.owners],
            column.memory,
        )

    def of_events() -> tuple[Array, Array, Array]:
        fit = fit_events(column, partition, values)
        working = column.season.values[1] + (fit.events - fit.means) / fit.slopes
        return working, fit.kept * fit.slopes / xp.sqrt(fit.variances), zeros[0]

    def refit(season: Season, is_events: Array, needed: Array) -> Season:
        def fitted() -> Season:
            problem = _problem(partition, *branch(is_events, of_events, of_amounts), rough)
            return refit_season(season, problem, partition.clock, bool(wanted.periods))

        return branch(needed, fitted, lambda: season)

    needed = xp.array([likelihood.kind <= HURDLE, likelihood.kind != NORMAL])
    return column._replace(season=for_each(refit, column.season, np.array([False, True]), needed))


def blank(likelihood: Likelihood, partition: Partition, wanted: Wanted) -> Column:
    one, season = 1 + 0 * likelihood.unit, no_season(partition.clock, wanted.periods or ())
    return Column(
        likelihood,
        partition.observed & False,
        Innovations(0 * likelihood.kind, one, one + season.values, season.values, season.values),
        stacked([season, season]),
        memory=0 * one,
        middle=0 * one,
        variance=one,
        noise=one,
        detrended=one,
        floor=0 * one,
        shape=one * xp.maximum(partition.observed.sum() / 2, 2),
        sloped=one * wanted.sloped,
        persistence=0 * one,
        dispersion=one,
        log_weight=0 * one,
    )


def first_guess(
    likelihood: Likelihood, partition: Partition, values: Array, wanted: Wanted
) -> Column:
    """With no partition known, no memory, and one noise for all."""
    guess, given = blank(likelihood, partition, wanted), (partition, values, wanted.outliers)
    counted = branch(likelihood.kind > HURDLE, lambda: guess_events(guess, *given), lambda: guess)
    seasonal = _with_seasons(counted, partition, values, wanted, rough=True)
    column = branch(
        likelihood.kind != NORMAL,
        lambda: guess_persistence(seasonal, partition, values),
        lambda: seasonal,
    )
    return branch(likelihood.kind <= HURDLE, lambda: guess_amounts(column, *given), lambda: column)


def refit(column: Column, partition: Partition, values: Array, wanted: Wanted) -> Column:
    seasonal = _with_seasons(column, partition, values, wanted, rough=False)
    known = seasonal.season.log_weight.sum() + column.likelihood.log_weight
    start, kind = seasonal._replace(log_weight=known), column.likelihood.kind
    given = partition, values, wanted.outliers
    fitted = branch(kind <= HURDLE, lambda: refit_amounts(start, *given), lambda: start)
    return branch(kind != NORMAL, lambda: refit_events(fitted, *given), lambda: fitted)
