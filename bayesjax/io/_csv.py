"""A delimited text file as a table of text cells, indexed by line number."""

import io
from pathlib import Path

import pandas as pd

_MAX_BYTES = 200_000_000
_MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a"}


def is_missing(cells: pd.Series) -> pd.Series:
    return cells.str.lower().isin(_MISSING)


def _read_text(path: Path) -> str:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise ValueError(f"{path} is over the limit of {_MAX_BYTES // 10**6} MB; split it.")
        text = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise ValueError(f"{path} is not UTF-8 text; save it as CSV with that encoding.")
    if not text.strip():
        raise ValueError(f"{path} is empty.")
    return text


def read_cells(path: Path) -> pd.DataFrame:
    """Columns take the header's names, or 1, 2, ... if the first line is data."""
    text = _read_text(path)
    body = text.lstrip("\n")
    first_line = body.partition("\n")[0]
    separator = next((mark for mark in "\t;" if mark in first_line), ",")
    try:
        cells = pd.read_csv(
            io.StringIO(body.rstrip()),
            sep=separator,
            header=None,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
        )
    except ValueError as error:
        cause = str(error).strip().rpartition("error: ")[2]
        raise ValueError(
            f"{path} is not a regular table ({cause}); it needs one header line, then rows with "
            "the same columns."
        ) from None
    cells = cells.apply(lambda column: column.str.strip())
    cells.index += 1 + len(text) - len(body)
    cells = cells.loc[:, (cells != "").any()]
    if cells.shape[1] > 1:  # in a lone column a blank line is a missing value
        cells = cells[(cells != "").any(axis=1)]
    if cells.empty:
        raise ValueError(f"{path} has no values.")

    names = [str(number) for number in range(1, cells.shape[1] + 1)]
    top = cells.iloc[0]
    if (~is_missing(top) & ~top.str.fullmatch(r"[-+]?[\d.][-+\d.,:/ eETZ]*|[-+]?[iI]nf")).any():
        names = [name or number for name, number in zip(top, names, strict=True)]
        cells = cells.iloc[1:]
    if len(set(names)) < len(names):
        raise ValueError(f"Two columns of {path} share a name ({', '.join(names)}); rename one.")
    if cells.empty:
        raise ValueError(f"{path} has a header but no rows.")
    return cells.set_axis(names, axis=1)
