"""From what users hand over to float64 arrays and labels, or to an error that names the cause."""

from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayesjax._data.containers import as_pandas
from bayesjax._data.times import as_index, elapsed_times, is_dated, label_text, place
from bayesjax._data.values import as_numbers
from bayesjax.families import Family

Values = TypeVar("Values", bound=Any)


class LabelledSeries(NamedTuple):
    values: np.ndarray  # (n,) or (n, columns)
    index: pd.Index
    names: list[str]  # one a column
    times: np.ndarray  # from the first label: in days for dates, else in the index's own units

    @property
    def observed(self) -> np.ndarray:
        """Marks the rows with no missing value."""
        return ~np.isnan(self.values).reshape(len(self.values), -1).any(axis=1)

    def place(self, row: int) -> str:
        return place(self.index, row)


def fit_columns(values: Values, family: Family) -> Values:
    """Give a series the number of axes that the family takes."""
    if values.ndim not in (1, 2) or 0 in values.shape[1:]:
        raise ValueError(
            f"A series has shape (points,) or (points, columns), not {values.shape}; "
            "use detect_many for a batch."
        )
    if family.columns == "several":
        return values[:, None] if values.ndim == 1 else values
    if values.ndim == 2 and values.shape[1] == 1:
        return values[:, 0]
    if values.ndim == 2 and family.columns == "one":
        raise ValueError(
            f"The {family.name} family takes one column, not {values.shape[1]}; pick one, or use "
            "the 'multivariate_normal' family, or detect_many for one series a row."
        )
    return values


def read_times(labels: Any, length: int, family: Family) -> tuple[pd.Index, np.ndarray]:
    """The index and the times that it stands for."""
    index = pd.RangeIndex(length) if labels is None else as_index(labels)
    if len(index) != length:
        raise ValueError(f"times has {len(index)} entries, but the series has {length} points.")
    times = elapsed_times(index) if length else None
    dated = is_dated(index)
    if times is None or not (family.uses_times or dated):
        return index, np.arange(length, dtype=float)
    if not np.isfinite(times).all():
        row = int(np.argmin(np.isfinite(times)))
        raise ValueError(f"The time at row {row} is missing or infinite; drop the row or date it.")
    steps = np.diff(times)
    if (steps < 0).any():
        row = int(np.argmax(steps < 0)) + 1
        raise ValueError(
            f"Times must rise, but row {row} ({label_text(index, row)}) follows "
            f"{label_text(index, row - 1)}; sort by time, or drop the index if it is not time."
        )
    if family.uses_times and (steps == 0).any():
        row = int(np.argmax(steps == 0)) + 1
        raise ValueError(
            f"Rows {row - 1} and {row} share the time {label_text(index, row)}, and the "
            f"{family.name} family needs distinct times; merge them, or use the 'normal' family."
        )
    return index, times


def read_series(data: Any, family: Family, times: Any = None) -> LabelledSeries:
    data = as_pandas(data)
    values = fit_columns(as_numbers(data), family)
    if times is None and isinstance(data, pd.Series | pd.DataFrame):
        times = data.index
    if isinstance(data, pd.DataFrame):
        names = [str(name) for name in data.columns]
    elif values.ndim == 2 and values.shape[1] > 1:
        names = [str(column) for column in range(values.shape[1])]
    else:
        names = [str(data.name) if getattr(data, "name", None) is not None else "value"]
    if len(set(names)) < len(names):
        raise ValueError(f"Column names must differ, but they are {', '.join(names)}; rename them.")
    index, elapsed = read_times(times, len(values), family)
    return LabelledSeries(values, index, names, elapsed)


def check_values(series: LabelledSeries, family: Family) -> None:
    table = series.values.reshape(len(series.values), -1)

    def refuse(marks: np.ndarray, remedy: str) -> None:
        if marks.any():
            row, column = np.argwhere(marks)[0]
            value = repr(float(table[row, column])).removesuffix(".0")
            raise ValueError(f"The value at {series.place(row)} is {value}{remedy}.")

    refuse(np.isinf(table), "; replace it with a number, or with NaN if it is missing")
    refuse(family.unsupported(table), f", but the {family.name} family needs {family.support}")
    if not series.observed.any():
        missing = "Every value is missing" if np.isnan(table).all() else "No row is complete"
        raise ValueError(f"{missing}, so there is nothing to analyse; check the column.")


def explain_failure(series: LabelledSeries, family: Family) -> str:
    """Why a series that passed `check_values` has no finite evidence."""
    rows = family.impossible_rows(series.values)
    if len(rows):
        return (
            f"The log-density is not finite at {series.place(rows[0])}, whose value is "
            f"{series.values[rows[0]]}; check the value, the density and the priors."
        )
    return (
        "No allowed segmentation has a finite, non-zero likelihood; check that the family and "
        "its priors suit the data's range, or allow more changes."
    )
