"""Long files, which hold several series: choosing rows, and telling the series apart."""

import difflib
import functools
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.patterns import is_like
from bayesjax._runtime.warnings import warn
from bayesjax.io._cells import as_text, check_size, listing, name_key, plain, quote
from bayesjax.io._request import Request

_PLAIN_NUMBER = r"-?\d+\.?\d*"


class Groups(NamedTuple):
    codes: np.ndarray  # for each row, the position of its series among the names
    names: pd.Index


def _labels(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the distinct cells, and those as text."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    distinct = pd.Series(distinct)
    if distinct.dtype.kind == "f" and (distinct.abs() < 1e7).all():
        single = distinct.astype(np.float32)  # as coordinates are often stored
        distinct = single.astype(str).astype(float) if (single == distinct).all() else distinct
    return codes, as_text(distinct).tolist()


def matching(column: pd.Series, wanted: tuple[str, ...], request: Request) -> np.ndarray:
    """Marks the cells that are one of those wanted: as typed, else in any case, else by value."""
    codes, labels = _labels(column)
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce").to_numpy(float)
    chosen: list[int] = []
    for text in map(plain, wanted):
        found = [at for at, label in enumerate(labels) if label == text]
        if not found and is_like(text, _PLAIN_NUMBER):
            found = np.flatnonzero(numbers == float(text)).tolist()
        elif not found:
            found = [at for at, label in enumerate(labels) if name_key(label) == name_key(text)]
        if not found:
            close = difflib.get_close_matches(text, labels, n=1)
            guess = f" (did you mean {quote(close[0])}?)" if close else ""
            raise ValueError(
                f"No row has {quote(text)} in column {quote(str(column.name))}{guess}; give "
                f"{request.spell('where')} one of {listing(labels)}."
            )
        chosen += found
    return np.isin(codes, chosen)


def joint_codes(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return pd.factorize(first * (second.max() + 1) + second)[0]


def group_rows(text: pd.DataFrame, by: list[str]) -> Groups:
    """The series in the order in which they first appear."""
    columns = [_labels(text[name]) for name in by]
    codes = columns[0][0]
    for more, _ in columns[1:]:
        codes = joint_codes(codes, more)
    firsts = np.unique(codes, return_index=True)[1]
    levels = [[labels[at] for at in own[firsts]] for own, labels in columns]
    several = len(by) > 1
    names = (
        pd.MultiIndex.from_arrays(levels, names=by) if several else pd.Index(levels[0], name=by[0])
    )
    return Groups(codes, names)


def warn_of_lookalikes(groups: Groups) -> None:
    """A name that is typed in two ways cuts its series in two."""
    seen: dict[str, str] = {}
    for name in map(series_name, groups.names):
        if (twin := seen.setdefault(name_key(name).rstrip("."), name)) != name and twin[
            :1
        ].isalpha():
            warn(
                f"The names {quote(twin)} and {quote(name)} were taken as two series; if they are "
                "one, write them the same way."
            )
            return


def series_name(name: Hashable) -> str:
    return ", ".join(filter(None, name)) if isinstance(name, tuple) else str(name)


def _separating(keys: np.ndarray, columns: dict[str, np.ndarray]) -> tuple[list[str], int]:
    """The first columns that tell rows with one key apart, and how many rows are still alike."""

    def distinct(names: list[str]) -> int:
        return int(functools.reduce(joint_codes, (columns[name] for name in names), keys).max()) + 1

    chosen: list[str] = []
    most = distinct([])
    for name in columns:
        if most < len(keys) and (more := distinct([*chosen, name])) > most:
            chosen, most = [*chosen, name], more
    for name in chosen[:-1]:  # a later one may have made it needless
        if distinct(rest := [other for other in chosen if other != name]) == most:
            chosen = rest
    return chosen, len(keys) - most


def naming_columns(labels: pd.DataFrame) -> tuple[str, ...]:
    """The columns that name the rows of a table with a row a series. Words come before numbers."""
    codes = {name: _labels(column)[0] for name, column in labels.items()}
    worded = [name for name in codes if any(map(str.isalpha, "".join(as_text(labels[name][:20]))))]
    for names in (worded, list(codes)):
        chosen, alike = _separating(np.zeros(len(labels), int), {it: codes[it] for it in names})
        if not alike:
            break
    return tuple(chosen or worded[:1] or list(codes)[:1])


def find_series(text: pd.DataFrame, keys: np.ndarray, candidates: list[str]) -> list[str]:
    """The columns that tell apart the rows which share a key, if these are of several series."""
    repeats, most = len(keys) - 1 - keys.max(), np.bincount(keys).max()
    if 5 * repeats < len(keys):
        return []
    words: dict[str, np.ndarray] = {}
    numbers: dict[str, np.ndarray] = {}
    for name in candidates:
        column = text[name]
        if column[:1000].nunique() > 3 * most:
            continue
        codes, labels = _labels(column)
        if 1 < len(labels) <= min(3 * most, len(keys) / 2):
            is_numeric = all(is_like(label, _PLAIN_NUMBER) or not label for label in labels)
            (numbers if is_numeric else words)[name] = codes
    for columns in (words, words | numbers):
        chosen, alike = _separating(keys, columns)
        if chosen and 10 * alike <= repeats and len(group_rows(text, chosen).names) <= 3 * most:
            return chosen
    return []


def how_to_choose(text: pd.DataFrame, columns: list[str], request: Request) -> str:
    first = {name: _labels(text[name][:1])[1][0] for name in columns}
    by = request.spell("by", [*request.by, *columns] if request.by or columns[1:] else columns[0])
    return f"choose one with {request.spell('where', first)}, or take them all with {by}"


def side_by_side(table: pd.DataFrame, groups: Groups) -> pd.DataFrame:
    """A column a series; with several columns of values, those come first in a MultiIndex."""
    rows, times = pd.factorize(table.index, sort=True)
    if pd.Index(rows * len(groups.names) + groups.codes).has_duplicates:  # times that were kept
        turns = pd.Series(rows).groupby([rows, groups.codes]).cumcount().to_numpy()
        rows, kept = pd.factorize(rows * (turns.max() + 1) + turns, sort=True)
        times = times[kept // (turns.max() + 1)]
    check_size("The table with a column a series", len(times) * len(groups.names) * table.shape[1])
    frames = {}
    for name, column in table.items():
        values = np.full((len(times), len(groups.names)), np.nan)
        values[rows, groups.codes] = column
        frames[name] = pd.DataFrame(values, times.rename(table.index.name), groups.names)
    return pd.concat(frames, axis=1) if len(frames) > 1 else frames[name]
