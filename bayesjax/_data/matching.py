"""Finding, for each point of a series, its row in a table of inputs."""

from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from bayesjax._data.conforming import without_rounding
from bayesjax._data.order import step_back
from bayesjax._data.packed_dates import is_packed
from bayesjax._data.times import (
    Timeline,
    are_years,
    counts_rows,
    elapsed_times,
    is_dated,
    is_numeric,
    label_text,
    read_labels,
)

_DAYS_IN = {"Y": 365.25, "Q": 91.3, "M": 30.4, "D": 1}
_ABSENT = -1


class Points(NamedTuple):
    """The series that inputs are matched to."""

    timeline: Timeline
    own: pd.Index | None  # the index that the values came with, which times= may have replaced
    observed: np.ndarray  # marks the points that need their inputs
    first_row: int = 0  # in a stream

    @property
    def unlabelled(self) -> bool:
        index = self.timeline.index
        return index.dtype.kind in "iu" and counts_rows(index - self.first_row)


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
    """Years, quarters, months or days, if the dates are one to each and that far apart."""
    dates = dates.dropna().unique().tz_localize(None).sort_values()
    for frequency, days in _DAYS_IN.items() if len(dates) > 1 else ():
        step = np.quantile(np.diff(elapsed_times(dates)), 0.5, method="lower")
        if abs(step / days - 1) < 0.1 and dates.to_period(frequency).is_unique:
            fits = days < 90 or _follows_calendar(dates, round(days / 30.4))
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
    stamps = wanted.stamps
    years = stamps.year if is_dated(stamps) else stamps
    if (
        are_years(years)
        and _are_row_numbers(given.index)
        and given.index.name is None
        and given.index.min() < 500
    ):
        return np.full(len(stamps), _ABSENT)  # row 1990 of a long table is not that year's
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


def _by_position(name: str, rows: int, points: Points) -> np.ndarray:
    if rows != len(points.observed):
        raise ValueError(
            f"{name} has {rows} row(s) for {len(points.observed)} point(s); give one row a point, "
            "or label both by time."
        )
    return np.arange(rows)


def _are_row_numbers(labels: pd.Index | None) -> TypeGuard[pd.Index]:
    """Whether these may be what is left of 0, 1, 2, ... once rows were dropped or shuffled."""
    if labels is None or labels.dtype.kind not in "iu":
        return False
    return not (are_years(labels) or is_packed(labels))


def _without_own_labels(name: str, given: Timeline, points: Points) -> tuple[np.ndarray, list[str]]:
    """For a series that has no labels."""
    if _are_row_numbers(given.index) and points.timeline.index.isin(given.index).all():
        return _look_up(name, points.timeline, given), [
            f"{name} was matched by its index to the positions of the values, which have no "
            "labels; pass an array with one row a point to keep its rows as they stand."
        ]
    if (is_dated(given.stamps) or are_years(given.stamps)) and step_back(given):
        raise ValueError(
            f"{name} is not in order of time, and the values have no labels to match it by; "
            "label them, or pass an array to match by position."
        )
    return _by_position(name, len(given.index), points), []


def _counted_from_zero(name: str, labels: pd.Index, points: Points) -> tuple[np.ndarray, list[str]]:
    """For an input labelled 0, 1, 2, ..., which are labels only beside other row numbers."""
    own, same_length = points.own, len(labels) == len(points.observed)
    own = None if own is None or counts_rows(own) else own
    for index in [own] if same_length else [own, points.timeline.index]:
        if not _are_row_numbers(index) or (same_length and not index.is_unique):
            continue
        if index.isin(labels).all():
            return index.to_numpy(int), []
    return _by_position(name, len(labels), points), [
        f"{name} is numbered from 0 and the values are not, so they were matched by position; "
        "give both the same labels, or pass an array."
    ] * (_are_row_numbers(own) and own.name is None)


def _by_label(name: str, given: Timeline, points: Points) -> np.ndarray:
    """By the times, or else by the index that they replaced. Row numbers go with row numbers."""
    wanted, own, labels = [points.timeline], points.own, given.index
    if own is not None and not counts_rows(own):
        alike = _are_row_numbers(own) and _are_row_numbers(labels) and own.name == labels.name
        wanted.insert(0 if alike else 1, read_labels(own))
    for timeline in wanted:
        rows = _look_up(name, timeline, given)
        if not (absent := (rows == _ABSENT) & points.observed).any():
            return rows
    raise ValueError(
        f"{name} has no row for {label_text(timeline.index, int(absent.argmax()))}"
        f"{and_more(absent)}; its labels run from {label_text(labels, 0)} to "
        f"{label_text(labels, -1)}. Give it the series' labels, or periods that hold them, or "
        "pass an array to match by position."
    )


def and_more(marks: np.ndarray) -> str:
    return f" and {marks.sum() - 1:,} more" * int(marks.sum() > 1)


def match_rows(
    name: str, labels: pd.Index | None, length: int, points: Points
) -> tuple[np.ndarray, list[str]]:
    """For each point, its row among the `length` of an input, or -1; and warnings."""
    same = (index for index in (points.timeline.index, points.own) if index is not None)
    if labels is None or not length or any(map(labels.equals, same)):
        return _by_position(name, length, points), []
    given, bare = read_labels(labels), points.unlabelled and points.own is None
    if counts_rows(labels) and not (bare and length != len(points.observed)):
        return _counted_from_zero(name, labels, points)
    if bare or (points.unlabelled and counts_rows(points.own) and not _are_row_numbers(labels)):
        return _without_own_labels(name, given, points)
    warnings = [given.ambiguity] if given.ambiguity and given.is_timed else []
    return _by_label(name, given, points), warnings
