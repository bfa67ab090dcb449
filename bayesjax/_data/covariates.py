"""Covariates, trials and exposure, as one number for each point of a series."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.checks import coded_values, without_declared_codes
from bayesjax._data.containers import as_pandas, is_dataset
from bayesjax._data.inputs import Inputs
from bayesjax._data.matching import Points, and_more, match_rows
from bayesjax._data.times import place
from bayesjax._data.values import as_numbers, is_single


def named_columns(
    table: Any, option: str = "covariates", unnamed: Sequence[str] | None = None
) -> dict[str, Any]:
    """Each column by name, not yet read. Those with no name take `unnamed`, or x0, x1, ..."""
    if is_dataset(table):  # each variable keeps its own attributes
        table = dict(table.data_vars)
    given, table = table, as_pandas(table)
    if isinstance(table, pd.Series):
        names, columns = None if table.name is None else [table.name], [given]
    elif hasattr(table, "items"):
        names, columns = list(table.keys()), [column for _, column in table.items()]
        names = None if isinstance(getattr(table, "columns", None), pd.RangeIndex) else names
    elif isinstance(table, str) or (
        isinstance(table, list) and isinstance(next(iter(table), 0), str)
    ):
        raise TypeError(f"{option} takes the columns, not their names; give table[{table!r}].")
    else:
        array = as_numbers([table] if is_single(table) else table)
        if array.ndim > 2:
            raise ValueError(f"{option} must have shape (points, columns), not {array.shape}.")
        names, columns = None, list(array.T) if array.ndim == 2 else [array]
    if names is None:
        names = [f"x{at}" for at in range(len(columns))] if unnamed is None else list(unnamed)
        if len(names) != len(columns):
            raise ValueError(f"{option} has {len(columns)} column(s), but the fit uses {names}.")
    names = [str(name) for name in names]
    if len(set(names)) < len(names):
        raise ValueError(f"The names in {option} must differ, but they are {names}; rename them.")
    return dict(zip(names, columns, strict=True))


def _numbers(name: str, column: Any) -> np.ndarray:
    categories = getattr(getattr(column, "dtype", None), "categories", ())
    try:
        if len(categories) <= 2:
            return as_numbers(column)
    except TypeError:
        pass
    raise TypeError(
        f"{name} does not hold numbers alone. Use NaN for a missing value; turn categories into "
        "columns with pandas.get_dummies(..., drop_first=True); put times in the index."
    )


def read_input(name: str, given: Any, points: Points) -> tuple[np.ndarray, list[str]]:
    """One number a point, matched by label where both sides have labels; and warnings.

    `name` starts the messages. A single number serves every point.
    """
    index = points.timeline.index
    column = np.full(len(index), np.asarray(given)) if is_single(given) else as_pandas(given)
    if isinstance(column, dict):
        column = pd.Series(column)
    if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
        column = column.iloc[:, 0]
    values, messages = without_declared_codes(_numbers(name, column), given)
    if values.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} must be one column, not of shape {values.shape}.")
    labels = column.index if isinstance(column, pd.Series) else None
    rows, input_warnings = match_rows(name, labels, len(values), points)
    values = np.append(values, np.nan)[rows]
    refuse(name, values, np.isinf(values), index, "give a number, or NaN if it is missing")
    used = np.where(points.observed, values, np.nan)
    return values, messages + input_warnings + coded_values(used, index, name[0].lower() + name[1:])


def refuse(name: str, values: np.ndarray, bad: np.ndarray, index: pd.Index, remedy: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise ValueError(f"{name} is {values[row]:.15g} at {place(index, row)}; {remedy}.")


def read_inputs(
    points: Points, covariates: Any = None, trials: Any = None, exposure: Any = None
) -> tuple[Inputs, list[str]]:
    """The inputs and warnings. NaN stays, and makes its point a missing one."""
    index, messages = points.timeline.index, []

    def read(name: str, given: Any) -> np.ndarray:
        values, input_warnings = read_input(name, given, points)
        messages.extend(input_warnings)
        if (lost := np.isnan(values) & points.observed).any():
            messages.append(
                f"{name} is missing at {place(index, int(lost.argmax()))}"
                f"{and_more(lost)}, so the value there "
                "counts as missing too; fill it in to use the value."
            )
        return values

    if covariates is not None:
        columns = named_columns(covariates).items()
        covariates = OrderedDict((key, read(f"The covariate {key!r}", x)) for key, x in columns)
    if trials is not None:
        trials = read("trials", trials)
        remedy = "give whole numbers from 0 up, and NaN for a missing one"
        refuse("trials", trials, (trials < 0) | (trials % 1 > 0), index, remedy)
    if exposure is not None:
        exposure = read("exposure", exposure)
        remedy = "give numbers from 0 up, and NaN for a missing one"
        refuse("exposure", exposure, exposure < 0, index, remedy)
    return Inputs(covariates or None, trials, exposure), list(dict.fromkeys(messages))
