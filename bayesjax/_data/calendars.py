"""cftime's dates, whose calendars may lack leap days or have 30 days in every month.

They are known by their attributes, so cftime is not imported. Time between them is measured in
their own calendar; years, seasons and months are found through the nearest ordinary dates.
"""

import datetime
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

_DAY = datetime.timedelta(days=1)
_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")


def calendar_of(index: pd.Index) -> str | None:
    if index.dtype != object or not len(index) or not hasattr(index[0], "calendar"):
        return None
    calendars = {getattr(label, "calendar", None) for label in index}
    if len(calendars) > 1:
        raise ValueError(
            f"Only some of the times are dates of the {index[0].calendar} calendar; give every "
            "row a date, all in one calendar."
        )
    return str(index[0].calendar)


def days_since(dates: Iterable[Any], origin: Any) -> np.ndarray:
    return np.array([(date - origin) / _DAY for date in dates], float)


def month_start(date: Any, later: int = 0) -> Any:
    """Midnight on the first of the month that is `later` months after that of `date`."""
    year, month = divmod(12 * date.year + date.month - 1 + later, 12)
    return date.replace(year=year, month=month + 1, day=1, **dict.fromkeys(_FIELDS[3:], 0))


def month_lengths(months: pd.Index, labels: pd.Index) -> np.ndarray:
    """The days in the month of each ordinary date or period, by the calendar of `labels`."""
    if calendar_of(labels[:1]) is None:
        return months.days_in_month.to_numpy(float)
    first = labels[0]
    later = 12 * (months.year - first.year) + months.month - first.month
    distinct, positions = np.unique(later, return_inverse=True)
    lengths = [(month_start(first, n + 1) - month_start(first, n)).days for n in distinct.tolist()]
    return np.array(lengths, float)[positions]


def ordinary_dates(index: pd.Index) -> pd.DatetimeIndex:
    """The same dates. Days that the month lacks, such as 30 February, share its last in order."""
    year, month, day, hour, minute, second, micro = np.array(
        [[getattr(date, field) for field in _FIELDS] for date in index], np.int64
    ).T
    starts = (12 * (year - 1970) + month - 1).astype("datetime64[M]").astype("datetime64[us]")
    months = pd.DatetimeIndex(starts, name=index.name)
    offsets = (((24 * (day - 1) + hour) * 60 + minute) * 60 + second) * 10**6 + micro
    length = months.days_in_month.to_numpy(np.int64)
    excess = np.maximum(month_lengths(months, index).astype(np.int64) - length, 0)
    late = np.maximum(offsets - (length - 1) * 86_400 * 10**6, 0)
    return months + (offsets - late + late // (1 + excess)).astype("timedelta64[us]")


def in_calendar(labels: pd.Index, like: Any) -> pd.Index:
    """Labels that print as year, month, day and perhaps a time, as dates in the calendar of one."""
    pattern = r"^(-?\d{4,})-(\d\d)(?:-(\d\d))?(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:\.(\d{6}))?)?)?$"
    parts = labels.map(str).str.extract(pattern).fillna({2: "1"})
    if parts[0].isna().any():
        raise ValueError("The labels are not dates.")
    rows = parts.fillna("0").astype(int).to_numpy().tolist()
    dates = [like.replace(**dict(zip(_FIELDS, row, strict=True))) for row in rows]
    return pd.Index(dates, object, name=labels.name)
