"""From a table of cells to its series: which rows, which times and which values."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.containers import TIME_NAMES, TIME_PARTS
from bayesjax._data.patterns import DATE
from bayesjax._data.times import elapsed_times, is_dated
from bayesjax._output.text import counted
from bayesjax._runtime.warnings import warn
from bayesjax.io._across import stack_columns
from bayesjax.io._cells import (
    MARKED,
    MEASURE,
    YEAR,
    Cells,
    as_text,
    is_missing,
    listing,
    mostly,
    name_key,
    point_at,
    quote,
)
from bayesjax.io._columns import choose_values, find_column, is_flag_name
from bayesjax.io._groups import (
    Groups,
    find_series,
    group_rows,
    how_to_choose,
    matching,
    series_name,
    side_by_side,
    warn_of_lookalikes,
)
from bayesjax.io._order import in_time_order, is_in_order, rule_for, time_keys
from bayesjax.io._request import Request
from bayesjax.io._time_columns import choose_time
from bayesjax.io._time_parts import QUARTER_NAMES, time_cells
from bayesjax.io._times import coarser_rows, read_times
from bayesjax.io._values import read_columns

_SEASON_NAMES = QUARTER_NAMES | TIME_PARTS["month"]


class TextInputError(ValueError):
    """A column that was to be a covariate holds words."""


class Reading(NamedTuple):
    """Values indexed by time. In a long file, the rows of each series are together."""

    table: pd.DataFrame
    groups: Groups | None
    description: str
    problems: dict[Hashable, dict[str, str]]  # by series and column, if the request was lenient

    def wide(self) -> pd.DataFrame:
        table = self.table if self.groups is None else side_by_side(self.table, self.groups)
        table.attrs["description"] = self.description
        return table

    def by_series(self) -> dict[Hashable, pd.DataFrame]:
        assert self.groups is not None
        ends = np.searchsorted(self.groups.codes, np.arange(len(self.groups.names) + 1))
        return {
            it: self.table.iloc[ends[n] : ends[n + 1]] for n, it in enumerate(self.groups.names)
        }


def _use_aliases(cells: Cells, request: Request) -> None:
    """A column may be asked for by its number, or by any row of the header."""
    if not request.named:
        return
    own, others = set(map(name_key, cells.text)), {name_key(it): it for it in cells.aliases}
    asked = [
        others[key] for key in map(name_key, request.named) if key in others and key not in own
    ]
    cells.text = cells.text.rename(columns={cells.aliases[alias]: alias for alias in asked})


def _chosen_rows(text: pd.DataFrame, request: Request) -> pd.DataFrame:
    where = {
        find_column(it, list(text), request.name("where")): request.where[it]
        for it in request.where
    }
    request.where = where
    for name, wanted in where.items():
        text = text[matching(text[name], wanted, request)]
    return text


def _rows_for_columns(cells: Cells, request: Request) -> list[str]:
    """Where a row was a series, `column` names rows. Gives their names, in the order asked."""
    own = set(map(name_key, cells.text))
    if len(cells.series) != 1 or request.by or own.issuperset(map(name_key, request.column)):
        return []
    labels = group_rows(cells.text, list(cells.series)).names.tolist()
    wanted = [find_column(name, labels, request.name("column")) for name in request.column]
    cells.text = cells.text[matching(cells.text[cells.series[0]], tuple(wanted), request)]
    request.column = (cells.text.columns[-1],)
    return wanted


def _check_one_series(
    text: pd.DataFrame, times: pd.Index, groups: Groups | None, used: list[str], request: Request
) -> None:
    """Rows of several series must not be merged, or mixed, unless the user said so."""
    rule = rule_for(times, request)
    if (
        (rule != "refuse" and request.repeats_given)
        or is_in_order(times, groups)
        or times.is_unique
    ):
        return
    spare = [
        name
        for name in text
        if name not in used and name_key(name) not in TIME_NAMES | QUARTER_NAMES
        if not is_flag_name(name)
    ]
    if not request.column:  # one of them holds the values
        values = (
            choose_values(text[spare], [], None, Request(missing=request.missing))[0]
            if spare
            else []
        )
        spare = [name for name in spare if name not in values[-1:]]
    if not (found := find_series(text, time_keys(times, groups), spare)):
        return
    cause = f"Times repeat because the rows are of several series, which differ in {listing(found)}"
    remedy = how_to_choose(text, found, request)
    if rule == "keep":
        warn(f"{cause}, and they were taken as one; {remedy}.")
        return
    merging = "" if rule == "refuse" else f", or merge them with {request.spell('repeats', rule)}"
    raise ValueError(f"{cause}; {remedy}{merging}.")


def _left_out(reasons: dict[str, str]) -> list[str]:
    return [
        f"Left out {listing(name for name in reasons if reasons[name] == reason)} ({reason})."
        for reason in dict.fromkeys(reasons.values())
    ]


def _describe(table: pd.DataFrame, groups: Groups | None, timed: bool, remarks: list[str]) -> str:
    order = f"by {quote(table.index.name)}, oldest first" if timed else "in file order"
    what = listing(table.columns)
    if groups is not None:
        what += f" in {len(groups.names):,} series of {listing(groups.names.names)}"
    gaps = int(np.isnan(table.to_numpy()).sum())
    missing = [f"Missing values: {gaps:,}."] * (gaps > 0)
    return " ".join([f"Read {counted(len(table), 'row')} of {what}, {order}.", *missing, *remarks])


def _time_parts(
    text: pd.DataFrame, taken: list[str], inputs: list[str], request: Request
) -> list[str]:
    """An input serves as the time too only if nothing else does, and it plainly is one."""
    parts = choose_time(text, [*taken, *inputs], request)
    if len({*taken, *parts}) < len(taken) + len(parts) or set(taken) & set(inputs):
        options = [request.spell(it) for it in ("column", "time", "by")[: 2 + bool(request.by)]]
        raise ValueError(
            f"A column is named twice among {listing(taken + inputs + parts)}; give each once, to "
            f"{' or to '.join(options)}."
        )
    if inputs and not request.time and len(wider := choose_time(text, taken, request)) > len(parts):
        head = as_text(text[wider[0]][:100])
        is_time = name_key(wider[0]) in TIME_NAMES or mostly(head, f"{DATE}|{YEAR}")
        if is_time and not text[[*wider, *taken[len(request.column) :]]].duplicated().any():
            return wider
    return parts


def _refuse_words(column: pd.Series, request: Request) -> None:
    head = as_text(column[:100])
    seen = head[~is_missing(head, request.words)]
    if len(seen) and not mostly(seen, f"{MEASURE}|{MARKED}"):
        raise TextInputError(f"{point_at(seen, seen.index[0])}, but an input must hold numbers")


def _read_times(cells: Cells, parts: list[str], request: Request) -> tuple[pd.Index, pd.Series]:
    """The times, and the cells that they came from."""
    labels = time_cells(cells.text, parts)
    if (coarser := coarser_rows(labels)).any():
        cells.remarks.append(f"Left out {counted(int(coarser.sum()), 'row')} of longer periods.")
        cells.text, labels = cells.text[~coarser], labels[~coarser]
    return pd.Index(read_times(labels, cells, request), name=labels.name), labels


def _in_file_order(
    table: pd.DataFrame, groups: Groups | None
) -> tuple[pd.DataFrame, Groups | None]:
    if groups is None:
        return table.reset_index(drop=True), None
    rows = np.argsort(groups.codes, kind="stable")
    codes = groups.codes[rows]
    places = np.arange(len(codes)) - np.searchsorted(codes, codes)
    return table.iloc[rows].set_axis(places), groups._replace(codes=codes)


def read_series(cells: Cells, request: Request) -> Reading:
    _use_aliases(cells, request)
    cells = stack_columns(cells, request)
    cells.text = _chosen_rows(cells.text, request)
    rows_asked, columns = _rows_for_columns(cells, request), cells.text.columns.tolist()
    names = [find_column(name, columns, request.name("column")) for name in request.column]
    inputs = [find_column(name, columns, "") for name in request.inputs]
    by = [find_column(name, columns, request.name("by")) for name in request.by]
    if parts := _time_parts(cells.text, [*names, *by], inputs, request):
        times, labels = _read_times(cells, parts, request)
    text, by = cells.text, by or list(cells.series)
    groups = group_rows(text, by) if by else None
    if groups is not None and request.by:
        warn_of_lookalikes(groups)
    if parts:
        _check_one_series(text, times, groups, [*names, *inputs, *parts, *by], request)
    if not names:
        names, reasons = choose_values(text.drop(columns=inputs), parts, groups, request)
        cells.remarks += [] if cells.series else _left_out(reasons)
    # Whoever names the quarter as an input means a season, and not a trend.
    timed = len(parts) == 1 and parts[0] in inputs and name_key(parts[0]) not in _SEASON_NAMES
    if timed and is_dated(times):
        cells.text[parts[0]] = elapsed_times(times.insert(0, times.min()))[1:]
        cells.remarks.append(f"As an input, {quote(parts[0])} counts days from the first.")
    for name in inputs:
        _refuse_words(cells.text[name], request)
    table, problems = read_columns(cells, names + inputs, groups, request)
    if parts:
        table, groups, more = in_time_order(table.set_axis(times), groups, labels, request)
        cells.remarks += more
    else:
        table, groups = _in_file_order(table, groups)
    reading = Reading(table, groups, _describe(table, groups, bool(parts), cells.remarks), problems)
    if groups is None or request.by:
        return reading
    return _as_columns(reading, rows_asked, text, request)


def _as_columns(
    reading: Reading, asked: list[str], text: pd.DataFrame, request: Request
) -> Reading:
    """Series that the layout showed, and that nobody asked to take one by one."""
    assert reading.groups is not None
    names = reading.groups.names
    if request.single and not asked and len(names) > 1:
        remedy = how_to_choose(text, list(names.names), request)
        raise ValueError(f"The table holds {len(names):,} series; {remedy}.")
    if len(names) == 1 and list(reading.table) != ["value"]:
        return reading._replace(groups=None, problems={(): reading.problems.get(names[0], {})})
    table = reading.wide()
    table = table.set_axis(list(map(series_name, table.columns)), axis=1)
    problems = {
        series_name(name): next(iter(found.values())) for name, found in reading.problems.items()
    }
    return Reading(table[asked] if asked else table, None, reading.description, {(): problems})
