"""What `update` is given, as values, labels and times that continue the stream's."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.containers import as_pandas
from bayesjax._data.times import as_index, elapsed_times, is_dated, is_numeric, label_text
from bayesjax._data.values import as_numbers
from bayesjax.changepoint._input import LabelledSeries, check_values, fit_columns, read_times
from bayesjax.families import Family


class Labels(NamedTuple):
    """The labels that may yet be needed, among them the first and the last."""

    positions: np.ndarray
    names: pd.Index

    def at(self, positions: np.ndarray) -> pd.Index:
        return self.names[np.searchsorted(self.positions, positions)]


class Arrivals(NamedTuple):
    values: np.ndarray
    labels: pd.Index | None
    columns: list[str] | None


def _rows(data: Any, family: Family) -> tuple[np.ndarray, Any, list[str] | None]:
    """Values, and the labels and column names that came with them."""
    if isinstance(data, pd.Series) and family.columns == "several":
        data = data.to_frame().T  # whose index is 0 unless the row has a name
    if isinstance(data, np.ndarray):
        data = np.atleast_1d(data)
    elif pd.api.types.is_scalar(data) or getattr(data, "ndim", None) == 0:
        data = [data]
    values = as_numbers(data)
    if family.columns == "several" and values.ndim == 1 and len(values):
        values = values[None]
    if not isinstance(data, pd.Series | pd.DataFrame):
        return values, None, None
    counts_from_zero = isinstance(data.index, pd.RangeIndex) and data.index.start == 0
    labels = None if counts_from_zero and data.index.step == 1 else data.index
    named = family.columns == "several" and not isinstance(data.columns, pd.RangeIndex)
    return values, labels, [str(name) for name in data.columns] if named else None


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
        return index.map(str).astype(object)
    if _kind(index) == "numbers":
        whole = index.dtype.kind in "iu" and not index.hasnans
        numbers = index.to_numpy(np.int64) if whole else index.to_numpy(float, na_value=np.nan)
        return pd.Index(numbers, name=index.name)
    return index


def read_arrivals(data: Any, times: Any, family: Family, size: int) -> Arrivals:
    """Check new points by themselves; `size` points came before them."""
    values, labels, columns = _rows(as_pandas(data), family)
    if not len(values):
        return Arrivals(values, None, None)
    values = fit_columns(values, family)
    if values.ndim == 2 and values.shape[1] > family.max_columns:
        raise ValueError(
            f"A row has {values.shape[1]} columns, but at most {family.max_columns} are allowed; "
            "give several points as a table of shape (points, columns)."
        )
    if times is not None:
        times = np.atleast_1d(times) if getattr(times, "ndim", None) == 0 else times
        labels = times if pd.api.types.is_list_like(times) else [times]
    index = None if labels is None else _plain(read_times(as_index(labels), len(values), family)[0])
    if np.isinf(values).any() or family.unsupported(values).any():
        shown = pd.RangeIndex(size, size + len(values)) if index is None else index
        check_values(LabelledSeries(values, shown, [], np.zeros(0)), family)
    return Arrivals(values, index, columns)


def _require_later(joined: pd.Index, new: int, family: Family) -> None:
    if not (family.uses_times or is_dated(joined)):
        return
    last, first = joined[new - 1], joined[new]
    if first < last or (first == last and family.uses_times):
        raise ValueError(
            f"Times must rise, but row 0 ({label_text(joined, new)}) follows the stream's last "
            f"point ({label_text(joined, new - 1)}); give only the points after it."
        )


def goes_back(known: Labels | None, index: pd.Index | None, size: int) -> bool:
    """Whether labels that have told the points apart so far now return to one already passed.

    Labels that already repeat, and numbers in no order, are only names and show nothing.
    """
    if index is None or not size:
        return False
    if known is None:
        return bool(0 <= index[0] <= size - 1)
    if not known.names.is_unique:
        return False
    if _kind(index) == "text":
        return bool(index.isin(known.names).any())
    return bool(known.names.is_monotonic_increasing and index[0] <= known.names[-1])


def continue_labels(
    known: Labels | None, arrivals: Arrivals, family: Family, size: int, needed: Any
) -> tuple[Labels | None, np.ndarray]:
    """The labels with the new ones, or None while they are only positions; and the new times.

    `needed()` gives the earlier positions that have to have a label.
    """
    index, positions = arrivals.labels, np.arange(size, size + len(arrivals.values))
    if known is None:
        if index is None or (index.dtype.kind == "i" and np.array_equal(index, positions)):
            return None, positions.astype(float)
        earlier = needed()
        known = Labels(earlier, pd.Index(earlier, name=index.name) if size else index[:0])
    if index is None:
        raise ValueError(
            f"The stream's points have labels, the last {label_text(known.names, -1)}, but these "
            "have none; give a Series with an index, or times=."
        )
    if _kind(index) != _kind(known.names):
        raise ValueError(
            f"The new labels are {_kind(index)}, but the stream's are {_kind(known.names)}; "
            "label every point in the same way."
        )
    if getattr(index, "tz", None) is not None:
        index = index.tz_convert(known.names.tz)
    joined, new = known.names.append(index).rename(known.names.name), len(known.names)
    timed = _kind(index) != "text"
    if size and timed:
        _require_later(joined, new, family)
    times = elapsed_times(joined) if timed and family.uses_times else None
    labels = Labels(np.concatenate([known.positions, positions]), joined)
    return labels, positions.astype(float) if times is None else times[new:]
