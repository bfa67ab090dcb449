"""From what users hand over to a float64 panel and a test span, or to an error that says why."""

import datetime
import numbers
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.checks import coded_values, without_declared_codes
from bayesjax._data.containers import as_pandas
from bayesjax._data.order import require_known, require_rising
from bayesjax._data.times import (
    Timeline,
    as_times,
    is_dated,
    is_numeric,
    label_text,
    read_labels,
)
from bayesjax._data.values import as_numbers
from bayesjax._output.text import counted, span_text
from bayesjax._runtime.options import one_of
from bayesjax.direction._features import WARM_UP

MIN_TRAINING, _MIN_DEFAULT_TEST = 24, 12
_MOST_DOUBLINGS = 400  # from a series' first value; squares of more would overflow
_GAP_RATIO = 1.5  # of a step in time to the usual one
_LONGEST_CLOSURE = 5  # days that a daily market may skip over a weekend and holidays


class Panel(NamedTuple):
    values: np.ndarray  # (periods, series), each series in a unit of about its own size
    index: pd.Index
    names: pd.Index
    target: int
    warnings: list[str]

    @property
    def last(self) -> int:
        """The row of the target's last value."""
        return int(np.flatnonzero(~np.isnan(self.values[:, self.target]))[-1])


def _as_table(panel: Any) -> pd.DataFrame:
    if isinstance(panel, pd.DataFrame | pd.Series | Mapping):
        return pd.DataFrame(panel)
    values = as_numbers(panel)
    if values.ndim > 2:
        raise ValueError(f"A panel has shape (periods, series), not {values.shape}.")
    return pd.DataFrame(values)


def _numbers(table: pd.DataFrame, name: Hashable) -> np.ndarray:
    try:
        return as_numbers(table[name])
    except TypeError:
        raise TypeError(
            f"Column {name!r} does not hold numbers alone; use NaN for a missing value, and drop "
            f"the column or, if it holds the times, call set_index({name!r})."
        ) from None


def _in_own_unit(name: Hashable, values: np.ndarray, index: pd.Index) -> np.ndarray:
    sized = values[np.isfinite(values) & (values != 0)]
    unit = np.frexp(sized[0])[1] if len(sized) else 0
    wild = np.isinf(values) | (values != 0) & (np.frexp(values)[1] > unit + _MOST_DOUBLINGS)
    if (wild := wild & ~np.isnan(values)).any():
        row = int(np.argmax(wild))
        raise ValueError(
            f"Column {name!r} is {values[row]:g} at {label_text(index, row)}, which is "
            "out of range beside its first values; correct it, or put NaN if it is missing."
        )
    # Dividing by a power of two keeps squares in range and changes no digit.
    return np.ldexp(values, -unit)


def _check_order(timeline: Timeline) -> None:
    require_known(timeline)
    if (repeated := timeline.stamps.duplicated()).any():
        twice = label_text(timeline.index, int(repeated.argmax()))
        raise ValueError(f"Two rows have the label {twice}; give each period one row.")
    require_rising(timeline, name_row=False)


def read_panel(panel: Any, target: Hashable) -> Panel:
    table = _as_table(as_pandas(panel))
    names = table.columns.to_flat_index()
    if len(names) < 2 or not len(table):
        raise ValueError(
            f"A panel needs rows, and a column or more beside the target, but this has "
            f"{len(table)} rows of {counted(len(names), 'column')}."
        )
    spelled = [str(name) for name in names]
    if len(set(spelled)) < len(spelled):
        twice = max(spelled, key=spelled.count)
        raise ValueError(f"Two columns are named {twice!r}; rename or drop one.")
    position = spelled.index(one_of("target", str(target), spelled))
    if isinstance(table.index, pd.MultiIndex):
        raise TypeError("The panel's index has several levels; give it one time a row.")
    timeline = read_labels(table.index)
    _check_order(timeline)
    columns = [_numbers(table, name) for name in names]
    values, warnings = without_declared_codes(np.column_stack(columns), panel)
    warnings += [timeline.ambiguity] if timeline.ambiguity else []
    for name, column in zip(spelled, values.T, strict=True):
        warnings += coded_values(column, timeline.index, f"column {name!r}")
    scaled = [_in_own_unit(*pair, timeline.index) for pair in zip(names, values.T, strict=True)]
    return Panel(np.column_stack(scaled), timeline.index, names, position, warnings)


def skipped_periods(index: pd.Index) -> str | None:
    """A warning if rows seem to be left out, since each row counts as one period."""
    timeline = read_labels(index)
    steps = np.diff(timeline.elapsed)
    usual = np.median(steps)
    daily = usual == 1 and is_dated(timeline.stamps)
    long = np.flatnonzero(steps > (_LONGEST_CLOSURE if daily else _GAP_RATIO * usual))
    if not len(long):
        return None
    return (
        f"The times jump from {span_text(index, long[0], long[0] + 1)}"
        f"{f', and in {len(long) - 1} more places' if len(long) > 1 else ''}, but each row counts "
        "as one period; add rows of NaN for periods that are missing."
    )


def rows_of(index: pd.Index, label: Any, option: str) -> range:
    """The rows that a label covers: "2001" covers a year of months. It may fall between rows."""
    times, key = as_times(index), label
    if (
        not (is_dated(index) or (is_numeric(times) and is_numeric(index)))
        and (same := index.astype(str) == str(label)).any()
    ):
        return range(row := int(np.argmax(same)), row + 1)  # a label as the panel spells it
    try:
        if is_numeric(times):
            key = float(label) if isinstance(label, str) else label
        elif is_dated(times):
            key = str(key) if isinstance(key, numbers.Number | pd.Period) else key
            key = pd.Timestamp(key) if isinstance(key, datetime.date) else key
        else:
            row = index.get_loc(label)
            return range(row, row + 1)
        if not pd.isna(key):
            return range(*times.slice_locs(key, key))
    except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
        pass
    raise ValueError(
        f"{option} is {label!r}, which is not a period of this panel; its labels run from "
        f"{span_text(index)}."
    )


def scored_rows(panel: Panel, test_start: Any, test_end: Any) -> range:
    """The rows to test on. By default they are the later half of those that can be predicted."""
    index, name = panel.index, str(panel.names[panel.target])
    seen = ~np.isnan(panel.values[:, panel.target])
    usable = np.flatnonzero(seen[1:] & seen[:-1]) + 1
    usable = usable[usable > np.argmax(seen) + WARM_UP]
    wanted = MIN_TRAINING + (_MIN_DEFAULT_TEST if test_start is None else 1)
    if len(usable) < wanted:
        raise ValueError(
            f"The history is too short: {name!r} has {seen.sum()} values, and needs "
            f"{WARM_UP + 1 + wanted} in a row ({WARM_UP + 1} to start the indicators, "
            f"{MIN_TRAINING} to train on and {wanted - MIN_TRAINING} to test on)."
        )
    if test_start is None:
        start = int(usable[max(len(usable) // 2, MIN_TRAINING)])
    else:
        start = rows_of(index, test_start, "test_start").start
    if (training := np.sum(usable < start)) < MIN_TRAINING:
        raise ValueError(
            f"test_start={test_start!r} leaves {training} periods of {name!r} to train on, and "
            f"{MIN_TRAINING} are needed; start at {label_text(index, usable[MIN_TRAINING])} "
            "or later."
        )
    if start > panel.last:
        raise ValueError(
            f"test_start={test_start!r} is after the last value of {name!r}, at "
            f"{label_text(index, panel.last)}; start earlier."
        )
    stop = len(index) if test_end is None else rows_of(index, test_end, "test_end").stop
    if not seen[start:stop].any():
        raise ValueError(
            f"{name!r} has no value from the test's start, {label_text(index, start)}, to "
            f"test_end={test_end!r}; end later, or give an earlier test_start."
        )
    return range(start, min(stop, panel.last + 1))
