"""Choosing the time and value columns of a table, and reading their cells."""

from collections.abc import Sequence

import pandas as pd

from bayesjax._options import one_of
from bayesjax.io._csv import is_missing

_TIME_NAMES = {"time", "timestamp", "date", "datetime", "year", "month", "day"}
_MONTH = r"(?:18|19|20)\d\d(?:0[1-9]|1[0-2])"
_COMPACT_DATES = {_MONTH: "%Y%m", _MONTH + r"[0-3]\d": "%Y%m%d"}


def _refuse(cells: pd.Series, bad: pd.Series, problem: str) -> None:
    if bad.any():
        line = bad.idxmax()
        raise ValueError(f"Line {line} has {cells[line]!r} in column {cells.name!r}, {problem}.")


def _numbers(cells: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(cells, errors="coerce")
    problem = "which is not a number; write numbers like 1234.5, and leave missing values blank"
    _refuse(cells, numbers.isna() & ~is_missing(cells), problem)
    return numbers


def _times(cells: pd.Series) -> pd.Index:
    _refuse(cells, is_missing(cells), "where a time is needed; date the row or remove it")
    stamps = pd.to_numeric(cells, errors="coerce")
    for pattern, layout in _COMPACT_DATES.items():
        if cells.str.fullmatch(pattern).all():
            stamps = pd.to_datetime(cells, format=layout, errors="coerce")
    if pd.isna(stamps.iloc[0]):
        # Only year-first dates, since 01/02/2024 could be either of two days.
        zoned = cells.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d:?\d\d)$")
        _refuse(cells, zoned != zoned.iloc[0], "but either all times have a zone or none has")
        stamps = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=bool(zoned.iloc[0]))
    problem = "which is not a time; write all times as numbers, or all like 2024-12-31"
    _refuse(cells, stamps.isna(), problem)
    return pd.Index(stamps)


def _looks_like_time(cells: pd.Series) -> bool:
    numbers = pd.to_numeric(cells, errors="coerce")
    if str(cells.name).lower() in _TIME_NAMES or numbers.isna().all():
        return True
    return bool((numbers.diff().iloc[1:] > 0).all())


def select_series(cells: pd.DataFrame, columns: Sequence[str], time: str | None) -> pd.DataFrame:
    """The value columns as numbers, indexed by time if the table has one, oldest first."""
    columns = [one_of("column", name, cells.columns) for name in columns]
    first = cells.columns[0]
    if time is not None:
        time = one_of("time column", time, cells.columns)
    elif cells.shape[1] > 1 and first not in columns and _looks_like_time(cells[first]):
        time = first
    if not columns:
        columns = [name for name in cells.columns if name != time]
        if len(columns) != 1:
            raise ValueError(
                f"Cannot tell which of the columns {', '.join(cells.columns)} holds the values; "
                "name it with --column, and the times with --time."
            )
    table = pd.concat([_numbers(cells[name]) for name in columns], axis=1)
    if time is None:
        return table.reset_index(drop=True)
    table.index = _times(cells[time])
    newest_first = table.index.is_monotonic_decreasing and not table.index.is_monotonic_increasing
    if not newest_first:
        backward = pd.Series([False, *(table.index[1:] < table.index[:-1])], cells.index)
        _refuse(cells[time], backward, "which is earlier than the row above; sort the rows by time")
    return table.iloc[::-1] if newest_first else table
