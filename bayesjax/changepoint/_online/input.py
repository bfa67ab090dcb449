"""What `update` is given, as values, labels, times and inputs that continue the stream's."""

import math
from collections import OrderedDict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.checks import code_warning, marks_codes, may_be_code, without_declared_codes
from bayesjax._data.containers import INSTANT_NAMES, as_pandas, is_dataset
from bayesjax._data.covariates import read_inputs
from bayesjax._data.inputs import NO_INPUTS, Inputs
from bayesjax._data.matching import Points
from bayesjax._data.order import require_rising
from bayesjax._data.series import LabelledSeries, read_times
from bayesjax._data.times import Timeline, is_dated, time_readings
from bayesjax._data.values import as_numbers, complete_rows, is_single
from bayesjax.changepoint._input import fit_columns, order_for, require_supported
from bayesjax.changepoint._online.runs import BLOCK
from bayesjax.families import Family


class Arrivals(NamedTuple):
    values: np.ndarray
    labels: pd.Index | None
    columns: list[str] | None
    inputs: Inputs = NO_INPUTS
    warnings: tuple[str, ...] = ()


def _rows(data: Any, family: Family) -> tuple[np.ndarray, Any, list[str] | None]:
    """Values, and the labels and column names that came with them."""
    if isinstance(data, pd.Series) and family.columns == "several":
        data = data.to_frame().T  # whose index is 0 unless the row has a name
    if isinstance(data, np.ndarray):
        data = np.atleast_1d(data)
    elif is_single(data):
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


def _covariate_rows(covariates: Any, points: int) -> Any:
    """For one point, anything with one axis is a row, unless it is a column of times."""
    if points > 1 or covariates is None or is_dataset(covariates):
        return covariates
    table = as_pandas(covariates)
    if isinstance(table, pd.Series):
        is_row = table.index.inferred_type == "string" and not time_readings(table.index)
        return dict(table.items()) if is_row else covariates
    is_row = not hasattr(table, "items") and np.ndim(table) == 1
    return np.reshape(table, (1, -1)) if is_row else covariates


def _plain_arrivals(data: Any, family: Family) -> Arrivals | None:
    """One ordinary number, for which reading labels would cost more than filtering does."""
    is_whole = type(data) in (int, np.int64) and -(2**53) < data < 2**53
    if family.columns != "one" or not (
        is_whole or (isinstance(data, float) and math.isfinite(data))
    ):
        return None
    family.require_inputs(NO_INPUTS)
    values = np.array([data], float)
    return None if family.unsupported(values, NO_INPUTS)[0] else Arrivals(values, None, None)  # type: ignore[arg-type]


def read_arrivals(
    data: Any,
    times: Any,
    family: Family,
    size: int,
    *,
    covariates: Any = None,
    trials: Any = None,
    exposure: Any = None,
) -> Arrivals:
    """Check new points by themselves; `size` points came before them."""
    alone = times is covariates is trials is exposure is None
    if alone and (plain := _plain_arrivals(data, family)):
        return plain
    table = as_pandas(data)
    values, own, columns = _rows(table, family)
    if not len(values):
        return Arrivals(values, None, None)
    values, declared = without_declared_codes(fit_columns(values, family), data)
    if values.ndim == 2 and values.shape[1] > family.max_columns:
        raise ValueError(
            f"A row has {values.shape[1]} columns, but at most {family.max_columns} are allowed; "
            "give several points as a table of shape (points, columns)."
        )
    if times is None and getattr(data, "dims", None) == ():
        named = (data[name] for name in data.coords if str(name).casefold() in INSTANT_NAMES)
        times = next(named, None)
    labels = own if times is None else times
    read = read_times(labels, len(values), order_for(family), is_index=times is None)
    if read.rows is not None:  # what has been taken cannot be sorted among what is to come
        require_rising(read.timeline)
    index = None if labels is None else read.index
    shown = pd.RangeIndex(size, size + len(values)) if index is None else index
    if not size and isinstance(table, pd.Series) and len(table) == len(values):
        own = table.index  # at the start, 0, 1, 2, ... are the points' true numbers
    timeline = Timeline(shown, shown) if index is None else read.timeline
    points = Points(timeline, own, complete_rows(values), size if index is None else 0)
    matched, warnings = read_inputs(
        points, _covariate_rows(covariates, len(values)), trials=trials, exposure=exposure
    )
    family.require_inputs(matched)
    require_supported(LabelledSeries(values, shown, [], read.elapsed, matched), family)
    # Whether the day or the month comes first is judged beside the earlier labels.
    ambiguous = read.timeline.ambiguity if is_dated(read.timeline.stamps) else None
    warnings += [message for message in read.warnings if message != ambiguous]
    return Arrivals(values, index, columns, matched, (*declared, *warnings))


def like_earlier(inputs: Inputs, earlier: Inputs) -> Inputs:
    """The new points' inputs, which must be the stream's; covariates are put in its order."""
    if inputs is not earlier and inputs.given != earlier.given:
        raise ValueError(
            f"The stream's points have {' and '.join(earlier.given) or 'only values'}, but these "
            f"have {' and '.join(inputs.given) or 'only values'}; give the same with every point."
        )
    if inputs.covariates is None or earlier.covariates is None:
        return inputs
    given, names = dict(inputs.covariates), list(earlier.covariates)
    if list(given) == [f"x{at}" for at in range(len(names))] and set(given) != set(names):
        given = dict(zip(names, given.values(), strict=True))  # an array, with no names
    if set(given) != set(names):
        raise ValueError(
            f"The stream's covariates are {', '.join(names)}, but these are {', '.join(given)}; "
            "give the same ones."
        )
    return inputs._replace(covariates=OrderedDict((name, given[name]) for name in names))


def arrival_warnings(arrivals: Arrivals, earlier: np.ndarray) -> list[str]:
    """Codes are judged beside the `earlier` values, and name no row, so each is raised once."""
    new = arrivals.values
    if new.size == 1 and len(earlier) >= BLOCK and not may_be_code(new.item()):
        return list(arrivals.warnings)
    table = np.concatenate([earlier, new])
    table, old = table.reshape(len(table), -1).T, len(earlier)
    marks = marks_codes(table)
    found = list(arrivals.warnings)
    if marks.any():
        # An earlier value counts if there was too little to judge it by when it came.
        marks[:, :old] &= ~marks_codes(table[:, :old]) & (old < BLOCK)
        found += map(code_warning, np.unique(table[marks]))
    missing = np.isnan(table[:, old:])
    if len(table) > 1 and (missing.any(axis=0) & ~missing.all(axis=0)).any():
        found.append(
            "Rows with only some columns missing were treated as wholly missing; fill them in to "
            "use the rest."
        )
    return found
