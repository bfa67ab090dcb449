"""Polars and xarray objects as pandas ones, without importing either library."""

from typing import Any

import pandas as pd

from bayesjax._data.times import as_times, is_dated

# What a column of times is called, in a table that has no index.
TIME_PARTS = {
    "year": {"year", "yr", "yyyy", "jahr", "année", "año", "년", "년도", "연도", "年", "年度"},
    "month": {"month", "mon", "mo", "monat", "mois", "mes", "월", "月"},
    "day": {"day", "dy", "tag", "jour", "día", "일", "日"},
    "hour": {"hour", "hr", "stunde", "heure", "hora", "시", "時"},
    "minute": {"minute", "분", "分"},
}
DATE_NAMES = {
    "date",
    "datetime",
    "datum",
    "fecha",
    "날짜",
    "일자",
    "일시",
    "日付",
    "年月日",
    "日時",
}
TIME_NAMES = DATE_NAMES.union({"time", "timestamp", "zeit", "week", "年月"}, *TIME_PARTS.values())


def as_pandas(data: Any) -> Any:
    """A Series or DataFrame with the labels of a Polars or xarray object; else `data` itself.

    A Polars frame has no index, so its one column of dates, or else its one column that is named
    like a time, becomes the index. Of xarray's two dimensions, that of the times comes first.
    """
    # Subclasses count too, hence the whole ancestry.
    libraries = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    if "polars" in libraries:
        return _from_polars(data)
    if "xarray" in libraries and hasattr(data, "to_pandas"):
        return _from_xarray(data)
    return data


def _from_polars(data: Any) -> Any:
    if hasattr(type(data), "collect"):
        data = data.collect()
    if not hasattr(data, "to_pandas"):
        return data
    converted = data.to_pandas()
    if isinstance(converted, pd.Series):
        return converted.rename(converted.name or None)
    times = [name for name, kind in converted.dtypes.items() if kind.kind in "Mm"]
    times = times or [name for name in converted if name.strip().casefold() in TIME_NAMES]
    texts = (name for name in converted if pd.api.types.is_string_dtype(converted[name]))
    times = times or [name for name in texts if is_dated(as_times(converted[name]))]
    if len(times) > 1:
        raise ValueError(
            f"Cannot tell which of the columns {', '.join(times)} holds the times; keep one."
        )
    return converted.set_index(times[0]) if times and converted.shape[1] > 1 else converted


def _from_xarray(data: Any) -> Any:
    dataset = hasattr(type(data), "data_vars")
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
    timed = [name in TIME_NAMES or is_dated(as_times(data.get_index(name))) for name in data.sizes]
    if timed == [False, True]:
        data = data.transpose()
    # Other coordinates, such as a station's latitude, are not values.
    return data.reset_coords(drop=True).to_pandas()
