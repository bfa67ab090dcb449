"""From text to a grid of cells: finding the separator and splitting at it."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.patterns import is_like
from bayesjax.io._aligned import split_aligned
from bayesjax.io._cells import DATUM, NUMBER, Cells, check_size, clean, plain, quote
from bayesjax.io._request import Request

_SEPARATORS = "\t;|, "
_SAMPLE_LINES = 120


def _records(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    # pandas' tokeniser would not do: titles and notes are ragged, and messages need true lines.
    if separator == " ":
        lines = (
            re.sub(r"^[#%] +", "#", line.replace("\t", " ").strip(" \n") + "\n") for line in lines
        )
    return csv.reader(lines, delimiter=separator or "\0", skipinitialspace=True)


def _fields(line: str, separator: str) -> list[str]:
    return [plain(field) for field in next(_records([line[:2000]], separator), [])[:50]]


def _data_in(fields: list[str]) -> list[bool]:
    return [is_like(field, DATUM) for field in fields]


def _sample(lines: list[str]) -> list[str]:
    """The first lines, and some from all over the rest."""
    step = len(lines) // _SAMPLE_LINES + 1
    some = lines[: _SAMPLE_LINES // 4] + lines[_SAMPLE_LINES // 4 :: step]
    return [line.rstrip("\n") for line in some if line.strip() and not line.startswith(("#", "% "))]


def _is_one_column(sample: list[str], separator: str, request: Request) -> bool:
    """Whether lines like `12,5` or `1 120` are single numbers rather than two columns."""
    whole = [is_like(plain(line), NUMBER) for line in sample]
    rows = [_fields(line, separator) for line in sample]
    if not any(whole) or sample[0] == ",0":  # pandas' header for a Series without names
        return False
    first, last = whole.index(True), len(whole) - whole[::-1].index(True)
    if sum(len(row) > 1 and any(_data_in(row)) for row in rows[first:last]) > sum(whole):
        return False
    if any(_data_in(row)[:1] == [True] and not one for row, one in zip(rows, whole, strict=True)):
        return False
    if request.decimal == ",":
        return True
    numbers = list(itertools.compress(rows, whole))
    widths = {len(row) for row in numbers}
    if first and len(rows[first - 1]) == max(widths):
        return False
    starts = pd.to_numeric(pd.Series([row[0] for row in numbers[:20]]), errors="coerce")
    counting = set(starts.diff()[1:]) in ({1}, {-1}, set())
    if counting and (not first or starts.between(1500, 2200).all()):
        return False
    ordered = starts.is_unique and (
        starts.is_monotonic_increasing or starts[::-1].is_monotonic_increasing
    )
    if ordered and not first and len(widths) == 1:
        return False
    if not ordered and (first or len(widths) > 1):
        return True
    example = next((line for line in itertools.compress(sample, whole) if separator in line), None)
    if example is None:
        return False
    raise ValueError(
        f"A line like {quote(example.strip())} could be one number or several columns; give "
        f"{request.spell('separator', 'none')} for one number, or "
        f"{request.spell('separator', separator.strip() or 'space')} for columns."
    )


def _find_separator(lines: list[str], request: Request) -> str:
    sample = _sample(lines)
    split, pure = {}, {}
    for mark in _SEPARATORS:
        rows = [_data_in(_fields(line, mark)) for line in sample if mark in line]
        split[mark] = sum(len(row) > 1 and any(row) for row in rows)
        pure[mark] = sum(len(row) > 1 and all(row) for row in rows)
    if not any("\t" in line.strip() for line in sample):  # an indent, not a separator
        split["\t"] = 0
    if pure[" "] > split[","] / 2 > pure[","]:  # plain columns with decimal commas
        split[","] = 0
    alone = sum(_data_in(_fields(line, "")) == [True] for line in sample)
    enough = max(alone, *split.values()) / 2
    for mark in _SEPARATORS:
        if split[mark] > enough:
            return "" if mark in ", " and _is_one_column(sample, mark, request) else mark
    return "" if alone else next((mark for mark in "\t;," if mark in "".join(sample)), "")


def _line_numbers(rows: list[tuple[str, ...]], lines: list[str], separator: str) -> np.ndarray:
    """Where each record starts. A stray quote must not swallow rows of data."""
    if len(rows) == len(lines):
        return np.arange(1, len(rows) + 1)
    reader = _records(lines, separator)
    starts = np.array([0, *(reader.line_num for _ in reader)])  # type: ignore[attr-defined]
    for record in np.flatnonzero(np.diff(starts) > 1):
        inside = [line for cell in rows[record] for line in cell.split("\n")[1:]]
        if any(any(_data_in(_fields(line, separator))) for line in inside if separator in line):
            raise ValueError(
                f"Line {starts[record] + 1} opens a quote that runs on over the rows below; "
                "close it or remove it."
            )
    return starts[:-1] + 1


def _names_its_rows(rows: list[tuple[str, ...]], first_line: str) -> bool:
    """Whether this is from R's write.table, whose header lacks a cell for the row numbers."""
    return (
        len(rows) > 2
        and (len(rows[0]) > 1 or first_line.startswith('"'))
        and not first_line.startswith("#")
        and not any(_data_in(list(rows[0])))
        and all(len(row) == len(rows[0]) + 1 for row in rows[1:] if row)
        and all(row[0] == str(number) for number, row in enumerate(rows[1:], 1) if row)
    )


def as_grid(rows: list[tuple[str, ...]], places: pd.Index, name: str) -> pd.DataFrame:
    """Ragged rows as a frame. A wordy note is folded, so that it does not widen a long table."""
    widths = np.fromiter(map(len, rows), int, len(rows))
    if not widths.any():
        return pd.DataFrame()
    usual = int(np.quantile(widths[widths > 0], 0.99, method="higher"))
    width = min(max(usual, 1_000_000 // len(rows)), widths.max())
    check_size(name, len(rows) * width, width)
    for row in np.flatnonzero(widths > width):
        # No number has a bar in it, so folded cells never pass for one.
        rows[row] = (*rows[row][:width], " | ".join(filter(None, rows[row][width:])))
    width = min(width + 1, widths.max())
    padded = itertools.chain.from_iterable(row + ("",) * (width - len(row)) for row in rows)
    cells = clean(pd.Series(list(padded), dtype=str)).to_numpy(object)
    return pd.DataFrame(cells.reshape(len(rows), width), places, dtype=object)


class Split(NamedTuple):
    rows: list[tuple[str, ...]]
    places: pd.Index
    separator: str
    aligned: bool

    def cells(self, name: str) -> Cells:
        return Cells(as_grid(self.rows, self.places, name), self.separator, aligned=self.aligned)


def split_text(text: str, name: str, request: Request) -> Split:
    if not text.strip():
        raise ValueError(f"{name} is empty.")
    if re.match(r"\s*<[?!a-zA-Z]+[ >]", text):
        raise ValueError(f"{name} looks like XML or a web page; save the table as CSV.")
    check_size(name, text.count("\n"))
    lines = io.StringIO(text).readlines()
    separator = request.separator
    if declared := re.fullmatch(r'"?sep=([^"])"?', lines[0].rstrip(" \n")):  # a hint for Excel
        separator, lines[0] = declared[1] if separator is None else separator, "\n"
    if separator is None:
        separator = _find_separator(lines, request)
    reader = _records(lines, separator)
    try:
        check_size(name, len(lines) * len(next(_records([lines[len(lines) // 2]], separator), [])))
        rows = list(map(tuple, reader))  # millions of lists would keep the collector busy
    except csv.Error:
        raise ValueError(
            f"{name} has an endless cell at line {reader.line_num}; "  # type: ignore[attr-defined]
            "look for a quote that is never closed, there or above."
        ) from None
    places = pd.Index(_line_numbers(rows, lines, separator), name="Line")
    if _names_its_rows(rows, lines[0]):
        rows[0] = ("row", *rows[0])
    elif separator == " " and len(rows) == len(lines) and (cut := split_aligned(lines, rows)):
        return Split(cut, places, separator, aligned=True)
    return Split(rows, places, separator, aligned=False)
