"""Putting rows in order of time, with a rule for times that repeat."""

import numpy as np
import pandas as pd

from bayesjax._data.containers import DATE_NAMES, TIME_PARTS
from bayesjax._data.times import are_years, is_numeric
from bayesjax._runtime.warnings import warn
from bayesjax.io._cells import name_key, point_at, quote
from bayesjax.io._request import REPEATS, Request

_DATE_PARTS = DATE_NAMES.union(*TIME_PARTS.values())


def in_time_order(
    values: pd.DataFrame, times: pd.Series, cells: pd.Series, request: Request
) -> tuple[pd.DataFrame, list[str]]:
    """The values indexed by time, oldest first, and remarks on what that took."""
    remarks = []
    repeated, labels = times.duplicated(), pd.Index(times, name=cells.name)
    is_x = is_numeric(labels) and not are_years(labels) and name_key(cells.name) not in _DATE_PARTS
    rule = "keep" if request.x_repeats and is_x else request.repeats
    if repeated.any() and rule == "refuse":
        line = repeated.idxmax()
        raise ValueError(
            f"{point_at(cells, line)}, the same time as {cells.index.name.lower()} "
            f"{(times == times[line]).idxmax()}; remove one, or say what to do with repeated "
            f"times: {request.spell('repeats', 'keep')} (or {', '.join(REPEATS[2:])}). If other "
            f"columns hold the rest of the time, name every part with {request.spell('time')}."
        )
    table = values.set_axis(labels)

    # A step back to a time already seen, as when clocks change, is not disorder.
    distinct = pd.Index(times[~repeated])
    backward = np.asarray(distinct[1:] < distinct[:-1])
    newest_first = backward.sum() > len(backward) / 2
    astray = backward != newest_first
    if astray.any():
        above, line = cells.index[~repeated][int(np.argmax(astray)) :][:2]
        warn(
            f"{point_at(cells, line)}, out of order after {quote(cells[above])}; the rows were "
            "sorted by time, so check that both are right."
        )
    elif newest_first:
        remarks.append("The newest row came first.")
    table = (table[::-1] if newest_first else table).sort_index(kind="stable")

    if repeated.any() and rule != "keep":
        groups = table.groupby(level=0)
        table = groups.sum(min_count=1) if request.repeats == "sum" else groups.agg(request.repeats)
        remarks.append(f"Took the {request.repeats} at repeated times, of {len(values):,} rows.")
    return table, remarks
