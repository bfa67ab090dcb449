"""Cells as text: what one looks like, and how to point at it in a message.

The patterns are run by both Python and Arrow, so they keep to the syntax that the two share.
"""

import dataclasses
import functools
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import compute

from bayesjax._data.patterns import CLOCK, DATE, matches

MAX_CELLS = 20_000_000
MAX_COLUMNS = 2000

MISSING = [
    *("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "missing"),
    *("-", "--", "---", "\u2014", ".", "..", "...", "\u2026", "?", "----", "-----", "(na)"),
    *(":", ": c", ": u", ": z", ": @c", ": m"),  # a colon may have its reason beside it
    *("*" * width for width in range(1, 13)),  # as Fortran fills a field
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
# Footnotes and flags. No letter here could be a multiplier, as in 5k, 5M or 5B.
MARK = (
    r" ?[*#†‡]{1,3}| ?\((?:[a-z]{1,4}\.?|\d)\)| ?\[[a-z\d ]{1,8}\]"
    r"|(?-i: [bcdefnprsuz]{1,3}| ?[aeiprsAEPR])"
)
MARKED = rf"(?:{NUMBER})(?:{MARK})"
DATUM = f"{MEASURE}|{MARKED}|{DATE}|{CLOCK}"
NEARLY_A_NUMBER = r"[<>~≤≥].*\d|t|tr|trace|nd"
YEAR = r"(?:1[5-9]|2[01])\d\d"


@dataclasses.dataclass
class Cells:
    """Stripped text, indexed by the line or row on which the user will find it.

    Once the table is found, a column whose type is beyond doubt may hold floats or dates.
    """

    text: pd.DataFrame
    separator: str | None = None  # None where the format has cells of its own
    remarks: list[str] = dataclasses.field(default_factory=list)
    decimal: str = "."  # of the columns that hold floats
    aligned: bool = False  # cut by position, so that blank cells can be seen
    aliases: dict[str, str] = dataclasses.field(default_factory=dict)  # other names of columns
    series: tuple[str, ...] = ()  # the columns that name a series, where the layout shows them


def check_size(name: str, cells: int, columns: int = 1) -> None:
    if cells > MAX_CELLS:
        raise ValueError(f"{name} is over the limit of {MAX_CELLS:,} cells; split it.")
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"{name} is over the limit of {MAX_COLUMNS:,} columns; a series runs down the rows."
        )


def plain(text: str) -> str:
    """Typographic digits, signs and spaces as their ASCII twins."""
    return (text if text.isascii() else text.translate(_PLAIN)).strip()


def clean(column: pd.Series) -> pd.Series:
    column = column.str.strip()
    usual = compute.string_is_ascii(pa.array(column, pa.large_string()))
    unusual = ~usual.to_numpy(zero_copy_only=False)
    return column.mask(unusual, column[unusual].map(plain)) if unusual.any() else column


def is_typed(column: pd.Series) -> bool:
    return column.dtype.kind in "fM"


def as_text(column: pd.Series) -> pd.Series:
    if not is_typed(column):
        return column
    if column.dtype.kind == "M":
        return column.astype(str).mask(column.isna(), "")
    array = pa.array(column)
    if not (column % 1 > 0).any() and column.abs().max() < 2**53:
        array = array.cast(pa.int64())
    text = array.cast(pa.large_string()).fill_null("").to_pandas()
    return text.set_axis(column.index).rename(column.name)


def flattened(grid: pd.DataFrame) -> pd.Series:
    """All the cells, row by row, so that a pattern is run once and not for each column."""
    return pd.Series(grid.to_numpy(object).ravel(), dtype=str)


def without_marks(cells: pd.Series) -> pd.Series:
    return cells.str.replace(re.compile(rf"(?i)(?<=[\d.])(?:{MARK})$"), "", regex=True)


def is_missing(cells: pd.Series, codes: Iterable[str] = ()) -> pd.Series:
    return cells.str.lower().isin([*MISSING, *(plain(code).lower() for code in codes)])


def mostly(cells: pd.Series, pattern: str) -> bool:
    return bool(matches(cells, pattern).mean() >= 0.5)


@functools.lru_cache(maxsize=4 * MAX_COLUMNS)
def name_key(name: str) -> str:
    """A name without the case, spacing and character width that vary from one save to the next."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold())


def name_words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def quote(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(names: Iterable[str]) -> str:
    quoted = [quote(name) for name in names]
    more = f" and {len(quoted) - 12:,} more" if len(quoted) > 14 else ""
    return ", ".join(quoted[:12] if more else quoted) + more


def line_of(cells: pd.Series, place: Any) -> str:
    """A place is a line, or in a stacked table a line and the column that the cell came from."""
    return f"{cells.index.names[0]} {place[0] if isinstance(place, tuple) else place}"


def point_at(cells: pd.Series, place: Any) -> str:
    name = place[1] if isinstance(place, tuple) else cells.name
    text = as_text(cells.loc[[place]]).iloc[0]
    return f"{line_of(cells, place)} has {quote(text)} in column {quote(name)}"


def refuse(cells: pd.Series, bad: pd.Series, problem: str) -> None:
    """Raise for the first bad cell, if there is one."""
    if bad.any():
        raise ValueError(f"{point_at(cells, bad.idxmax())}, {problem}.")
