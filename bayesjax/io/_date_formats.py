"""Layouts of dates: reading by one, and finding those that would fit."""

import re

import pandas as pd

from bayesjax._data.patterns import CLOCK
from bayesjax._data.text_dates import full_years
from bayesjax.io._cells import (
    Cells,
)
from bayesjax.io._request import Request

SAMPLE_ROWS = 2000
_THREE_PARTS = r"\d{1,2}([-/.] ?)(\d{1,2}|[a-z]+)[-/.] ?(\d{4}|\d\d)"
# Layouts that a message offers, if they fit.
_RARER = ["%G-W%V", "%GW%V", "%Y%j", "%y-%b", "%b-%y", "%d %B %y", "%Y_%m_%d", "%Y %m %d", "%H:%M"]


def _layouts_of(example: str) -> list[str]:
    """For a date like 01/02/03: day first, month first and year first."""
    parts, clock = re.search(_THREE_PARTS, example, re.I), re.search(CLOCK, example, re.I)
    if parts is None:
        return []
    tail = ""
    if clock:
        tail = " %H:%M:%S"[: 3 * clock[0].count(":") + 3]
        tail = tail.replace("H", "I") + " %p" if clock[0][-1] in "mM" else tail
    month, year = "%m" if parts[2].isdigit() else "%b", "%Y" if len(parts[3]) == 4 else "%y"
    orders = [("%d", month, year), (month, "%d", year), (year, month, "%d")]
    return [parts[1].join(order) + tail for order in orders]


def fitting_layouts(cells: pd.Series, request: Request) -> str:
    """The options that would read the cells, as the caller would type them."""
    some = cells.iloc[:: len(cells) // SAMPLE_ROWS + 1]
    layouts = [*_layouts_of(cells.iloc[0]), *_RARER]
    fitting = [layout for layout in layouts if by_layout(some, layout).notna().all()]
    return " or ".join(request.spell("date_format", layout) for layout in fitting)


def century_remark(years: pd.Index) -> str:
    span = " to ".join(map(str, dict.fromkeys([years.min(), years.max()])))
    return f"Two-digit years were read as {span}."


def by_layout(cells: pd.Series, layout: str) -> pd.Series:
    if "%" not in layout:
        raise ValueError("it has no % field")
    if re.search("%[UVW]", layout) and not re.search("%[aAuw]", layout):
        # A week alone stands for its first day.
        first_day = " 0" if "%U" in layout else " 1"
        return pd.to_datetime(cells + first_day, format=f"{layout} %w", errors="coerce")
    return pd.to_datetime(cells, format=layout, errors="coerce", utc="%z" in layout)


def in_one_run(stamps: pd.Series, table: Cells) -> pd.Series:
    """strptime puts 68 a century after 69, whatever the other rows say."""
    years = stamps.dt.year.to_numpy()
    shifts = full_years(years % 100) - years
    for shift in set(shifts.tolist()) - {0}:
        stamps = stamps.mask(shifts == shift, stamps + pd.DateOffset(years=shift))
    table.remarks.append(century_remark(stamps.dt.year))
    return stamps
