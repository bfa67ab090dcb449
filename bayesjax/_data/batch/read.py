"""Many series, from any container: the one way in for the batch functions."""

import functools
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from bayesjax._data.batch import grids
from bayesjax._data.batch.frames import refuse_long, times_down
from bayesjax._data.batch.layout import Layout
from bayesjax._data.containers import as_pandas, is_dataset, is_xarray
from bayesjax._data.values import as_numbers, complete_rows, is_single
from bayesjax._runtime.padding import power_of_two_below

_GROUP_NUMBERS = 2**22


@dataclass(frozen=True, eq=False)
class Batch:
    """The series as they came. Float64 copies are made a bounded group at a time."""

    layout: Layout
    values: Any  # a list, or an array of shape (*layout.shape, points, *columns)
    index: pd.Index | None = None  # of an array's points
    attrs: dict[Hashable, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    transposed: tuple[int, ...] | None = None  # how the array was got from the user's

    def __len__(self) -> int:
        return self.layout.size

    def __getitem__(self, row: int) -> Any:
        """What the function for one series would be given."""
        if isinstance(self.values, list):
            return self.values[row]
        values = self.values[np.unravel_index(row, self.layout.shape)]
        if self.index is None:
            return values
        item = (pd.Series if values.ndim == 1 else pd.DataFrame)(values, self.index)
        item.attrs = self.attrs
        return item

    @property
    def shape(self) -> tuple[int, ...] | None:
        """Of each series, if they are held as one array of numbers."""
        if isinstance(self.values, list) or self.values.dtype.kind not in "biuf":
            return None
        return self.values.shape[len(self.layout.axes) :]

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Some series of an array, one a row."""
        return as_numbers(self.values[np.unravel_index(rows, self.layout.shape)])

    @functools.cached_property
    def observed(self) -> np.ndarray:
        """Marks the points of an array at which any series has a value."""
        groups = in_groups(range(len(self)), self.values.size // len(self))
        return np.any([complete_rows(self.take(rows), 1).any(axis=0) for rows in groups], axis=0)


def in_groups(rows: Any, numbers_each: int) -> Iterator[np.ndarray]:
    """So many series at a time that a copy of them is small."""
    step = power_of_two_below(_GROUP_NUMBERS // max(numbers_each, 1))
    for start in range(0, len(rows), step):
        part = rows[start : start + step]
        yield np.arange(part.start, part.stop) if isinstance(part, range) else np.asarray(part)


def from_frame(frame: pd.DataFrame, dim: Hashable | None = None) -> Batch:
    frame, turned = times_down(frame, dim)
    layout, kinds = Layout.of(frame.columns), set(frame.dtypes)
    if not all(kind.kind in "biuf" for kind in kinds):
        return Batch(layout, [column for _, column in frame.items()])
    plain = len(kinds) == 1 and isinstance(kinds.pop(), np.dtype)
    values = frame.to_numpy() if plain else frame.to_numpy(float, na_value=np.nan)
    return Batch(layout, values.T, frame.index, frame.attrs, (), None if turned else (1, 0))


def _labels_along(array: Any, dim: Hashable) -> pd.Index:
    return array.indexes[dim] if dim in array.indexes else pd.RangeIndex(array.sizes[dim])


def _from_xarray(data: Any, dim: Hashable | None, columns: str, lazy: bool) -> Batch:
    data, dim = grids.along_time(data, dim)
    dataset = is_dataset(data)
    like_an_array = not dataset and (
        data.ndim == 2 or (data.ndim == 3 and (columns != "one" or data.shape[2] == 1))
    )
    time, guessed = grids.time_dimension(data, dim, data.dims[1] if like_an_array else None)
    array, messages = grids.stacked(data, time, lazy) if dataset else grids.decoded(data, lazy)
    if guessed:
        messages.append(
            f"The points of each series were taken to lie along {time!r}, the second of the "
            f"dimensions {list(data.dims)}; name the dimension of time with dim=."
        )
    if not dataset:
        across = grids.column_dimension(array, time, columns)
    elif array.ndim > 2 and len(array) == 1 and columns != "several":
        array, across = array.squeeze(grids.VARIABLE, drop=True), None
    else:
        across = grids.VARIABLE if array.ndim > 2 and columns != "one" else None
    dims = tuple(dim for dim in array.dims if dim not in (time, across))
    order = tuple(array.dims.index(dim) for dim in (*dims, time, across) if dim is not None)
    coords = array.coords.to_dataset().drop_dims([across], errors="ignore")
    axes = tuple(_labels_along(array, dim) for dim in dims)
    return Batch(
        Layout(axes, dims, coords, time, array.attrs.get("units")),
        array.data.transpose(order),
        _labels_along(array, time),
        {"minima": array.attrs.get("minima")},
        tuple(messages),
        None if order == tuple(sorted(order)) else order,
    )


def _from_items(items: list[Any], names: Any = None) -> Batch:
    if names is None:
        names = [item.name if isinstance(item, pd.Series) else None for item in items]
        if any(name is None for name in names) or len(set(names)) < len(names):
            names = range(len(items))
    return Batch(Layout.of(names if isinstance(names, pd.Index) else pd.Index(names)), items)


def _from_anything(data: Any, dim: Hashable | None, columns: str, lazy: bool) -> Batch:
    if is_xarray(data) and (is_dataset(data) or data.ndim > 1):
        return _from_xarray(data, dim, columns, lazy)
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        if columns == "several" and data.columns.nlevels > 1:
            raise ValueError(
                "Cannot tell which level of the columns tells the series apart; give a dict of "
                "DataFrames, such as {name: frame[name] for name in frame.columns.unique(0)}."
            )
        return from_frame(data, dim)
    if isinstance(data, str | bytes | set) or not isinstance(data, Iterable) or is_single(data):
        raise TypeError(
            "A batch is an array with one series a row, a list or dict of series, a DataFrame or "
            f"xarray data, not {type(data).__name__}."
        )
    if dim is not None:
        raise ValueError(
            f"dim is for xarray data or a DataFrame, not {type(data).__name__}; leave it out, and "
            "give an array one series a row."
        )
    if isinstance(data, SeriesGroupBy | DataFrameGroupBy):
        data = dict(iter(data))
    if isinstance(data, Mapping):
        return _from_items(list(data.values()), list(data))
    if isinstance(data, pd.Series):
        if data.dtype != object:
            refuse_long(data)
        return _from_items(list(data), data.index)
    if getattr(data, "ndim", 0) >= 2:
        array = data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
        return Batch(Layout.of(pd.RangeIndex(len(array))), array)
    return _from_items(list(data))


def read_batch(
    data: Any, dim: Hashable | None, *, for_one: str, columns: str = "one", lazy: bool = False
) -> Batch:
    """The series of an array, a list, a dict, a table or xarray data.

    Args:
        data, dim: as the user gave them.
        for_one: the function that takes one series, for messages.
        columns: what the model takes in each series: "one", "several" or "any".
        lazy: the caller can work on Dask, so values that it holds stay a Dask array.
    """
    lone = is_xarray(data) and not is_dataset(data) and data.ndim == 1
    batch = _from_anything(data, None if lone else dim, columns, lazy)
    if not len(batch):
        raise ValueError("The batch is empty; give at least one series.")
    if isinstance(batch.values, list) and all(map(is_single, batch.values)):
        raise ValueError(f"These are single values, not series; use {for_one} for one series.")
    return batch
