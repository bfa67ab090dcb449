"""Which way the times run in a table of series."""

import re
from collections.abc import Hashable

import pandas as pd

from bayesjax._data.containers import is_time_name, time_column
from bayesjax._data.times import are_years, as_times, in_order, is_dated, is_numeric

_LONG = (
    "looks like a long table, with a row for each series and time; give a column a series, with "
    "{remedy}."
)


def _has_labels(frame: pd.DataFrame) -> bool:
    """Unnamed whole numbers that are not years are row numbers, perhaps with some rows dropped."""
    index = frame.index
    return index.name is not None or index.dtype.kind not in "iu" or are_years(index)


def _naming_columns(frame: pd.DataFrame) -> list[str]:
    """Beside columns headed by times, those like "country" that name the rows."""
    named = [
        name
        for name, kind in frame.dtypes.items()
        if isinstance(name, str) and not re.search(r"\d" if kind.kind in "biuf" else r"\d\d", name)
    ]
    return named if len(named) < frame.shape[1] else []


def _runs_across(frame: pd.DataFrame) -> bool:
    heads = frame.columns.drop(_naming_columns(frame)) if frame.columns.is_unique else frame.columns
    if len(heads) < 2:
        return False
    down, across = as_times(frame.index), as_times(heads)
    if not (is_dated(across) or are_years(across)) or is_dated(down) or are_years(down):
        return False
    if any(map(is_time_name, [*frame.index.names, *_naming_columns(frame)])):
        return False
    # Numbers like 1998 or 200101 could as well be the names of stations.
    if is_time_name(heads.name) or not heads.astype(str).str.fullmatch(r"[\d.]+").all():
        return True
    raise ValueError(
        f"The columns {heads[0]}, {heads[1]}, ... look like times; give dim='columns' if each row "
        "is a series, or dim='index' if each column is."
    )


def _indexed_by_time(frame: pd.DataFrame) -> pd.DataFrame:
    """Numbers in no order under a name like "MO" or "hr" are one of the series."""
    if _has_labels(frame) or (name := time_column(frame)) is None:
        return frame
    stamps = as_times(frame[name])
    is_x = str(name).casefold() == "time"
    is_series = is_numeric(stamps) and not (is_x or in_order(stamps.dropna()) or are_years(stamps))
    return frame if is_series else frame.set_index(name)


def refuse_long(data: pd.Series | pd.DataFrame) -> None:
    """Series that are stacked one under another would be analysed as one."""
    index = data.index
    if index.nlevels > 1:
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        names = [at for at, level in enumerate(levels) if not _is_time(level)]
        if isinstance(data, pd.Series) or 0 < len(names) < len(levels):
            level = names[0] if names else 0
            remedy = f".unstack({index.names[level] or level!r})"
            raise ValueError(
                f"With several levels in its index, this {_LONG.format(remedy=remedy)}"
            )
    if isinstance(data, pd.Series) or index.is_unique:
        return
    most = index.value_counts().max()
    for name, column in data.items():
        names_them = column.dtype.kind != "f" and 1 < column.nunique() <= most
        if names_them and pd.MultiIndex.from_arrays([index, column]).is_unique:
            remedy = f".pivot(columns={name!r}, values=...), with the times in the index"
            raise ValueError(
                f"The times repeat for each {name!r}, so this {_LONG.format(remedy=remedy)}"
            )


def _is_time(level: pd.Index) -> bool:
    stamps = as_times(level.unique())
    return is_time_name(level.name) or is_dated(stamps) or are_years(stamps)


def times_down(frame: pd.DataFrame, dim: Hashable | None) -> tuple[pd.DataFrame, bool]:
    """The table with a column a series and the times as its index; and whether it was turned."""
    if frame.empty:
        return frame, False
    if dim is not None and dim in ("columns", frame.columns.name):
        across = True
    elif dim is None or dim in ("index", *frame.index.names):
        across = dim is None and _runs_across(frame)
        frame = frame if across else _indexed_by_time(frame)
    elif dim in frame.columns:
        frame, across = frame.set_index(dim), False
    else:
        raise ValueError(
            f"For a table, dim is 'index', 'columns' or the column of times, not {dim!r}."
        )
    if not across:
        refuse_long(frame)
        return frame, False
    if names := _naming_columns(frame):
        frame = frame.set_index(names, append=_has_labels(frame))
    return frame.T, True
