"""The step in the level at each change, from the two segments beside it together.

The noise's memory is carried across the change. Without that, a step in a random walk would be
measured between the segments' first points.
"""

import itertools
from typing import Any

import numpy as np

from bayesjax.families._auto.fits import AmountFit, Partition
from bayesjax.families._auto.lines import Link, start_precision
from bayesjax.families._auto.shared import Column

_NO_SLOPE = 1e12  # a prior this many times as precise holds a slope at 0


def _normal_equations(fit: AmountFit, variances: Any, prior_weight: Any) -> tuple[Any, Any]:
    """For each segment's level at its first point, less that point, and its slope."""
    aa, ab, bb, az, bz, _ = fit.run.sums
    gram = np.moveaxis(np.array([[aa + prior_weight, ab], [ab, bb]]) / variances, -1, 0)
    return gram, (np.array([az - prior_weight * fit.run.first.value, bz]) / variances).T


def level_steps(
    column: Column, partition: Partition, fit: AmountFit, variances: Any
) -> tuple[Any, Any, Any]:
    """The transformed level before and after each change, and the standard error of the step."""
    own_gram, own_moments = _normal_equations(fit, variances, column.line_prior().weight)
    count, (first, times) = len(variances) - 1, (fit.run.first, partition.clock.times)
    gram, moments = np.zeros((count, 4, 4)), np.hstack([own_moments[:-1], own_moments[1:]])
    gram[:, :2, :2], gram[:, 2:, 2:] = own_gram[:-1], own_gram[1:]
    start = start_precision(column.memory)
    gram[:, 0, 0] += start / variances[:-1]

    # The later segment's first point follows the earlier one's last.
    changes = np.flatnonzero(np.diff(partition.owners)) + 1
    last, kept = fit.chain.before[changes], np.flatnonzero(fit.chain.kept)
    opening = np.append(kept, 0)[np.searchsorted(kept, changes)]
    joined = (fit.run.size[:-1] > 0) & (fit.run.size[1:] > 0)
    ticks = np.maximum(partition.clock.ticks[opening] - partition.clock.ticks[last], 1)
    carried, weight = Link.over(ticks, column.memory)
    carried, precision = joined * carried, weight**2 / variances[1:]
    zero, one = np.zeros(count), np.ones(count)
    row = np.column_stack([-carried, -carried * (times[last] - first.time[:-1]), one, zero])
    gram += precision[:, None, None] * row[:, :, None] * row[:, None]
    moments -= (precision * carried * (fit.z[last] - first.value[:-1]))[:, None] * row

    between = (times[changes - 1] + times[changes]) / 2
    sides = np.array(
        [[one, between - first.time[:-1], zero, zero], [zero, zero, one, between - first.time[1:]]]
    ).transpose(2, 0, 1)
    levels, square = np.zeros((count, 2)), np.zeros(count)
    for early, late in itertools.product([False, True], repeat=2):
        chances = (fit.sloped if early else 1 - fit.sloped)[:-1]
        chances = chances * (fit.sloped if late else 1 - fit.sloped)[1:]
        prior = fit.line.slope_weight / variances
        held = gram.copy()
        held[:, 1, 1] += prior[:-1] + (not early) * _NO_SLOPE * (gram[:, 1, 1] + 1)
        held[:, 3, 3] += prior[1:] + (not late) * _NO_SLOPE * (gram[:, 3, 3] + 1)
        contrast = sides[:, 1] - sides[:, 0]
        solved = np.linalg.solve(held, np.stack([moments, contrast], axis=-1))
        own = (sides @ solved[..., :1])[..., 0]
        levels += chances[:, None] * own
        square += chances * ((contrast * solved[..., 1]).sum(axis=1) + (own[:, 1] - own[:, 0]) ** 2)
    error = np.sqrt(np.maximum(square - (levels[:, 1] - levels[:, 0]) ** 2, 0) * column.noise)
    levels += np.column_stack([first.value[:-1], first.value[1:]])
    before, after = column.middle + np.sqrt(column.noise) * levels.T
    return before, after, error
