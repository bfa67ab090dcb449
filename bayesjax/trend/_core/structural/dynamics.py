"""How a series moves between shocks: a level, a drift, a damped slope and a memory.

Time is continuous, in typical steps, and variances are in units of one unknown σ². Many models
lie along the last axis, so that every operation is elementwise in it. Arrays may be NumPy's.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

Either: TypeAlias = Any  # a JAX array in the core, and NumPy's on the host
ByModel: TypeAlias = Float[Either, " models"]
ByPoint: TypeAlias = Float[Either, "points models"]

TREND = 4
LEVEL, DRIFT, SLOPE, MEMORY = range(TREND)
DIFFUSE = 1e7  # the variance of what only the data can tell


class Dynamics(NamedTuple):
    """Rates are per step; the rest are variances."""

    noise: ByModel
    wander: ByModel  # of the level, in a step
    drift: ByModel
    slope: ByModel  # the stationary variance of a slope that decays to the drift
    slope_rate: ByModel
    memory: ByModel  # the stationary variance of a departure that decays to the level
    memory_rate: ByModel


class Terms(NamedTuple):
    """The prior of the coefficients of seasons and regressors."""

    variance: Float[Either, "terms models"]
    wander: Float[Either, "terms models"]  # in a step


class Transition(NamedTuple):
    """The matrix T that carries the trend over a gap. Two steps equal one of their total length."""

    gap: ByModel
    reach: ByModel  # how far a unit of damped slope carries the level
    slope_kept: ByModel
    memory_kept: ByModel

    def _kept(self, x: Either) -> Either:
        scale = 1 - at(SLOPE, 1 - self.slope_kept) - at(MEMORY, 1 - self.memory_kept)
        return (scale if x.ndim == 2 else scale[:, None]) * x

    def apply(self, x: Either) -> Either:
        """T x, along the first axis."""
        return self._kept(x) + at(LEVEL, self.gap * x[DRIFT] + self.reach * x[SLOPE])

    def transposed(self, x: Either) -> Either:
        return self._kept(x) + at(DRIFT, self.gap * x[LEVEL]) + at(SLOPE, self.reach * x[LEVEL])


def at(place: int, x: Either) -> Either:
    """A trend that is x at one place, and 0 at the others."""
    return x.__array_namespace__().where(
        (np.arange(TREND) == place).reshape(TREND, *[1] * x.ndim), x, 0
    )


def transition(dynamics: Dynamics, gap: Either) -> Transition:
    xp = gap.__array_namespace__()
    faded = -xp.expm1(-dynamics.slope_rate * gap)
    remembered = xp.exp(-dynamics.memory_rate * gap)
    return Transition(gap + 0 * faded, faded / dynamics.slope_rate, 1 - faded, remembered)


def added_covariance(dynamics: Dynamics, step: Transition) -> Float[Either, "4 4 *shape"]:
    """What the trend gains over a step. The damped slope is an Ornstein-Uhlenbeck process."""
    carried = abs(2 * (step.gap - step.reach) / dynamics.slope_rate - step.reach**2)
    shared = dynamics.slope * (1 - step.slope_kept) * step.reach
    level = dynamics.wander * step.gap + dynamics.slope * carried
    return (
        at(LEVEL, at(LEVEL, level) + at(SLOPE, shared))
        + at(SLOPE, at(LEVEL, shared) + at(SLOPE, dynamics.slope * (1 - step.slope_kept**2)))
        + at(MEMORY, at(MEMORY, dynamics.memory * (1 - step.memory_kept**2)))
    )


def first_variances(dynamics: Dynamics) -> Float[Either, "4 models"]:
    variances = (DIFFUSE + 0 * dynamics.drift, dynamics.drift, dynamics.slope, dynamics.memory)
    return dynamics.drift.__array_namespace__().stack(variances)
