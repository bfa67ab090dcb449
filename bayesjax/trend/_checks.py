"""Warnings about times that can be used, but are probably not what was meant."""

import numpy as np
import pandas as pd

from bayesjax._data.times import as_times, elapsed_times, is_numeric
from bayesjax.trend._settings import Settings

_CYCLES = {"an hour": 1 / 24, "a day": 1, "a week": 7, "a year": 365.25}  # in days


def periods_in_steps(labels: pd.Index, settings: Settings) -> list[str]:
    periods = settings.basis.periods
    if not periods or settings.time_unit:
        return []
    times = as_times(labels).unique()
    if is_numeric(times) or len(times) < 2:
        return []
    step = np.median(np.diff(elapsed_times(times)))

    def cycles(days: float) -> list[str]:
        return [name for name, length in _CYCLES.items() if abs(days / length - 1) < 0.02]

    return [
        f"period={period:g} is in days, but {period:g} steps of this series are {name}; give "
        "time_unit, the period's unit, which is 'day' if days are meant."
        for period in periods
        if not cycles(period)
        for name in cycles(period * step)
    ]
