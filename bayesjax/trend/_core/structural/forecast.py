"""Forecasts from the posterior, with the shocks yet to come. Arrays may be JAX's or NumPy's."""

from typing import Any, NamedTuple

from jaxtyping import Float

from bayesjax.trend._core.predictive import Predictive
from bayesjax.trend._core.structural.dynamics import (
    DRIFT,
    LEVEL,
    MEMORY,
    Dynamics,
    Either,
    added_covariance,
    transition,
)


class Outlook(NamedTuple):
    """All that forecasts need. Each particle is on its own scale, and σ² is in its variances."""

    weights: Float[Either, " models"]
    df: Any
    state: Float[Either, "states models"]
    cov: Float[Either, "states states models"]
    dynamics: Dynamics
    term_wander: Float[Either, "terms models"]
    hazard: Float[Either, " models"]  # changes in a step
    turn_share: Float[Either, " models"]  # the other changes are jumps
    turn_variance: Float[Either, " models"]
    jump_variance: Float[Either, " models"]
    reset: Float[Either, " models"]
    outlier_chance: Float[Either, " models"]
    outlier_mean: Float[Either, " models"]
    outlier_variance: Float[Either, " models"]


def _after_changes(outlook: Outlook, lead: Any, chance: Any) -> tuple[Any, Any]:
    """The mean and the variance that changes add to the level, given that there is one.

    On average, turns make the drift a damped slope. When the first one comes adds to the variance.
    """
    turns = outlook.hazard * outlook.turn_share
    rate = turns * outlook.reset
    turning = outlook.dynamics._replace(
        wander=(outlook.hazard - turns) * outlook.jump_variance,
        slope=turns * outlook.turn_variance / (2 * rate),
        slope_rate=rate,
    )
    step = transition(turning, lead)
    shift = outlook.state[DRIFT] * (step.reach - lead) / chance
    timing = shift**2 * (4 / (3 * outlook.turn_share) - 1) * step.slope_kept**0.5
    return shift, added_covariance(turning, step)[LEVEL, LEVEL] / chance + timing


def predictive(
    outlook: Outlook, leads: Float[Either, " times"], design: Float[Either, "times terms"]
) -> Predictive:
    """Three t's a particle: as it is going, after a change, and as an outlier."""
    xp, dynamics = leads.__array_namespace__(), outlook.dynamics
    lead = leads[:, None]
    step = transition(dynamics, lead)
    ones = xp.ones_like(step.reach)
    trend = xp.stack([ones, step.gap, step.reach, step.memory_kept], axis=1)
    rows = xp.concat([trend, design[:, :, None] * ones[:, None]], axis=1)
    loc = xp.sum(rows * outlook.state, axis=1)
    rows = xp.moveaxis(rows, -1, 0)
    known = xp.sum((rows @ xp.moveaxis(outlook.cov, -1, 0)) * rows, axis=-1).T
    added = added_covariance(dynamics, step)
    variance = abs(known) + added[LEVEL, LEVEL] + added[MEMORY, MEMORY] + dynamics.noise
    variance += lead * (design**2 @ outlook.term_wander)

    chance = -xp.expm1(-outlook.hazard * lead) + 1e-300
    shift, spread = _after_changes(outlook, lead, chance)

    usual, wild = outlook.weights * (1 - outlook.outlier_chance), outlook.outlier_chance
    changed = (loc + shift, variance + spread)
    outlier = (
        loc + chance * shift + outlook.outlier_mean,
        variance + chance * spread + outlook.outlier_variance,
    )
    weights = [usual * (1 - chance), usual * chance, outlook.weights * wild * ones]
    locs, variances = (
        xp.concat(parts, axis=1) for parts in zip((loc, variance), changed, outlier, strict=True)
    )
    return Predictive(
        xp.concat(weights, axis=1), locs, xp.sqrt(variances), xp.full_like(locs, outlook.df)
    )
