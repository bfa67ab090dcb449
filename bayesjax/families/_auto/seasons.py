"""Seasons that the segments share: found in a periodogram, and fitted as harmonics."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._math.linalg import inverse_root
from bayesjax._math.numerics import positive_log
from bayesjax._math.scaling import masked_mean
from bayesjax._runtime.eager import (
    bin_totals,
    branch,
    in_jax,
    loop,
    rfft,
    xp,
)
from bayesjax._runtime.padding import power_of_two_below
from bayesjax.families._auto.clock import Clock
from bayesjax.families._auto.robust import TINY, local_mean, scale_of

LEARNED = 2  # the most seasons that are found; a week's harmonics hold its days' too
_HARMONICS = 96  # of each season are considered, and
_WAVES = 24  # of them all are fitted
_FINE = 4  # frequencies for each that the series resolves
_DIVISORS = 12  # the strongest wave may be this high a harmonic
_CALENDAR = (1.0, 7.0, 365.25)  # a day, a week and a year, or a year where times are years
_SIGNIFICANT = 4.0  # a wave's power over the noise's
_SEASON_COST = 3.5  # in log probability, for a period of the calendar
_STRAY_LINE = 4.0
_STEPS = 7


class Season(NamedTuple):
    values: Float[Array, " points"]
    frequencies: Float[Array, " seasons"]  # in cycles a step; 0 for none
    powers: Float[Array, "seasons harmonics"]  # over the noise's; 0 for a wave that is not fitted
    log_odds: Float[Array, " seasons"]  # for each against none
    log_weight: Float[Array, ""]  # the prior probability of the fit, less that of no season


class Problem(NamedTuple):
    """A regression of `response` on waves."""

    response: Float[Array, " points"]
    kept: Bool[Array, " points"]
    # To rows of unit, independent noise, less what the segments' own lines can explain.
    whiten: Callable[[Float[Array, "points terms"]], Float[Array, "points terms"]]
    rough: bool  # whether changes, outliers and the noise's spectrum are yet unknown


def no_season(clock: Clock, periods: tuple[float, ...]) -> Season:
    """Given periods count weekdays where the series has no weekends, unless they are weeks."""
    given = np.array([1 / period for period in periods] or [0.0] * LEARNED)
    in_days = np.array([period % 7 == 0 or period >= 360 for period in periods] or True)
    given = given * xp.where(clock.workdays & ~in_days, 5 / 7, 1)
    powers = 0 * _harmonics(given)
    return Season(0 * clock.times, given, powers, 0 * given, powers.sum())


class _Spectrum(NamedTuple):
    ratios: Array  # of the periodogram to its background
    background: Array

    def at(self, frequencies: Array) -> tuple[Array, Array]:
        bins = (frequencies * 2 * (len(self.ratios) - 1)).round().astype(int)
        valid = (frequencies > 0) & (bins < len(self.ratios))
        bins = xp.clip(bins, 0, len(self.ratios) - 1)
        return xp.where(valid, self.ratios[bins], 0), self.background[bins]


def _spectrum(residuals: Array, problem: Problem, clock: Clock) -> _Spectrum:
    size = 2 * _FINE * power_of_two_below(max(len(residuals) - 1, 4))
    waves = rfft(bin_totals(residuals, clock.phases.round().astype(int) % size, size))
    power = (waves.real**2 + waves.imag**2) / xp.maximum(problem.kept.sum(), 1) + TINY
    coarse = power[::_FINE]
    # A geometric mean, which the lines themselves raise little.
    background = 1.78 * xp.exp(local_mean(positive_log(coarse), coarse > 0, 12))
    background = xp.repeat(background, _FINE)[: len(power)]
    background = xp.maximum(background, xp.where(problem.rough, 1e-3, 1))
    return _Spectrum(power / background, background)


def _harmonics(frequencies: Array) -> Array:
    return frequencies[:, None] * np.arange(1, _HARMONICS + 1)


def _named(frequencies: Array, clock: Clock) -> tuple[Array, Array]:
    """The nearest of a whole number of steps, and of the calendar."""
    calendar = clock.unit / xp.array(_CALENDAR)
    nearest = calendar[xp.argmin(abs(frequencies[:, None] / calendar - 1), axis=1)]
    return 1 / xp.round(1 / xp.maximum(frequencies, 1e-9)), nearest


def _cost(frequencies: Array, clock: Clock) -> Array:
    """Minus the log prior probability of each period."""
    whole, calendar = _named(frequencies, clock)
    free = xp.log(1 + clock.phases[-1]) + _SEASON_COST
    by_steps = xp.where(frequencies == whole, xp.minimum(_SEASON_COST - xp.log(whole), free), free)
    return xp.where(abs(frequencies / calendar - 1) < 1e-3, _SEASON_COST, by_steps)


def _with_another(season: Season, spectrum: _Spectrum, clock: Clock) -> Season:
    """The best comb of harmonics through the highest peak, or of the calendar, in a free slot."""
    span, last = clock.phases[-1] + 1, len(spectrum.ratios) - 1
    axis = np.arange(last + 1) / (2 * last)
    cycles = axis[:, None] / xp.maximum(season.frequencies, 1e-9)
    taken = abs(cycles - cycles.round()) * season.frequencies * span < 1.5
    taken &= (season.frequencies > 0) & (cycles < _HARMONICS)
    free = spectrum._replace(ratios=xp.where(taken.any(axis=1), 0, spectrum.ratios))
    top = xp.argmax(xp.where(axis * span > 2.8, free.ratios, 0))
    left, peak, right = (free.ratios * free.background)[xp.array([top - 1, top, top + 1]) % last]
    shift = xp.clip((left - right) / xp.minimum(2 * (left + right - 2 * peak), -TINY), -1, 1)
    found = xp.minimum((top + shift) / (2 * last), 0.5) / np.arange(1, _DIVISORS + 1)
    calendar = clock.unit / xp.array(_CALENDAR)
    tried = xp.concatenate([found, _named(found, clock)[0], calendar])
    possible = tried * span > xp.where(np.arange(len(tried)) >= 2 * _DIVISORS, 1.9, 2.8)

    waves = _harmonics(tried)
    chances = 0.8 / np.arange(1, _HARMONICS + 1)
    each = xp.logaddexp(xp.log1p(-chances), xp.log(chances / 10) + 0.9 * free.at(waves)[0])
    # A line that is no harmonic of the peak may be another season's, so it is weak evidence.
    multiples = waves / found[0]
    each = xp.where(abs(multiples - multiples.round()) < 0.05, each, xp.minimum(each, _STRAY_LINE))
    scores = (each * (waves <= 0.5001)).sum(axis=1) - _cost(tried, clock)
    scores = xp.where(possible & (tried <= 0.5), scores, -np.inf)
    best, slot = xp.argmax(scores), xp.argmin(season.frequencies)
    takes = (scores[best] > 0) & (season.frequencies[slot] == 0)
    takes = takes & (slot == np.arange(len(season.frequencies)))
    return season._replace(frequencies=xp.where(takes, tried[best], season.frequencies))


def _regress(
    season: Season, problem: Problem, clock: Clock, spectrum: _Spectrum, weights: Array, given: bool
) -> Season:
    """Fit the strongest harmonics, and take a Gauss-Newton step in each free frequency."""
    frequencies, count = _harmonics(season.frequencies), len(season.frequencies)
    seen, background = spectrum.at(frequencies)
    # A harmonic that two seasons have belongs to the first.
    cycles = frequencies[:, :, None] / xp.maximum(season.frequencies, 1e-9)
    repeats = abs(cycles - cycles.round()) * season.frequencies * clock.phases[-1] < 0.5
    repeats &= (season.frequencies > 0) & np.tri(count, k=-1, dtype=bool)[:, None]
    usable = (frequencies > 0) & (frequencies <= 0.5001) & ~repeats.any(axis=2)
    # In a first fit the lines of a sharp season hide each other, so low harmonics all get a try.
    new = ~season.powers.any(axis=1, keepdims=True) & (np.arange(_HARMONICS) < _WAVES // 2)
    promise = xp.where(usable, season.powers + seen + _SIGNIFICANT * new, 0).ravel()
    waves = _WAVES if in_jax(promise) else int(np.clip(sum(promise > _SIGNIFICANT), 1, _WAVES))
    picked = xp.argsort(-promise, stable=True)[:waves]
    used, owners = promise[picked] > _SIGNIFICANT, picked // _HARMONICS == np.arange(count)[:, None]

    span = clock.phases[-1] + 1
    times = clock.phases - span / 2
    angles = 2 * np.pi * (times[:, None] * frequencies.ravel()[picked] % 1)
    cosines, sines = used * xp.cos(angles), used * xp.sin(angles)
    # The last fit's derivative in each frequency, from its projection on the waves.
    along = [
        2 * masked_mean(season.values[:, None] * x, problem.kept[:, None]) for x in (cosines, sines)
    ]
    turning = (along[1] * cosines - along[0] * sines) * (picked % _HARMONICS + 1)
    drift = 2 * np.pi * times[:, None] * (turning @ owners.T) * (not given) / span
    terms = xp.concatenate([cosines, sines, drift], axis=1)
    rows = problem.whiten(xp.column_stack([terms, problem.response])) * weights[:, None]
    products = rows.T @ rows
    gram, moments = products[:-1, :-1], products[:-1, -1]
    precisions = xp.diagonal(gram)
    ridge = 1e-5 * precisions + 1e-9 * precisions.max() + TINY
    inverse = inverse_root(gram + xp.diag(ridge))
    coefficients = inverse @ (inverse.T @ moments)
    variances = xp.sum(inverse**2, axis=1)

    def by_wave(by_term: Array) -> Array:
        return by_term[:waves] + by_term[waves : 2 * waves]

    noise = xp.where(problem.rough, background.ravel()[picked], 1)
    powers = by_wave(coefficients**2 * precisions) / 2 / noise
    strong = used & (powers > _SIGNIFICANT)
    typical = owners.T @ (
        owners @ (strong * by_wave(coefficients**2)) / (2 * (owners & strong).sum(axis=1) + TINY)
    )
    occam = by_wave(xp.log1p(xp.tile(typical / noise, 2) * precisions[: 2 * waves])) / 2 + 1
    costs = owners @ (strong * occam) + (0 if given else _cost(season.frequencies, clock))
    log_odds = owners @ (strong * powers) - costs
    stays = (log_odds > 0) | given
    fitted = strong & stays[picked // _HARMONICS]

    stepped = free = season.frequencies + xp.clip(coefficients[-count:], -0.3, 0.3) / span
    leeway = xp.minimum(3 * xp.sqrt(variances[-count:]) / span, 0.2 / span)
    for named in _named(free, clock):
        stepped = xp.where((abs(named - free) < leeway) & (not given), named, stepped)
    moves = stays & (stepped != season.frequencies)
    table = bin_totals(fitted * powers, picked, frequencies.size)
    return Season(
        terms @ (coefficients * xp.concatenate([fitted, fitted, moves])),
        xp.where(stays, xp.minimum(stepped, 0.5), 0),
        table.reshape(frequencies.shape),
        xp.where(stays, log_odds, 0),
        -(costs * stays).sum(),
    )


def refit_season(season: Season, problem: Problem, clock: Clock, given: bool) -> Season:
    """Alternately look for a season in what is left, and fit all that have been found."""

    def step(state: tuple[Array, Season, Array]) -> tuple[Array, Season, Array]:
        steps, season, _ = state
        left = problem.whiten((problem.response - season.values)[:, None])[:, 0]
        scale = xp.where(problem.rough, scale_of(left, problem.kept) + TINY, 1)
        weights = xp.where(problem.rough, 1 / xp.sqrt(1 + (left / scale) ** 2 / 9), 1) / scale
        spectrum = _spectrum(left * weights, problem, clock)
        # A frequency that is still moving leaves side lobes, which must not pass for a season.
        waits = given | ((steps % 3 > 0) & season.frequencies.any())
        start = branch(waits, lambda: season, lambda: _with_another(season, spectrum, clock))
        fitted = branch(
            start.frequencies.any(),
            lambda: _regress(start, problem, clock, spectrum, weights, given),
            lambda: start,
        )
        moved = problem.whiten((fitted.values - season.values)[:, None])[:, 0] * weights
        still = moved @ moved < 1
        # Once it is still, go on to the next look, unless this was one.
        later = xp.where(still, 3 * (steps // 3 + 1), steps + 1)
        return later, fitted, ~still | (waits & (not given))

    first = (np.int64(0), season, np.True_)
    return loop(lambda state: (state[0] < _STEPS) & state[2], step, first)[1]
