"""Choosing the columns that hold the times and the values."""

import difflib

import numpy as np
import pandas as pd

from bayesjax._data.containers import TIME_NAMES, TIME_PARTS
from bayesjax._data.patterns import CLOCK, DATE, ZONE, matches
from bayesjax.io._cells import MEASURE, NUMBER, is_missing, listing, name_key, quote
from bayesjax.io._request import Request
from bayesjax.io._times import compact_layout

_SAMPLE_ROWS = 2000
_COUNTER_NAMES = {"1", "index", "unnamed:0", "#", "no", "no.", "id", "row"}
_CALENDAR_NAMES = TIME_PARTS["year"] | TIME_PARTS["month"] | TIME_PARTS["day"]
_QUARTER_NAMES = {"quarter", "qtr", "quartal", "trimestre", "분기", "四半期"}
_YEAR = r"\b((?:1[5-9]|2[01])\d\d)\b"


def find_column(wanted: str, names: list[str], option: str) -> str:
    """The column of that name, whatever its case and spacing."""
    alike = [name for name in names if name_key(name) == name_key(wanted)]
    if wanted in names or len(alike) == 1:
        return wanted if wanted in names else alike[0]
    keys = {name_key(name): name for name in names}
    close = difflib.get_close_matches(name_key(wanted), keys, n=1)
    guess = f" (did you mean {quote(keys[close[0]])}?)" if close else ""
    raise ValueError(
        f"{option} names no column {quote(wanted)}{guess}; choose from {listing(names)}."
    )


def _mostly(cells: pd.Series, pattern: str) -> bool:
    return bool(matches(cells, pattern).mean() >= 0.5)


def _as_numbers(cells: pd.Series) -> np.ndarray:
    """Rough values, good enough to see their order."""
    numbers = pd.to_numeric(cells.str.replace(",", ".", regex=False), errors="coerce")
    return numbers[np.isfinite(numbers)].to_numpy(dtype=float)


def _mostly_in_order(cells: pd.Series) -> bool:
    steps = np.diff(_as_numbers(cells))
    return not len(steps) or max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.8


def _counts_time(cells: pd.Series, columns: int) -> bool:
    """Whether a first column without a telling name is a clock rather than a series."""
    if compact_layout(cells):
        return True
    numbers = _as_numbers(cells)
    steps = np.diff(numbers)
    if len(steps) == 0:
        return False
    years = ((numbers % 1 == 0) & (numbers >= 1500) & (numbers <= 2200)).all()
    if years and ((np.median(abs(steps)) == 1 and _mostly_in_order(cells)) or (steps < 0).all()):
        return True
    even = (steps[0] > 0 or (steps[0] < 0 and len(steps) > 1)) and np.allclose(
        steps, steps[0], atol=0
    )
    return bool(even or ((steps > 0).all() and (years or columns == 2)))


def _is_calendar(cells: pd.Series) -> bool:
    """Whether a column in any place is surely a time: days like 20241231, or year after year."""
    steps = set(np.diff(_as_numbers(cells)))
    if "%d" in (compact_layout(cells) or ""):
        return len(cells) > 1 and steps != {0} and _mostly_in_order(cells)
    return len(cells) > 2 and steps in ({1}, {-1}) and bool(matches(cells, _YEAR).all())


def _looks_dated(cells: pd.Series) -> bool:
    """Dates in an unknown spelling must not be passed over as text, least of all newest first."""
    if _mostly(cells, MEASURE):
        return False
    years = _as_numbers(cells.str.extract(_YEAR)[0].fillna(""))
    falling = len(years) == len(cells) and years[0] > years[-1] and (np.diff(years) <= 0).all()
    return bool(falling) or _mostly(cells, r"\d+[-/:. ]\S*[-/:. ]\d.*|\d{4}\D.*")


def _unnamed_time(text: pd.DataFrame, free: list[str], request: Request) -> list[str]:
    # A station's column, before or after the rest, changes nothing.
    varying = [name for name in text if text[name].nunique() > 1]
    columns = varying if len(varying) > 1 and len(text) > 2 else list(text)
    if (first := columns[0]) in free and (
        request.date_format or _looks_dated(text[first]) or _counts_time(text[first], len(columns))
    ):
        return [first]
    found = [name for name in free if name in varying and _is_calendar(text[name])]
    return found if len(found) == 1 and len(varying) > 1 else []


def _calendar_parts(names: list[str], request: Request) -> list[str]:
    parts = []
    for spellings in TIME_PARTS.values():
        found = [name for name in names if name_key(name) in spellings]
        if len(found) != 1:
            break
        parts += found
    if len(parts) == 1 and request.repeats == "refuse":  # another rule merges a year's quarters
        parts += [name for name in names if name_key(name) in _QUARTER_NAMES][:1]
    return parts


def choose_time(text: pd.DataFrame, values: list[str], request: Request) -> list[str]:
    """The columns that together give the time: none, one, or its parts from the year down."""
    if request.time == ("none",) and "none" not in text:
        return []
    if request.time:
        return [find_column(name, list(text), request.name("time")) for name in request.time]
    text = text[:_SAMPLE_ROWS]
    free = [name for name in text if name not in values]
    if text.shape[1] == 1 or not free:
        return []
    dated = [name for name in free if _mostly(text[name], DATE)]
    named = [name for name in free if name_key(name) in TIME_NAMES]
    first = text.columns[0]
    if dated:
        clocks = [name for name in free if _mostly(text[name], f"{CLOCK} ?{ZONE}?")]
        clocks += [name for name in free if name_key(name) in TIME_PARTS["hour"]]
        found = [name for name in dated if text[name].nunique() > 1] or dated
        if len(found) == 1:
            return found + clocks[:1]
    elif len(parts := _calendar_parts(free, request)) > 1:
        return parts
    else:
        found = [name for name in named if name == first or _mostly_in_order(text[name])]
        found = [name for name in found if (text[name] != "").any()]
    if len(found) > 1:
        raise ValueError(
            f"Cannot tell which of the columns {listing(found)} holds the times; "
            f"name it with {request.spell('time')}."
        )
    return found or _unnamed_time(text, free, request)


def time_cells(text: pd.DataFrame, parts: list[str]) -> pd.Series:
    """One column of text from the parts of a time."""
    joined = text[parts[0]]
    if len(parts) == 1:
        return joined
    if len(parts) == 2 and name_key(parts[1]) in _QUARTER_NAMES:
        return (joined + "Q" + text[parts[1]].str.lstrip("Qq")).rename(", ".join(parts))
    joined = joined.str.removesuffix(" 00:00:00")  # a workbook's days come with a midnight
    marks = "-- ::" if _mostly(joined[:_SAMPLE_ROWS], r"\d{4}") else " ::"
    if len(parts) > len(marks) + 1:
        raise ValueError(f"{listing(parts)} are too many parts of a time; go from year to second.")
    for mark, name in zip(marks, parts[1:], strict=False):
        joined = joined + mark + text[name].str.replace(r"^(\d)$", r"0\1", regex=True)
    if mark == " " and _mostly(text[parts[-1]][:_SAMPLE_ROWS], r"\d\d?"):  # an hour alone
        joined = joined + ":00"
    return joined.rename(", ".join(parts))


def _why_not_values(cells: pd.Series, request: Request) -> str | None:
    seen = cells[~is_missing(cells, request.missing)]
    if seen.empty:
        return "empty"
    if not (matches(seen, NUMBER).any() or _mostly(seen, MEASURE)):
        return "text"
    if len(cells) > 2 and (cells == cells.iloc[0]).all():
        return "constant"
    return None


def choose_values(
    text: pd.DataFrame, times: list[str], request: Request
) -> tuple[list[str], dict[str, str]]:
    """The columns of numbers, and why each of the others was left out."""
    reasons = {name: _why_not_values(text[name], request) for name in text if name not in times}
    first = text.columns[0]
    if times and first in reasons and name_key(first) in _COUNTER_NAMES:
        counter = np.arange(len(text)) + (text[first].iloc[0] == "1")
        if (text[first] == counter.astype(str)).all():
            reasons[first] = "row numbers"
    for name in reasons:
        if times and name_key(name) in _CALENDAR_NAMES and _mostly(text[name], r"\d\d?|\d{4}"):
            reasons[name] = "calendar"
    chosen = [name for name, reason in reasons.items() if reason is None]
    if not chosen:  # what is left may be a station beside values that are all blank or unreadable
        chosen = [name for name, reason in reasons.items() if reason != "row numbers"]
    if not chosen:
        raise ValueError(
            f"The table has only the times, in {listing(times)}, and no values; add a column."
        )
    if request.single and len(chosen) > 1:
        also = "" if times else f", and the times with {request.spell('time')}"
        raise ValueError(
            f"Cannot tell which of the columns {listing(chosen)} holds the values; "
            f"name it with {request.spell('column')}{also}."
        )
    return chosen, {name: str(reason) for name, reason in reasons.items() if name not in chosen}
