"""The series of a batch, in padded groups that share a compiled function."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from bayesjax._data.batch.inputs import map_own, split_inputs
from bayesjax._data.batch.read import Batch, in_groups
from bayesjax._data.batch.stacked_inputs import StackedInputs, columns_of, screen
from bayesjax._data.checks import coded_values
from bayesjax._data.inputs import Inputs
from bayesjax._data.series import LabelledSeries, Values, read_times, read_values
from bayesjax._runtime.padding import pad, padded_size
from bayesjax._runtime.warnings import warn
from bayesjax.changepoint._exact.driver import (
    WORTH_COMPILING,
    Job,
    Rows,
    require_feasible,
    working_shape,
)
from bayesjax.changepoint._input import as_series, fit_columns, order_for, read_series
from bayesjax.families import Family

_EXPLAINED = 50  # series of an array that are read again, to word one warning


class Group(NamedTuple):
    positions: np.ndarray  # in the batch
    rows: Rows
    doubtful: np.ndarray  # marks the series that may deserve a warning


class Reader(NamedTuple):
    """Reads one series of the batch as `detect` would."""

    batch: Batch
    job: Job
    times: Any
    inputs: dict[str, Any]

    def __call__(self, position: int) -> LabelledSeries:
        inputs = map_own(lambda own: own[position], self.inputs)
        series = read_series(self.batch[position], self.job.family, self.times, **inputs)
        shape = working_shape(series.values.shape, series.inputs)
        require_feasible(self.job.family, self.job.prior, shape)
        return series


class ListedSeries:
    """Series that are read one by one."""

    def __init__(self, read: Reader) -> None:
        self._problems: dict[int, str] = {}
        self._series: dict[int, LabelledSeries] = {}
        for position in range(len(read.batch)):
            try:
                self._series[position] = read(position)
            except (TypeError, ValueError) as error:
                self._problems[position] = str(error)
        self.labels = {position: series.index for position, series in self._series.items()}
        self.longest = max(map(len, self.labels.values()), default=0)

    def series(self, position: int) -> LabelledSeries:
        if position in self._problems:
            raise ValueError(self._problems[position])
        return self._series[position]

    def warnings(self, positions: list[int]) -> Iterator[tuple[int, str]]:
        return ((at, text) for at in positions for text in self._series[at].warnings)

    def groups(self) -> Iterator[Group]:
        alike = defaultdict(list)
        for position, series in self._series.items():
            shape = padded_size(len(series.values)), *series.values.shape[1:]
            alike[shape, jax.tree.structure(series.inputs)].append(position)
        for (shape, _), members in alike.items():
            _, columns = working_shape(shape, self._series[members[0]].inputs)
            for positions in in_groups(members, shape[0] * columns):
                group = [self._series[position] for position in positions]
                values, times, inputs = jax.tree.map(
                    lambda *parts, size=shape[0]: np.array([pad(part, size) for part in parts]),
                    *((series.values, series.times, series.inputs) for series in group),
                )
                lengths = np.array([len(series.values) for series in group])
                doubtful = np.array([bool(series.warnings) for series in group])
                yield Group(positions, Rows(values, times, lengths, inputs), doubtful)


class StackedSeries:
    """Series that share their times, which are read once."""

    def __init__(self, read: Reader, shape: tuple[int, ...]) -> None:
        batch, (family, prior, *_), times, inputs = self._read = read
        self._shape = fit_columns(np.broadcast_to(0.0, shape), family).shape
        labels = batch.index if times is None else times
        self._times = read_times(labels, shape[0], order_for(family), is_index=times is None)
        self._inputs = StackedInputs(batch, inputs, self._times)
        family.require_inputs(self._inputs.matched)
        require_feasible(family, prior, working_shape(self._shape, self._inputs.matched))
        self.labels: pd.Index = self._times.index
        self.longest = shape[0]
        self._shared_warnings = [*self._times.warnings, *self._inputs.warnings]
        warn(*self._shared_warnings)

    def _values(self, positions: np.ndarray) -> np.ndarray:
        values = self._read.batch.take(positions).reshape(len(positions), *self._shape)
        return values if self._times.rows is None else values[:, self._times.rows]

    def series(self, position: int) -> LabelledSeries:
        """With only the warnings that are its own."""
        if self._inputs.any_own:
            series = self._read(position)
            own = (text for text in series.warnings if text not in self._shared_warnings)
            return series._replace(warnings=tuple(own))
        values = self._values(np.array([position]))[0]
        warnings = tuple(coded_values(values, self.labels))
        times, inputs = self._times.elapsed, self._inputs.matched
        return LabelledSeries(values, self.labels, [], times, inputs, warnings)

    def warnings(self, positions: list[int]) -> Iterator[tuple[int, str]]:
        return ((at, text) for at in positions[:_EXPLAINED] for text in self.series(at).warnings)

    def groups(self) -> Iterator[Group]:
        length, total = self.longest, len(self._read.batch)
        size = length if total >= WORTH_COMPILING else padded_size(length)
        _, columns = working_shape(self._shape, self._inputs.matched)
        for positions in in_groups(range(total), size * columns):
            values, inputs = self._values(positions), self._inputs.take(positions)
            refused, doubtful = screen(values, inputs)
            values[refused] = np.nan
            values = pad(values, size, axis=1) if size > length else values
            times, inputs = jax.tree.map(
                lambda part: pad(part, size, axis=part.ndim - 1), (self._times.elapsed, inputs)
            )
            yield Group(positions, Rows(values, times, np.array(length), inputs), doubtful)


def _outlines(batch: Batch) -> Iterator[Values]:
    """The series with 0 for each value, which leaves only their times and gaps."""
    if batch.shape is not None:
        yield Values(np.where(batch.observed, 0.0, np.nan), batch.index, ["value"], [])
        return
    for position in range(len(batch)):
        with contextlib.suppress(TypeError, ValueError):
            given = read_values(batch[position])
            yield given._replace(values=np.where(np.isnan(given.values), np.nan, 0.0))


def _require_usable_inputs(read: Reader) -> None:
    """Shared inputs that suit no series, whatever its values, are a fault of the call."""
    family, errors = read.job.family, []
    for outline in _outlines(read.batch):
        if np.isnan(outline.values).all():
            continue
        try:
            series = read_series(outline, family, read.times, **read.inputs)
            family.require_analysable(as_series(series))
            return
        except (TypeError, ValueError) as error:
            errors.append(error)
    if errors:
        raise errors[0]


def read_groups(batch: Batch, job: Job, times: Any, **given: Any) -> ListedSeries | StackedSeries:
    """`given` are `covariates`, `trials` and `exposure`."""
    # An input that the family cannot take is a fault of the call, and not of each series.
    Family.require_inputs(job.family, Inputs(**given))
    read = Reader(batch, job, times, split_inputs(batch, **given))
    own = [column for column in columns_of(read.inputs) if isinstance(column, Batch)]
    warn(*dict.fromkeys(text for part in (batch, *own) for text in part.warnings))
    if not own and (read.inputs or "covariates" in job.family.inputs):
        _require_usable_inputs(read)
    if batch.shape is None or any(column.shape is None for column in own):
        return ListedSeries(read)
    return StackedSeries(read, batch.shape)
