"""The covariates, trials and exposure of a batch: shared by its series, or one for each.

What is one for each series becomes a `Batch` in the order of the series. What is shared stays as
it came, and is read as for one series.
"""

from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from bayesjax._data.batch import grids
from bayesjax._data.batch.read import Batch, from_frame
from bayesjax._data.checks import without_declared_codes
from bayesjax._data.containers import as_pandas, is_dataset, is_xarray, with_time_index
from bayesjax._data.covariates import named_columns
from bayesjax._data.times import counts_rows, is_numeric, label_value
from bayesjax._data.values import as_numbers, is_single

COVARIATES = "covariates"


def _positions(option: str, wanted: pd.Index, given: pd.Index) -> np.ndarray:
    if given.equals(wanted):
        return np.arange(len(wanted))
    if not given.is_unique:
        raise ValueError(f"The series' names in {option} repeat; give each series its own name.")
    found = given.get_indexer(wanted)
    if (found < 0).any():
        raise ValueError(
            f"{option} has nothing for the series {label_value(wanted, int(found.argmin()))!r}; "
            "give it the names that the series have, or none of them if it is shared."
        )
    return found


def _names_series(option: str, keys: pd.Index, batch: Batch, *, spares: bool = False) -> bool:
    """Whether these labels are meant as the names of the series, and not as times or covariates.

    Numbers must be just the series' names, or with `spares` may have more among them.
    """
    names = batch.layout.axes[0]
    if len(batch.layout.axes) > 1 or keys.nlevels != names.nlevels:
        return False
    share = names.isin(keys).mean()
    if is_numeric(names) and (names.name is None or names.name != keys.name):
        return bool(share == 1) and (len(keys) == len(names) or (spares and not counts_rows(keys)))
    # One of the series may serve as a covariate of the others.
    return bool(share > (0.5 if option == COVARIATES else 0))


def _ambiguous(option: str, shape: tuple[int, ...], batch: Batch) -> ValueError:
    return ValueError(
        f"{option} has shape {shape}, which can be read in two ways for these series; give a list "
        f"with an array for each series, such as [shared] * {len(batch)}, or label it."
    )


def _own_readings(array: np.ndarray, batch: Batch, lengths: set[int]) -> list[np.ndarray]:
    """With the series' axes first: from a row a series, or from the batch's own arrangement."""
    grid, readings = batch.layout.shape, []
    if array.ndim > 1 and len(array) == len(batch) and array.shape[1] in lengths:
        readings.append(array.reshape(*grid, *array.shape[1:]))
    if array.ndim == len(batch.transposed or (*grid, 0)) and (batch.transposed or len(grid) > 1):
        turned = array.transpose(batch.transposed or range(array.ndim))
        if turned.shape[:-1] == grid and turned.shape[-1] in lengths:
            readings.append(turned)
    return readings


def _from_array(option: str, array: np.ndarray, batch: Batch, lengths: set[int]) -> Any:
    """Unlabelled numbers, whose shape must have one meaning."""
    grid, shape, is_table = batch.layout.shape, array.shape, option == COVARIATES
    readings = [
        reading
        for reading in _own_readings(array, batch, lengths)
        if reading.ndim <= len(grid) + 1 + is_table
    ]
    if not is_table and shape in (grid, (*grid, 1), (len(batch),)):
        readings.append(array.reshape(grid))  # one number for each series
    if len(array) in lengths and (shape[1:] in ((), (1,)) or (is_table and array.ndim == 2)):
        if readings and len(batch) > 1:
            raise _ambiguous(option, shape, batch)
        return array
    if len(readings) > 1:
        raise _ambiguous(option, shape, batch)
    if not readings:
        raise ValueError(
            f"{option} has shape {shape}, for {len(batch):,} series of {max(lengths):,} points; "
            "give a row for each point, to share it, or a row for each series."
        )
    if readings[0].ndim == len(grid) + 2:
        columns = np.moveaxis(readings[0], -1, 0)
        return {f"x{at}": Batch(batch.layout, column) for at, column in enumerate(columns)}
    return Batch(batch.layout, readings[0])


def _broadcast(option: str, array: Any, batch: Batch) -> Any:
    """A DataArray with some of the series' dimensions, and perhaps one of time."""
    layout = batch.layout
    along = [dim for dim in array.dims if dim not in layout.dims]
    if len(along) > 1:
        raise ValueError(
            f"{option} has the dimensions {list(array.dims)}, but the series have "
            f"{list(layout.dims)} and time; rename them, or make covariates the variables of a "
            "Dataset."
        )
    if len(along) == array.ndim:
        return array
    for dim, axis in zip(layout.dims, layout.axes, strict=True):
        if dim in array.indexes and (layout.coords is None or dim in layout.coords.indexes):
            array = array.isel({dim: _positions(option, axis, array.indexes[dim])})
        elif array.sizes.get(dim, len(axis)) != len(axis):
            raise ValueError(f"{option} has {array.sizes[dim]} along {dim!r}, not {len(axis)}.")
    array, messages = grids.decoded(with_time_index(array, *along) if along else array)
    along = [dim for dim in array.dims if dim not in layout.dims]
    sizes = dict(zip(layout.dims, layout.shape, strict=True))
    values = array.variable.set_dims(sizes | {dim: array.sizes[dim] for dim in along}).to_numpy()
    index = array.indexes.get(along[0]) if along else None
    return Batch(layout, values, index, warnings=tuple(messages))


def _from_xarray(option: str, given: Any, batch: Batch, lengths: set[int]) -> Any:
    dims = batch.layout.dims
    apart = set(dims).isdisjoint(given.dims)
    if apart and len(dims) == 1 and isinstance(table := as_pandas(given), pd.DataFrame):
        # Its variables, or a dimension of another name, may yet have the series' names.
        values, messages = without_declared_codes(as_numbers(table), given)
        own = _from_table(option, pd.DataFrame(values, table.index, table.columns), batch, lengths)
        return replace(own, warnings=tuple(messages)) if isinstance(own, Batch) else given
    if option != COVARIATES:
        if is_dataset(given):
            first, *others = given.data_vars.values()
            given = given.to_dataarray(grids.VARIABLE) if others else first
        return _broadcast(option, given, batch)
    if apart:
        return given
    if grids.VARIABLE in given.dims and grids.VARIABLE not in dims:
        given = given.to_dataset(grids.VARIABLE)
    columns = given.data_vars if is_dataset(given) else {given.name or "x0": given}
    return {name: _broadcast(f"The covariate {name!r}", x, batch) for name, x in columns.items()}


def _from_table(option: str, frame: pd.DataFrame, batch: Batch, lengths: set[int]) -> Any:
    names = batch.layout.axes[0]
    if counts_rows(frame.columns) and counts_rows(names):
        if counts_rows(frame.index) and batch.index is None:
            return _from_array(option, frame.to_numpy(), batch, lengths)
        if option == COVARIATES and frame.shape[1] == len(names) > 1:
            raise _ambiguous(option, frame.shape, batch)
    # Like the series' own table, it may hold its labels in columns.
    for labels in (names.names, [] if batch.index is None else batch.index.names):
        if option != COVARIATES and labels and all(name in frame.columns for name in labels):
            frame = frame.set_index(list(labels))
    for level in range(frame.columns.nlevels) if frame.columns.nlevels > names.nlevels else ():
        if _names_series(option, keys := frame.columns.unique(level), batch):
            parts = {key: frame.xs(key, axis=1, level=level) for key in keys}
            return _split(option, parts, batch, lengths)
    by_row = _names_series(option, frame.index, batch) and not counts_rows(frame.index)
    if _names_series(option, frame.columns, batch, spares=not by_row):
        own = from_frame(frame, "index")
    elif by_row:
        own = from_frame(frame, "columns")
    elif option == COVARIATES or frame.shape[1] == 1:
        return frame
    else:
        raise ValueError(f"The columns of {option} must have the names that the series have.")
    rows = _positions(option, names, own.layout.axes[0])
    values = [own[row] for row in rows] if own.shape is None else own.values[rows]
    return Batch(batch.layout, values, own.index)


def _from_labelled(option: str, given: Any, batch: Batch, lengths: set[int]) -> Any:
    """A dict or a Series, whose keys are the series' names, times, or the names of covariates."""
    keys = given.index if isinstance(given, pd.Series) else pd.Index(list(given))
    items = given.tolist() if isinstance(given, pd.Series) else list(given.values())
    if _names_series(option, keys, batch, spares=not any(map(is_single, items))):
        if isinstance(given, pd.Series) and counts_rows(keys) and len(keys) in lengths:
            raise _ambiguous(option, given.shape, batch)
        items = [items[row] for row in _positions(option, batch.layout.axes[0], keys)]
        return Batch(batch.layout, np.array(items) if all(map(is_single, items)) else items)
    if option != COVARIATES or isinstance(given, pd.Series):
        return given
    return {
        name: _split(f"The covariate {name!r}", column, batch, lengths)
        for name, column in given.items()
    }


def _from_list(option: str, items: Sequence[Any], batch: Batch, lengths: set[int]) -> Any:
    may_be_rows = option == COVARIATES and len(items) in lengths  # of one shared table
    plain = all(is_single(item) or (may_be_rows and isinstance(item, list)) for item in items)
    if len(items) == len(batch) and not plain:
        names = pd.Index([getattr(item, "name", None) for item in items], object)
        by_name = names.is_unique and names.isin(batch.layout.axes[0]).all()
        rows = _positions(option, batch.layout.axes[0], names) if by_name else range(len(items))
        return Batch(batch.layout, [items[row] for row in rows])
    if len({np.shape(item) for item in items}) > 1:
        raise ValueError(f"{option} has {len(items):,} entries for {len(batch):,} series.")
    return _from_array(option, np.asarray(items), batch, lengths)


def _split(option: str, given: Any, batch: Batch, lengths: set[int]) -> Any:
    if is_single(given):
        return given
    if is_xarray(given):
        return _from_xarray(option, given, batch, lengths)
    given = as_pandas(given)
    if isinstance(given, pd.DataFrame):
        return _from_table(option, given, batch, lengths)
    if isinstance(given, Mapping | pd.Series):
        return _from_labelled(option, given, batch, lengths)
    if isinstance(given, SeriesGroupBy | DataFrameGroupBy):
        return _from_labelled(option, dict(iter(given)), batch, lengths)
    if not hasattr(given, "shape"):
        return _from_list(option, list(given), batch, lengths)
    array = given if isinstance(given, np.ma.MaskedArray) else np.asarray(given)
    return _from_array(option, array, batch, lengths)


def split_inputs(batch: Batch, **inputs: Any) -> dict[str, Any]:
    """The inputs that were given; covariates by name, unless each series has its own table."""
    given = {option: value for option, value in inputs.items() if value is not None}
    if not given:
        return {}
    if isinstance(batch.values, list):
        lengths = {
            len(item) for item in batch.values if isinstance(item, Sized) and not is_single(item)
        } or {0}
    else:
        lengths = {batch.values.shape[len(batch.layout.axes)]}
    split = {option: _split(option, value, batch, lengths) for option, value in given.items()}
    table = split.get(COVARIATES)
    if isinstance(table, Batch) and table.shape is not None:
        split[COVARIATES] = {"x0": table}
    elif table is not None and not isinstance(table, Batch | dict):
        split[COVARIATES] = named_columns(table)
    return split


def map_own(function: Callable[[Batch], Any], inputs: dict[str, Any]) -> dict[str, Any]:
    """With `function` applied to each input that is one for each series."""

    def convert(value: Any) -> Any:
        return function(value) if isinstance(value, Batch) else value

    return {
        option: {name: convert(column) for name, column in value.items()}
        if option == COVARIATES and isinstance(value, dict)
        else convert(value)
        for option, value in inputs.items()
    }
