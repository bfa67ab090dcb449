"""Cells as times: numbers, or dates in their usual spellings."""

import datetime
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from bayesjax._data.containers import DATE_NAMES
from bayesjax.io._cells import (
    CLOCK,
    DATE,
    MONTH_NAME,
    MONTHS,
    NUMBER,
    WEEKDAY,
    ZONE,
    Cells,
    is_like,
    is_missing,
    matches,
    name_key,
    refuse,
)
from bayesjax.io._numbers import read_numbers
from bayesjax.io._request import Request

_ISO = r"\d{4}-\d\d-\d\d(?:[t ](?:[01]\d|2[0-3]):\d\d(?::\d\d(?:\.\d+)?)?)?"
_YEAR = r"(?:1[789]|2[01])\d\d"
_MONTH_NUMBER, _DAY_NUMBER = "(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_MONTH = _YEAR + _MONTH_NUMBER
_COMPACT = {
    _MONTH: "%Y%m",
    _MONTH + r"[0-3]\d": "%Y%m%d",
    _MONTH + r"[0-3]\d(?:[01]\d|2[0-3])": "%Y%m%d%H",
    _MONTH + r"[0-3]\d(?:[01]\d|2[0-3])[0-5]\d": "%Y%m%d%H%M",
    _MONTH + r"[0-3]\d(?:[01]\d|2[0-3])[0-5]\d[0-5]\d": "%Y%m%d%H%M%S",
}
# Asked about, never assumed.
_OTHER_COMPACT = {
    "%Y%m%d": r"[12]\d{3}" + _MONTH_NUMBER + _DAY_NUMBER,
    "%d%m%Y": _DAY_NUMBER + _MONTH_NUMBER + _YEAR,
    "%m%d%Y": _MONTH_NUMBER + _DAY_NUMBER + _YEAR,
    "%y%m%d": r"\d\d" + _MONTH_NUMBER + _DAY_NUMBER,
}
_YEAR_LAST = r"(\d{1,2})([-/.] ?)(\d{1,2})[-/.] ?(\d{4})"
_MONTH_NUMBERS = {name[:3]: str(number) for number, name in enumerate(MONTHS, 1)}
# Each spelling, in lower case. A month is a number or a name; q is a quarter.
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<y>\d{4})[-/.년年] ?(?P<m>\d{1,2})[-/.월月] ?(?P<d>\d{1,2})[.일日]?",
        r"(?P<y>\d{4})(?:[-/]|-?m|[년年] ?)(?P<m>\d{1,2})[월月]?",
        r"(?P<y>\d{4})[년年]",
        r"(?P<m>\d{1,2})[-/](?P<y>\d{4})",
        r"(?P<y>\d{4})[- ]?q(?P<q>[1-4])",
        r"q(?P<q>[1-4])[- ]?(?P<y>\d{4})",
        rf"(?:(?P<d>\d{{1,2}})[-/ ]?)?(?P<m>{MONTH_NAME})[-/ ]?(?P<y>\d{{4}})",
        rf"(?P<m>{MONTH_NAME}) (?P<d>\d{{1,2}}),? (?P<y>\d{{4}})",
        rf"(?P<y>\d{{4}})[-/ ]?(?P<m>{MONTH_NAME})(?:[-/ ](?P<d>\d{{1,2}}))?",
    )
]


def _iso_day(text: str) -> str:
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            parts = match.groupdict()
            month = parts.get("m") or str(3 * int(parts.get("q", 1)) - 2)
            return f"{parts['y']}-{_MONTH_NUMBERS.get(month[:3], month)}-{parts.get('d') or 1}"
    return ""


def _seconds(clock: str) -> float:
    """Since midnight, or NaN if there is no such time of day. 24:00 ends the day."""
    if not clock:
        return 0
    hour, minute, second, *_ = *map(float, re.findall(r"[\d.]+", clock.replace(",", "."))), 0
    if clock.endswith("m"):
        hour = hour % 12 + 12 * clock.endswith("pm") if hour <= 12 else 99
    total = 3600 * hour + 60 * minute + second
    return total if minute < 60 and second < 60 and total <= 86_400 else float("nan")


def _offset(zone: str) -> float:
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    seconds = _seconds(f"{digits[:2]}:{digits[2:]}") if digits < "2400" else float("nan")
    return -seconds if zone.startswith("-") else seconds


def _each_distinct(texts: pd.Series, read: Callable[[str], Any]) -> pd.Series:
    distinct = texts.drop_duplicates()
    return texts.map(dict(zip(distinct, distinct.map(read), strict=True)))


def _year_first(days: pd.Series, cells: pd.Series, request: Request) -> pd.Series:
    """Rewrite dates like 31/12/1998, if the column shows whether the day or month comes first."""
    parts = days[matches(days, _YEAR_LAST)].str.extract(_YEAR_LAST)
    if parts.empty:
        return days
    first, second = parts[0].astype(int), parts[2].astype(int)
    day_first, month_first = (first > 12).sum(), (second > 12).sum()
    if not day_first and not month_first and (first != second).any():
        line = (first != second).idxmax()
        mark, clock = parts[1][line], re.search(CLOCK, cells[line], re.IGNORECASE)
        tail = ""
        if clock:
            tail = " %H:%M:%S"[: 3 * clock[0].count(":") + 3]
            tail = tail.replace("H", "I") + " %p" if clock[0][-1] in "mM" else tail
        day, month = (
            request.spell("date_format", mark.join([*order, "%Y"]) + tail)
            for order in (("%d", "%m"), ("%m", "%d"))
        )
        problem = (
            f"and no row shows whether the day or the month comes first; give {day} or {month}"
        )
        refuse(cells, first != second, problem)
    day, month = (parts[0], parts[2]) if day_first >= month_first else (parts[2], parts[0])
    return (parts[3] + "-" + month + "-" + day).reindex(days.index).fillna(days)


def _dates(cells: pd.Series, request: Request) -> pd.Series:
    if matches(cells, _ISO).all():
        return pd.to_datetime(cells.str.upper(), format="ISO8601", errors="coerce")
    pattern = rf"(?s)^(?:{WEEKDAY})?(.*?)(?:(?:t|,? +)({CLOCK}) ?({ZONE})?)?$"
    parts = cells.str.lower().str.extract(pattern)
    days, clocks, zones = (parts[position].fillna("").astype(str) for position in parts)
    days = _each_distinct(_year_first(days, cells, request), _iso_day)
    stamps = pd.to_datetime(days, format="%Y-%m-%d", errors="coerce")
    microseconds = (1e6 * _each_distinct(clocks, _seconds).astype(float)).round()
    zoned = zones != ""
    refuse(
        cells,
        zoned != zoned.iloc[0],
        "but only some of the times have a zone; give all one, or none",
    )
    offsets = _each_distinct(zones, _offset).astype(float)
    stamps += pd.to_timedelta(microseconds - 1e6 * offsets, unit="us").dt.as_unit("us")
    if not zoned.any():
        return stamps
    # One offset is kept, so that days and years stay local.
    shared = offsets.max() if offsets.nunique() == 1 else 0
    return stamps.dt.tz_localize("UTC").dt.tz_convert(
        datetime.timezone(datetime.timedelta(seconds=shared))
    )


def _numeric_times(cells: pd.Series, table: Cells, request: Request) -> pd.Series:
    if matches(cells, r"-?\d{1,18}|1\d{18}").all():  # nanosecond stamps do not fit a float
        return cells.astype("int64[pyarrow]").astype("int64")
    refuse(cells, ~matches(cells, NUMBER), "but the other times are numbers; write all one way")
    numbers = read_numbers(cells, table, request)
    refuse(cells, ~(numbers.abs() < float("inf")), "which is not a time; correct it")
    whole = (numbers % 1 == 0).all() and numbers.abs().max() < 2**53
    return numbers.astype("int64") if whole else numbers


def _refuse_disguised_dates(cells: pd.Series, request: Request) -> None:
    def ask(bad: pd.Series, kind: str, layout: str) -> None:
        choices = [request.spell("date_format", choice) for choice in (layout, "number")]
        refuse(cells, bad, f"which could be {kind} or a number; give {' or '.join(choices)}")

    if matches(cells, r"[12]\d{3}\.(?:0?[1-9]|1[0-2])").all():
        ask(matches(cells, r"\d{4}\.(?:0[1-9]|1[12])"), "a year and month", "%Y.%m")
    quarters = matches(cells, r"[12]\d{3}\.[1-4]")
    if quarters.all() and cells.str[:4].nunique() > 1:
        number = request.spell("date_format", "number")
        refuse(cells, quarters, f"which could be a quarter; write it like 2001Q1, or give {number}")
    months = matches(cells, rf"(?:[1-9]|1[0-2])\.{_YEAR}")
    if months.all() and cells.str[:-5].nunique() > 1:
        ask(months, "a month and year", "%m.%Y")
    if name_key(cells.name) not in DATE_NAMES:
        return
    if (serial := matches(cells, r"[1-6]\d{4}(?:[.,]\d+)?")).all():
        ask(serial, "a spreadsheet's day count", "excel")
    for layout, pattern in _OTHER_COMPACT.items():
        if (fits := matches(cells, pattern)).mean() > 0.5:
            ask(fits if fits.all() else ~fits, "a date", layout)


def _refuse_seasons(cells: pd.Series, request: Request) -> None:
    spans = matches(cells, r"\d{4}[-/]\d\d")
    if len(cells) > 1 and spans.all():
        spans = (cells.str[:4].astype(int) + 1) % 100 == cells.str[5:].astype(int)
        months = request.spell("date_format", f"%Y{cells.iloc[0][4]}%m")
        problem = f"which could span two years; write one year, or give {months} if it is a month"
        refuse(cells, spans & spans.all(), problem)


def _formatted(cells: pd.Series, layout: str, table: Cells, request: Request) -> pd.Series:
    if layout == "number":
        refuse(cells, ~matches(cells, NUMBER), "which is not a number; correct it")
        return _numeric_times(cells, table, request)
    if layout == "excel":
        days = read_numbers(cells, table, request)
        # Before day 61, spreadsheets count a 29 February 1900 that never was.
        seconds = (86_400 * (days.where(days.between(61, 100_000)) - 25_569)).round()
        return pd.to_datetime(seconds, unit="s").dt.as_unit("us")
    try:
        if "%" not in layout:
            raise ValueError("it has no % field")
        if re.search("%[UVW]", layout) and not re.search("%[aAuw]", layout):
            # A week alone stands for its first day.
            first_day = " 0" if "%U" in layout else " 1"
            return pd.to_datetime(cells + first_day, format=f"{layout} %w", errors="coerce")
        return pd.to_datetime(cells, format=layout, errors="coerce", utc="%z" in layout)
    except (ValueError, re.error) as error:
        raise ValueError(
            f"{request.spell('date_format', layout)} is not a layout like '%d/%m/%Y', "
            f"'excel' or 'number': {error}."
        ) from None


def read_times(cells: pd.Series, table: Cells, request: Request) -> pd.Series:
    """Whole numbers, floats or timestamps: one for every row."""
    header = f"or give {request.spell('header')} if the table starts lower down"
    refuse(cells, is_missing(cells), "where a time is needed; date the row or remove it")
    layout = request.date_format or compact_layout(cells)
    if layout is not None:
        stamps = _formatted(cells, layout, table, request)
        problem = f"which does not fit {request.spell('date_format', layout)}; correct one of them"
    elif matches(cells, NUMBER).sum() > matches(cells, DATE).sum():
        problem = f"which is not a time; correct it, start a note with #, {header}"
        refuse(cells, ~matches(cells, f"{NUMBER}|{DATE}"), problem)
        _refuse_disguised_dates(cells, request)
        return _numeric_times(cells, table, request)
    else:
        _refuse_seasons(cells, request)
        stamps = _dates(cells, request)
        problem = (
            "which is not a date like 2024-12-31 or 31.12.2024; correct it, describe the "
            f"dates with {request.spell('date_format')}, such as '%d/%m/%y', or ignore them "
            f"with {request.spell('time', 'none')}"
        )
    refuse(cells, stamps.isna(), problem)
    return stamps.dt.tz_convert(table.zones[cells.name]) if cells.name in table.zones else stamps


def compact_layout(cells: pd.Series) -> str | None:
    """The layout, if every cell is a date that looks like a number: 20241231, or 05.2024."""
    months = rf"{_MONTH_NUMBER}\.{_YEAR}"
    if is_like(cells.iloc[0], months) and matches(cells, months).all():
        return "%m.%Y" if cells.str.startswith("0").any() else None
    for pattern, layout in _COMPACT.items():
        if is_like(cells.iloc[0], pattern) and matches(cells, pattern).all():
            return layout
    return None
