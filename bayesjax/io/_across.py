"""Tables whose times run across the columns, and stacking them down the rows."""

import dataclasses
import itertools
import re

import numpy as np
import pandas as pd

from bayesjax._data.containers import TIME_NAMES
from bayesjax._data.packed_dates import DAY_NUMBER, MONTH_NUMBER
from bayesjax._data.patterns import DATE, MONTH_NAME, is_like, matches
from bayesjax._data.times import are_years, as_times, in_order, is_dated
from bayesjax.io._cells import MARK, NUMBER, YEAR, Cells, as_text, is_missing, name_key
from bayesjax.io._grid import Grid
from bayesjax.io._groups import naming_columns
from bayesjax.io._matrices import stack_matrix, stacked_cells
from bayesjax.io._request import Request

# As 2001, Y2001, 2001 [YR2001] or 2001p.
_YEAR_NAME = re.compile(rf"(?i)(?:[xyf]|yr|fy)?[ _]?({YEAR})(?:{MARK})?")
_PACKED = f"{YEAR}{MONTH_NUMBER}(?:{DAY_NUMBER})?"
_SEARCHED_ROWS = _MOST_LABELS = 30


def _times_among(names: list[str]) -> dict[int, str]:
    """By position, the names that are times, if there are several and they are in order."""
    years = {at: it[1] for at, name in enumerate(names) if (it := _YEAR_NAME.fullmatch(name))}
    dates = {at: name for at, name in enumerate(names) if is_like(name, f"{DATE}|{_PACKED}")}
    found = dates if len(dates) >= len(years) else years
    if len(found) < 2:
        return {}
    times = as_times(list(found.values()))
    ordered = (are_years(times) or is_dated(times)) and times.is_unique and in_order(times)
    return found if ordered else {}


def _are_enough(times: list[str]) -> bool:
    """Two years must be consecutive and three evenly spaced, or they may be values."""
    steps = set(np.diff([int(time) for time in times if len(time) == 4]).tolist())
    return len(times) >= 4 - (len(steps) < 2) - (steps == {1})


def row_of_times(grid: Grid) -> int | None:
    """A header like `Region, 2001, 2002, 2003`, which would pass for a row of data."""
    counts = grid.datum.sum(axis=1)
    rows = np.flatnonzero(counts > 1)[:_SEARCHED_ROWS]
    for row, below in itertools.pairwise(rows):
        times = {} if (counts[:row] >= counts[row]).any() else _times_among(list(grid.text[row]))
        if len(times) < counts[row] - 1 or not _are_enough(list(times.values())):
            continue
        if grid.datum[row, 0] and (0 not in times or len(times) < max(3, counts[row])):
            continue
        above = grid.text[row - 1, list(times)] if row else [""]
        is_named = all(above) and len(set(above)) == len(above)
        if not is_named and len(_times_among(list(grid.text[below]))) < len(times):
            return int(row)
    return None


def _split_keys(text: pd.DataFrame, name: str) -> pd.DataFrame:
    """A column `unit,place` with cells like `KG,FR` also gives the columns `unit` and `place`."""
    keys = name.partition("\\")[0].split(",")
    cells = as_text(text[name])
    if len(keys) < 2 or set(keys) & set(text) or (cells.str.count(",") != len(keys) - 1).any():
        return text[[]]
    return cells.str.split(",", expand=True).set_axis(keys, axis=1)


def _stack_times(cells: Cells, request: Request) -> Cells | None:
    """A row a series, and a column a time."""
    names = list(cells.text)
    times = {names[at]: time for at, time in _times_among(names).items()}
    if not times or request.stack is False:
        return None
    labels = names[: names.index(next(iter(times)))]
    if len(labels) > _MOST_LABELS:  # numbered columns reach x1500 too
        return None
    heads = {name: as_text(cells.text[name][:50]) for name in labels}
    months = [it for it in labels if len(cells.text) > 3 and matches(heads[it], MONTH_NAME).all()]
    runs_down = any(
        matches(head, f"{DATE}|{YEAR}").all()
        or (name_key(name) in TIME_NAMES and matches(head, NUMBER).all())
        for name, head in heads.items()
    )
    chosen = request.time or set(map(name_key, request.column)) & set(map(name_key, names))
    as_it_stands = request.header is not None and not (
        request.by or request.where or request.column
    )
    others = len(names) - len(labels) - len(times)
    if not request.stack and (runs_down or chosen or as_it_stands or others > 2 * len(times)):
        return None
    is_asked = request.stack or request.by or request.where or request.column or request.as_flags
    if not is_asked and any(_YEAR_NAME.fullmatch(it) and not it[:4].isdigit() for it in times):
        cells.remarks.append(f"If the columns are years, give {request.spell('stack', True)}.")
        return None
    keys = _split_keys(cells.text, labels[0]) if labels else cells.text[[]]
    text = pd.concat([cells.text, keys], axis=1)
    if not labels or text[labels].duplicated().any():
        text["row"], labels = text.index.astype(str), [*labels, "row"]
    unnamed = np.all([is_missing(as_text(text[name])) for name in labels if name != "row"], axis=0)
    if np.any(unnamed) and not np.all(unnamed):  # units, or a heading of the rows below
        empty = [not matches(as_text(text[name][unnamed]), NUMBER).any() for name in times]
        text = text[~unnamed] if all(empty) else text
    time = "year" if len(next(iter(times.values()))) == 4 else "date"
    if time in labels:  # the corner of the table names the times, and not the rows
        text = text.rename(columns={time: "series"})
        labels = ["series" if name == time else name for name in labels]
    stacked = stacked_cells(dataclasses.replace(cells, text=text), [*labels, *keys], times, time)
    if months and time.startswith("year") and request.time == ():
        order = np.argsort(stacked.text[time].to_numpy(int), kind="stable")
        stacked.text, request.time = stacked.text.iloc[order], (time, months[0])
    else:
        stacked.series, request.time = naming_columns(text[labels]), (time,)
    stacked.remarks.append("The times ran across the columns.")
    return stacked


def stack_columns(cells: Cells, request: Request) -> Cells:
    """The table with all its times down the rows. `request.time` then names their columns."""
    stacked = stack_matrix(cells, request) or _stack_times(cells, request)
    if stacked is None and request.stack:
        raise ValueError(
            "The columns are not named by years, dates, months, quarters or days; leave out "
            f"{request.name('stack')}, or give {request.spell('header')} if it was mistaken."
        )
    return stacked or cells
