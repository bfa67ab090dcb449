"""Finding, for each point of a series, its row in a table of inputs."""

import numpy as np
import pandas as pd

from bayesjax._data.conforming import without_rounding
from bayesjax._data.order import step_back
from bayesjax._data.times import (
    Timeline,
    are_years,
    counts_rows,
    is_dated,
    is_numeric,
    label_text,
    read_labels,
)

_MONTHS_IN = {"Y": 12, "Q": 3}
_ABSENT = -1


def _periods(dates: pd.Index, frequency: str) -> pd.PeriodIndex:
    """By the local clock."""
    dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates.tz_localize(None)
    return dates.to_period(frequency)


def _follows_calendar(dates: pd.DatetimeIndex, months: int) -> bool:
    """False for years that start in October, say, which must not pass for calendar years."""
    middle = 6 if months == 12 else 0
    if dates.is_month_start.all():
        return bool(np.isin((dates.month - 1) % months, [0, middle]).all())
    return not dates.is_month_end.all() or bool(np.isin(dates.month % months, [0, middle]).all())


def _own_frequency(dates: pd.DatetimeIndex) -> str | None:
    """Years, quarters, months or days, if the dates are one to each."""
    dates = dates.dropna().unique().tz_localize(None)
    for frequency in ("Y", "Q", "M", "D") if len(dates) > 1 else ():
        steps = np.diff(np.sort(dates.to_period(frequency).asi8))
        if steps.min() == 1:
            fits = frequency not in _MONTHS_IN or _follows_calendar(dates, _MONTHS_IN[frequency])
            return frequency if fits else None
    return None


def _dated_keys(wanted: pd.Index, given: pd.Index) -> tuple[pd.Index, pd.Index]:
    if isinstance(given, pd.PeriodIndex):
        if isinstance(wanted, pd.PeriodIndex):
            spans = [index[0].end_time - index[0].start_time for index in (wanted, given)]
            if spans[0] > 1.5 * spans[1]:
                return wanted, _periods(given, wanted.freq)
        return _periods(wanted, given.freq), given
    frequency = _own_frequency(given)
    if isinstance(wanted, pd.PeriodIndex):
        if frequency is None:
            return wanted, _periods(given, wanted.freq)
        return _dated_keys(wanted, _periods(given, frequency))
    if given.tz is not None and wanted.tz is not None:
        if wanted.isin(given).all() or frequency is None:
            return wanted, given.tz_convert(wanted.tz)
    elif given.tz is None and (frequency is None or wanted.tz_localize(None).isin(given).all()):
        return wanted.tz_localize(None), given
    elif frequency is None:
        return wanted, given
    return _periods(wanted, frequency), _periods(given, frequency)


def _keys(wanted: pd.Index, given: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Both sides' times in one kind: that of the coarser."""
    if is_dated(wanted) and is_dated(given):
        return _dated_keys(wanted, given)
    if is_dated(wanted) and is_numeric(given) and (given % 1 == 0).all():
        return wanted.year, given
    if is_numeric(wanted) and is_dated(given):
        if isinstance(given, pd.DatetimeIndex) and given.year.is_unique:
            given = given if _follows_calendar(given, 12) else given[:0]
        return wanted // 1, given.year
    if is_numeric(wanted) and is_numeric(given) and "f" in (wanted.dtype.kind, given.dtype.kind):
        wanted = without_rounding(wanted, given)
        return wanted // 1 if are_years(given) and (given % 1 == 0).all() else wanted, given
    return wanted, given


def _look_up(name: str, wanted: Timeline, given: Timeline) -> np.ndarray:
    # Labels like 01/02/2001 or 200101 may be read differently in a longer table.
    spelled_alike = not is_dated(given.index) and wanted.index.isin(given.index).all()
    points, rows = (
        (wanted.index, given.index) if spelled_alike else _keys(wanted.stamps, given.stamps)
    )
    if (repeated := rows.duplicated() & rows.isin(points)).any():
        raise ValueError(
            f"{name} has several rows for {label_text(rows, int(repeated.argmax()))}; keep one, "
            "or average them."
        )
    firsts = np.flatnonzero(~rows.duplicated())
    return np.append(firsts, _ABSENT)[rows[firsts].get_indexer(points)]


def _by_position(name: str, rows: int, points: int) -> np.ndarray:
    if rows != points:
        raise ValueError(
            f"{name} has {rows} row(s) for {points} point(s); give one row a point, or label both "
            "by time."
        )
    return np.arange(points)


def match_rows(
    name: str,
    labels: pd.Index | None,
    length: int,
    timeline: Timeline,
    own: pd.Index | None,
    needed: np.ndarray,
) -> tuple[np.ndarray, list[str]]:
    """The row of an input for each point, or -1; and warnings.

    Args:
        name: of the input, for messages.
        labels, length: the input's; it may have no labels.
        timeline: the series'.
        own: the index that the values came with, if any; `times=` may have replaced it.
        needed: marks the points that must have a row.
    """
    points = len(timeline.index)
    if (
        labels is None
        or not length
        or labels.equals(timeline.index)
        or (own is not None and labels.equals(own))
    ):
        return _by_position(name, length, points), []
    given = read_labels(labels)
    if counts_rows(labels) and len(labels) == points and (own is None or counts_rows(own)):
        return np.arange(points), []
    if counts_rows(timeline.index) and (own is None or not _may_number_rows(given)):
        return _for_unlabelled(name, given, timeline, length)
    rows = _look_up(name, timeline, given)
    if (rows[needed] < 0).any() and own is not None and not own.equals(timeline.index):
        by_own = _look_up(name, read_labels(own), given)
        rows = by_own if (by_own[needed] >= 0).all() and not counts_rows(own) else rows
    if not (absent := (rows < 0) & needed).any():
        return rows, [given.doubt] if given.doubt and given.is_timed else []
    if not counts_rows(labels):
        raise ValueError(
            f"{name} has no row for {label_text(timeline.index, int(absent.argmax()))}"
            f"{and_more(absent)}; its labels run from {label_text(labels, 0)} to "
            f"{label_text(labels, -1)}. Give it the series' labels, or periods that hold them, or "
            "pass an array to match by position."
        )
    shifted = own is not None and not counts_rows(own) and _may_number_rows(read_labels(own))
    return _by_position(name, length, points), [
        f"{name} is numbered from 0 and the values are not, so they were matched by position; "
        "give both the same labels, or pass an array."
    ] * shifted


def and_more(marks: np.ndarray) -> str:
    return f" and {marks.sum() - 1:,} more" * int(marks.sum() > 1)


def _may_number_rows(timeline: Timeline) -> bool:
    return timeline.stamps.dtype.kind in "iu" and not are_years(timeline.stamps)


def _for_unlabelled(
    name: str, given: Timeline, timeline: Timeline, length: int
) -> tuple[np.ndarray, list[str]]:
    """An input with labels, for a series without."""
    points = len(timeline.index)
    if _may_number_rows(given) and timeline.index.isin(given.stamps).all():
        return _look_up(name, timeline, given), [
            f"{name} was put in the order of its index, since the values have no labels; pass an "
            "array to keep its rows as they stand."
        ] * (length == points)
    if (is_dated(given.stamps) or are_years(given.stamps)) and step_back(given):
        raise ValueError(
            f"{name} is not in order of time, and the values have no labels to match it by; "
            "label them, or pass an array to match by position."
        )
    return _by_position(name, length, points), []
