"""Cells as times: numbers, or dates in their usual spellings."""

import re

import pandas as pd

from bayesjax._data.containers import DATE_NAMES
from bayesjax._data.packed_dates import DAY_NUMBER, MONTH_NUMBER, YEAR, packed_layout
from bayesjax._data.patterns import CLOCK, DATE, is_like, matches
from bayesjax._data.text_dates import YEAR_LAST, date_readings, split_date, zone_offset
from bayesjax._data.times import likeliest, spans_two_years
from bayesjax.io._cells import NUMBER, Cells, is_missing, name_key, refuse
from bayesjax.io._numbers import read_numbers
from bayesjax.io._request import Request

# Asked about, never assumed.
_OTHER_COMPACT = {
    "%Y%m%d": r"[12]\d{3}" + MONTH_NUMBER + DAY_NUMBER,
    "%d%m%Y": DAY_NUMBER + MONTH_NUMBER + YEAR,
    "%m%d%Y": MONTH_NUMBER + DAY_NUMBER + YEAR,
    "%y%m%d": r"\d\d" + MONTH_NUMBER + DAY_NUMBER,
}


def _refuse_either_order(cells: pd.Series, differ: pd.Series, request: Request) -> None:
    example = cells[differ].iloc[0]
    layout, clock = re.search(YEAR_LAST, example), re.search(CLOCK, example, re.IGNORECASE)
    assert layout is not None
    tail = ""
    if clock:
        tail = " %H:%M:%S"[: 3 * clock[0].count(":") + 3]
        tail = tail.replace("H", "I") + " %p" if clock[0][-1] in "mM" else tail
    day, month = (
        request.spell("date_format", layout[2].join([*order, "%Y"]) + tail)
        for order in (("%d", "%m"), ("%m", "%d"))
    )
    problem = f"and no row shows whether the day or the month comes first; give {day} or {month}"
    refuse(cells, differ, problem)


def _dates(cells: pd.Series, request: Request) -> pd.Series:
    texts = cells.tolist()
    readings = date_readings(texts)
    stamps, *others = readings[:1] if readings[0].hasnans else likeliest(readings)
    if others:
        _refuse_either_order(cells, pd.Series(readings[0] != readings[1], cells.index), request)
    if stamps.hasnans or stamps.tz is not None:
        zones = pd.Series([split_date(text)[2] for text in texts], cells.index)
        problem = "but only some of the times have a zone; give all one, or none"
        refuse(cells, (zones != "") != bool(zones.iloc[0]), problem)
        if stamps.tz is not None and len(set(map(zone_offset, zones.unique()))) > 1:
            stamps = stamps.tz_convert("UTC")
    return stamps.to_series(cells.index, cells.name)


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
    months = matches(cells, rf"(?:[1-9]|1[0-2])\.{YEAR}")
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
    if len(cells) > 1 and spans.all() and spans_two_years(cells.tolist()):
        months = request.spell("date_format", f"%Y{cells.iloc[0][4]}%m")
        problem = f"which could span two years; write one year, or give {months} if it is a month"
        refuse(cells, spans, problem)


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
        cells = cells if request.date_format else cells.str.removesuffix(".0")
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
    months = rf"{MONTH_NUMBER}\.{YEAR}"
    if is_like(cells.iloc[0], months) and matches(cells, months).all():
        return "%m.%Y" if cells.str.startswith("0").any() else None
    return packed_layout(cells.str.removesuffix(".0").tolist())
