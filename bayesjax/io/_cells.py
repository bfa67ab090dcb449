"""Cells as text: what one looks like, and how to point at it in a message.

The patterns are run by both Python and Arrow, so they keep to the syntax that the two share.
"""

import dataclasses
import re
import unicodedata
from collections.abc import Iterable

import pandas as pd
import pyarrow as pa
from pyarrow import compute

MAX_CELLS = 20_000_000
MAX_COLUMNS = 2000
_LONG_COLUMN = 1000

_MISSING = [
    *("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "missing"),
    *("-", "--", "---", "\u2014", ".", "..", "...", "\u2026", "?"),
]
_PLAIN = {0xFF10 + digit: str(digit) for digit in range(10)} | str.maketrans(
    "\u2212\u2013\uff0d\uff0b\uff0e\uff0c\uff0f\u2019\u00a0\u202f\u2009", "---+.,/'   ", "\ufeff"
)

MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
]
MONTH_NAME = "(?:" + "|".join([*MONTHS, "sept", *(name[:3] for name in MONTHS)]) + r")\.?"
CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
ZONE = r"(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)"
_DAY = "|".join(
    [
        r"\d{1,4}[-/]\d{1,2}[-/]\d{1,4}",
        r"\d{4}\. ?\d{1,2}\. ?\d{1,2}\.?|\d{1,2}\. ?\d{1,2}\. ?(?:\d\d|\d{4})",
        r"\d{4}(?:[-/]|-?m)\d{1,2}|\d{1,2}[-/]\d{4}|\d{4}[- ]?q[1-4]|q[1-4][- ]?\d{4}",
        r"\d{4}[년年](?: ?\d{1,2}[월月](?: ?\d{1,2}[일日])?)?",
        rf"(?:\d{{1,4}}[-/ ]?)?{MONTH_NAME}[-/ ]?(?:\d{{1,2}},? )?\d{{1,4}}",
        rf"\d{{4}}[- ]{MONTH_NAME}",
    ]
)
WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\.?,? "
DATE = rf"(?:{WEEKDAY})?(?:{_DAY})(?:(?:t|,? +){CLOCK} ?{ZONE}?)?"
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


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    if len(cells) < _LONG_COLUMN:  # Python keeps its compiled patterns; Arrow compiles each time
        found = [is_like(text, pattern) for text in cells.tolist()]
    else:  # not through pandas, whose digits include those of other scripts
        found = compute.match_substring_regex(
            pa.array(cells, pa.large_string()), f"^(?:{pattern})$", ignore_case=True
        ).to_numpy(zero_copy_only=False)
    return pd.Series(found, cells.index, dtype=bool)


def is_like(text: str, pattern: str) -> bool:
    return re.fullmatch(pattern, text, re.IGNORECASE | re.ASCII) is not None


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
