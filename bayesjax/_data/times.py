"""Index labels: as times, and as text."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

_DATE_LAYOUTS = (
    "ISO8601",
    "%YM%m",
    *(
        layout + year
        for year in ("%Y", "%y")
        for layout in ("%b ", "%B ", "%b-", "%m/%d/", "%d/%m/", "%d.%m.", "%d-%b-", "%d %b ")
    ),
    "%m/%Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%d %B %Y",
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


def as_index(labels: Any) -> pd.Index:
    index = pd.Index(labels)
    if index.dtype == object:
        if index.inferred_type in ("date", "datetime"):
            return pd.DatetimeIndex(index)
        return index.infer_objects()
    return index


def elapsed_times(index: pd.Index) -> np.ndarray | None:
    """Time since the first label, or None if the labels are only names."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.asarray((index - index[0]) / pd.Timedelta(days=1), dtype=float)
    if not is_numeric(index):
        return None
    if index.dtype.kind in "iu" and not index.hasnans:
        whole = index.to_numpy(dtype=np.int64)  # nanosecond stamps do not fit a float
        return (whole - whole[0]).astype(float)
    stamps = index.to_numpy(dtype=float, na_value=np.nan)
    return stamps - (stamps[0] if np.isfinite(stamps[0]) else 0)


def as_times(index: pd.Index) -> pd.Index:
    """Dates in place of text like 2001-05 or 2001Q2, so that they can be checked and searched."""
    if index.inferred_type in ("integer", "string"):
        text = index.astype(str)
        if text.str.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])").all():
            return pd.to_datetime(text, format="%Y%m")
    if index.inferred_type != "string" or not index.str.contains(r"\d\d").all():
        return index
    if index.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(index, freq="Q")
    readings = []
    for layout in _DATE_LAYOUTS:
        with contextlib.suppress(ValueError):
            readings.append(pd.to_datetime(index, format=layout))
    # 01/02/2001 can be read two ways: take one that rises, over the longer span.
    return max(
        readings,
        key=lambda times: (times.is_monotonic_increasing, times.max() - times.min()),
        default=index,
    )


def looks_dated(index: pd.Index) -> bool:
    """Whether labels that `as_times` left as text may be dates all the same."""
    is_text = index.inferred_type == "string"
    return is_text and bool(index.str.contains(r"\d.*\W.*\d|\d{4}").all())
