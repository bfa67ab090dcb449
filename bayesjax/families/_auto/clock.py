"""A series' times, counted in its own steps."""

from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._math.scaling import masked_mean, masked_median
from bayesjax._runtime.eager import xp

_LONG_GAP = 4  # steps; a weekend interrupts no memory


class Clock(NamedTuple):
    unit: Float[Array, ""]  # the usual step, in the series' units of time
    times: Float[Array, " points"]  # in steps, for slopes
    phases: Float[Array, " points"]  # for seasons: a month is one step, whatever its length
    ticks: Float[Array, " points"]  # for memory: the rows, and the long gaps
    workdays: Bool[Array, ""]  # whether it is daily, but skips two days of each week


def read_clock(times: Float[Array, " points"]) -> Clock:
    gaps = xp.diff(times, prepend=times[:1])
    moves = gaps > 0
    usual = masked_median(gaps, moves)
    near = moves & (abs(gaps - usual) < usual / 4)
    unit = xp.where(near.any(), masked_mean(gaps, near), xp.where(usual > 0, usual, 1))
    steps = gaps / unit
    regular = masked_mean(abs(steps - steps.round()) < 0.25, moves) > 0.9
    phases = xp.where(regular, steps.round(), steps).cumsum()
    ticks = xp.where(steps > _LONG_GAP, steps, 1).cumsum()
    weekdays = ((phases % 7)[:, None] == np.arange(7)).any(axis=0).sum()
    return Clock(unit, steps.cumsum(), phases, ticks, (abs(unit - 1) < 0.01) & (weekdays == 5))
