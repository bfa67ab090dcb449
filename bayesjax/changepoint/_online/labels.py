"""A stream's labels, and the times that continue its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.calendars import calendar_of, in_calendar
from bayesjax._data.series import read_times
from bayesjax._data.steps import following
from bayesjax._data.times import (
    as_times,
    elapsed_times,
    is_dated,
    is_numeric,
    label_text,
    time_readings,
)
from bayesjax.changepoint._input import order_for
from bayesjax.changepoint._online.runs import BLOCK
from bayesjax.families import Family

_COUNTED_TWICE = (
    "The new labels go back to one that the stream has passed, so points may have been counted "
    "twice; give each point once, oldest first."
)
_EITHER_ORDER = (
    "The dates so far do not show whether the day or the month comes first, so their spacing is a "
    "guess; convert them with pandas.to_datetime, giving its format."
)
_OTHER_SPACING = (
    "The stream did not space its earlier points by the times that their labels stand for, and "
    "goes on as it began; feed a new detector with dates to have the gaps count."
)


class Labels(NamedTuple):
    """The labels that may yet be needed, among them the first and the last."""

    positions: np.ndarray
    names: pd.Index

    def at(self, positions: np.ndarray) -> pd.Index:
        return self.names[np.searchsorted(self.positions, positions)]


class Continued(NamedTuple):
    labels: Labels | None  # None while they are only positions
    times: np.ndarray  # of the new points
    earlier: np.ndarray  # the times that the stream holds, revised if labels now read differently
    warnings: list[str]


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.DatetimeIndex):
        return "dates without a time zone" if index.tz is None else "dates with a time zone"
    if isinstance(index, pd.PeriodIndex):
        return f"periods of frequency {index.freqstr}"
    if isinstance(index, pd.TimedeltaIndex):
        return "durations"
    return "numbers" if is_numeric(index) else "text"


def _plain(index: pd.Index) -> pd.Index:
    """Labels of a type that can be saved."""
    if _kind(index) == "text":
        return pd.Index([*map(str, index)], object, name=index.name)
    if _kind(index) == "numbers":
        whole = index.dtype.kind in "iu" and not index.hasnans
        numbers = index.to_numpy(np.int64) if whole else index.to_numpy(float, na_value=np.nan)
        return pd.Index(numbers, name=index.name)
    return index


def _joined(known: pd.Index, new: pd.Index | None) -> pd.Index:
    if new is None:
        raise ValueError(
            f"The stream's points have labels, the last {label_text(known, -1)}, but these "
            "have none; give a Series with an index, or times=."
        )
    if _kind(new) != _kind(known):
        raise ValueError(
            f"The new labels are {_kind(new)}, but the stream's are {_kind(known)}; "
            "label every point in the same way."
        )
    if getattr(new, "tz", None) is not None:
        new = new.tz_convert(known.tz)
    return known.append(_plain(new)).rename(known.name)


def _readings(joined: pd.Index, new: pd.Index) -> tuple[list[np.ndarray], bool]:
    """The elapsed times under each way to read the labels, and whether they are dates."""
    if calendar_of(new):  # its dates are kept as text
        return [elapsed_times(in_calendar(joined, new[0]))], True
    readings = time_readings(joined)
    return [elapsed_times(times) for times in readings], any(map(is_dated, readings))


def _order_warnings(
    joined: pd.Index, elapsed: np.ndarray | None, old: int, family: Family, dated: bool
) -> list[str]:
    """Refuses a time before the last. Labels that already repeat, or are in no order, are names."""
    distinct = joined[:old].is_unique
    if elapsed is None:
        return [_COUNTED_TWICE] * bool(distinct and joined[old:].isin(joined[:old]).any())
    step = elapsed[old] - elapsed[old - 1]
    # A date that comes again in a later call is more often a point sent twice than a new one.
    resent = step == 0 and dated and distinct and family.uses_times
    if resent or (step < 0 and (dated or family.uses_times)):
        raise ValueError(
            f"Times must rise, but row 0 ({label_text(joined, old)}) follows the stream's last "
            f"point ({label_text(joined, old - 1)}); give only the points after it"
            f"{', and points that share a date in one call' * bool(resent)}."
        )
    return [_COUNTED_TWICE] * bool(step <= 0 and (np.diff(elapsed[:old]) > 0).all())


def _as_begun(
    labels: Labels, elapsed: np.ndarray, old: int, last: float
) -> tuple[np.ndarray, list[str]]:
    """New times for a stream whose own are not those of `elapsed`."""
    if is_numeric(labels.names) and elapsed_times(labels.names)[old - 1] == last:
        times = elapsed_times(labels.names)
    elif labels.positions[old - 1] == last or not elapsed[old - 1]:
        times = labels.positions + last - labels.positions[old - 1]
    else:
        times = elapsed * last / elapsed[old - 1]
    moved = np.diff(times[old - 2 :]) > 0
    rates = np.diff(elapsed[old - 2 :])[moved] / np.diff(times[old - 2 :])[moved]
    uneven = len(rates) and rates.max() > 1.2 * rates.min()
    return times[old:], [_OTHER_SPACING] * bool(uneven)


def _in_steps(
    family: Family, labels: Labels, earlier: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The earlier times and those of the last `count` labels, for a family with seasons.

    The first few labels may not show the step, so while all are held, all are counted again.
    """
    whole = labels.positions[-1] + 1 == len(labels.names) == len(earlier) + count
    recent = labels.names if whole else labels.names[-(count + BLOCK) :]
    steps = read_times(recent, len(recent), order_for(family)).elapsed
    if whole:
        return steps[:-count], steps[-count:]
    return earlier, steps[-count:] + earlier[-1] - steps[-count - 1]


def continue_labels(
    known: Labels | None,
    new: pd.Index | None,
    positions: np.ndarray,
    earlier: np.ndarray,
    family: Family,
    needed: Callable[[], np.ndarray],
) -> Continued:
    """Add the `new` labels, of the points at `positions`, to a stream with the times `earlier`.

    `needed()` gives the earlier positions that have to have a label.
    """
    size, counted = positions[0], positions.astype(float)
    if known is None:
        if new is None or (new.dtype.kind in "iu" and np.array_equal(new, positions)):
            return Continued(None, counted, earlier, [])
        known = Labels(needed(), pd.Index(needed(), name=new.name) if size else _plain(new[:0]))
    joined, old = _joined(known.names, new), len(known.names)
    labels = Labels(np.concatenate([known.positions, positions]), joined)
    readings, dated = _readings(joined, new)
    # Until a block is full its points can be filtered again, so their times may change.
    settled = size >= BLOCK and family.uses_times
    agreeing = [
        times
        for times in readings
        if not settled or np.isclose(times[old - 1], earlier[-1], 1e-9, 0)
    ]
    if settled:  # of 2 March and 3 February, the one that follows 2 February sooner
        agreeing.sort(key=lambda times: (times[old] < times[old - 1], times[old]))
    elapsed = next(iter(agreeing + readings), None)
    warnings = _order_warnings(joined, elapsed, old, family, dated) if size else []
    if family.periods:
        earlier, times = _in_steps(family, labels, earlier, len(positions))
        return Continued(labels, times, earlier, warnings)
    if not family.uses_times:
        return Continued(labels, counted, earlier, warnings)
    if elapsed is None:  # names, perhaps after labels that passed for times
        elapsed, agreeing = labels.positions.astype(float), []
    if settled and not agreeing:
        times, of_spacing = _as_begun(labels, elapsed, old, earlier[-1])
        return Continued(labels, times, earlier, warnings + of_spacing)
    warnings += [_EITHER_ORDER] * (len(agreeing) > 1)
    return Continued(labels, elapsed[old:], earlier if settled else elapsed[:old], warnings)


def next_gap(known: Labels, family: Family) -> float:
    """In a season's steps, to the date that continues the pattern, as Monday does after Friday."""
    recent = as_times(known.names[-BLOCK:])
    if len(recent) < 3 or not isinstance(recent, pd.DatetimeIndex):
        return 1.0
    longer = recent.append(following(recent, 1, exact=False))
    return np.diff(read_times(longer, len(longer), order_for(family)).elapsed)[-1]
