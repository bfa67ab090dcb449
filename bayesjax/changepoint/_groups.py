"""The series of a batch, in padded groups that share a compiled function."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.batch import Batch, in_groups
from bayesjax._data.checks import coded_values, marks_codes
from bayesjax._data.series import LabelledSeries, read_times
from bayesjax._runtime.padding import pad, padded_size
from bayesjax.changepoint._exact.driver import Job, Rows, require_feasible
from bayesjax.changepoint._input import fit_columns, order_for, read_series

# From this many series of one length, compiling for that very length repays itself.
_WORTH_COMPILING = 2048


class Group(NamedTuple):
    positions: np.ndarray  # in the batch
    rows: Rows
    doubtful: np.ndarray  # marks the series that may deserve a warning


class ListedSeries:
    """Series that are read one by one."""

    def __init__(self, batch: Batch, job: Job, times: Any) -> None:
        self.problems: dict[int, str] = {}
        self.warnings = batch.warnings
        self._series: dict[int, LabelledSeries] = {}
        for position in range(len(batch)):
            try:
                series = read_series(batch[position], job.family, times)
                require_feasible(job.family, job.prior, series.values.shape)
            except (TypeError, ValueError) as error:
                self.problems[position] = str(error)
            else:
                self._series[position] = series
        self.labels = {position: series.index for position, series in self._series.items()}
        self.longest = max(map(len, self.labels.values()), default=0)

    def series(self, position: int) -> LabelledSeries:
        if position in self.problems:
            raise ValueError(self.problems[position])
        return self._series[position]

    def groups(self) -> Iterator[Group]:
        by_shape = defaultdict(list)
        for position, series in self._series.items():
            by_shape[padded_size(len(series.values)), *series.values.shape[1:]].append(position)
        for shape, members in by_shape.items():
            for positions in in_groups(members, math.prod(shape)):
                group = [self._series[position] for position in positions]
                values = np.array([pad(series.values, shape[0]) for series in group])
                times = np.array([pad(series.times, shape[0]) for series in group])
                rows = Rows(values, times, np.array([len(series.values) for series in group]))
                yield Group(positions, rows, np.array([bool(series.warnings) for series in group]))


class StackedSeries:
    """Series that share their times, which are read once."""

    def __init__(self, batch: Batch, shape: tuple[int, ...], job: Job, times: Any) -> None:
        self._batch = batch
        self._shape = fit_columns(np.broadcast_to(0.0, shape), job.family).shape
        require_feasible(job.family, job.prior, self._shape)
        labels = batch.index if times is None else times
        self._times = read_times(labels, shape[0], order_for(job.family), is_index=times is None)
        self.labels: pd.Index = self._times.index
        self.longest = shape[0]
        self.warnings = (*batch.warnings, *self._times.warnings)

    def _values(self, positions: np.ndarray) -> np.ndarray:
        values = self._batch.take(positions).reshape(len(positions), *self._shape)
        return values if self._times.rows is None else values[:, self._times.rows]

    def series(self, position: int) -> LabelledSeries:
        values = self._values(np.array([position]))[0]
        doubts = tuple(coded_values(values, self.labels))
        return LabelledSeries(values, self.labels, [], self._times.elapsed, warnings=doubts)

    def groups(self) -> Iterator[Group]:
        length, total = self.longest, len(self._batch)
        size = length if total >= _WORTH_COMPILING else padded_size(length)
        for positions in in_groups(range(total), size * math.prod(self._shape[1:])):
            values = self._values(positions)
            coded = marks_codes(np.moveaxis(values, 1, -1)).reshape(len(values), -1)
            values = pad(values, size, axis=1) if size > length else values
            rows = Rows(values, pad(self._times.elapsed, size), np.array(length))
            yield Group(positions, rows, np.asarray(coded.any(axis=1)))
