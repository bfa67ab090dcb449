"""Choosing the columns that hold the values."""

import difflib
import re

import numpy as np
import pandas as pd

from bayesjax._data.containers import TIME_PARTS
from bayesjax._data.patterns import matches
from bayesjax.io._cells import (
    MARKED,
    MEASURE,
    NEARLY_A_NUMBER,
    NUMBER,
    as_text,
    is_missing,
    listing,
    mostly,
    name_key,
    name_words,
    quote,
)
from bayesjax.io._groups import Groups
from bayesjax.io._request import Request

_GLANCE, _SAMPLE_ROWS = 50, 2000
_COUNTER_NAMES = {"1", "index", "unnamed:0", "#", "no", "no.", "id", "row"}
# Only commands leave these out, since programs may rely on getting them from `read_table`.
_FURTHER_COUNTER_NAMES = {"obs", "obs.", "observation", "rownames", "nr", "nr.", "seq"}
_CALENDAR_NAMES = TIME_PARTS["year"] | TIME_PARTS["month"] | TIME_PARTS["day"]
_FLAG_WORDS = {"flag", "flags", "cd", "qc", "attributes", "qualifier", "quality", "status"}


def find_column(wanted: str, names: list[str], option: str) -> str:
    """The column of that name, whatever its case and spacing."""
    if wanted in names:
        return wanted
    alike = [name for name in names if name_key(name) == name_key(wanted)]
    if len(alike) == 1:
        return alike[0]
    keys = {name_key(name): name for name in names}
    close = difflib.get_close_matches(name_key(wanted), keys, n=1)
    guess = f" (did you mean {quote(keys[close[0]])}?)" if close else ""
    cause = f"{option} names no" if option else "There is no"
    raise ValueError(f"{cause} column {quote(wanted)}{guess}; choose from {listing(names)}.")


def numbers_rows(column: pd.Series) -> bool:
    """Whether it counts the rows, from 0 or from 1."""
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float)
    return bool((numbers == np.arange(len(column)) + (numbers[0] == 1)).all())


def is_flag_name(name: str) -> bool:
    return bool(_FLAG_WORDS.intersection(name_words(name)[-1:]) or re.search("(?i)flag$", name))


def _why_not_numbers(cells: pd.Series, request: Request) -> str | None:
    if cells.dtype.kind == "M":
        return "text"
    head = cells[:_SAMPLE_ROWS]
    if matches(head, NUMBER).all() and not is_flag_name(cells.name):
        return None
    if head.nunique() < _GLANCE and not request.replace:  # a long column of names or flags
        distinct = cells.drop_duplicates()
        if not distinct.str.contains(r"(?i)\d|inf").any():
            return "empty" if is_missing(distinct, request.missing).all() else "text"
    seen = cells[~is_missing(cells, request.missing)]
    if seen.empty:
        return "empty"
    numbers = matches(seen, NUMBER) | is_missing(seen, request.replace)
    if is_flag_name(cells.name):
        return None if numbers.all() and not seen.str.contains(",").any() else "text"
    if mostly(seen, f"{MEASURE}|{MARKED}") or numbers.mean() >= 0.5:
        return None
    # A few numbers among words are codes, unless they have decimals or the words are near ones.
    measured = mostly(seen[~numbers], NEARLY_A_NUMBER) or matches(seen, r"-?\d*[.,]\d+").any()
    # One word for no value may well be commoner than the values.
    measured |= seen[~numbers].nunique() < 3 and seen[numbers].str.len().max() > 1
    return None if measured and numbers.any() else "text"


def _reasons(
    table: pd.DataFrame, names: list[str], groups: Groups | None, request: Request
) -> dict[str, str | None]:
    """Why each column holds no values, or None if it does."""
    kinds = dict(zip(table.columns.tolist(), table.dtypes.tolist(), strict=True))
    floats = [name for name in names if kinds[name].kind == "f"]
    reasons: dict[str, str | None] = dict.fromkeys(names)
    firsts = np.zeros(1, int) if groups is None else np.unique(groups.codes, return_index=True)[1]
    like = np.zeros(len(table), int) if groups is None else firsts[groups.codes]
    long_enough = len(table) > 2 * len(firsts)
    # Few columns of floats need more than a look at their first rows.
    head = table[:_GLANCE][floats].to_numpy(float)
    plain = (head != head[like[:_GLANCE]]).any(axis=0) & ~np.isnan(head).all(axis=0)
    for name in set(names) - set(np.array(floats, object)[plain]):
        column = table[name]
        if kinds[name].kind != "f":
            reasons[name] = _why_not_numbers(column, request)
        elif column.isna().all():
            reasons[name] = "empty"
        if (
            reasons[name] is None
            and long_enough
            and (column.array == column.array.take(like)).all()
        ):
            reasons[name] = "constant"
    return reasons


def choose_values(
    table: pd.DataFrame, times: list[str], groups: Groups | None, request: Request
) -> tuple[list[str], dict[str, str]]:
    """The columns of numbers, and why each of the others was left out."""
    by = [] if groups is None else list(groups.names.names)
    reasons = _reasons(table, [it for it in table if it not in times + by], groups, request)
    first = table.columns[0]
    counters = _COUNTER_NAMES | _FURTHER_COUNTER_NAMES if request.as_flags else _COUNTER_NAMES
    if times and first in reasons and name_key(first) in counters and numbers_rows(table[first]):
        reasons[first] = "row numbers"
    for name in reasons if times else ():
        if name_key(name) in _CALENDAR_NAMES:
            is_part = mostly(as_text(table[name][:_SAMPLE_ROWS]), r"\d\d?|\d{4}")
            reasons[name] = "calendar" if is_part else reasons[name]
    chosen = [name for name, reason in reasons.items() if reason is None]
    if not chosen and (groups or request.where):  # a series may well be constant or empty
        flat = [name for name, reason in reasons.items() if reason in ("constant", "empty")]
        chosen = [name for name in flat if name not in request.where and not is_flag_name(name)]
    if not chosen:  # what is left may be a station beside values that are all blank or unreadable
        chosen = [name for name, reason in reasons.items() if reason != "row numbers"]
    if not chosen:
        raise ValueError(
            f"The table has only the times, in {listing(times)}, and no values; add a column."
        )
    flags = list(filter(is_flag_name, chosen)) if request.single else []
    if request.single and len(chosen) - len(flags) == 1:
        reasons |= dict.fromkeys(flags, "flags")
        chosen = [name for name in chosen if name not in flags]
    if request.single and len(chosen) > 1:
        also = "" if times else f", and the times with {request.spell('time')}"
        raise ValueError(
            f"Cannot tell which of the columns {listing(chosen)} holds the values; "
            f"name it with {request.spell('column')}{also}, or take them all with --each."
        )
    kept = set(chosen)
    return chosen, {name: str(reason) for name, reason in reasons.items() if name not in kept}
