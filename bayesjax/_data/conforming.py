"""Times that a user asks about, in the kind of label that a series has."""

from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.calendars import calendar_of, in_calendar
from bayesjax._data.packed_dates import is_packed, pack, unpack
from bayesjax._data.times import as_index, is_dated, is_numeric, label_text, read_labels


def without_rounding(numbers: pd.Index, like: pd.Index) -> pd.Index:
    """So that 0.3 finds the label 0.1 + 0.2."""
    known = like.dropna().unique().sort_values().astype(float)
    single = np.float32 in (numbers.dtype, like.dtype)
    tolerance = (2**-24 if single else 8 * np.finfo(float).eps) * np.abs(known).max()
    nearest = known.get_indexer(numbers.astype(float), method="nearest", tolerance=tolerance)
    return pd.Index(np.where(nearest < 0, numbers, known[nearest]))


def plain_numbers(numbers: pd.Index) -> pd.Index:
    return numbers.astype("float64" if numbers.dtype.kind == "f" else "int64")


def conform(labels: Any, like: pd.Index) -> pd.Index:
    """Labels as times of the same kind as `like`."""
    index = as_index(labels)
    if not len(index):
        return like[:0]
    if index.hasnans:
        raise ValueError(f"The time at row {index.isna().argmax()} is missing.")
    try:
        return _convert(index, like).rename(like.name)
    except (TypeError, ValueError):
        example = label_text(like, -1)
        raise ValueError(
            f"Cannot read {', '.join(map(str, index[:3]))}{', ...' * (len(index) > 3)} as times "
            f"of this series; write them like {example if is_numeric(like) else repr(example)}."
        ) from None


def _dates(index: pd.Index) -> pd.DatetimeIndex:
    _, stamps, ambiguity = read_labels(index)
    if is_numeric(stamps) and index.inferred_type == "string":  # years alone
        return pd.to_datetime(index, format="ISO8601")
    if ambiguity or not is_dated(stamps) or calendar_of(index):
        raise ValueError(ambiguity)
    return stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps


def _periods(index: pd.Index, like: pd.PeriodIndex) -> pd.PeriodIndex:
    _, stamps, ambiguity = read_labels(index)
    if isinstance(stamps, pd.DatetimeIndex):
        return _dates(index).tz_localize(None).to_period(like.freq)
    if is_numeric(index) and not like.freqstr.startswith("Y"):
        raise ValueError(ambiguity)
    return pd.PeriodIndex(index if is_dated(index) else index.astype(str), freq=like.freq)


def _convert(index: pd.Index, like: pd.Index) -> pd.Index:
    if calendar := calendar_of(like[:1]):
        if calendar_of(index) not in (None, calendar):
            raise ValueError(calendar)
        return in_calendar(index, like[0])
    if isinstance(like, pd.PeriodIndex):
        return _periods(index, like)
    if isinstance(like, pd.TimedeltaIndex):
        if is_numeric(index):  # which pandas would take for nanoseconds
            raise TypeError(index.dtype)
        return pd.to_timedelta(index)
    if isinstance(like, pd.DatetimeIndex):
        dates = _dates(index)
        if dates.tz is not None and like.tz is None:
            raise TypeError(dates.tz)
        return dates.tz_localize(like.tz) if dates.tz is None else dates.tz_convert(like.tz)
    if is_packed(like):
        packed = pack(dates := _dates(index), like)
        if not dates.equals(unpack(packed)):  # such as a day, where the labels are months
            raise ValueError(packed)
        return packed
    numbers = pd.to_numeric(index) if index.inferred_type == "string" else index
    if not is_numeric(numbers) or not np.isfinite(numbers).all():
        raise TypeError(numbers.dtype)
    return without_rounding(numbers, like) if like.dtype.kind == "f" else plain_numbers(numbers)
