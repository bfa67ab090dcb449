"""Index labels: as times, and as text."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.calendars import calendar_of, days_since, ordinary_dates
from bayesjax._data.packed_dates import jumps_like_dates, unpack
from bayesjax._data.patterns import DATE, MONTH_NAME, is_like, matches
from bayesjax._data.text_dates import date_readings

DAY = pd.Timedelta(days=1)
_YEARS = (1500, 2200)
_LIKE_A_DATE = (
    rf"{DATE}|(?:.*[^\d.])?(?:1[5-9]|2[01])\d\d(?:\D.*)?|.*\d[-/]\d\d?[-/]\d.*"
    rf"|\d\d?/\d\d?(?: .*)?|\d\d?[- ]{MONTH_NAME}|\d{{8}}[t ].*"
)


def label_value(index: pd.Index, position: int) -> Any:
    """A label as a number or a string, fit for JSON."""
    label = index[position]
    if isinstance(label, pd.Timestamp):
        return label.date().isoformat() if index.is_normalized else label.isoformat(sep=" ")
    if isinstance(label, np.integer | np.floating):
        label = label.item()
    return label if isinstance(label, int | float) else str(label)


def label_text(index: pd.Index, position: int) -> str:
    label = label_value(index, position)
    return f"{label:.15g}" if isinstance(label, float) else str(label)


def place(index: pd.Index, row: int) -> str:
    label = label_text(index, row)
    return f"row {row}" if label == str(row) else f"row {row} ({label})"


def is_numeric(index: pd.Index) -> bool:
    return pd.api.types.is_any_real_numeric_dtype(index.dtype)


def is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def are_years(index: pd.Index) -> bool:
    return (
        is_numeric(index)
        and bool(len(index) and index.notna().all())
        and (_YEARS[0] <= index.min() <= index.max() <= _YEARS[1])
    )


def counts_rows(index: pd.Index) -> bool:
    """Whether the labels are 0, 1, 2, ..., which is what pandas gives data that have none."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def as_index(labels: Any) -> pd.Index:
    """The labels that results carry: as given, but date objects become pandas' own."""
    if hasattr(labels, "dims") or getattr(labels, "ndim", None) == 0:
        labels = np.atleast_1d(labels)
    index = pd.Index(labels if pd.api.types.is_list_like(labels) else [labels])
    if index.dtype.kind == "M" and not isinstance(index, pd.DatetimeIndex):  # held by Arrow
        index = pd.Index(index.to_numpy(object), object, name=index.name)
    if index.dtype != object or isinstance(index, pd.MultiIndex):
        return index
    if index.inferred_type not in ("date", "datetime"):
        return pd.Index(index.to_numpy(), object, name=index.name).infer_objects()
    try:
        return pd.DatetimeIndex(index)
    except ValueError:  # several offsets
        return pd.DatetimeIndex(as_times(index.map(str)), name=index.name)


def elapsed_times(index: pd.Index) -> np.ndarray:
    """Time since the first label: in days for dates and durations."""
    if calendar_of(index):
        return days_since(index, index[0])
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.asarray((index - index[0]) / DAY, dtype=float)
    if index.dtype.kind in "iu" and not index.hasnans:
        whole = index.to_numpy(dtype=np.int64)  # nanosecond stamps do not fit a float
        return (whole - whole[0]).astype(float)
    stamps = index.to_numpy(dtype=float, na_value=np.nan)
    return stamps - (stamps[0] if np.isfinite(stamps[0]) else 0)


def in_order(times: pd.Index) -> bool:
    """Either oldest first or newest first."""
    return bool(times.is_monotonic_increasing or times.is_monotonic_decreasing)


def likeliest(readings: list[pd.Index]) -> list[pd.Index]:
    """Of the ways to read dates like 01/02/2001, the one that their spacing shows, or all ranked.

    A column of firsts of the month is evenly spaced; read as the first twelve days of each
    January, it is not.
    """

    def is_even(dates: pd.Index) -> bool:
        steps = np.diff(elapsed_times(dates.unique().sort_values()))
        return len(steps) > 2 and bool(steps.max() < 1.2 * steps.min())

    if len(readings) > 1 and len(even := list(filter(is_even, readings))) == 1:
        return even
    return sorted(readings, key=lambda dates: (not in_order(dates), dates.min() - dates.max()))


def _text_readings(text: pd.Series) -> list[pd.Index]:
    with contextlib.suppress(ValueError):
        (times,) = _number_readings(pd.Index(pd.to_numeric(text)))
        # Whole numbers that do not rise are names, such as those of parts.
        names = times.dtype.kind in "iu" and not (times.is_monotonic_increasing or are_years(times))
        return [] if names or times.hasnans else [times]
    if not is_like(text.iloc[0], _LIKE_A_DATE):
        return []
    if matches(text, r"\d{4}-?q[1-4]").all():
        return [pd.PeriodIndex(text.str.upper(), freq="Q")]
    if len(text) > 1 and matches(text, r"\d{4}[-/]\d\d").all():
        years = text.str[:4].astype(int)
        if ((years + 1) % 100 == text.str[5:].astype(int)).all() and years.nunique() > 1:
            return [pd.Index(years)]  # seasons like 2001-02, 2002-03
    whole = [pd.Index(dates) for dates in date_readings(text) if dates.notna().all()]
    if not whole:
        short = date_readings(text, short_years=True)
        whole = [pd.Index(dates) for dates in short if dates.notna().all()]
        # In "Jan 31", "Feb 01" the number is no year.
        yearless = matches(text, r"[a-z.]+ \d\d").all()
        whole = [dates for dates in whole if in_order(dates) or not yearless]
    if not whole and matches(text, r"\d.*").all():  # rarer forms of ISO 8601, like 20010131T0730
        with contextlib.suppress(ValueError):
            whole = [pd.Index(pd.to_datetime(text, format="ISO8601"))]
    return likeliest(whole)


def _number_readings(numbers: pd.Index) -> list[pd.Index]:
    dates = unpack(numbers)
    return [numbers if dates is None else dates]


def time_readings(index: pd.Index) -> list[pd.Index]:
    """The times that labels may stand for, the likeliest first; none if they are only names."""
    if isinstance(index, pd.CategoricalIndex):
        index = as_index(index.astype(object))
    if not len(index) or is_dated(index) or isinstance(index, pd.TimedeltaIndex):
        return [index]
    if is_numeric(index):
        return _number_readings(index)
    if calendar_of(index):
        return [ordinary_dates(index)]
    if index.inferred_type != "string" or index.hasnans:
        return []
    text = pd.Series(index, dtype=str).str.strip()
    return [times.rename(index.name) for times in _text_readings(text)]


class Timeline(NamedTuple):
    """Labels, and the times that they stand for."""

    index: pd.Index  # as given
    stamps: pd.Index  # numbers, dates, periods or durations; or the labels, if they are only names
    ambiguity: str | None = None  # about how they were read

    @property
    def is_timed(self) -> bool:
        stamps = self.stamps
        return is_dated(stamps) or is_numeric(stamps) or isinstance(stamps, pd.TimedeltaIndex)

    @property
    def elapsed(self) -> np.ndarray:
        """From the first label: in days for dates, else in their own unit; rows for names."""
        if not (self.is_timed and len(self.index)):
            return np.arange(len(self.index), dtype=float)
        return elapsed_times(self.index if calendar_of(self.index) else self.stamps)

    def take(self, rows: Any) -> "Timeline":
        return Timeline(self.index[rows], self.stamps[rows], self.ambiguity)


def _unreadable(index: pd.Index) -> str | None:
    """If text that could not be read looks like dates all the same."""
    if isinstance(index, pd.MultiIndex):
        return None
    text = pd.Series(index.map(str), dtype=str).fillna("").str.strip()
    if matches(text, _LIKE_A_DATE).mean() <= 0.5:
        return None
    odd = date_readings(text)[0].isna()
    return (
        f"Labels like {index[int(odd.argmax())]!r} could not be read as times; convert them with "
        "pandas.to_datetime, giving its format."
    )


def read_labels(labels: Any) -> Timeline:
    index = as_index(labels)
    stamps, *others = time_readings(index) or [None]
    if stamps is None:
        return Timeline(index, index, _unreadable(index))
    ambiguity = None
    if others:
        row = int(np.argmax(stamps != others[0]))
        ambiguity = (
            f"Dates like {index[row]!r} can be read in several ways, and this one was taken as "
            f"{stamps[row].date()}; to say whether the day or the month comes first, convert them "
            "with pandas.to_datetime, giving its format."
        )
    elif is_numeric(stamps) and len(stamps) and jumps_like_dates(stamps):
        ambiguity = (
            f"Times like {label_text(index, 0)} look like dates but were taken as numbers, which "
            "jump at the end of a month or a year; convert them with pandas.to_datetime, or "
            "subtract the first if they are numbers."
        )
    return Timeline(index, stamps, ambiguity)


def as_times(labels: Any) -> pd.Index:
    """Dates or numbers for the labels that stand for them; names stay as they are."""
    return read_labels(labels).stamps
