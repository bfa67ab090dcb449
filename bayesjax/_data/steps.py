"""The steps of a calendar: measuring times in its units, and continuing them."""

from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.calendars import (
    calendar_of,
    days_since,
    month_lengths,
    month_start,
    ordinary_dates,
)
from bayesjax._data.packed_dates import is_packed, pack, unpack
from bayesjax._data.schedules import monthly_schedule, weekly_schedule
from bayesjax._data.times import DAY, are_years, elapsed_times, is_numeric

_FIXED_UNITS = {"second": "1s", "minute": "1min", "hour": "1h", "day": "1D", "week": "7D"}
_MONTHS_IN = {"month": 1, "year": 12}
GREGORIAN_YEAR = 365.2425
_ONE_DAY = DAY.to_pytimedelta()
_SPOKEN_SPANS = (  # the shortest step that each suits, its name and its length; all in days
    (7, "a week", 7),
    (1 / 24, "a day", 1),
    (1 / 1440, "an hour", 1 / 24),
    (1 / 86400, "a minute", 1 / 1440),
    (-np.inf, "a second", 1 / 86400),
)
TIME_UNITS = (*_FIXED_UNITS, *_MONTHS_IN)


def month_days(labels: pd.Index) -> np.ndarray:
    """The mean length of each month, from January, in the calendar of the labels."""
    four_years = pd.period_range("2001-01", periods=48, freq="M")
    return month_lengths(four_years, labels).reshape(4, 12).mean(axis=0)


def _same_day(pair: pd.Index) -> bool:
    dated = isinstance(pair, pd.DatetimeIndex)
    return dated and pair[0].day == pair[1].day and not pair[1].is_month_end


def _months(stamps: pd.Index, origin: pd.Index) -> np.ndarray:
    """Calendar months since the first stamp, whole for the same day of each month or its end."""
    if calendar_of(stamps):
        at_end = (stamps[0] + _ONE_DAY).day == 1
        stamps = ordinary_dates(stamps + _ONE_DAY if at_end else stamps)
    stamps = stamps.tz_localize(None)
    # 28 February is no month's end if the 28th of March follows.
    if stamps[0].is_month_end and not (len(origin) > 1 and _same_day(origin[:2])):
        stamps += DAY
    months = stamps.to_period("M")
    into = (stamps - months.to_timestamp()) / DAY
    return np.asarray(months.asi8 - months.asi8[0] + (into - into[0]) / 31)


def finer_than_months(stamps: pd.Index) -> bool:
    # February alone is also four weeks long, so two stamps 28 days apart count as monthly.
    gaps = np.diff(elapsed_times(stamps.unique()))
    return len(gaps) > 0 and bool(np.median(gaps) < (28.5 if len(gaps) > 2 else 27.5))


def spoken_span(stamps: pd.Index) -> tuple[str, float]:
    """The span to speak of a slope in, and its length: in days, or in the numbers' own unit.

    Labels that are no dates, durations or years have no words for it.
    """
    if not (stamps.dtype.kind in "mM" or isinstance(stamps, pd.PeriodIndex) or calendar_of(stamps)):
        return "a year" if are_years(stamps) else "", 1
    if not finer_than_months(stamps):
        return "a year", GREGORIAN_YEAR
    step = np.median(np.diff(elapsed_times(stamps.unique())))
    return next((words, days) for least, words, days in _SPOKEN_SPANS if step >= 0.99 * least)


def elapsed(index: pd.Index, origin: pd.Index, unit: str | None) -> np.ndarray:
    """The time since `origin[0]`: for dates in `unit` (days by default), else in their own."""
    joined = origin[:1].append(index)
    if isinstance(joined, pd.PeriodIndex):
        joined = joined.to_timestamp()
    if is_numeric(joined):  # subtracted before any rounding: nanosecond stamps do not fit a float
        return np.asarray(joined[1:] - joined[0], dtype=float)
    if unit not in _MONTHS_IN:
        length = pd.Timedelta(_FIXED_UNITS[unit or "day"])
    elif finer_than_months(origin):
        # Calendar months differ in length, which would bend a line through days or weeks.
        year = month_days(origin).sum() if calendar_of(origin[:1]) else GREGORIAN_YEAR
        length = pd.Timedelta(days=year) / 12 * _MONTHS_IN[unit]
    else:
        return _months(joined, origin)[1:] / _MONTHS_IN[unit]
    if calendar_of(joined):
        return days_since(index, origin[0]) * (DAY / length)
    return np.asarray((joined[1:] - joined[0]) / length, dtype=float)


def _typical_gap(gaps: pd.Index, exact: bool) -> Any:
    """The lower median; if `exact`, only where all the gaps are the same."""
    if not len(gaps) or (exact and gaps.max() / gaps.min() > 1 + 1e-5):
        raise ValueError("The times so far have no regular step to go on by; give the times.")
    return gaps.sort_values()[(len(gaps) - 1) // 2]


def _date_step(index: pd.DatetimeIndex, exact: bool) -> Any:
    if index.freq is not None:
        return index.freq
    for twice in (pd.offsets.SemiMonthBegin(), pd.offsets.SemiMonthEnd()):
        if len(index) > 3 and all(map(twice.is_on_offset, index)) and index.day.nunique() > 1:
            return twice
    days = index.tz_localize(None).diff()[1:] / DAY
    if not (len(days) and days.min() > 0 and np.array_equal(days, days.round())):
        return _typical_gap(index.diff()[1:], exact)
    return pd.DateOffset(days=int(_typical_gap(days, exact)))


def _following_dates(index: pd.DatetimeIndex, count: int, exact: bool) -> pd.DatetimeIndex:
    schedule = None if index.freq else monthly_schedule(index) or weekly_schedule(index)
    if schedule is None:
        step = _date_step(index, exact)
        return pd.date_range(index[-1], periods=count + 1, freq=step, name=index.name)[1:]
    counts = pd.Index(schedule.position(index).round().astype(int)).unique()
    return schedule.dates(_counted_on(counts, count, exact).to_numpy(), index)


def _following_in_calendar(index: pd.Index, count: int, exact: bool) -> list[Any]:
    """Monthly dates keep their distance from the month's start, its end or its middle."""
    last, ahead = index[-1], range(1, count + 1)
    months = np.diff([12 * date.year + date.month for date in index])
    if not len(months) or months.min() < 1 or finer_than_months(index):
        step = _typical_gap(pd.to_timedelta(np.diff(index)), exact).to_pytimedelta()
        return [last + steps * step for steps in ahead]

    def anchor(date: Any, share: float, later: int = 0) -> Any:
        start = month_start(date, later)
        return start + share * (month_start(start, 1) - start)

    share = min((0, 1, 0.5), key=lambda at: len({date - anchor(date, at) for date in index}))
    step = int(_typical_gap(pd.Index(months), exact))
    return [anchor(last, share, steps * step) + (last - anchor(last, share)) for steps in ahead]


def following(index: pd.Index, count: int, *, exact: bool) -> pd.Index:
    """The next labels. Irregular times go on by their median step, unless `exact`."""
    index = index if index.is_unique else index.unique()
    if calendar_of(index):
        return pd.Index(_following_in_calendar(index, count, exact), object, name=index.name)
    if is_packed(index):
        return pack(following(unpack(index), count, exact=exact), index)
    if isinstance(index, pd.DatetimeIndex):
        return _following_dates(index, count, exact)
    if isinstance(index, pd.PeriodIndex):
        ordinals = _counted_on(pd.Index(index.asi8), count, exact)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    return _counted_on(index, count, exact)


def _counted_on(index: pd.Index, count: int, exact: bool) -> pd.Index:
    lone_count = len(index) == 1 and index.dtype.kind == "i"
    step = 1 if lone_count else _typical_gap(index[1:] - index[:-1], exact)
    return pd.Index(index[-1] + pd.Index(np.arange(1, count + 1)) * step, name=index.name)
