"""What dates look like in text.

The patterns are run by both Python and Arrow, so they keep to the syntax that the two share.
"""

import functools
import re
from collections.abc import Sequence

import pandas as pd

_LONG_COLUMN = 1000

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
        r"(?:1[5-9]|2[01])\d\d-[0-3]\d\d",
        r"\d{4}[년年](?: ?\d{1,2}[월月](?: ?\d{1,2}[일日])?)?",
        rf"(?:\d{{1,4}}[-/ ]?)?{MONTH_NAME}[-/ ]?(?:\d{{1,2}},?[-/ ])?\d{{1,4}}",
        rf"\d{{4}}[- ]{MONTH_NAME}",
    ]
)
WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\.?,? "
DATE = rf"(?:{WEEKDAY})?(?:{_DAY})(?:(?:t|,? +){CLOCK} ?{ZONE}?)?"


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    if len(cells) < _LONG_COLUMN:  # Python keeps its compiled patterns; Arrow compiles each time
        found = list(map(bool, map(_compiled(pattern).fullmatch, cells.tolist())))
    else:  # not through pandas, whose digits include those of other scripts
        import pyarrow as pa
        from pyarrow import compute

        found = compute.match_substring_regex(
            pa.array(cells, pa.large_string()), f"^(?:{pattern})$", ignore_case=True
        ).to_numpy(zero_copy_only=False)
    return pd.Series(found, cells.index, dtype=bool)


@functools.cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE | re.ASCII)


def is_like(text: str, pattern: str) -> bool:
    return _compiled(pattern).fullmatch(text) is not None


def all_like(texts: Sequence[str] | pd.Series, pattern: str) -> bool:
    if len(texts) < _LONG_COLUMN:
        return all(map(_compiled(pattern).fullmatch, texts))
    return is_like(next(iter(texts[:1])), pattern) and bool(
        matches(pd.Series(texts), pattern).all()
    )
