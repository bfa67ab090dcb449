"""`read_table`: from a file to numbers indexed by time."""

import codecs
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import pandas as pd

from bayesjax._output.text import counted
from bayesjax.io._binary import read_parquet, read_workbook
from bayesjax.io._cells import Cells, listing, quote
from bayesjax.io._columns import choose_time, choose_values, find_column, time_cells
from bayesjax.io._decoding import decode
from bayesjax.io._delimited import split_text
from bayesjax.io._layout import find_table
from bayesjax.io._numbers import read_values
from bayesjax.io._order import in_time_order
from bayesjax.io._request import Request
from bayesjax.io._times import read_times

_MAX_BYTES = 200_000_000
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "is an old or encrypted workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"%PDF": "is a PDF; save the table as CSV",
}


def _load(source: Any) -> tuple[bytes | str, str]:
    """The content, and what to call it in a message."""
    if isinstance(source, str) and source == "-":
        name, source = "Standard input", getattr(sys.stdin, "buffer", sys.stdin)
    elif isinstance(source, str | os.PathLike):
        name = str(source)
    elif hasattr(source, "read"):
        name = "The file"
    else:
        raise TypeError(f"source must be a path or an open file, not {type(source).__name__}.")
    too_big = ValueError(f"{name} is over the limit of {_MAX_BYTES // 10**6} MB; split it.")
    try:
        if hasattr(source, "read"):
            content = source.read(_MAX_BYTES + 1)
        elif (path := Path(os.path.expanduser(source))).stat().st_size > _MAX_BYTES:
            raise too_big
        else:
            with path.open("rb") as file:
                content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {name}: {error.strerror or error}.") from None
    if len(content) > _MAX_BYTES:
        raise too_big
    return content, name


def _read_cells(source: Any, request: Request) -> Cells:
    content, name = _load(source)
    if isinstance(content, str):
        content, request.encoding = content.encode(errors="replace"), "utf-8"
    for start, problem in _UNSUPPORTED.items():
        if content.startswith(start):
            raise ValueError(f"{name} {problem}.")
    if content.startswith(b"PK\x03\x04"):
        return find_table(read_workbook(content, name, request), name, request)
    if request.sheet is not None:
        raise ValueError(f"{name} is not a workbook; leave out {request.spell('sheet')}.")
    if content.startswith(b"PAR1") and b"\0" in content:
        return read_parquet(content, name, request)
    text, encoding = decode(content, name, request)
    cells = split_text(text, name, request)
    if codecs.lookup(encoding).name != "utf-8":
        cells.remarks.append(f"Encoding {encoding}.")
    return find_table(cells, name, request)


def read_requested(source: Any, request: Request) -> pd.DataFrame:
    cells = _read_cells(source, request)
    text, remarks = cells.text, cells.remarks
    names = [find_column(name, list(text), request.name("column")) for name in request.column]
    parts = choose_time(text, names, request)
    if len({*names, *parts}) < len(names) + len(parts):
        raise ValueError(
            f"A column is named twice among {listing(names + parts)}; give each once, to "
            f"{request.spell('column')} or to {request.spell('time')}."
        )
    if parts:
        labels = time_cells(text, parts)
        times = read_times(labels, cells, request)
    if not names:
        names, left_out = choose_values(text, parts, request)
        for reason in dict.fromkeys(left_out.values()):
            alike = [name for name in left_out if left_out[name] == reason]
            remarks.append(f"Left out {listing(alike)} ({reason}).")
    table = pd.DataFrame({name: read_values(text[name], cells, request) for name in names})
    if request.blank_is_zero:
        table.loc[text[names[0]] == "", names[0]] = 0.0
    if parts:
        table, more = in_time_order(table, times, labels, request)
        order, remarks = f"by {quote(table.index.name)}, oldest first", remarks + more
    else:
        table, order = table.reset_index(drop=True), "in file order"
    if gaps := int(table.isna().to_numpy().sum()):
        remarks.insert(0, f"Missing values: {gaps:,}.")
    rows = counted(len(table), "row")
    table.attrs["description"] = " ".join([f"Read {rows} of {listing(names)}, {order}.", *remarks])
    return table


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
) -> pd.DataFrame:
    r"""Read a CSV, TSV, plain-column, xlsx or Parquet file as floats indexed by time.

    The layout is found from the content. Where a file could be read in two ways, a `ValueError`
    names the place and the option that settles it.

    Args:
        source: A path, an open file, or "-" for standard input.
        column: The columns of values. By default, every column of numbers that is not constant.
        time: The column of times, or its parts, such as `["year", "month"]`; or "none".
        missing: Further codes for a missing value, such as -999.
        repeats: For rows with the same time: "refuse", "keep", or merge them by "first", "last",
            "min", "max", "mean" or "sum".
        date_format: A layout such as "%d/%m/%Y"; "excel" for a spreadsheet's day counts; or
            "number" for times that only look like dates.
        decimal: The decimal mark, "." or ",".
        separator: One character, or "tab", "space" or "none".
        header: The line that names the columns, counted from 1; 0 if there is none.
        sheet: The name of a workbook's sheet.
        encoding: The text's encoding, such as "cp1251".

    Returns:
        The values, oldest first, with NaN where one is missing. Without times the index counts
        from 0. `attrs["description"]` says what was read and what was left out.

    >>> import io
    >>> table = read_table(io.StringIO("Datum;Pegel\n31.12.1998;1,5\n30.12.1998;1.002,25\n"))
    >>> table["Pegel"].tolist(), str(table.index[0].date())
    ([1002.25, 1.5], '1998-12-30')
    """
    request = Request(
        column, time, missing, repeats, date_format, decimal, separator, header, sheet, encoding
    )
    return read_requested(source, request)
