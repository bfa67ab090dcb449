"""Workbooks as cells of text, so that one set of rules reads them and text files."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from bayesjax._data.patterns import matches
from bayesjax.io._cells import DATUM, Cells, check_size, flattened, listing
from bayesjax.io._delimited import as_grid
from bayesjax.io._request import Request
from bayesjax.io._sources import ZIP, check_unpacked, choose_sheet, opening

XLS = b"\xd0\xcf\x11\xe0"
_ABOUT = re.compile(r"(?i)meta ?data|read ?me|^(about|notes?|contents|cover|info|index)\b")

# By title: whether the sheet is visible, and a function that gives its rows.
Sheets = dict[str, tuple[bool, Callable[[], Iterable[Iterable[Any]]]]]


def cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps a true number like 1.234 from ever being read as thousands.
        text = re.sub(r"^(-?\d{1,3}\.\d{3})$", r"\g<1>0", repr(value))
        return text.removesuffix(".0").replace(".", decimal)
    return "" if value is None else str(value)


def _xlsx_sheets(content: bytes, name: str) -> Sheets:
    import openpyxl

    with opening(name, "a workbook"):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
    check_unpacked(name, unpacked)
    with opening(name, "a workbook"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)

    def rows_of(sheet: Any) -> Callable[[], Any]:
        sheet.reset_dimensions()  # some writers state a size that is too small
        return lambda: sheet.iter_rows(values_only=True)

    return {it.title: (it.sheet_state == "visible", rows_of(it)) for it in book.worksheets}


def _xls_sheets(content: bytes, name: str) -> Sheets:
    import xlrd

    with opening(name, "a workbook, which may be encrypted"):
        book = xlrd.open_workbook(file_contents=content, ragged_rows=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            stamp = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return stamp.time() if 0 <= cell.value < 1 else stamp
        is_error = cell.ctype == xlrd.XL_CELL_ERROR
        return xlrd.error_text_from_code[cell.value] if is_error else cell.value

    def rows_of(sheet: Any) -> Callable[[], Any]:
        return lambda: (list(map(value, row)) for row in sheet.get_rows())

    return {sheet.name: (sheet.visibility == 0, rows_of(sheet)) for sheet in book.sheets()}


def _filled_rows(rows: Iterable[Iterable[Any]], name: str) -> Iterator[tuple[int, Iterable[Any]]]:
    numbered = ((line, row) for line, row in enumerate(rows, 1) if row)
    while True:
        with opening(name, "a workbook"):
            found = next(numbered, None)
        if found is None:
            return
        yield found


def _sheet_grid(rows: Iterable[Iterable[Any]], name: str, request: Request) -> pd.DataFrame:
    filled, size = {}, 0
    for line, row in _filled_rows(rows, name):
        texts = [cell_text(value, request.decimal or ".") for value in row]
        while texts and not texts[-1].strip():  # formatting alone can reach the sheet's far edge
            texts.pop()
        if texts:
            filled[line] = tuple(texts)
        check_size(name, size := size + len(texts) + 1)
    if not filled:
        return pd.DataFrame()
    # In one column a blank row is a missing value; elsewhere two stand for any number.
    lone = all(sum(map(bool, row)) == 1 for row in filled.values())
    near = {line - back for line in filled for back in range(3) if line > back}
    lines = range(1, max(filled) + 1) if lone else sorted(near)
    return as_grid([filled.get(line, ()) for line in lines], pd.Index(lines, name="Row"), name)


def _holds_table(grid: pd.DataFrame) -> bool:
    data = matches(flattened(grid), DATUM).to_numpy().reshape(grid.shape)
    return bool((data.sum(axis=0) > 1).any())


def read_workbook(content: bytes, name: str, request: Request) -> Cells:
    sheets = (_xlsx_sheets if content.startswith(ZIP) else _xls_sheets)(content, name)
    titles = [title for title, (visible, _) in sheets.items() if visible]
    if request.sheet is not None:
        titles = [choose_sheet(request.sheet, list(sheets))]
    grids = {title: _sheet_grid(sheets[title][1](), name, request) for title in titles}
    if len(grids) > 1:
        titles = [title for title in titles if _holds_table(grids[title])]
        titles = [title for title in titles if not _ABOUT.search(title)] or titles
    if len(titles) != 1:
        raise ValueError(
            f"Cannot tell which of the sheets {listing(titles or sheets)} holds the table; "
            f"name it with {request.spell('sheet')}."
        )
    return Cells(grids[titles[0]], remarks=[f"Sheet {titles[0]!r}."])
