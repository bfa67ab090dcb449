"""Times that are spread over columns, such as a year, a month and a day."""

import numpy as np
import pandas as pd

from bayesjax._data.containers import TIME_PARTS
from bayesjax._data.patterns import MONTH_NAME, matches
from bayesjax.io._cells import (
    MARK,
    YEAR,
    as_text,
    is_missing,
    listing,
    mostly,
    name_key,
    without_marks,
)
from bayesjax.io._request import Request

SAMPLE_ROWS = 2000
QUARTER_NAMES = {"quarter", "qtr", "quartal", "trimestre", "분기", "四半期"}
_ORDINAL_NAMES = {"doy", "dayofyear", "yday", "jday", "julianday", "julian", "jd", "daynumber"}
_SECOND_NAMES = {"second", "sec", "ss"}
# After the year: the names of each part, its short ones that need a second look, and its range.
_PARTS = [
    (TIME_PARTS["month"], {"mm", "m", "mnth"}, 1, 12),
    (TIME_PARTS["day"], {"dd", "d", "da"}, 1, 31),
    (TIME_PARTS["hour"], {"hh", "h"}, 0, 24),
    (TIME_PARTS["minute"], {"mm", "mn", "mi", "min"}, 0, 59),
    (set(), _SECOND_NAMES, 0, 59),
]


def hold_years(cells: pd.Series) -> bool:
    return bool(matches(cells, rf"{YEAR}(?:\.0|{MARK})?").all())


def _counts_within(cells: pd.Series, low: int, high: int) -> bool:
    return bool(matches(cells, r"\d\d?").all() and cells.astype(int).between(low, high).all())


def numbered_parts(text: pd.DataFrame, free: list[str]) -> list[str]:
    """Without a header: a year, then a month, a day and an hour until the times are distinct."""
    for at, year in enumerate(free[:3]):
        if not (all(map(str.isdigit, free)) and hold_years(text[year])):
            continue
        for count, (name, (*_, low, high)) in enumerate(zip(free[at + 1 :], _PARTS, strict=False)):
            parts = free[at : at + count + 2]
            if not text[year].duplicated().any() or not _counts_within(text[name], low, high):
                break
            stamps = pd.MultiIndex.from_frame(text[parts].astype(float))
            is_quarter = count == 0 and text[name].astype(int).max() <= 4
            if stamps.is_unique and stamps.is_monotonic_increasing and not is_quarter:
                return parts
    return []


def calendar_parts(text: pd.DataFrame, names: list[str], request: Request) -> list[str]:
    def key(name: str) -> str:
        return name_key(name.partition(" (")[0])  # MM and mm are twins, and so have numbers

    years = [name for name in names if key(name) in TIME_PARTS["year"]]
    parts = years or [name for name in names if key(name) in ("yy", "y") and hold_years(text[name])]
    if len(parts) != 1:
        return []
    for spellings, short, low, high in _PARTS:
        found = [name for name in names if key(name) in spellings]
        found = found or [
            name
            for name in names[names.index(parts[-1]) + 1 :][:1]
            if key(name) in short and _counts_within(text[name], low, high)
            if text[parts].duplicated().any()
        ]
        if len(found) != 1:
            break
        parts += found
    others = [name for name in names if name not in parts]
    ordinals = [it for it in others if key(it) in _ORDINAL_NAMES and mostly(text[it], r"\d{1,3}")]
    days = [it for it in others if key(it) in TIME_PARTS["day"] and len(parts) == 1]
    ordinals += [it for it in days if matches(text[it], r"[1-3]\d\d").any()]
    if len(parts) < 3 and ordinals:
        hours = [name for name in others if key(name) in TIME_PARTS["hour"]]
        return [parts[0], ordinals[0], *hours[:1]]
    if len(parts) == 1 and request.repeats == "refuse":  # another rule merges a year's quarters
        parts += [
            name
            for name in others
            if key(name) in QUARTER_NAMES
            or (key(name) == "week" and text[parts[0]].duplicated().any())
            or matches(text[name], r"m(?:0\d|1[0-3])|q0?[1-4]").all()
            or (text[parts[0]].duplicated().any() and matches(text[name], MONTH_NAME).all())
        ][:1]
    return parts


def _from_numbers(parts: pd.DataFrame) -> np.ndarray | None:
    """For floats from year and month down, if all are sound; the rest is judged as text."""
    is_month = name_key(parts.columns[1]) in _PARTS[0][0] | _PARTS[0][1]
    if not is_month or set(parts.dtypes) != {np.dtype(float)} or parts.shape[1] > len(_PARTS) + 1:
        return None
    columns = [column.to_numpy() for _, column in parts.items()]
    for column, (*_, low, high) in zip(columns, [(1500, 2200), *_PARTS], strict=False):
        if not (low <= column.min() <= column.max() <= high and (column == np.floor(column)).all()):
            return None
    year, month, *rest = (column.astype(np.int64) for column in columns)
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (rest.pop(0) - 1 if rest else 0)
    if (days.astype("M8[M]") != months).any():
        return None
    seconds = sum(part * size for part, size in zip(rest, (3600, 60, 1), strict=False))
    return days.astype("M8[us]") + seconds * 10**6


def time_cells(table: pd.DataFrame, parts: list[str]) -> pd.Series:
    """One column from the parts of a time."""
    if len(parts) == 1:
        return table[parts[0]]
    if (dates := _from_numbers(table[parts])) is not None:
        return pd.Series(dates, table.index, name=", ".join(parts))
    joined, *rest = (as_text(table[name]) for name in parts)
    key, head = name_key(parts[1]), rest[0][:SAMPLE_ROWS]
    joined = joined.str.removesuffix(" 00:00:00")  # a workbook's days come with a midnight
    marks = " ::"
    if mostly(joined[:SAMPLE_ROWS], rf"\d{{4}}(?:{MARK})?"):
        joined = joined if matches(joined, r"\d{4}").all() else without_marks(joined)
        if key in QUARTER_NAMES or mostly(head, r"q0?[1-4]"):
            joined += "Q" + rest.pop(0).str.lstrip("Qq0")
        elif key in _ORDINAL_NAMES or (key in TIME_PARTS["day"] and mostly(head, r"\d{1,3}")):
            joined += "-" + rest.pop(0).str.pad(3, fillchar="0")
        elif key == "week":
            joined += "-W" + rest.pop(0).str.pad(2, fillchar="0")
        else:
            marks = "-- ::"
            rest[0] = rest[0].str[1:] if mostly(head, r"m\d\d") else rest[0]
    if len(rest) > len(marks):
        raise ValueError(f"{listing(parts)} are too many parts of a time; go from year to second.")
    for count, (mark, part) in enumerate(zip(marks, rest, strict=False), 1):
        if mark == " " and matches(part[:SAMPLE_ROWS], r"\d{3,4}").any():
            part = part.str.pad(4, fillchar="0").mask(part == "", "")
            part = part.str.replace(r"^(\d\d)(\d\d)$", r"\1:\2", regex=True)
        later = mark + part.str.pad(2, fillchar="0").mask(part == "", "")
        if mark == " " and count == len(rest):
            later += ":00" if mostly(part[:SAMPLE_ROWS], r"\d\d?") else ""  # an hour alone
            later = later.mask(is_missing(part), "")  # the day is known all the same
        joined += later
    return joined.rename(", ".join(parts))
