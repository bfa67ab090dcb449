"""A batch of series, sorted into groups that share a compiled function."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.containers import as_pandas
from bayesjax._data.values import as_numbers
from bayesjax._runtime.padding import pad, padded_size, power_of_two_below
from bayesjax.changepoint._exact.driver import Rows, require_feasible
from bayesjax.changepoint._input import LabelledSeries, fit_columns, read_series, read_times
from bayesjax.changepoint._prior import PartitionPrior
from bayesjax.families import Family

# From this many series of one length, compiling for that very length repays itself.
_WORTH_COMPILING = 2048
_GROUP_NUMBERS = 2**22


class Group(NamedTuple):
    positions: np.ndarray  # in the batch
    rows: Rows


class Batch:
    """Holds the input as it came; padded copies are made a bounded group at a time."""

    def __init__(self, data: Any, family: Family, prior: PartitionPrior, times: Any) -> None:
        # An xarray of several dimensions is an array, and keeps its rows.
        data = data if hasattr(data, "dims") else as_pandas(data)
        if isinstance(data, pd.DataFrame):
            raise TypeError(
                "A DataFrame could hold its series in rows or in columns; pass frame.to_numpy() "
                "for rows, or [frame[name] for name in frame] for columns."
            )
        if isinstance(data, str | bytes | Mapping | set) or not isinstance(data, Iterable):
            raise TypeError(
                f"A batch is an array with one series a row, or a list of series, "
                f"not {type(data).__name__}."
            )
        self._family, self._prior, self._times = family, prior, times
        self.problems: dict[int, str] = {}
        self._array: np.ndarray | None = None
        self._series: dict[int, LabelledSeries] = {}
        if getattr(data, "ndim", 0) >= 2 and np.asarray(data).dtype.kind in "biuf":
            self._read_array(data)
        else:
            self._read_list(list(data))
        if not len(self.lengths):
            raise ValueError("The batch is empty; give at least one series.")

    def _read_array(self, data: Any) -> None:
        array = as_numbers(data) if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
        shape = fit_columns(np.broadcast_to(0.0, array.shape[1:]), self._family).shape
        require_feasible(self._family, self._prior, shape)
        self._array = array.reshape(len(array), *shape)
        self._index, self._elapsed = read_times(self._times, shape[0], self._family)
        self.lengths = np.broadcast_to(shape[0], len(array))

    def _read_list(self, items: list[Any]) -> None:
        if items and all(np.isscalar(item) or getattr(item, "ndim", 1) == 0 for item in items):
            raise ValueError("These are single values, not series; use detect for one series.")
        self.lengths = np.zeros(len(items), dtype=int)
        for position, item in enumerate(items):
            try:
                series = read_series(item, self._family, self._times)
                require_feasible(self._family, self._prior, series.values.shape)
            except (TypeError, ValueError) as error:
                self.problems[position] = str(error)
            else:
                self._series[position], self.lengths[position] = series, len(series.values)

    def series(self, position: int) -> LabelledSeries:
        if self._array is None:
            return self._series[position]
        return LabelledSeries(self._array[position].astype(float), self._index, [], self._elapsed)

    def groups(self) -> Iterator[Group]:
        return self._list_groups() if self._array is None else self._array_groups(self._array)

    def _array_groups(self, array: np.ndarray) -> Iterator[Group]:
        length = array.shape[1]
        size = length if len(array) >= _WORTH_COMPILING else padded_size(length)
        step = _group_size(size * array[0, 0].size)
        for start in range(0, len(array), step):
            values = array[start : start + step].astype(float, copy=False)
            if size > length:
                values = pad(values, size, axis=1)
            rows = Rows(values, pad(self._elapsed, size), np.array(length))
            yield Group(np.arange(start, start + len(values)), rows)

    def _list_groups(self) -> Iterator[Group]:
        by_shape = defaultdict(list)
        for position, series in self._series.items():
            by_shape[padded_size(len(series.values)), *series.values.shape[1:]].append(position)
        for shape, members in by_shape.items():
            step = _group_size(int(np.prod(shape)))
            for start in range(0, len(members), step):
                positions = np.array(members[start : start + step])
                values = np.full((len(positions), *shape), np.nan)
                times = np.full(values.shape[:2], np.nan)
                for row, position in enumerate(positions):
                    series, length = self._series[position], self.lengths[position]
                    values[row, :length], times[row, :length] = series.values, series.times
                yield Group(positions, Rows(values, times, self.lengths[positions]))


def _group_size(numbers_in_series: int) -> int:
    return power_of_two_below(_GROUP_NUMBERS // numbers_in_series)
