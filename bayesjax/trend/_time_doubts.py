"""Warnings about times that can be used, but are probably not what was meant."""

import numpy as np
import pandas as pd

from bayesjax.trend._clock import elapsed, is_numeric
from bayesjax.trend._settings import Settings

_PACKED_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?"
_CYCLES = {"an hour": 1 / 24, "a day": 1, "a week": 7, "a year": 365.25}  # in days


def _packed_dates(labels: pd.Index) -> list[str]:
    if not (is_numeric(labels) and labels[0] >= 190_001 and labels[-1] <= 20_991_231):
        return []
    if not labels.astype(str).str.removesuffix(".0").str.fullmatch(_PACKED_DATE).all():
        return []
    return [
        f"Times like {labels[-1]:.0f} look like dates but were taken as numbers, which jump at the "
        "end of a month or a year; convert them with pandas.to_datetime, or subtract the first if "
        "they are numbers."
    ]


def _periods_in_steps(labels: pd.Index, settings: Settings) -> list[str]:
    periods = settings.basis.periods
    if not periods or settings.time_unit or is_numeric(labels) or len(labels) < 2:
        return []
    step = np.median(np.diff(elapsed(labels, labels, None)))

    def cycles(days: float) -> list[str]:
        return [name for name, length in _CYCLES.items() if abs(days / length - 1) < 0.02]

    return [
        f"period={period:g} is in days, but {period:g} steps of this series are {name}; give "
        "time_unit, the period's unit, which is 'day' if days are meant."
        for period in periods
        if not cycles(period)
        for name in cycles(period * step)
    ]


def time_doubts(labels: pd.Index, settings: Settings) -> list[str]:
    return _packed_dates(labels) + _periods_in_steps(labels, settings)
