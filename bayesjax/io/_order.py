"""Putting rows in order of time, with a rule for times that repeat."""

import numpy as np
import pandas as pd

from bayesjax._data.containers import DATE_NAMES, TIME_PARTS
from bayesjax._data.times import are_years, is_numeric
from bayesjax._runtime.warnings import warn
from bayesjax.io._cells import as_text, line_of, name_key, point_at, quote
from bayesjax.io._groups import Groups, joint_codes
from bayesjax.io._request import REPEATS, Request

_DATE_PARTS = DATE_NAMES.union(*TIME_PARTS.values())


def rule_for(times: pd.Index, request: Request) -> str:
    is_x = is_numeric(times) and not are_years(times) and name_key(times.name) not in _DATE_PARTS
    return "keep" if request.x_repeats and is_x else request.repeats


def time_keys(times: pd.Index, groups: Groups | None) -> np.ndarray:
    """The same number for rows of one series at one time."""
    keys = pd.factorize(times)[0]
    return keys if groups is None else joint_codes(groups.codes, keys)


def is_in_order(times: pd.Index, groups: Groups | None) -> bool:
    """Whether the series come one after another, each with times that only rise."""
    if groups is None:
        return bool(times.is_monotonic_increasing and times.is_unique)
    steps = np.diff(groups.codes)
    return bool((steps >= 0).all() and ((times[1:] > times[:-1]) | (steps > 0)).all())


def _refuse_repeats(keys: np.ndarray, row: int, cells: pd.Series, request: Request) -> None:
    earlier = line_of(cells, cells.index[np.argmax(keys == keys[row])]).lower()
    raise ValueError(
        f"{point_at(cells, cells.index[row])}, the same time as {earlier}; remove one, or say what "
        f"to do with repeated times: {request.spell('repeats', 'keep')} (or "
        f"{', '.join(REPEATS[2:])}). If other columns hold the rest of the time, name every part "
        f"with {request.spell('time')}; if they name several series, give {request.spell('by')}."
    )


def _runs_backward(
    rows: np.ndarray, ranks: np.ndarray, codes: np.ndarray, cells: pd.Series
) -> bool:
    """Whether the newest of each series' rows comes first. Warns of a row that is astray."""
    rows = rows[np.argsort(codes[rows], kind="stable")]
    within = np.flatnonzero(np.diff(codes[rows]) == 0)
    backward = np.diff(ranks[rows])[within] < 0
    newest_first = backward.sum() > len(backward) / 2
    if (astray := within[backward != newest_first]).size:
        above, row = rows[astray[0] :][:2]
        warn(
            f"{point_at(cells, cells.index[row])}, out of order after "
            f"{quote(as_text(cells.iloc[[above]]).iloc[0])}; the rows were sorted by time, so "
            "check that both are right."
        )
    return bool(newest_first)


def in_time_order(
    table: pd.DataFrame, groups: Groups | None, cells: pd.Series, request: Request
) -> tuple[pd.DataFrame, Groups | None, list[str]]:
    """The rows of each series together and oldest first, and remarks on what that took."""
    times, remarks = table.index, []
    if is_in_order(times, groups):
        return table, groups, []
    keys, rule = time_keys(times, groups), rule_for(times, request)
    repeated = pd.Index(keys).duplicated()
    if repeated.any() and rule == "refuse":
        _refuse_repeats(keys, int(repeated.argmax()), cells, request)

    codes = np.zeros(len(table), int) if groups is None else groups.codes
    ranks, rows = pd.factorize(times, sort=True)[0], np.arange(len(table))
    # A step back to a time already seen, as when clocks change, is not disorder.
    if _runs_backward(rows[~repeated], ranks, codes, cells):
        remarks.append("The newest row came first.")
        rows = rows[::-1]
    rows = rows[np.lexsort((ranks[rows], codes[rows]))]
    table, keys, codes = table.iloc[rows], keys[rows], codes[rows]

    if repeated.any() and rule != "keep":
        alike, firsts = table.groupby(keys, sort=False), ~pd.Index(keys).duplicated()
        merged = alike.sum(min_count=1) if rule == "sum" else alike.agg(rule)
        table, codes = merged.set_axis(table.index[firsts]), codes[firsts]
        remarks.append(f"Took the {rule} at repeated times, of {len(rows):,} rows.")
    return table, groups and groups._replace(codes=codes), remarks
