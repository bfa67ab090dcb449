"""Labels as times: reading them, measuring between them, and continuing them."""

from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.times import is_numeric, label_text

_FIXED_UNITS = {"second": "1s", "minute": "1min", "hour": "1h", "day": "1D", "week": "7D"}
_MONTHS_IN = {"month": 1, "year": 12}
_MEAN_MONTH = pd.Timedelta(days=365.2425) / 12
TIME_UNITS = (*_FIXED_UNITS, *_MONTHS_IN)


def _listed(labels: Any) -> pd.Index:
    return pd.Index(labels if pd.api.types.is_list_like(labels) else [labels]).infer_objects()


def read_labels(labels: Any) -> pd.Index:
    """An index of numbers, dates, periods or durations."""
    index = _listed(labels)
    if index.inferred_type in ("string", "date", "datetime"):
        try:
            index = pd.to_numeric(index) if index.inferred_type == "string" else _dates(index)
        except ValueError:
            index = _dates(index)
    timed = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex)
    if not (timed or is_numeric(index)):
        raise TypeError(f"Times must be numbers or dates, not like {index[0]!r}; convert them.")
    unusable = index.isna() if timed else ~np.isfinite(index.to_numpy(float, na_value=np.nan))
    if unusable.any():
        raise ValueError(
            f"The time at row {unusable.argmax()} is missing or infinite; drop the row or date it."
        )
    return index if timed else index.astype("float64" if index.dtype.kind == "f" else "int64")


def _dates(index: pd.Index) -> pd.DatetimeIndex:
    if index.inferred_type == "string" and index.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(index, freq="Q").to_timestamp()
    try:
        return pd.to_datetime(index, format="ISO8601" if index.inferred_type == "string" else None)
    except ValueError:
        raise ValueError(
            f"Cannot read times like {index[0]!r}; give numbers, or dates like '2006-12-31' in "
            "one time zone."
        ) from None


def conform(labels: Any, like: pd.Index) -> pd.Index:
    """Labels as times of the same kind as `like`."""
    index = _listed(labels)
    if not len(index):
        return like[:0]
    try:
        return _convert(index, like).rename(like.name)
    except (TypeError, ValueError):
        if index.hasnans:
            raise ValueError(f"The time at row {index.isna().argmax()} is missing.") from None
        example = label_text(like, -1)
        raise ValueError(
            f"Cannot read {', '.join(map(str, index[:3]))}{', ...' * (len(index) > 3)} as times "
            f"of this series; write them like {example if is_numeric(like) else repr(example)}."
        ) from None


def _convert(index: pd.Index, like: pd.Index) -> pd.Index:
    if isinstance(like, pd.PeriodIndex):
        yearly = is_numeric(index) and like.freqstr.startswith("Y")
        index = pd.PeriodIndex(index.astype(str) if yearly else index, freq=like.freq)
    elif index.inferred_type == "string" and not is_numeric(like):
        index = _dates(index) if isinstance(like, pd.DatetimeIndex) else pd.to_timedelta(index)
    index = read_labels(index)
    if not (is_numeric(index) if is_numeric(like) else isinstance(index, type(like))):
        raise TypeError
    if isinstance(like, pd.DatetimeIndex):
        if index.tz is None:
            return index.tz_localize(like.tz)
        if like.tz is None:
            raise TypeError
        return index.tz_convert(like.tz)
    return _without_rounding(index, like) if like.dtype.kind == "f" else index


def _without_rounding(index: pd.Index, like: pd.Index) -> pd.Index:
    """So that 0.3 finds the label 0.1 + 0.2."""
    known = like.unique().sort_values()
    tolerance = 8 * np.finfo(float).eps * np.abs(known).max()
    nearest = known.get_indexer(index, method="nearest", tolerance=tolerance)
    return pd.Index(np.where(nearest < 0, index, known[nearest]))


def _months(stamps: pd.DatetimeIndex) -> np.ndarray:
    """Calendar months since the first stamp, whole for the same day of each month or its end."""
    stamps = stamps.tz_localize(None)
    if stamps[0].is_month_end:
        stamps += pd.Timedelta(days=1)
    months = stamps.to_period("M")
    into = (stamps - months.to_timestamp()) / pd.Timedelta(days=1)
    return np.asarray(months.asi8 - months.asi8[0] + (into - into[0]) / 31)


def _finer_than_months(stamps: pd.Index) -> bool:
    stamps = stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps
    # February alone is also four weeks long, so two stamps 28 days apart count as monthly.
    gaps = stamps.diff()[1:] / pd.Timedelta(days=1)
    return len(gaps) > 0 and bool(np.median(gaps) < (28.5 if len(gaps) > 2 else 27.5))


def elapsed(index: pd.Index, origin: pd.Index, unit: str | None) -> np.ndarray:
    """The time since `origin[0]`: for dates in `unit` (days by default), else in their own."""
    joined = origin[:1].append(index)
    if isinstance(joined, pd.PeriodIndex):
        joined = joined.to_timestamp()
    if unit in _MONTHS_IN:
        # Calendar months differ in length, which would bend a line through days or weeks.
        if _finer_than_months(origin):
            return np.asarray((joined[1:] - joined[0]) / _MEAN_MONTH) / _MONTHS_IN[unit]
        return _months(joined)[1:] / _MONTHS_IN[unit]
    gaps = joined[1:] - joined[0]  # before any rounding: nanosecond stamps do not fit a float
    if not is_numeric(joined):
        gaps = gaps / pd.Timedelta(_FIXED_UNITS[unit or "day"])
    return np.asarray(gaps, dtype=float)


def _typical_gap(gaps: pd.Index, exact: bool) -> Any:
    """The lower median; if `exact`, only where all the gaps are the same."""
    if not len(gaps) or (exact and gaps.max() / gaps.min() > 1 + 1e-5):
        raise ValueError("The times so far have no regular step to go on by; give the times.")
    return gaps.sort_values()[(len(gaps) - 1) // 2]


def _date_step(index: pd.DatetimeIndex, exact: bool) -> Any:
    if index.freq is not None:
        return index.freq
    months = np.diff(_months(index))
    if len(months) and months.min() > 0 and np.array_equal(months, months.round()):
        count = int(_typical_gap(pd.Index(months), exact))
        return pd.offsets.MonthEnd(count) if index[0].is_month_end else pd.DateOffset(months=count)
    days = index.tz_localize(None).diff()[1:] / pd.Timedelta(days=1)
    if not (len(days) and days.min() > 0 and np.array_equal(days, days.round())):
        return _typical_gap(index.diff()[1:], exact)
    dates = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    if days.min() == 1 < days.max() and len(dates) > 5 and np.is_busday(dates).all():
        workdays = pd.Index(np.busday_count(dates[:-1], dates[1:]))
        return pd.offsets.BusinessDay(int(_typical_gap(workdays, exact)))
    return pd.DateOffset(days=int(_typical_gap(days, exact)))


def following(index: pd.Index, count: int, *, exact: bool) -> pd.Index:
    """The next labels. Irregular times go on by their median step, unless `exact`."""
    if isinstance(index, pd.DatetimeIndex):
        step = _date_step(index, exact)
        return pd.date_range(index[-1], periods=count + 1, freq=step, name=index.name)[1:]
    if isinstance(index, pd.PeriodIndex):
        ordinals = following(pd.Index(index.asi8), count, exact=exact)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    lone_count = len(index) == 1 and index.dtype.kind == "i"
    step = 1 if lone_count else _typical_gap(index[1:] - index[:-1], exact)
    return pd.Index(index[-1] + pd.Index(np.arange(1, count + 1)) * step, name=index.name)
