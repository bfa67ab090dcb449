"""One series with its times and inputs, read in the same way for every analysis."""

from typing import Any, Literal, NamedTuple

import jax
import numpy as np
import pandas as pd

from bayesjax._data.checks import coded_values, without_declared_codes
from bayesjax._data.containers import as_pandas
from bayesjax._data.covariates import read_inputs
from bayesjax._data.inputs import NO_INPUTS, Inputs
from bayesjax._data.matching import Points
from bayesjax._data.order import in_sequence, require_known, sorted_warning, sorting_rows
from bayesjax._data.seasons import in_steps
from bayesjax._data.times import Timeline, is_dated, is_numeric, place, read_labels
from bayesjax._data.values import as_numbers, complete_rows

# What an analysis makes of the rows: a sample in any order, a sequence, or y against the times.
# The last two are sequences with seasons, whose times are counted by `in_steps`.
Order = Literal["any", "rows", "times", "steps", "workdays"]


class LabelledSeries(NamedTuple):
    values: np.ndarray  # (n,) or (n, columns)
    index: pd.Index  # the labels as given
    names: list[str]  # one a column
    times: np.ndarray  # from the first label: in days for dates, else in the index's own units
    inputs: Inputs = NO_INPUTS
    warnings: tuple[str, ...] = ()

    @property
    def observed(self) -> np.ndarray:
        """Marks the rows with no missing value or input, and with some trials or exposure."""
        observed = complete_rows(self.values)
        for covariate in (self.inputs.covariates or {}).values():
            observed &= ~np.isnan(covariate)
        return observed if self.inputs.sizes is None else observed & (self.inputs.sizes > 0)

    def place(self, row: int) -> str:
        return place(self.index, row)


class Times(NamedTuple):
    """The times of a series, or of every series in a batch."""

    timeline: Timeline  # in the order given
    rows: np.ndarray | None  # that sort a numeric x, if it was not in order
    index: pd.Index  # sorted, like `elapsed`
    elapsed: np.ndarray
    warnings: list[str]


def read_times(labels: Any, length: int, order: Order, *, is_index: bool = False) -> Times:
    """`is_index` says that the labels came with the values, and not as `times=`."""
    if order in ("steps", "workdays"):
        read = read_times(labels, length, "rows")
        is_sequence = read.timeline.stamps.is_monotonic_increasing
        steps = in_steps(read.timeline, skip_weekends=order == "workdays") if is_sequence else None
        return read if steps is None else read._replace(elapsed=steps)
    if labels is None:
        index = pd.RangeIndex(length)
        return Times(Timeline(index, index), None, index, np.arange(length, dtype=float), [])
    timeline = read_labels(labels)
    index, stamps, ambiguity = timeline
    if len(index) != length:
        raise ValueError(f"times has {len(index)} entries, but the series has {length} points.")
    if is_dated(stamps):
        require_known(timeline)
    rows = sorting_rows(timeline, is_index=is_index) if order == "times" else None
    warnings = in_sequence(timeline) if order == "rows" else []
    if ambiguity and not (order == "rows" and is_numeric(stamps)):
        warnings.append(ambiguity)
    if rows is not None:
        ordered = timeline.take(rows)
        return Times(
            timeline, rows, ordered.index, ordered.elapsed, [*warnings, sorted_warning(timeline)]
        )
    measured = order == "times" or is_dated(stamps)
    elapsed = timeline.elapsed if measured else np.arange(length, dtype=float)
    return Times(timeline, None, index, elapsed, warnings)


def _names(data: Any, values: np.ndarray) -> list[str]:
    if isinstance(data, pd.DataFrame):
        names = [str(name) for name in data.columns]
    elif values.ndim == 2 and values.shape[1] > 1:
        names = [str(column) for column in range(values.shape[1])]
    else:
        names = [str(data.name) if getattr(data, "name", None) is not None else "value"]
    if len(set(names)) < len(names):
        raise ValueError(f"Column names must differ, but they are {', '.join(names)}; rename them.")
    return names


class Values(NamedTuple):
    values: np.ndarray
    own: pd.Index | None  # the index that they came with
    names: list[str]
    warnings: list[str]


def read_values(data: Any) -> Values:
    """The first half of `read_series`, for callers that check the shape."""
    if isinstance(data, Values):
        return data
    table = as_pandas(data)
    values, warnings = without_declared_codes(as_numbers(table), data)
    if not values.ndim:
        raise ValueError("A series has shape (points,) or (points, columns), not one number.")
    own = table.index if isinstance(table, pd.Series | pd.DataFrame) else None
    return Values(values, own, _names(table, values), warnings)


def require_finite(values: np.ndarray, index: pd.Index) -> None:
    if np.isinf(values).any():
        position = tuple(np.argwhere(np.isinf(values))[0])
        raise ValueError(
            f"The value at {place(index, position[0])} is {values[position]}; replace it with a "
            "number, or with NaN if it is missing."
        )


def read_series(
    data: Any, *, times: Any = None, order: Order = "rows", codes: bool = True, **inputs: Any
) -> LabelledSeries:
    """Float64 values with their labels, times and inputs, or an error that names the cause.

    Args:
        data: what the user gave, or what `read_values` made of it.
        times: labels in place of the index of `data`.
        order: what the analysis makes of the rows. With "times" a numeric x is sorted.
        codes: whether to warn of codes for a missing value among the values.
        inputs: `covariates`, `trials` and `exposure`.
    """
    values, own, names, warnings = read_values(data)
    read = read_times(own if times is None else times, len(values), order, is_index=times is None)
    require_finite(values, read.timeline.index)
    points = Points(read.timeline, own, complete_rows(values))
    matched, input_warnings = read_inputs(points, **inputs)
    coded = coded_values(values, read.timeline.index) if codes else []
    warnings = [*warnings, *coded, *read.warnings, *input_warnings]
    if read.rows is not None:
        values, matched = jax.tree.map(lambda array: array[read.rows], (values, matched))
    return LabelledSeries(values, read.index, names, read.elapsed, matched, tuple(warnings))
