"""`read_table`: from a file to numbers indexed by time."""

import codecs
import os
from collections.abc import Iterable, Mapping
from typing import IO, Any

import pandas as pd

from bayesjax.io._bulk import read_bulk
from bayesjax.io._cells import Cells
from bayesjax.io._decoding import as_utf8
from bayesjax.io._delimited import split_text
from bayesjax.io._layout import find_table
from bayesjax.io._records import JSON, NETCDF, read_json, read_netcdf, read_parquet
from bayesjax.io._request import Request
from bayesjax.io._series import Reading, read_series
from bayesjax.io._sources import ZIP, load, unpack
from bayesjax.io._workbooks import XLS, read_workbook


def _no_sheets(name: str, request: Request) -> None:
    if request.sheet is not None:
        raise ValueError(f"{name} is not a workbook; leave out {request.spell('sheet')}.")


def _read_cells(source: Any, request: Request) -> Cells:
    content, name = load(source)
    if isinstance(content, str):
        content, request.encoding = content.encode(errors="replace"), "utf-8"
    content, remarks = unpack(content, name, request)
    if content.startswith(b"%PDF"):
        raise ValueError(f"{name} is a PDF; save the table as CSV.")
    if content.startswith((ZIP, XLS)):
        cells = find_table(read_workbook(content, name, request), name, request)
    elif content.startswith(NETCDF) or (content.startswith(b"PAR1") and 0 in content):
        _no_sheets(name, request)
        cells = (read_netcdf if content.startswith(NETCDF) else read_parquet)(
            content, name, request
        )
    else:
        content, encoding = as_utf8(content, name, request)
        if codecs.lookup(encoding).name != "utf-8":
            remarks.append(f"Encoding {encoding}.")
        cells = _read_text(content, name, request)
    cells.remarks[:0] = remarks
    return cells


def _read_text(content: bytes, name: str, request: Request) -> Cells:
    if JSON.match(content):
        return read_json(content, name, request)
    _no_sheets(name, request)
    if cells := read_bulk(content, name, request):
        return cells
    return find_table(split_text(content.decode(), name, request).cells(name), name, request)


def read_requested(source: Any, request: Request) -> Reading:
    try:
        return read_series(_read_cells(source, request), request)
    except MemoryError:
        pass  # raised outside the handler, so that what was read is freed first
    raise MemoryError("There is not enough memory to read the file; split it, or free some.")


def read_table(
    source: str | os.PathLike[str] | IO[bytes] | IO[str],
    *,
    column: str | Iterable[str] | None = None,
    time: str | Iterable[str] | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    repeats: str = "refuse",
    date_format: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
    by: str | Iterable[str] | None = None,
    stack: bool | None = None,
    replace: Mapping[Any, float] | None = None,
) -> pd.DataFrame:
    r"""Read a text file, a workbook, Parquet, JSON or NetCDF as floats indexed by time.

    The layout is found from the content. Where a file could be read in two ways, a `ValueError`
    names the place and the option that settles it.

    Names match in any case and spacing, and a column also answers to its number. Without a header
    the columns are called 1, 2, and so on. In a header of several rows, names that would be the
    same are joined to the others, as in `Exports Value`.

    Of a workbook's sheets, the one visible sheet that holds a table is read, with formulas as last
    calculated. Of several tables, the one that has `column` is read. NetCDF gives its variables
    along time, with other dimensions as series. Where years stand among their own months, only the
    months are kept.

    These are missing values, in any letter case: a blank, `NA`, `N/A`, `n.a.`, `#N/A`, `<NA>`,
    `NaN`, `NaT`, `null`, `None`, `missing`, `?`, `:`, and a few dashes, dots or stars. Between
    commas, `1.234` is always a decimal.

    Args:
        source: A path, an open file, or "-" for standard input.
        column: The columns of values. By default, every column of numbers that is not constant.
        time: The column of times, or its parts, such as `["year", "month"]`; or "none".
        missing: Further codes for a missing value, such as -999.
        repeats: For rows with the same time: "refuse", "keep", or merge them by "first", "last",
            "min", "max", "mean" or "sum".
        date_format: A layout such as "%d/%m/%Y"; "excel" for a spreadsheet's day counts; "unix"
            for time since 1970; or "number" for times that only look like dates.
        decimal: The decimal mark, "." or ",".
        separator: One character, or "tab", "space" or "none".
        header: The line that names the columns, counted from 1; 0 if there is none.
        sheet: A workbook's sheet, a file in a zip archive, or the key of a list in JSON.
        encoding: The text's encoding, such as "cp1251".
        where: The rows to keep, such as `{"country": "Chile"}`; a list allows several values.
        by: The columns that name the series of a long file. Each series becomes a column; with
            several columns of values, those are the first level of a MultiIndex.
        stack: Whether columns named by times are stacked down the rows. By default years and dates
            are, but not the months, quarters or days of each row.
        replace: Values for words or codes, such as `{"T": 0, "<1": 0.5}`.

    Returns:
        The values, oldest first, with NaN where one is missing. Without times the index counts
        from 0. `attrs["description"]` says what was read and what was left out.

    >>> import io
    >>> table = read_table(io.StringIO("Datum;Pegel\n31.12.1998;1,5\n30.12.1998;1.002,25\n"))
    >>> table["Pegel"].tolist(), str(table.index[0].date())
    ([1002.25, 1.5], '1998-12-30')
    """
    layout = date_format, decimal, separator, header, sheet, encoding
    request = Request(column, time, missing, repeats, *layout, where, by, stack, replace)
    return read_requested(source, request).wide()
