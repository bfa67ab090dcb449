"""Writing a table of results, in which text stays text."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.times import label_text
from bayesjax._output.files import write_atomically
from bayesjax._output.plain import plain

_SHEET_ROWS = 2**20
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?\d+\.?\d*(e[-+]?\d+)?")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def _joined(cell: Any) -> Any:
    if not isinstance(cell, tuple | list | np.ndarray):
        return cell
    labels = pd.Index(list(cell))
    return "; ".join(label_text(labels, at) for at in range(len(labels)))


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    named = any(name is not None for name in table.index.names)
    flat = table.reset_index(drop=not named, allow_duplicates=True)
    names: list[str] = []
    for name in map(str, flat.columns[::-1]):  # a name of the user's gives way to a result's
        while name in names:
            name += "_"
        names.insert(0, name)
    return flat.set_axis(names, axis=1)


def flat_table(table: pd.DataFrame) -> pd.DataFrame:
    """With a named index as columns, and a cell of several labels as one text."""
    flat = _with_index(table)
    for name, column in flat.items():
        if isinstance(column.dtype, pd.PeriodDtype):
            flat[name] = column.astype(str)
        elif column.dtype == object:
            flat[name] = column.map(_joined)
    return flat


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows as JSON takes them."""

    def values(column: pd.Series) -> list[Any]:
        known = column.dropna()
        if known.dtype == object and isinstance(next(iter(known), None), tuple):
            found = [plain(pd.Index(list(labels))) for labels in known]
        else:
            found = plain(known)
        return list(map(dict(zip(known.index, found, strict=True)).get, column.index))

    columns = {name: values(column) for name, column in _with_index(table).items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _defused(cell: Any) -> Any:
    """CSV has no types, so a spreadsheet is told by an apostrophe that this is no formula."""
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def _csv(table: pd.DataFrame) -> bytes:
    texts = {name: it.map(_defused) for name, it in table.items() if it.dtype.kind == "O"}
    text = table.assign(**texts).rename(columns=_defused).to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _xlsx(table: pd.DataFrame) -> bytes:
    import openpyxl

    if len(table) >= _SHEET_ROWS:
        raise ValueError(f"A workbook cannot hold {len(table):,} rows; write CSV or Parquet.")
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("results")

    def cell(value: Any) -> Any:
        if pd.isna(value):
            return None
        if isinstance(value, pd.Timestamp):  # a workbook knows no zones, and no days before 1900
            value = value.date() if value == value.normalize() and not value.tz else value
            if value.year > 1900 and getattr(value, "tz", None) is None:
                return value
        elif isinstance(value, int | float | np.number | np.bool_) and np.isfinite(value):
            return value.item() if isinstance(value, np.generic) else value
        text = openpyxl.cell.WriteOnlyCell(sheet, _CONTROL.sub(" ", str(value)))
        text.data_type = "s"
        return text

    for row in (table.columns, *table.itertuples(index=False)):
        sheet.append(list(map(cell, row)))
    book.save(file)
    return file.getvalue()


def _parquet(table: pd.DataFrame) -> bytes:
    mixed = [name for name in table if pd.api.types.infer_dtype(table[name]).startswith("mixed")]
    return table.astype(dict.fromkeys(mixed, "string")).to_parquet(index=False)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """As CSV, xlsx or Parquet, by the path's ending."""
    as_bytes = {".csv": _csv, ".xlsx": _xlsx, ".parquet": _parquet}[path.suffix.lower()]
    write_atomically(path, as_bytes(flat_table(table)))
