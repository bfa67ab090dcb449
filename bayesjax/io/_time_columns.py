"""Choosing the columns that hold the times, and joining their parts."""

import numpy as np
import pandas as pd

from bayesjax._data.containers import TIME_NAMES, TIME_PARTS
from bayesjax._data.patterns import CLOCK, DATE, ZONE, matches
from bayesjax.io._cells import (
    MARK,
    MEASURE,
    YEAR,
    as_text,
    listing,
    mostly,
    name_key,
    name_words,
)
from bayesjax.io._columns import find_column, numbers_rows
from bayesjax.io._request import Request
from bayesjax.io._time_parts import SAMPLE_ROWS, calendar_parts, hold_years, numbered_parts
from bayesjax.io._times import compact_layout, unix_unit

_LEADING_COLUMNS = 8
_HHMM = r"(?:[01]?\d|2[0-4])?[0-5]?\d"
_TIME_WORDS = {"year", "yr", "date", "time", "period", "timestamp", "epoch", "unix", "ts"}
_CLERICAL_WORDS = ("updat", "modif", "releas", "realtime", "retriev", "download", "publish")


def _as_numbers(cells: pd.Series) -> np.ndarray:
    """Rough values, good enough to see their order."""
    numbers = pd.to_numeric(cells.str.replace(",", ".", regex=False), errors="coerce")
    return numbers[np.isfinite(numbers)].to_numpy(dtype=float)


def _mostly_in_order(cells: pd.Series) -> bool:
    steps = np.diff(_as_numbers(cells))
    return not len(steps) or max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.8


def _go_in_step(cells: pd.Series, request: Request) -> bool:
    """Whether times are in order, or go through the same steps for one series after another."""
    if request.by or request.where or _mostly_in_order(cells):
        return True
    steps = np.diff(_as_numbers(cells))
    return 2 * np.unique(steps[steps != 0], return_counts=True)[1].max() >= len(steps)


def _counts_time(cells: pd.Series, columns: int) -> bool:
    """Whether a first column without a telling name is a clock rather than a series."""
    if compact_layout(cells):
        return True
    numbers = _as_numbers(cells)
    steps = np.diff(numbers)
    if len(steps) == 0:
        return False
    in_range = ((numbers >= 1500) & (numbers <= 2200)).all()
    years = in_range and (numbers % 1 == 0).all()
    if years and ((np.median(abs(steps)) == 1 and _mostly_in_order(cells)) or (steps < 0).all()):
        return True
    even = (steps[0] > 0 or (steps[0] < 0 and len(steps) > 1)) and np.allclose(
        steps, steps[0], atol=0
    )
    # Decimal years are rounded, and so only nearly even.
    nearly_even = len(steps) > 2 and np.mean(abs(steps - np.median(steps)) < steps / 2) >= 0.8
    rising = years or columns == 2 or (nearly_even and (in_range or bool(unix_unit(numbers))))
    return bool(even or ((steps > 0).all() and rising))


def _is_calendar(cells: pd.Series) -> bool:
    """Whether a column in any place is surely a time: days like 20241231, or year after year."""
    steps = np.diff(_as_numbers(cells))
    if "%d" in (compact_layout(cells) or ""):
        return len(cells) > 1 and bool(steps.any()) and _mostly_in_order(cells)
    if len(cells) < 3 or not hold_years(cells):
        return False
    if set(steps) in ({1}, {-1}):
        return True
    # In a long file each series goes through the years, or each year through the series.
    runs = max((steps == 1).mean(), (steps == -1).mean()) > 0.6 or set(steps) in ({0, 1}, {0, -1})
    return bool(runs and cells.duplicated().mean() >= 0.3)


def _looks_dated(cells: pd.Series) -> bool:
    """Dates in an unknown spelling must not be passed over as text, least of all newest first."""
    if mostly(cells, MEASURE):
        return False
    years = _as_numbers(cells.str.extract(rf"\b({YEAR})\b")[0].fillna(""))
    falling = len(years) == len(cells) and years[0] > years[-1] and (np.diff(years) <= 0).all()
    return bool(falling) or mostly(cells, r"\d+[-/:. ]\S*[-/:. ]\d.*|\d{4}\D.*")


def _unnamed_time(
    text: pd.DataFrame, free: list[str], varying: list[str], request: Request
) -> list[str]:
    # A station's column, before or after the rest, changes nothing.
    columns = varying if len(varying) > 1 and len(text) > 2 else list(text)
    if parts := numbered_parts(text, free):
        return parts
    if (first := columns[0]) in free and (
        request.date_format or _looks_dated(text[first]) or _counts_time(text[first], len(columns))
    ):
        return [first]
    found = [name for name in free if name in varying and _is_calendar(text[name])]
    hinted = [name for name in free if _TIME_WORDS & set(name_words(name)) and name in varying]
    if len(found) != 1:
        found = [
            name
            for name in hinted
            if {"time", "period"} & set(name_words(name)) or _go_in_step(text[name], request)
            if matches(text[name], rf"{YEAR}(?:\.\d+|{MARK})?").all()
            or compact_layout(text[name])
            or unix_unit(_as_numbers(text[name]))
        ]
        found = found[:1] if len({*map(tuple, text[found].to_numpy().T)}) == 1 else found
    return found if len(found) == 1 and len(varying) > 1 else []


def _sample(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    """The first rows as text. Of many columns of floats, only those that could be times."""
    head = table[:SAMPLE_ROWS]
    keep = np.array([kind.kind != "f" for kind in head.dtypes])
    keep[: _LEADING_COLUMNS + len(request.column)] = True
    if not keep.all():
        floats = head[:20].loc[:, ~keep].to_numpy()
        low, high = floats.min(axis=0), floats.max(axis=0)
        packed = (low > 1.6e7) & (high < 2.3e7) & (high - low < 3e5)
        keep[~keep] = ((low >= 1500) & (high <= 2200) & (floats[-1] % 1 == 0)) | packed
        keep |= [name_key(name) in TIME_NAMES for name in head]
    return pd.DataFrame({name: as_text(head[name]) for name in head.columns[keep]})


def _holds_clocks(cells: pd.Series) -> bool:
    return cells.str.contains(":").any() and mostly(cells[cells != ""], f"{CLOCK} ?{ZONE}?")


def _clock(text: pd.DataFrame, free: list[str]) -> list[str]:
    """The column of times of day, or else of hours, if there is one."""
    found = [name for name in free if _holds_clocks(text[name])]
    found += [name for name in free if name_key(name) in TIME_PARTS["hour"]]
    packed = [name for name in free if name_key(name) in ("time", "hhmm", "hrmn")]
    found += [it for it in packed if matches(text[it], _HHMM).all() and mostly(text[it], r"\d{4}")]
    return found[:1]


def _only(found: list[str], request: Request) -> list[str]:
    if len(found) > 1:
        raise ValueError(
            f"Cannot tell which of the columns {listing(found)} holds the times; "
            f"name it with {request.spell('time')}."
        )
    return found


def _undated_time(
    text: pd.DataFrame, free: list[str], varying: list[str], request: Request
) -> list[str]:
    if len(parts := calendar_parts(text, free, request)) > 1:
        has_days = len(parts) == 3 and not text[parts[1]].str.len().eq(3).any()
        return parts + _clock(text, [name for name in free if has_days and name not in parts])
    named = [
        name
        for name in free
        if name_key(name) in TIME_NAMES and (text[name] != "").any()
        if name == text.columns[0]
        or _mostly_in_order(text[name])
        or (hold_years(text[name]) and _go_in_step(text[name], request))
    ]
    days = [name for name in named if compact_layout(text[name]) == "%Y%m%d"]
    if len(days) == 1 and text[days[0]].duplicated().any() and (clock := _clock(text, free)):
        return days + clock
    others = [name for name in named if not numbers_rows(text[name])]
    if len(others) == 1 and text[others[0]].is_unique:  # the years, beside a time of 1, 2, 3, ...
        return others
    return _only(named, request) or _unnamed_time(text, free, varying, request)


def choose_time(table: pd.DataFrame, taken: list[str], request: Request) -> list[str]:
    """The columns that together give the time: none, one, or its parts from the year down."""
    if request.time == ("none",) and "none" not in table:
        return []
    if request.time:
        return [find_column(name, list(table), request.name("time")) for name in request.time]
    if table.shape[1] == 1:
        return []
    text = _sample(table, request)
    free = [name for name in text if name not in taken]
    varying = [it for it in text if text[it].nunique() > 1 or table[it].iloc[[0, -1]].nunique() > 1]
    dated = [it for it in free if table[it].dtype.kind != "f" and mostly(text[it], DATE)]
    changing = [name for name in dated if name in varying]
    # When the file was made is not when its values were seen.
    found = [it for it in changing if not any(word in it.lower() for word in _CLERICAL_WORDS)]
    rest = [name for name in free if name not in dated]
    clock = _clock(text, rest) if dated else []
    if rest and not (found or clock) and (len(text) > 1 or not dated):
        varying = [name for name in varying if name not in dated]
        if parts := _undated_time(text.drop(columns=dated), rest, varying, request):
            return parts
    return _only(found or changing or dated, request) + clock
