"""Index labels: as times, and as text."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.calendars import calendar_of, days_since, ordinary_dates
from bayesjax._data.packed_dates import jumps_like_dates, unpack
from bayesjax._data.patterns import DATE, MONTH_NAME, all_like, is_like, matches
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
    """The labels that results carry: as given, but date objects and decimals become pandas' own."""
    if hasattr(labels, "dims") or getattr(labels, "ndim", None) == 0:
        labels = np.atleast_1d(labels)
    index = pd.Index(labels if pd.api.types.is_list_like(labels) else [labels])
    if index.dtype.kind == "M" and not isinstance(index, pd.DatetimeIndex):  # held by Arrow
        index = pd.Index(index.to_numpy(object), object, name=index.name)
    if index.dtype != object or isinstance(index, pd.MultiIndex):
        return index
    if index.inferred_type == "decimal":  # as databases give them
        return index.astype(float)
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
        instants = index.to_numpy(f"{index.dtype.kind}8[{index.unit}]")  # in UTC
        return (instants - instants[0]) / np.timedelta64(1, "D")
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

    if len(readings) < 2:
        return readings
    if len(even := list(filter(is_even, readings))) == 1:
        return even
    return sorted(readings, key=lambda dates: (not in_order(dates), dates.min() - dates.max()))


def _text_readings(texts: list[str]) -> list[pd.Index]:
    with contextlib.suppress(ValueError):
        times = _unpacked(pd.Index(pd.to_numeric(texts)))
        # Whole numbers that do not rise are names, such as those of parts.
        names = times.dtype.kind in "iu" and not (times.is_monotonic_increasing or are_years(times))
        return [] if names or times.hasnans else [times]
    if not is_like(texts[0], _LIKE_A_DATE):
        return []
    if all_like(texts, r"\d{4}-?q[1-4]"):
        quarters = {"year": [int(t[:4]) for t in texts], "quarter": [int(t[-1]) for t in texts]}
        return [pd.PeriodIndex.from_fields(**quarters, freq="Q")]
    if all_like(texts, r"\d{4}[-/]\d\d") and spans_two_years(texts):
        years = pd.Index([int(text[:4]) for text in texts])
        if years.nunique() > 1:
            return [years]
    whole = [dates for dates in date_readings(texts) if not dates.hasnans]
    if not whole:
        # In "Jan 31", "Feb 01" the number is no year.
        yearless = all_like(texts, r"[a-z.]+ \d\d")
        short = [dates for dates in date_readings(texts, short_years=True) if not dates.hasnans]
        whole = [dates for dates in short if in_order(dates) or not yearless]
    if not whole and all_like(texts, r"\d.*"):  # rarer forms of ISO 8601, like 20010131T0730
        with contextlib.suppress(ValueError):
            whole = [pd.to_datetime(texts, format="ISO8601")]
    return likeliest(whole)


def spans_two_years(texts: list[str]) -> bool:
    """Whether labels that look like months are seasons: 2001-02, 2002-03."""
    return all((int(text[:4]) + 1) % 100 == int(text[5:]) for text in texts)


def _unpacked(numbers: pd.Index) -> pd.Index:
    dates = unpack(numbers)
    return numbers if dates is None else dates


def time_readings(index: pd.Index) -> list[pd.Index]:
    """The times that labels may stand for, the likeliest first; none if they are only names."""
    if isinstance(index, pd.CategoricalIndex):
        index = as_index(index.astype(object))
    if not len(index) or is_dated(index) or isinstance(index, pd.TimedeltaIndex):
        return [index]
    if is_numeric(index):
        return [_unpacked(index)]
    if calendar_of(index):
        return [ordinary_dates(index)]
    if index.inferred_type != "string" or index.hasnans:
        return []
    texts = [text.strip() for text in index.tolist()]
    return [times.rename(index.name) for times in _text_readings(texts)]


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
    texts = [str(label).strip() for label in index.tolist()]
    if matches(pd.Series(texts), _LIKE_A_DATE).mean() <= 0.5:
        return None
    odd = date_readings(texts)[0].isna()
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
