"""Polars and xarray objects as pandas ones, without importing either library."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from bayesjax._data.times import as_times, counts_rows, is_dated

# What a column of times is called, in a table that has no index.
TIME_PARTS = {
    "year": {"year", "yr", "yyyy", "jahr", "année", "año", "년", "년도", "연도", "年", "年度"},
    "month": {"month", "mon", "mo", "monat", "mois", "mes", "월", "月"},
    "day": {"day", "dy", "tag", "jour", "día", "일", "日"},
    "hour": {"hour", "hr", "stunde", "heure", "hora", "시", "時"},
    "minute": {"minute", "분", "分"},
}
DATE_NAMES = {
    *("date", "datetime", "datum", "fecha"),
    *("날짜", "일자", "일시", "日付", "年月日", "日時"),
}
INSTANT_NAMES = {*DATE_NAMES, "time", "timestamp", "zeit"}
TIME_NAMES = INSTANT_NAMES.union({"week", "年月"}, *TIME_PARTS.values())


def is_time_name(name: Hashable) -> bool:
    return str(name).strip().casefold() in TIME_NAMES


def is_xarray(data: Any) -> bool:
    return hasattr(type(data), "dims") and hasattr(type(data), "coords")


def is_dataset(data: Any) -> bool:
    return hasattr(type(data), "data_vars")


def as_pandas(data: Any) -> Any:
    """A Series or DataFrame with the labels of a Polars or xarray object; else `data` itself.

    A Polars frame has no index, so its `time_column` becomes one. Of xarray's two dimensions,
    that of the times comes first.
    """
    # Subclasses count too, hence the whole ancestry.
    if any(kind.__module__.partition(".")[0] == "polars" for kind in type(data).__mro__):
        return _from_polars(data)
    return _from_xarray(data) if is_xarray(data) else data


def time_column(frame: pd.DataFrame) -> Hashable | None:
    """The column of dates; else the one named like a time; else the one of dates as text."""
    kinds = list(frame.dtypes.items())
    found = [name for name, kind in kinds if kind.kind in "Mm" or isinstance(kind, pd.PeriodDtype)]
    found = found or [name for name, _ in kinds if is_time_name(name)]
    texts = ((name, at) for at, (name, kind) in enumerate(kinds) if kind.kind not in "biuf")
    found = found or [name for name, at in texts if is_dated(as_times(frame.iloc[:, at]))]
    if len(found) > 1:
        raise ValueError(
            f"Cannot tell which of the columns {', '.join(map(str, found))} holds the times; "
            "keep one, or join them into one column of dates."
        )
    return found[0] if found else None


def _from_polars(data: Any) -> Any:
    if hasattr(type(data), "collect"):
        data = data.collect()
    if not hasattr(data, "to_pandas"):
        return data
    converted = data.to_pandas()
    if isinstance(converted, pd.Series):
        return converted.rename(converted.name or None)
    time = time_column(converted) if converted.shape[1] > 1 else None
    return converted if time is None else converted.set_index(time)


def _holds_times(data: Any, dim: Hashable) -> bool:
    return is_time_name(dim) or is_dated(as_times(data.get_index(dim)))


def with_time_index(data: Any, dim: Hashable | None = None) -> Any:
    """With a coordinate like time(obs) in place of its dimension, if that only counts rows.

    Unless `dim` names that dimension, no other may be one of times.
    """
    variables = data.data_vars.items() if is_dataset(data) else ()
    dated = {name: x for name, x in variables if x.dtype.kind == "M"}
    for name, coord in {**data.coords, **dated}.items():
        if coord.ndim != 1 or name in data.sizes or str(name).casefold() not in INSTANT_NAMES:
            continue
        (along,) = coord.dims
        rivals = (_holds_times(data, other) for other in data.sizes if other != along)
        is_meant = not any(rivals) if dim is None else along == dim
        if is_meant and counts_rows(data.get_index(along)):
            return data.swap_dims({along: name})
    return data


def _from_xarray(data: Any) -> Any:
    data, dataset = with_time_index(data), is_dataset(data)
    most = 1 if dataset else 2
    if len(data.sizes) > most:
        data = data.squeeze(drop=True)
    if not 1 <= len(data.sizes) <= most:
        if not dataset:
            return data.to_numpy()  # a batch of several columns, say: pandas has no such shape
        raise ValueError(
            f"The Dataset has the dimensions {dict(data.sizes)}, but a series has one; "
            "select a variable or a place with .sel() first."
        )
    if not dataset and [_holds_times(data, dim) for dim in data.sizes] == [False, True]:
        data = data.transpose()
    # Other coordinates, such as a station's latitude, are not values.
    return data.reset_coords(drop=True).to_pandas()
