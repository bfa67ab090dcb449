"""The rows that name the columns, and the names that they give."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesjax._data.containers import TIME_NAMES
from bayesjax._data.patterns import is_like
from bayesjax.io._cells import name_key
from bayesjax.io._grid import Grid

_MOST_ROWS = 4
_UNIT = r"%|°.?|deg(?:rees?)?[ _]?\w*|[mck]?m|hpa|mb|[a-z]{1,3}\d?/[a-z]{1,3}\^?\d?|utc|yyyy-mm.*"


def unique_names(names: list[str]) -> list[str]:
    """A column without a name is called by its number, and one that shares a name adds it."""
    names = [
        unicodedata.normalize("NFC", " ".join(name.split())) or str(number)
        for number, name in enumerate(names, 1)
    ]
    while (shared := pd.Index(names, object).duplicated(keep=False)).any():
        names = [f"{name} ({n + 1})" if shared[n] else name for n, name in enumerate(names)]
    return names


def _could_name_columns(grid: Grid, row: int) -> bool:
    named, used = grid.filled[row], grid.used
    if grid.spaced:
        return bool((named == used)[1:].all() and named[0] <= used[0] and named.any())
    if grid.comment[row] and used.sum() == 1:
        return len(grid.words(row)[0].split()) <= 2
    return bool((named & used)[int(np.argmax(used)) + (used.sum() > 1) :].any())


def _gives_units(grid: Grid, row: int) -> bool:
    words = grid.words(row)
    if any(word[0] in "([" for word in words) or grid.gives_formats(row):
        return True
    others = [word for word in words if name_key(word.lstrip("#")) not in TIME_NAMES]
    return 0 < len(others) <= 2 * sum(is_like(word, _UNIT) for word in others)


def header_rows(grid: Grid, first: int) -> tuple[int | None, list[int]]:
    """The best of the adjacent rows above the data, and all that may add to its names."""
    above = np.flatnonzero(grid.filled[:first].any(axis=1))[::-1][: _MOST_ROWS + 1].tolist()
    while above and grid.is_rule(above[0]):
        first = above.pop(0)
    block = [row for step, row in enumerate(above[:_MOST_ROWS]) if row == above[0] - step]
    block = [row for row in block if row == above[0] or not grid.holds_values(row)]
    if above and above[0] < first - 1:  # across a gap, a short row is a title
        block = [row for row in block if (grid.filled[row] >= grid.used)[1:].all()]

    def merit(row: int) -> tuple[int, ...]:
        timed = any(name_key(word) in TIME_NAMES for word in grid.words(row))
        names = grid.text[row, grid.filled[row] & grid.used]
        plain = not grid.comment[row], not _gives_units(grid, row)
        return *plain, timed and len(names) == grid.used.sum(), len(set(names)), timed, row

    candidates = [row for row in block if _could_name_columns(grid, row)]
    best = max(candidates, key=merit, default=None)
    if best is None:
        return None, []
    # A title has only a first cell, but so has a row that names nothing but the times.
    others = [row for row in block if row > best and len(grid.words(row)) == 1 and not grid.spaced]
    return best, sorted(row for row in {*candidates, *others} if not grid.gives_formats(row))


def _spread(row: list[str]) -> list[str]:
    """A group's name stands once, above the first of its columns."""
    return (
        pd.Series([cell or None for cell in row], dtype=object)
        .ffill()
        .dropna()
        .reindex(range(len(row)), fill_value="")
        .tolist()
    )


def column_names(
    best: Sequence[str], rows: Sequence[Sequence[str]], start: int
) -> tuple[list[str], dict[str, str]]:
    """Names for the columns from `start` on, and the other names that they answer to.

    The other `rows` of the header fill the blanks of the `best`, and tell its twins apart.
    """
    own, *parts = [
        [re.sub(r"^(#+ ?|% )(?=.)", "", row[0]), *row[1:]][start:] for row in (best, *rows)
    ]
    names = [name.rstrip(",") for name in own]
    twins = pd.Index(names, object).duplicated(keep=False)
    groups = [row if row == own else _spread(row) for row in parts] if len(parts) > 1 else []
    for at, name in enumerate(own) if groups else ():
        cells = [row[at] for row in parts]
        times = [cell for cell in cells if name_key(cell) in TIME_NAMES]
        if at == 0 and times and name_key(name) not in TIME_NAMES:
            names[at] = times[-1]
        elif not name:
            names[at] = " ".join(filter(None, cells))
        elif twins[at]:
            alike = [other for other, twin in enumerate(own) if twin == name]
            telling = [row for row in groups if row == own or len({row[n] for n in alike}) > 1]
            names[at] = " ".join(row[at] for row in telling)
    names = unique_names(names)
    spellings = [unique_names(row) for row in ([""] * len(own), *parts) if row != names]
    return names, {old: new for row in spellings for old, new in zip(row, names, strict=True)}
