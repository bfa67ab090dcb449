"""Workbooks and Parquet files as cells of text, so that one set of rules reads every format."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import pandas as pd

from bayesjax._data.containers import TIME_NAMES
from bayesjax._data.patterns import matches
from bayesjax._data.times import are_years
from bayesjax._runtime.options import one_of
from bayesjax.io._cells import DATUM, Cells, check_size, clean, listing, name_key
from bayesjax.io._delimited import as_grid
from bayesjax.io._layout import unique_names
from bayesjax.io._request import Request

_MAX_UNPACKED_BYTES = 200_000_000


@contextlib.contextmanager
def _opening(name: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles, which do not matter here
            yield
    except Exception as error:  # a damaged file can fail anywhere in its library
        cause = " ".join(str(error).split())[:100]
        raise ValueError(f"Cannot read {name} as {kind} ({cause}); save it again.") from error


def _cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps a true number like 1.234 from ever being read as thousands.
        text = re.sub(r"^(-?\d{1,3}\.\d{3})$", r"\g<1>0", repr(value))
        return text.removesuffix(".0").replace(".", decimal)
    return "" if value is None else str(value)


def _sheet_grid(sheet: Any, name: str, request: Request) -> pd.DataFrame:
    sheet.reset_dimensions()  # some writers state a size that is too small
    rows, size, values = [], 0, sheet.iter_rows(values_only=True)
    while True:
        with _opening(name, "a workbook"):
            row = next(values, None)
        if row is None:
            break
        texts = [_cell_text(value, request.decimal or ".") for value in row]
        while texts and not texts[-1]:  # formatting alone can reach the sheet's far edge
            texts.pop()
        rows.append(tuple(texts))
        check_size(name, size := size + len(texts) + 1)
    places = pd.RangeIndex(1, len(rows) + 1, name="Row")
    return as_grid(rows, places, name) if rows else pd.DataFrame()


def read_workbook(content: bytes, name: str, request: Request) -> Cells:
    import openpyxl

    with _opening(name, "a workbook"):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
    if unpacked > _MAX_UNPACKED_BYTES:
        raise ValueError(
            f"{name} unpacks past the limit of {_MAX_UNPACKED_BYTES // 10**6} MB; save it as CSV."
        )
    with _opening(name, "a workbook"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    titles = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    if request.sheet is not None:
        alike = [title for title in sheets if name_key(title) == name_key(request.sheet)]
        titles = alike if len(alike) == 1 else [one_of("sheet", request.sheet, sheets)]
    grids = {title: _sheet_grid(sheets[title], name, request) for title in titles}
    if len(grids) > 1:
        grids = {
            title: grid
            for title, grid in grids.items()
            if any(matches(grid[position], DATUM).sum() > 1 for position in grid)
        }
    if len(grids) != 1:
        raise ValueError(
            f"Cannot tell which of the sheets {listing(grids or sheets)} holds the table; "
            f"name it with {request.spell('sheet')}."
        )
    ((title, grid),) = grids.items()
    return Cells(grid, remarks=[f"Sheet {title!r}."])


def _column_text(column: pd.Series, decimal: str) -> pd.Series:
    kind = pd.api.types.infer_dtype(column)
    if kind in ("boolean", "floating", "decimal"):
        text = column.astype(float).astype(str).str.replace(".", decimal, regex=False)
    elif column.dtype == object:
        text = column.map(str)
    else:
        text = column.astype(str)
    return clean(text.mask(column.isna(), "").astype(str))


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

    with _opening(name, "Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
    check_size(name, file.metadata.num_rows * file.metadata.num_columns, file.metadata.num_columns)
    with _opening(name, "Parquet"):
        frame = file.read().to_pandas()
    if frame.empty:
        raise ValueError(f"{name} has no rows.")
    frame = frame.reset_index(drop=_only_counts_rows(frame), allow_duplicates=True)
    frame.columns = unique_names([str(label).strip() for label in frame.columns])
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="Row")
    text = pd.DataFrame({key: _column_text(frame[key], request.decimal or ".") for key in frame})
    zones = {key: kind.tz for key, kind in frame.dtypes.items() if hasattr(kind, "tz")}
    return Cells(text, zones=zones)
