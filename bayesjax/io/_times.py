"""Cells as times: numbers, or dates in their usual spellings."""

import contextlib
import re

import numpy as np
import pandas as pd

from bayesjax._data.containers import DATE_NAMES
from bayesjax._data.packed_dates import DAY_NUMBER, MONTH_NUMBER, YEAR, packed_layout
from bayesjax._data.patterns import DATE, MONTH_NAME, all_like, matches
from bayesjax._data.text_dates import TEXT_UNIT, date_readings, split_date, zone_offset
from bayesjax._data.times import in_order, likeliest, spans_two_years
from bayesjax.io._cells import (
    MARK,
    NUMBER,
    Cells,
    as_text,
    is_missing,
    name_key,
    name_words,
    refuse,
    without_marks,
)
from bayesjax.io._date_formats import (
    SAMPLE_ROWS,
    by_layout,
    century_remark,
    fitting_layouts,
    in_one_run,
)
from bayesjax.io._numbers import read_numbers
from bayesjax.io._request import Request

_UNIX_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_INSTANT_WORDS = {"time", "timestamp", "date", "datetime", "epoch", "unix", "ts", "t", "dt", "utc"}
# Asked about, never assumed.
_OTHER_COMPACT = {
    "%Y%m%d": r"[12]\d{3}" + MONTH_NUMBER + DAY_NUMBER,
    "%d%m%Y": DAY_NUMBER + MONTH_NUMBER + YEAR,
    "%m%d%Y": MONTH_NUMBER + DAY_NUMBER + YEAR,
    "%y%m%d": r"\d\d" + MONTH_NUMBER + DAY_NUMBER,
    "%Y%j": YEAR + r"(?:[0-2]\d\d|3[0-6]\d)",
}


def _dates(cells: pd.Series, table: Cells, request: Request) -> pd.Series:
    readings = date_readings(cells)
    if short := readings[0].isna().all():
        # In "Jan 01" the number may be a day.
        yearless = all_like(cells, rf"{MONTH_NAME}[- ](?:[0-2]\d|3[01])")
        found = [it for it in date_readings(cells, short_years=True) if not it.hasnans]
        is_monthly = found and len(cells) > 2 and (np.diff(found[0].month) != 0).all()
        # A year that is taken for a day puts the rows out of order.
        found = [it for it in found if in_order(it.unique())] or found
        readings = found if found and (is_monthly or not yearless) else readings
    stamps, *others = readings[:1] if readings[0].hasnans else likeliest(readings)
    if others:
        first = "which part is the day" if short else "whether the day or the month comes first"
        layouts = fitting_layouts(cells, request) or request.spell("date_format")
        differ = pd.Series(stamps != others[0], cells.index)
        refuse(cells, differ, f"and no row shows {first}; give {layouts}")
    if stamps.hasnans or stamps.tz is not None:
        ends = cells if stamps.hasnans else cells[~cells.str[-6:].duplicated()]
        zones = pd.Series([split_date(text)[2] for text in ends.tolist()], ends.index)
        problem = "but only some of the times have a zone; give all one, or none"
        refuse(ends, (zones != "") != bool(zones.iloc[0]), problem)
        if stamps.tz is not None and len(set(map(zone_offset, zones.unique()))) > 1:
            stamps = stamps.tz_convert("UTC")
    if not short and len(cells) < SAMPLE_ROWS and matches(cells, r"\d{4}(?:-\d\d-00)?").any():
        table.remarks.append("A date without its day or month was taken as the first.")
    if short and not stamps.hasnans:
        table.remarks.append(century_remark(stamps.year))
    return stamps.to_series(cells.index, cells.name)


def _numeric_times(cells: pd.Series, table: Cells, request: Request) -> pd.Series:
    if cells.dtype.kind != "f":
        if matches(cells, r"-?\d{1,18}|1\d{18}").all():  # nanosecond stamps do not fit a float
            return cells.astype("int64[pyarrow]").astype("int64")
        problem = "but the other times are numbers; write all one way"
        refuse(cells, ~matches(cells, NUMBER), problem)
    numbers = read_numbers(cells, table, request)
    refuse(cells, ~(numbers.abs() < float("inf")), "which is not a time; correct it")
    whole = (numbers % 1 == 0).all() and numbers.abs().max() < 2**53
    return numbers.astype("int64") if whole else numbers


def unix_unit(numbers: np.ndarray) -> str | None:
    """The unit in which all the numbers are times since 1970, of the years 1989 to 2049."""
    low, high = (numbers.min(), numbers.max()) if len(numbers) else (0, 0)
    fitting = (it for it, size in _UNIX_UNITS.items() if 6e8 <= low / size <= high / size < 2.5e9)
    return next(fitting, None)


def _from_unix(numbers: pd.Series, unit: str) -> pd.Series:
    stamps = pd.to_datetime(numbers, unit=unit, errors="coerce")
    return stamps if unit == "ns" else stamps.dt.round("us").dt.as_unit("us")


def _numbers_or_unix(cells: pd.Series, table: Cells, request: Request) -> pd.Series:
    numbers = _numeric_times(cells, table, request)
    if (unit := unix_unit(numbers.to_numpy())) is None:
        return numbers
    # Nanoseconds are as often a device's own count.
    if unit != "ns" and (cells.name.isdigit() or _INSTANT_WORDS & set(name_words(cells.name))):
        table.remarks.append("Unix times were read as dates in UTC.")
        return _from_unix(numbers, unit)
    table.remarks.append(f"If these are Unix times, give {request.spell('date_format', 'unix')}.")
    return numbers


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
    if len(cells) > 1 and all_like(cells, r"\d{4}[-/]\d\d") and spans_two_years(cells.tolist()):
        months = request.spell("date_format", f"%Y{cells.iloc[0][4]}%m")
        problem = f"which could span two years; write one year, or give {months} if it is a month"
        refuse(cells, cells != "", problem)


def _formatted(cells: pd.Series, layout: str, table: Cells, request: Request) -> pd.Series:
    if layout in ("number", "unix"):
        refuse(cells, ~matches(cells, NUMBER), "which is not a number; correct it")
        numbers = _numeric_times(cells, table, request)
        unit = next(
            (it for it, size in _UNIX_UNITS.items() if numbers.abs().max() < 1e10 * size), "ns"
        )
        return numbers if layout == "number" else _from_unix(numbers, unit)
    if layout == "excel":
        days = read_numbers(cells, table, request)
        # Before day 61, spreadsheets count a 29 February 1900 that never was.
        seconds = (86_400 * (days.where(days.between(61, 100_000)) - 25_569)).round()
        return pd.to_datetime(seconds, unit="s").dt.as_unit("us")
    try:
        stamps = by_layout(cells, layout)
    except (ValueError, re.error) as error:
        raise ValueError(
            f"{request.spell('date_format', layout)} is not a layout like '%d/%m/%Y', "
            f"'excel', 'unix' or 'number': {error}."
        ) from None
    return in_one_run(stamps, table) if "%y" in layout and not stamps.hasnans else stamps


def coarser_rows(cells: pd.Series) -> np.ndarray:
    """Marks the rows of years, or of quarters, in a table that also gives their months."""
    coarser = np.zeros(len(cells), bool)
    some = as_text(pd.concat([cells[:SAMPLE_ROWS], cells[-SAMPLE_ROWS:]]))
    kinds = [
        rf"{YEAR}(?:-?m?13)?",  # a thirteenth month stands for the year
        rf"{YEAR}[- ]?q[1-4]",
        rf"{YEAR}(?:[-/ ]?m?{MONTH_NUMBER}|[- ]{MONTH_NAME})",
    ]
    counts = [int(matches(some, kind).sum()) for kind in kinds]
    if sum(counts) < len(some) or np.count_nonzero(counts) < 2:
        return coarser
    text = as_text(cells)
    finest = matches(text, kinds[np.flatnonzero(counts)[-1]]).to_numpy()
    years = text.str[:4]
    # A lone year among the months of others is a date whose month is not known.
    totals = years[~finest].isin(years[finest]).any()
    return ~finest & matches(text, "|".join(kinds)).to_numpy() if totals else coarser


def _are_plain_numbers(cells: pd.Series, request: Request) -> bool:
    """Whether floats are no dates in disguise, so that they need not be made text."""
    disguised = rf"\d{{4}}(?:\.\d\d?)?|\d\d?\.\d{{4}}|{YEAR}{MONTH_NUMBER}\d*"
    suspect = name_key(cells.name) in DATE_NAMES or all_like(as_text(cells[:100]), disguised)
    return cells.dtype.kind == "f" and not (suspect or request.date_format)


def read_times(cells: pd.Series, table: Cells, request: Request) -> pd.Series:
    """Whole numbers, floats or timestamps: one for every row."""
    needed = "where a time is needed; date the row or remove it"
    refuse(cells, cells.isna(), needed)
    if cells.dtype.kind == "M":
        with contextlib.suppress(ValueError):  # too long ago for that unit
            usual = cells.dt.as_unit(TEXT_UNIT)
            return usual if (usual == cells).all() else cells
        return cells
    if _are_plain_numbers(cells, request):
        return _numbers_or_unix(cells, table, request)
    cells = as_text(cells)
    refuse(cells, is_missing(cells[cells.str.len() < 13]), needed)
    some = cells.iloc[:: len(cells) // SAMPLE_ROWS + 1]
    if matches(some, rf"(?:{YEAR}|{DATE})(?:{MARK})|fy ?{YEAR}").any():
        cells, some = (without_marks(it).str.removeprefix("FY").str.strip() for it in (cells, some))
    spans = all_like(cells, r"\d{4}[-/]\d\d") and spans_two_years(cells.unique().tolist())
    if spans and cells.nunique() > 2 and not request.date_format:
        table.remarks.append(f"A span like {cells.iloc[0]!r} was read as its first year.")
        cells, some = cells.str[:4], some.str[:4]
    layout = request.date_format or compact_layout(cells)
    if layout is not None:
        cells = cells if request.date_format else cells.str.removesuffix(".0")
        stamps = _formatted(cells, layout, table, request)
        problem = f"which does not fit {request.spell('date_format', layout)}; correct one of them"
    elif matches(some, NUMBER).sum() > matches(some, DATE).sum():
        header = f"or give {request.spell('header')} if the table starts lower down"
        problem = f"which is not a time; correct it, start a note with #, {header}"
        refuse(cells, ~matches(cells, f"{NUMBER}|{DATE}"), problem)
        _refuse_disguised_dates(cells, request)
        return _numbers_or_unix(cells, table, request)
    else:
        _refuse_seasons(cells, request)
        stamps = _dates(cells, table, request)
        layouts = fitting_layouts(cells, request) if stamps.hasnans else ""
        describe = layouts or f"their layout as {request.spell('date_format')}"
        problem = (
            "which is not a date like 2024-12-31 or 31.12.2024; correct it, give "
            f"{describe}, or ignore the dates with {request.spell('time', 'none')}"
        )
    refuse(cells, stamps.isna(), problem)
    return stamps


def compact_layout(cells: pd.Series) -> str | None:
    """The layout, if every cell is a date that looks like a number: 20241231, or 05.2024."""
    if all_like(cells, rf"{MONTH_NUMBER}\.{YEAR}"):
        return "%m.%Y" if cells.str.startswith("0").any() else None
    return packed_layout(cells.str.removesuffix(".0")) if cells.iloc[0][:6].isdigit() else None
