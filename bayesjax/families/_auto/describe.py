"""Each segment's level, slope, noise and rate, and each change's step, in the user's units.

A table here has a last axis of three: the median, and the two ends of its interval.
"""

from collections import OrderedDict
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special

from bayesjax._math.marginals import Beta, BetaOdds, GammaPower, Quantiles, Student
from bayesjax._math.mixtures import interval_probs
from bayesjax._runtime.eager import row_of
from bayesjax.families._auto.fits import Partition, fit_events, unfloored
from bayesjax.families._auto.level_errors import average_error, lost_memory_factors
from bayesjax.families._auto.likelihoods import COUNTS, FLAGS, HURDLE, NORMAL
from bayesjax.families._auto.shared import OWN_NOISE_SHAPE, WANDERS, Column, Shared, unmixed
from bayesjax.families._auto.steps import level_steps
from bayesjax.families._contract.series import Description, Series, Steps


class _Tables(NamedTuple):
    level: Any
    slope: Any
    noise: Any
    rate: Any
    curve: Any  # by point
    before: Any  # the rest by change
    after: Any
    step: Any


def _slopes(slab: Student, chance: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Quantiles of a slope that is exactly 0 with the rest of the probability."""
    (df, loc, scale), chance = (np.asarray(x)[:, None] for x in slab), chance[:, None] + 1e-300
    below, above = (
        loc + scale * special.stdtrit(df, share.clip(1e-300, 1 - 1e-16))
        for share in (levels / chance, 1 - (1 - levels) / chance)
    )
    return np.where(
        (levels < chance) & (below < 0),
        below,
        np.where((1 - levels < chance) & (above > 0), above, 0),
    )


def _of_amounts(column: Column, partition: Partition, values: Any, levels: np.ndarray) -> _Tables:
    column, fit = unfloored(column, partition, values)
    line, likelihood, owners = fit.line, column.likelihood, partition.owners
    scale, sloped = np.sqrt(column.noise), fit.sloped
    # The shared estimate lends each segment at most what the other segments know.
    lent = np.minimum(2 * column.shape, fit.run.size.sum() - fit.run.size)
    df = np.maximum(fit.run.size + lent, 1)
    others = (fit.squares.sum() - fit.squares) / np.maximum(fit.run.size.sum() - fit.run.size, 1)
    usual = others if column.shape > OWN_NOISE_SHAPE else 1
    variances = np.where(fit.run.size + lent > 0, (fit.squares + lent * usual) / df, 1)
    slope_variances = variances / line.slope_precision
    level_variances = lost_memory_factors(column, partition, fit) * variances / line.level_precision
    slopes = sloped * line.slope
    slope_spreads = sloped * (slope_variances + line.slope**2) - slopes**2

    def restored(own: Any, elapsed: Any, shift: Any, wander: Any) -> tuple[Any, Any]:
        """The mean on the values' scale, and its derivative."""
        lever = elapsed - line.tilt[own]
        z = column.middle + shift + scale * (line.flat_level[own] + slopes[own] * lever)
        spread = level_variances[own] + slope_spreads[own] * lever**2
        if column.memory >= WANDERS:
            spread = wander
        skew = likelihood.skew_shift(z, column.noise * variances[own])
        error = np.sqrt(column.noise * spread + 2 * skew**2 / df[own])
        return likelihood.restore(Student(df[own], z + skew, error).quantiles(levels))

    # A wandering series keeps to no line, so its level and its curve are where it has been.
    left = (
        scale * fit.residuals(partition.clock, owners) * fit.chain.kept * (column.memory >= WANDERS)
    )
    carried = fit.chain.link.carried * left[fit.chain.before] - column.innovations.offsets
    strayed = partition.totals(left[:, None])[:, 0] / np.maximum(fit.run.size, 1)
    level, derivative = restored(
        slice(None), 0, strayed, average_error(column, partition, fit, variances)
    )
    factor = scale * derivative[:, 0]
    slab = Student(df, factor * line.slope, factor * np.sqrt(slope_variances))
    elapsed = partition.clock.times - line.middle[owners]
    before, after, error = level_steps(column, partition, fit, variances)
    before, after = (
        z + likelihood.skew_shift(z, column.noise * own)
        for z, own in ((before, variances[:-1]), (after, variances[1:]))
    )
    # Half of the error goes to each side, so that a transform bends neither too far.
    half = Student(
        np.minimum(df[:-1] + df[1:], fit.run.size.sum()), 0 * error, error / 2
    ).quantiles(levels)
    start, end = (likelihood.restore(z)[0] for z in (before[:, None] - half, after[:, None] + half))
    return _Tables(
        level,
        _slopes(slab, sloped, levels) / partition.clock.unit,
        GammaPower(df / 2, factor * np.sqrt(df * variances / 2), np.array(-0.5)).quantiles(levels),
        np.full_like(level, np.nan),
        restored(owners, elapsed, column.season.values[0] + carried, variances[owners])[0],
        start[:, :1] + 0 * levels,
        end[:, :1] + 0 * levels,
        end - start,
    )


def _of_events(column: Column, partition: Partition, values: Any, levels: np.ndarray) -> _Tables:
    fit, likelihood = fit_events(column, partition, values), column.likelihood
    counted, owners = likelihood.kind == COUNTS, partition.owners
    a, b = (fit.totals + np.array([fit.prior.a, fit.prior.b])).T
    odds: Any = BetaOdds(a, b, 1 + 0 * a).quantiles(levels)
    # What the previous point adds varies from point to point, so the curve has its average.
    memory = np.exp(fit.log_factors - column.season.values[1])
    sums = partition.totals(np.column_stack([memory, np.ones_like(memory)]))
    factors = np.exp(column.season.values[1]) * (sums[:, 0] / sums[:, 1])[owners]
    curve = odds[owners] * factors[:, None]
    curve = curve / column.dispersion if counted else curve / (1 + curve)
    rate = partition.totals(curve) / sums[:, 1:]
    if column.persistence > 0 and not counted:  # odds do not average, and the share is known
        shares = partition.totals(np.column_stack([fit.means]))[:, :1] / sums[:, 1:]
        worth = (a + b) * np.exp(-column.persistence * np.log(2) / 2)
        rate = Beta(shares[:, 0] * worth + 0.5, (1 - shares[:, 0]) * worth + 0.5).quantiles(levels)
        curve = curve if column.season.frequencies[1].any() else rate[owners]
    variance = rate * (1 + column.dispersion * rate) if counted else rate * (1 - rate)
    low, unit = (likelihood.atom, likelihood.resolution) if likelihood.kind == FLAGS else (0, 1)
    noise = unit * np.sqrt(variance)
    noise[:, 1:] = np.sort(noise, axis=1)[:, ::2]
    unknown = np.full_like(rate[1:], np.nan)
    return _Tables(low + unit * rate, 0 * rate, noise, rate, low + unit * curve, *[unknown] * 3)


def _of_column(column: Column, partition: Partition, values: Any, levels: np.ndarray) -> _Tables:
    kind, given = column.likelihood.kind, (column, partition, values, levels)
    if kind != HURDLE:
        return (_of_amounts if kind == NORMAL else _of_events)(*given)
    amounts, events, atom = _of_amounts(*given), _of_events(*given), column.likelihood.atom
    excess, share = amounts.curve - atom, events.curve
    middle = excess[:, :1] * share[:, :1]
    errors = np.hypot(excess * share[:, :1] - middle, share * excess[:, :1] - middle)
    return amounts._replace(rate=events.rate, curve=atom + middle + errors * np.sign(levels - 0.5))


def _mixed_back(tables: _Tables, mixing: Any, levels: np.ndarray) -> _Tables:
    """From unrelated columns to the given ones. Independent errors add in squares."""
    back = np.linalg.inv(mixing)
    related = (back != np.eye(len(back))).any(axis=1)[:, None]

    def combined(table: np.ndarray) -> np.ndarray:
        known = np.nan_to_num(table)
        errors = np.sqrt(back**2 @ (known - known[..., :1]) ** 2)
        return np.where(related, back @ known[..., :1] + errors * np.sign(levels - 0.5), table)

    mixed = _Tables._make(map(combined, tables))
    return mixed._replace(noise=np.sqrt(back**2 @ tables.noise**2), rate=tables.rate)


def partition_of(series: Series, shared: Shared, changepoints: np.ndarray) -> Partition:
    owners: Any = np.searchsorted(changepoints, np.arange(len(series.values)), side="right")
    return Partition(series.observed, shared.clock, owners)


def describe(series: Series, shared: Shared, changepoints: np.ndarray, level: float) -> Description:
    partition, levels = partition_of(series, shared, changepoints), interval_probs(level)
    each = [
        _of_column(row_of(shared.columns, at), partition, values, levels)
        for at, values in enumerate(unmixed(series, shared.mixing))
    ]
    tables = jax.tree.map(lambda *own: np.stack(own, axis=1), *each)
    tables = tables if shared.mixing is None else _mixed_back(tables, shared.mixing, levels)
    kinds = np.asarray(shared.columns.likelihood.kind)
    names = ["level", "slope", "noise"] + ["rate"] * bool(kinds.any())
    parameters: Any = OrderedDict((name, Quantiles(getattr(tables, name))) for name in names)
    steps = Steps(tables.before[..., 0], tables.after[..., 0], tables.step)
    return Description(parameters, Quantiles(tables.curve), steps)
