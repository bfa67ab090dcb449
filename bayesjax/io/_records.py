"""Parquet, JSON and NetCDF, whose columns have names and types of their own."""

import io
import json
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.calendars import calendar_of, ordinary_dates
from bayesjax._data.containers import TIME_NAMES, with_time_index
from bayesjax._data.times import are_years, as_times, is_dated
from bayesjax._runtime.extras import import_extra
from bayesjax.io._cells import Cells, check_size, clean, listing, name_key
from bayesjax.io._groups import matching
from bayesjax.io._headers import unique_names
from bayesjax.io._request import Request
from bayesjax.io._sources import check_unpacked, opening
from bayesjax.io._workbooks import cell_text

NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n")
JSON = re.compile(rb'\s*(\{\s*"|\[\s*[\[{]|\[[\s\d.,eEnul+-]+\]\s*$)')


def _cells_of(column: pd.Series, decimal: str) -> pd.Series:
    kind = pd.api.types.infer_dtype(column)
    if column.dtype.kind == "M":
        return column
    exact = kind == "integer" and not (column.dropna().astype(float).abs() >= 2**53).any()
    if exact or kind in ("boolean", "floating", "decimal", "mixed-integer-float"):
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
    text = column.map(lambda cell: cell_text(cell, decimal)) if column.dtype == object else column
    return clean(text.astype(str).mask(column.isna(), ""))


def _as_cells(frame: pd.DataFrame, name: str, request: Request, unit: str = "Row") -> Cells:
    if frame.empty:
        raise ValueError(f"{name} has no rows.")
    check_size(name, frame.size, frame.shape[1])
    frame.columns = unique_names([str(label).strip() for label in frame.columns])
    frame.index = pd.RangeIndex(1, len(frame) + 1, name=unit)
    decimal = request.decimal or "."
    return Cells(pd.DataFrame({key: _cells_of(column, decimal) for key, column in frame.items()}))


def _only_counts_rows(frame: pd.DataFrame) -> bool:
    """Whether the index is pandas' own, and not years that lack a name."""
    index = frame.index
    if index.names != [None] or index.dtype.kind not in "iu":
        return False
    timed = any(
        kind.kind == "M" or name_key(str(name)) in TIME_NAMES for name, kind in frame.dtypes.items()
    )
    return timed or not are_years(index)


def read_parquet(content: bytes, name: str, request: Request) -> Cells:
    from pyarrow import parquet

    with opening(name, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
    about = file.metadata
    check_size(name, about.num_rows * about.num_columns, about.num_columns)
    groups = map(about.row_group, range(about.num_row_groups))
    check_unpacked(name, sum(group.total_byte_size for group in groups))
    with opening(name, "Parquet"):
        frame = file.read().to_pandas()
    frame = frame.reset_index(drop=_only_counts_rows(frame), allow_duplicates=True)
    return _as_cells(frame, name, request)


def _is_flat(values: Any) -> bool:
    return not any(isinstance(value, list | dict) for value in values)


def _from_rows(rows: list[list[Any]], names: Any) -> pd.DataFrame:
    if not isinstance(names, list) or len(names) != len(rows[0]) or not _is_flat(names):
        names = [""] * len(rows[0])
        if all(isinstance(cell, str) and not re.search(r"^\d", cell) for cell in rows[0]):
            names, rows = rows[0], rows[1:]
    return pd.DataFrame(rows, columns=names)


def _json_tables(value: Any, key: str, names: Any = None) -> Iterator[tuple[str, pd.DataFrame]]:
    """Lists of records or of rows, and objects of columns, wherever in the document they are."""
    if isinstance(value, list) and value:
        if all(isinstance(it, dict) and (len(value) > 1 or _is_flat(it.values())) for it in value):
            yield key, pd.json_normalize(value)
        elif all(isinstance(item, list) and _is_flat(item) for item in value):
            yield key, _from_rows(value, names)
        else:
            for item in value:
                yield from _json_tables(item, key)
    elif isinstance(value, dict) and value:
        lists = {name: it for name, it in value.items() if isinstance(it, list) and _is_flat(it)}
        if len(lists) > ("data" in value) + 1 and len(set(map(len, lists.values()))) == 1:
            yield key, pd.DataFrame(lists)
        elif all(isinstance(it, dict) and _is_flat(it.values()) for it in value.values()):
            frame = pd.DataFrame(value)
            if all(name[:1].isdigit() for name in value):
                frame = frame.T.infer_objects()
            counts = list(frame.index) == [str(row) for row in range(len(frame))]
            if all(str(label)[:1].isdigit() for label in frame.index):
                yield (
                    key,
                    frame if counts else frame.reset_index(names="time", allow_duplicates=True),
                )
        else:
            for name, item in value.items():
                for found, frame in _json_tables(item, name, value.get("columns")):
                    if name == "data" and len(lists.get("index", ())) == len(frame):
                        frame.index = pd.Index(lists["index"])
                        frame = frame.reset_index(drop=_only_counts_rows(frame))
                    yield found, frame


def read_json(content: bytes, name: str, request: Request) -> Cells:
    with opening(name, "JSON"):
        try:
            document = json.loads(content)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in content.splitlines() if line.strip()]
        if isinstance(document, dict) and _is_flat(document.values()):
            by_time = all(key[:1].isdigit() for key in document)
            document = {"value": document} if by_time else [document]
        elif isinstance(document, list) and _is_flat(document):
            document = [[item] for item in document]
        tables = list(_json_tables(document, "data"))
    if request.sheet is not None:
        tables = [table for table in tables if name_key(table[0]) == name_key(request.sheet)]
    tables = [it for it in tables if re.search(r"\d", it[1][:20].to_csv(header=False, index=False))]
    if not tables and request.sheet is None:
        raise ValueError(f"{name} is JSON without a list of records; save the table as CSV.")
    longest = max((len(frame) for _, frame in tables), default=0)
    tables = [table for table in tables if 10 * len(table[1]) > longest]
    tables = [table for table in tables if len(table[1]) > 1] or tables
    if len(tables) != 1:
        among = f"of {listing(key for key, _ in tables)} " if tables else "list "
        raise ValueError(
            f"{name} is JSON; cannot tell which {among}holds the table; name its key with "
            f"{request.spell('sheet')}, or save it as CSV."
        )
    return _as_cells(tables[0][1], name, request, "Record")


def _time_dimension(data: Any, name: str, request: Request) -> str:
    dims = [str(dim) for dim in data.sizes]
    found = [dim for dim in dims if name_key(dim) in map(name_key, request.time)]
    found = found or [dim for dim in dims if is_dated(as_times(data.get_index(dim)))]
    found = found or [dim for dim in dims if name_key(dim) in TIME_NAMES] or dims
    if len(found) != 1:
        raise ValueError(
            f"Cannot tell which of the dimensions {listing(found)} of the NetCDF file {name} is "
            f"time; name it with {request.spell('time')}."
        )
    return found[0]


def read_netcdf(content: bytes, name: str, request: Request) -> Cells:
    """A row for each time and place. Only the variables and places asked for are unpacked."""
    purpose = f"{name} is NetCDF, which"
    xarray = import_extra("xarray", extra="netcdf", purpose=purpose)
    if content.startswith(b"CDF\x05"):
        raise ValueError(f"{name} is NetCDF with 64-bit data; convert it with nccopy -k netCDF-4.")
    engine = "scipy" if content.startswith(b"CDF") else "h5netcdf"
    for module in ("h5netcdf", "h5py") if engine == "h5netcdf" else ():
        import_extra(module, extra="netcdf", purpose=purpose)
    with opening(name, "NetCDF"):
        data = xarray.open_dataset(
            io.BytesIO(content), engine=engine, decode_coords="all", decode_timedelta=False
        )
        data = with_time_index(data)
    time = _time_dimension(data, name, request)
    timed = [
        key for key, it in data.data_vars.items() if time in it.dims and it.dtype.kind in "fiub"
    ]
    wanted = [key for key in timed if name_key(key) in map(name_key, request.column)]
    data = data[wanted if len(wanted) == len(request.column) > 0 else timed]
    if not data.data_vars:
        raise ValueError(f"{name} is NetCDF with no numbers along {time!r}; save a series in it.")
    for key, values in request.where.items():
        for coord in [it for it in data.coords.values() if name_key(it.name) == name_key(key)]:
            if coord.ndim == 1:
                labels = _cells_of(pd.Series(coord.values, name=coord.name), ".")
                data = data.isel({coord.dims[0]: matching(labels.rename(key), values, request)})
    places = [dim for dim in data.sizes if dim != time]
    check_size(name, math.prod(data.sizes.values()) * (len(data.data_vars) + len(places)))
    if calendar_of(data.get_index(time)):
        data = data.assign_coords({time: ordinary_dates(data.get_index(time))})
    asked = set(map(name_key, request.named))
    spare = [key for key in data.coords if key not in data.sizes and name_key(key) not in asked]
    with opening(name, "NetCDF"):
        frame = data.drop_vars(spare).to_dataframe([*places, time]).reset_index()
    cells = _as_cells(frame, name, request)
    cells.series = tuple(str(dim) for dim in places if data.sizes[dim] > 1)
    request.time = request.time or (time,)
    return cells
