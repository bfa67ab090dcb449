"""Cells as text: what one looks like, and how to point at it in a message.

The patterns are run by both Python and Arrow, so they keep to the syntax that the two share.
"""

import dataclasses
import re
import unicodedata
from collections.abc import Iterable

import pandas as pd

from bayesjax._data.patterns import CLOCK, DATE

MAX_CELLS = 20_000_000
MAX_COLUMNS = 2000

_MISSING = [
    *("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "missing"),
    *("-", "--", "---", "\u2014", ".", "..", "...", "\u2026", "?"),
]
_PLAIN = {0xFF10 + digit: str(digit) for digit in range(10)} | str.maketrans(
    "\u2212\u2013\uff0d\uff0b\uff0e\uff0c\uff0f\u2019\u00a0\u202f\u2009", "---+.,/'   ", "\ufeff"
)

NUMBER = (
    r"[-+]?(?:(?:\d{1,3}(?:[ ',.]\d{3})+|\d+)(?:[.,]\d+|\.)?|[.,]\d+)(?:e[-+]?\d+)?"
    r"|[-+]?inf(?:inity)?"
)
CURRENCY = "[$€£¥₩] ?"
UNIT = " ?(?:[%$€£¥₩℃]|°[cf]?)| [a-zµ][a-z/²³]{0,5}|[mck]m|kg"
MEASURE = rf"(?:-?{CURRENCY})?(?:{NUMBER})(?:{UNIT})?"
DATUM = f"{MEASURE}|{DATE}|{CLOCK}"


@dataclasses.dataclass
class Cells:
    """Stripped text, indexed by the line or row on which the user will find it."""

    text: pd.DataFrame
    separator: str | None = None  # None where the format has cells of its own
    remarks: list[str] = dataclasses.field(default_factory=list)
    zones: dict[str, object] = dataclasses.field(default_factory=dict)


def check_size(name: str, cells: int, columns: int = 1) -> None:
    if cells > MAX_CELLS:
        raise ValueError(f"{name} is over the limit of {MAX_CELLS:,} cells; split it.")
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"{name} is over the limit of {MAX_COLUMNS:,} columns; a series runs down the rows."
        )


def plain(text: str) -> str:
    """Typographic digits, signs and spaces as their ASCII twins."""
    return text.translate(_PLAIN).strip()


def clean(column: pd.Series) -> pd.Series:
    column = column.str.strip()
    unusual = column.str.contains("[^ -~]")
    return column.mask(unusual, column[unusual].map(plain)) if unusual.any() else column


def is_missing(cells: pd.Series, codes: Iterable[str] = ()) -> pd.Series:
    return cells.str.lower().isin([*_MISSING, *(plain(code).lower() for code in codes)])


def name_key(name: str) -> str:
    """A name without the case, spacing and character width that vary from one save to the next."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


def quote(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(names: Iterable[str]) -> str:
    quoted = [quote(name) for name in names]
    more = f" and {len(quoted) - 12:,} more" if len(quoted) > 14 else ""
    return ", ".join(quoted[:12] if more else quoted) + more


def point_at(cells: pd.Series, line: int) -> str:
    return f"{cells.index.name} {line} has {quote(cells[line])} in column {quote(cells.name)}"


def refuse(cells: pd.Series, bad: pd.Series, problem: str) -> None:
    """Raise for the first bad cell, if there is one."""
    if bad.any():
        raise ValueError(f"{point_at(cells, bad.idxmax())}, {problem}.")
