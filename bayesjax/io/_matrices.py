"""Tables with a row a year and a column a month, and the like."""

import dataclasses
import re

import numpy as np
import pandas as pd

from bayesjax._data.containers import TIME_PARTS
from bayesjax._data.patterns import matches
from bayesjax._data.text_dates import month_number
from bayesjax._runtime.warnings import warn
from bayesjax.io._cells import MARK, YEAR, Cells, as_text, name_key, quote
from bayesjax.io._request import Request

_NUMBERED = re.compile(r"(?i)(?:d|m|day|value)? ?0?(\d\d?)[월月일日]?")
_QUARTER = re.compile(r"(?i)q(?:tr)? ?([1-4])")


def stacked_cells(cells: Cells, labels: list[str], times: dict[str, str], time: str) -> Cells:
    """A row for each cell of the columns that are keys of `times`."""
    text, count = cells.text, len(times)
    block = text[list(times)]
    if set(block.dtypes) != {np.dtype(float)}:
        block = pd.DataFrame({name: as_text(column) for name, column in block.items()})
    index = pd.MultiIndex.from_product([text.index, list(times)], names=[text.index.name, None])
    table = text[labels].iloc[np.repeat(np.arange(len(text)), count)].set_axis(index)
    value = "value" if "value" not in labels else "values"
    table[time] = pd.Series(list(times.values()), dtype=str).array.take(
        np.tile(np.arange(count), len(text))
    )
    table[value] = block.to_numpy().ravel()
    return dataclasses.replace(cells, text=table, aliases={})


def _has_no_header(names: list[str]) -> bool:
    return names == [str(number) for number in range(1, len(names) + 1)]


def _parts_of_time(names: list[str]) -> tuple[str, dict[str, str]]:
    """What the columns divide each row's time into, and the number of each."""
    if _has_no_header(names):  # twelve values after a year, and perhaps a day
        months = {name: str(number) for number, name in enumerate(names[-12:], 1)}
        return "month", months if len(names) in (13, 14) else {}
    months = {name: str(number) for name in names if (number := month_number(name))}
    quarters = {name: it[1] for name in names if (it := _QUARTER.fullmatch(name))}
    numbered = {name: it[1] for name in names if (it := _NUMBERED.fullmatch(name))}
    kinds = [("month", months, 12), ("quarter", quarters, 4), ("month", numbered, 12)]
    for kind, parts, count in [*kinds, ("day", numbered, 31)]:
        if sorted(map(int, parts.values())) == list(range(1, count + 1)):
            return kind, parts
    return "", {}


def _real_days(text: pd.DataFrame, parts: list[str]) -> pd.DataFrame:
    """In order, and without the cells that a short month has to spare."""
    year, month, day = (as_text(text[name]) for name in parts)
    month = month.map({it: str(month_number(it) or it) for it in month.unique()})
    dates = pd.to_datetime(year + "-" + month + "-" + day, format="%Y-%m-%d", errors="coerce")
    keep = dates.notna() | ~day.isin(["29", "30", "31"])
    return text[keep].iloc[np.argsort(dates[keep].to_numpy(), kind="stable")]


def _span_two_years(text: pd.DataFrame, year: str, months: list[int]) -> None:
    """For rows like October to September. A water year is named by its end."""
    by_end = name_key(year) in ("wy", "wateryear", "fy", "fiscalyear")
    shifts = np.tile((np.array(months) < months[0]).astype(int) - by_end, len(text) // len(months))
    text[year] = as_text(pd.to_numeric(text[year], errors="coerce").astype(float) + shifts)
    warn(
        f"A row's months span two years, and {quote(year)} was taken as the one in which they "
        f"{'end' if by_end else 'start'}; if it is the other, correct the years."
    )


def stack_matrix(cells: Cells, request: Request) -> Cells | None:
    """The months, quarters or days of each row, down the rows."""
    names = list(cells.text)
    kind, parts = _parts_of_time(names)
    labels = names[: names.index(next(iter(parts)))] if parts else []
    years = [
        it for it in labels if matches(as_text(cells.text[it][:50]), f"{YEAR}(?:{MARK})?").all()
    ]
    if not years or request.stack is False:
        return None
    if not request.stack:
        if request.column or request.time:
            return None
        if not request.single or _has_no_header(names):
            hint = request.spell("stack", True)
            cells.remarks.append(f"If the columns are the {kind}s of one series, give {hint}.")
            return None
    across = kind if kind not in labels else f"{kind} across"
    stacked, time = stacked_cells(cells, labels, parts, across), [years[0], across]
    for beside in labels[labels.index(years[0]) + 1 :][:1]:
        if kind == "day":
            time.insert(1, beside)
        elif name_key(beside) in TIME_PARTS["day"] or _has_no_header(names):
            time.append(beside)
    if len(time) == 2 and next(iter(parts.values())) != "1":
        _span_two_years(stacked.text, years[0], list(map(int, parts.values())))
    if len(time) == 3:
        stacked.text = _real_days(stacked.text, time)
    request.time, request.column = tuple(time), (stacked.text.columns[-1],)
    stacked.remarks.append(f"Stacked the columns of the {kind}s.")
    return stacked
