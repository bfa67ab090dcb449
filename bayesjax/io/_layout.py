"""Finding the table in a grid: titles above, one header, the rows, and notes below.

A row that might be data is kept, so that a damaged one is refused later and never lost.
"""

import dataclasses
import re
import unicodedata

import numpy as np
import pandas as pd

from bayesjax._data.containers import TIME_NAMES
from bayesjax._data.patterns import matches
from bayesjax._output.text import counted
from bayesjax.io._cells import DATUM, Cells, is_missing, name_key, quote
from bayesjax.io._request import Request

_COMMENT = r"#+ .*|#[^#!?/][^!?]*|```.*"  # but not #N/A, #DIV/0! or ####
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|median|min(imum)?|max(imum)?|count"
    r"|합계|총계|평균|계|合計|平均|計)\b",
    re.IGNORECASE,
)
_DAMAGED_NUMBER = re.compile(r"[-+<>~(]?[\d.]*\d\S*( \S+)?|\S*[^\s:] [-+]?[\d.,]*\d|#\S+")


def unique_names(names: list[str]) -> list[str]:
    """A column without a name is called by its number, and one that shares a name adds it."""
    names = [
        unicodedata.normalize("NFC", " ".join(name.split())) or str(number)
        for number, name in enumerate(names, 1)
    ]
    while (shared := pd.Index(names).duplicated(keep=False)).any():
        names = [f"{name} ({n + 1})" if shared[n] else name for n, name in enumerate(names)]
    return names


class _Grid:
    """Which cells hold what. Rows and columns are counted from 0."""

    def __init__(self, cells: Cells, request: Request) -> None:
        self.text, self.spaced = cells.text, cells.separator == " "
        columns = [self.text[position] for position in self.text]
        self.comment = matches(columns[0], _COMMENT).to_numpy() & ~is_missing(columns[0]).to_numpy()
        self.filled = np.column_stack([column != "" for column in columns])
        self.absent = np.column_stack([is_missing(column, request.missing) for column in columns])
        self.datum = np.column_stack([matches(column, DATUM) for column in columns])
        if not self.datum[:, 0].any():  # among names, #1 is another name
            self.comment &= ~matches(columns[0], r"#\d+").to_numpy()
        self.datum[self.comment] = False
        if request.header:
            self.datum[self.text.index <= request.header] = False
        counts = self.datum.sum(axis=0)
        # The first column that mostly holds data, as a rule the time, marks the rows of the table.
        self.key = int(np.argmax(counts > counts.max() / 2))
        self.rows = np.flatnonzero(self.datum[:, self.key])
        self.used = self.filled[self.rows].any(axis=0)
        self.numeric = self.datum[self.rows].any(axis=0)

    def words(self, row: int) -> list[str]:
        return [text for text in self.text.iloc[row] if text]

    def is_note(self, row: int) -> bool:
        words = self.words(row)
        is_summary = _SUMMARY.fullmatch if self.datum[row, self.key] else _SUMMARY.match
        return not words or self.comment[row] or bool(is_summary(words[0]))

    def holds_values(self, row: int) -> bool:
        return bool((self.datum[row] & self.numeric).any())

    def only_gaps(self, row: int) -> bool:
        return bool(self.absent[row, self.numeric].all() and self.filled[row, self.numeric].any())

    def damaged(self, row: int) -> bool:
        return bool(_DAMAGED_NUMBER.fullmatch(self.text.iat[row, self.key][:200]))

    def could_name_columns(self, row: int) -> bool:
        named = self.filled[row]
        if self.spaced:
            return bool((named == self.used).all())
        if self.comment[row] and self.used.sum() == 1:
            return len(self.words(row)[0].split()) <= 2
        return bool((named & self.used)[int(np.argmax(self.used)) + (self.used.sum() > 1) :].any())

    def continues_upward(self, row: int) -> bool:
        """Whether the row just above the data is a faulty row rather than the header."""
        if self.comment[row]:
            return False
        if self.only_gaps(row):
            return bool(self.filled[row, self.key])  # otherwise a row of units such as "-"
        under_header = (
            row > 0
            and not self.comment[row - 1]
            and (self.filled[row - 1] >= self.used).all()
            and not self.holds_values(row - 1)
        )
        if not self.holds_values(row):
            return bool(under_header and self.damaged(row) and self.numeric.sum() == 1)
        label = self.text.iat[row, self.key]
        if self.words(row) == [str(n) for n in range(len(self.words(row)))] and not under_header:
            return False  # pandas' names for unnamed columns
        if name_key(label) in TIME_NAMES:
            return False
        return bool(under_header or self.absent[row, self.key] or self.damaged(row))

    def continues_downward(self, row: int) -> bool:
        """Whether a row just below the data is a faulty row rather than a note."""
        if self.is_note(row) or re.search(r"\D:", self.words(row)[0]):
            return False
        if self.used.sum() == 1 and (self.damaged(row) or " " not in self.words(row)[0]):
            return True
        return self.holds_values(row) or self.only_gaps(row)

    def first_row(self) -> int:
        first = int(self.rows[0])
        for row in range(first - 1, -1, -1):
            if self.filled[row].any():
                if not self.continues_upward(row):
                    break
                first = row
        return first

    def last_row(self) -> int:
        last = next((int(row) for row in self.rows[::-1] if not self.is_note(row)), self.rows[-1])
        for row in np.flatnonzero(self.filled[last + 1 :].any(axis=1)) + last + 1:
            # After a gap, it takes a full row to count as data.
            full = self.damaged(row) and self.holds_values(row)
            near = row == last + 1 or full or self.only_gaps(row)
            if near and self.continues_downward(row):
                last = row
        return int(last)

    def header_row(self, first: int) -> int | None:
        """The best of the adjacent rows above the data, which may also hold groups or units."""
        above = np.flatnonzero(self.filled[:first].any(axis=1))[::-1][:3]
        block = [row for step, row in enumerate(above) if row == above[0] - step]
        block = [row for row in block if row == above[0] or not self.holds_values(row)]
        if len(above) and above[0] < first - 1:  # across a gap, a short row is a title
            block = [row for row in block if (self.filled[row] >= self.used)[1:].all()]

        def merit(row: int) -> tuple[bool, bool, int, bool, int]:
            words = self.words(row)
            units = any(word[0] in "([" for word in words)
            timed = any(name_key(word) in TIME_NAMES for word in words)
            return (
                not self.comment[row],
                not units,
                (self.filled[row] & self.used).sum(),
                timed,
                row,
            )

        return max(filter(self.could_name_columns, block), key=merit, default=None)


def _check_widths(body: pd.DataFrame, named: np.ndarray | None, cells: Cells, hint: str) -> None:
    filled = (body != "").to_numpy()
    widths = filled.shape[1] - np.argmax(filled[:, ::-1], axis=1)
    if named is not None:
        width = len(named) - int(np.argmax(named[::-1]))
    else:
        width = int(np.quantile(widths, 0.9, method="lower"))
    # A sheet's cells cannot slip sideways, and between spaces a blank cannot be seen.
    wrong = (widths > width) & (cells.separator is not None)
    wrong |= (widths < width) & (cells.separator == " ")
    wrong &= filled.any(axis=1)
    if wrong.any():
        row = int(np.argmax(wrong))
        content = (cells.separator or " ").join(body.iloc[row, : widths[row]])
        raise ValueError(
            f"The table has {width} columns, but line {body.index[row]} has {widths[row]} "
            f"({quote(content)}); mend that line, or {hint}."
        )


def _refuse_years_across(row: pd.Series, unit: str, request: Request) -> None:
    years = row[matches(row, r"(?:1[89]|20)\d\d")].astype(int)
    if len(years) > 2 and (years.diff()[1:] == 1).all():
        raise ValueError(
            f"The cells of {unit} {row.name} look like years, but time must run down the rows; "
            f"transpose the table, or give {request.spell('header', int(row.name))} if they name "
            f"the columns, or {request.spell('header', 0)} if they are values."
        )


def find_table(cells: Cells, name: str, request: Request) -> Cells:
    """The rows of data, under their column names."""
    text, unit = cells.text, str(cells.text.index.name).lower()
    if text.empty:
        raise ValueError(f"{name} is empty.")
    grid = _Grid(cells, request)
    if request.header and request.header not in text.index[grid.filled.any(axis=1)]:
        raise ValueError(f"{request.spell('header', request.header)} is not a {unit} with text.")
    if not len(grid.rows):
        raise ValueError(f"{name} has no rows of numbers.")
    last = grid.last_row()
    if request.header is None:
        first = grid.first_row()
        header = grid.header_row(first)
        if header is None:
            _refuse_years_across(text.iloc[first], unit, request)
    else:
        header = text.index.get_loc(request.header) if request.header else None
        first = int(np.argmax(grid.filled.any(axis=1))) if header is None else header + 1

    keep = np.zeros(len(text), dtype=bool)
    keep[first : last + 1] = True
    keep &= ~grid.comment
    lone = (grid.filled[keep].any(axis=0) | (header is not None and grid.filled[header])).sum() == 1
    double_spaced = len(grid.rows) > 2 and (np.diff(grid.rows) == 2).all()
    if lone and not double_spaced:  # here a blank line is a missing value
        if header is not None and not grid.filled[header + 1 : first].any():
            keep[header + 1 : first] = True
    else:
        keep &= grid.filled.any(axis=1)
    body = text[keep]
    named = None if header is None else grid.filled[header]
    hint = f"give {request.spell('separator')} or {request.spell('header')} if they were mistaken"
    _check_widths(body, named, cells, hint)

    present = np.asarray(grid.filled[keep].any(axis=0) | (False if named is None else named))
    start = int(np.argmax(present))
    names = [""] * text.shape[1] if header is None else list(text.iloc[header])
    names[0] = re.sub(r"^#+ ?(?=.)", "", names[0])
    body = body.iloc[:, start:].set_axis(unique_names(names[start:]), axis=1)

    skipped = np.flatnonzero(grid.filled.any(axis=1) & ~keep)
    skipped = skipped[skipped != header]
    counts = {
        "above": (skipped < first).sum(),
        "among": ((skipped > first) & (skipped < last)).sum(),
        "below": (skipped > last).sum(),
    }
    places = [f"{counted(int(count), unit)} {where}" for where, count in counts.items() if count]
    remarks = [f"Skipped {' and '.join(places)} the data."] if places else []
    return dataclasses.replace(
        cells, text=body.loc[:, present[start:]], remarks=cells.remarks + remarks
    )
