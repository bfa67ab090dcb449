"""What each row of a grid is: a title, a header, a row of data or a note.

A row that might be data is kept, so that a damaged one is refused later and never lost.
"""

import re

import numpy as np
import pandas as pd

from bayesjax._data.containers import TIME_NAMES
from bayesjax._data.patterns import is_like, matches
from bayesjax.io._cells import DATUM, Cells, flattened, is_missing, name_key
from bayesjax.io._request import Request

_COMMENT = r"#+ .*|#[^#!?/][^!?]*|```.*|% .*"  # but not #N/A, #DIV/0! or ####
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|median|min(imum)?|max(imum)?|count"
    r"|합계|총계|평균|계|合計|平均|計)\b",
    re.IGNORECASE,
)
_DAMAGED_NUMBER = re.compile(r"[-+<>~(]?[\d.]*\d\S*( \S+)?|\S*[^\s:] [-+]?[\d.,]*\d|#\S+")
_FIELD_FORMAT = r"\d+[sdn]"


class Grid:
    """Which cells hold what. Rows and columns are counted from 0."""

    def __init__(self, cells: Cells, request: Request) -> None:
        self.text, self.lines = cells.text.to_numpy(object), cells.text.index
        self.spaced = cells.separator == " " and not cells.aligned
        flat, shape = flattened(cells.text), self.text.shape
        first = pd.Series(self.text[:, 0], dtype=str)
        self.filled = (flat != "").to_numpy().reshape(shape)
        self.absent = is_missing(flat, request.words).to_numpy().reshape(shape)
        self.datum = matches(flat, DATUM).to_numpy(copy=True).reshape(shape)
        self.comment = matches(first, _COMMENT).to_numpy() & ~is_missing(first).to_numpy()
        if not self.datum[:, 0].any():  # among names, #1 is another name
            self.comment &= ~matches(first, r"#\d+").to_numpy()
        self.datum[self.comment] = False
        for row in np.flatnonzero(matches(first, _FIELD_FORMAT))[:1]:
            self.datum[row] &= not self.gives_formats(row)
        if request.header:
            self.datum[self.lines <= request.header] = False
        self.find_rows()

    def find_rows(self) -> None:
        counts = self.datum.sum(axis=0)
        # The first column that mostly holds data, as a rule the time, marks the rows of the table.
        self.key = int(np.argmax(counts > counts.max() / 2))
        self.rows = np.flatnonzero(self.datum[:, self.key])
        self.used = self.filled[self.rows].any(axis=0)
        self.numeric = self.datum[self.rows].any(axis=0)

    def keep_only(self, rows: slice) -> None:
        """The rest count as blank from here on."""
        inside = np.zeros((len(self.text), 1), bool)
        inside[rows] = True
        self.datum, self.filled = self.datum & inside, self.filled & inside
        self.find_rows()

    def words(self, row: int | np.integer) -> list[str]:
        return list(self.text[row, self.filled[row]])

    def gives_formats(self, row: int) -> bool:
        """Whether the row is like 5s, 10d, 8n: the width and type of each field."""
        words = self.words(row)
        return len(words) > 1 and all(is_like(word, _FIELD_FORMAT) for word in words)

    def is_note(self, row: int) -> bool:
        words = self.words(row)
        is_summary = _SUMMARY.fullmatch if self.datum[row, self.key] else _SUMMARY.match
        return not words or self.comment[row] or bool(is_summary(words[0]))

    def holds_values(self, row: int) -> bool:
        return bool((self.datum[row] & self.numeric).any())

    def only_gaps(self, row: int) -> bool:
        return bool(self.absent[row, self.numeric].all() and self.filled[row, self.numeric].any())

    def damaged(self, row: int) -> bool:
        return bool(_DAMAGED_NUMBER.fullmatch(self.text[row, self.key][:200]))

    def is_rule(self, row: int) -> bool:
        """Whether the row is a line drawn across the table."""
        words = self.words(row)
        return bool(words) and all(is_like(word, r"[-=_+:]{3,}") for word in words)

    def continues_upward(self, row: int) -> bool:
        """Whether the row just above the data is a faulty row rather than the header."""
        if self.comment[row] or (self.is_rule(row) and self.used.sum() > 1):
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
        label = self.text[row, self.key]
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
        return self.holds_values(row) or (self.only_gaps(row) and not self.is_rule(row))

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
