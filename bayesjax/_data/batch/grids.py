"""Which dimension of xarray data is time, which holds columns, and which tell the series apart."""

import re
from collections.abc import Hashable
from typing import Any

from bayesjax._data.checks import declared_codes, without_codes, without_declared_codes
from bayesjax._data.containers import INSTANT_NAMES, TIME_PARTS, is_time_name, with_time_index
from bayesjax._data.times import as_times, is_dated

VARIABLE = "variable"
_COLUMN_NAMES = {VARIABLE, "column", "feature", "channel", "component"}
_CLEAR_TIME_NAMES = INSTANT_NAMES | TIME_PARTS["year"]
_HINT_OF_TIME = r"(?<![a-z])(time|date|year|season|month|week|day|hour|minute|step|lead|t$)"


def _is_dated(data: Any, dim: Hashable) -> bool:
    """Numbers like 200101 do not count, since they may be the names of stations."""
    labels = data.get_index(dim)
    return labels.dtype.kind not in "iuf" and is_dated(as_times(labels))


def along_time(data: Any, dim: Hashable | None) -> tuple[Any, Hashable | None]:
    """With the coordinate of times as a dimension, and what `dim` is then called."""
    if dim in data.coords and dim not in data.sizes and data[dim].ndim == 1:
        return data.swap_dims({data[dim].dims[0]: dim}), dim
    indexed = with_time_index(data, dim)
    return indexed, dim if dim is None else next(iter({*indexed.sizes} - {*data.sizes}), dim)


def time_dimension(data: Any, dim: Hashable | None, second: Hashable | None) -> tuple[Any, bool]:
    """The dimension of the points, and whether it is only a guess.

    `second` is the one that a plain array of this shape would have its points along, if any.
    """
    dims = list(data.sizes)
    if dim is not None:
        if dim not in dims:
            raise ValueError(f"dim must be one of the dimensions {dims}, not {dim!r}.")
        return dim, False
    names = {dim: str(dim).casefold() for dim in dims}
    if called := [dim for dim in dims if names[dim] == "time"]:
        return called[0], False
    dated = [dim for dim in dims if _is_dated(data, dim)]
    hinted = [
        dim
        for dim in dims
        if dim in dated or is_time_name(dim) or re.search(_HINT_OF_TIME, names[dim])
    ]
    if len(hinted) == 1:
        (found,) = hinted
        if dated or second in (None, found) or names[found] in _CLEAR_TIME_NAMES:
            return found, False
    if second is not None:
        return second, dated != [second] and second != "dim_1"
    if len(dated) == 1 or len(dims) == 1:
        return (dated or dims)[0], False
    raise ValueError(f"Cannot tell which of the dimensions {dims} is time; name it with dim=.")


def column_dimension(array: Any, time: Hashable, columns: str) -> Hashable | None:
    """`columns` is what the model takes in each series: "one", "several" or "any"."""
    others = [dim for dim in array.dims if dim != time]
    if columns == "one" or len(others) < 2:
        return None
    named = [dim for dim in others if str(dim).casefold().removesuffix("s") in _COLUMN_NAMES]
    if len(named) == 1:
        return named[0]
    if array.dims == (others[0], time, others[1]):
        return others[1]
    if columns == "several":
        raise ValueError(
            f"Cannot tell which of the dimensions {others} holds each series' columns; make them "
            "variables, with .to_dataset(dim=...)."
        )
    return None


def decoded(array: Any, lazy: bool = False) -> tuple[Any, list[str]]:
    """In memory, and with NaN for the fill value that it declares; and a warning if it has any.

    With `lazy`, numbers that Dask holds stay there.
    """
    if lazy and array.chunks and array.dtype.kind in "iuf":
        codes = declared_codes(array)
        known = array.data.map_blocks(without_codes, codes, dtype=float) if codes else array.data
        return array.copy(deep=False, data=known), []
    values = array.to_numpy()
    is_number = values.dtype.kind in "iuf"
    values, messages = without_declared_codes(values, array) if is_number else (values, [])
    return array.copy(deep=False, data=values), messages


def over_time(dataset: Any, time: Hashable) -> dict[Hashable, Any]:
    """The variables that are numbers over time."""
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    return {
        name: array
        for name, array in dataset.data_vars.items()
        if time in array.dims and array.dtype.kind in "biuf" and name not in bounds
    }


def stacked(dataset: Any, time: Hashable, lazy: bool = False) -> tuple[Any, list[str]]:
    """Those variables along a dimension of their own; and warnings."""
    arrays = over_time(dataset, time)
    if len({frozenset(array.dims) for array in arrays.values()}) != 1:
        found = {name: array.dims for name, array in arrays.items()}
        raise ValueError(
            f"A Dataset needs numeric variables with the same dimensions, among them {time!r}, "
            f"but it has {found or 'none'}; select some, as in data[['a', 'b']]."
        )
    read = {name: decoded(array, lazy) for name, array in arrays.items()}
    whole = dataset[list(arrays)].assign({name: array for name, (array, _) in read.items()})
    array = whole.to_dataarray(VARIABLE)
    first, *others = (part.attrs for part in arrays.values())
    array.attrs = {
        key: first[key]
        for key in ("units", "minima")
        if key in first and all(attrs.get(key) == first[key] for attrs in others)
    }
    if "units" not in array.attrs and any("units" in attrs for attrs in (first, *others)):
        units = [attrs.get("units", "") for attrs in (first, *others)]
        array = array.assign_coords(units=(VARIABLE, units))
    return array, list(dict.fromkeys(text for _, texts in read.values() for text in texts))
