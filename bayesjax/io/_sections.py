"""Files that hold several tables, one below another, or a block of details above the table."""

from typing import NamedTuple

import numpy as np

from bayesjax._data.containers import TIME_NAMES
from bayesjax._data.patterns import DATE, MONTH_NAME, is_like
from bayesjax.io._cells import YEAR, name_key
from bayesjax.io._grid import Grid
from bayesjax.io._request import Request

_LONGEST_HEADER = 4


class _Section(NamedTuple):
    rows: slice
    header: int | None
    data: np.ndarray  # the rows that hold values


def _names_times(words: list[str]) -> bool:
    months = sum(is_like(word, MONTH_NAME) for word in words)
    return months > 2 or any(name_key(word) in TIME_NAMES for word in words)


def repeated_headers(grid: Grid) -> np.ndarray:
    """Marks the rows of words that stood above earlier data too, as at the top of each page."""
    valued = grid.datum.any(axis=1)
    repeated, counts = np.zeros(len(valued), bool), np.cumsum(valued)
    seen: dict[tuple[str, ...], int] = {}
    for row in np.flatnonzero(~valued & ~grid.absent.all(axis=1) & ~grid.comment):
        repeated[row] = seen.setdefault(tuple(grid.words(row)), counts[row]) < counts[row]
    return repeated


def _sections(grid: Grid, repeated: np.ndarray) -> list[_Section]:
    data = np.flatnonzero(grid.datum.any(axis=1))
    blank = ~grid.filled.any(axis=1) | grid.comment
    wordy = ((~grid.absent).sum(axis=1) > 1) & ~grid.comment
    old = repeated | blank | grid.absent.all(axis=1)
    starts: list[tuple[int, int | None]] = []
    after = np.append(-1, data[:-1])
    for at in np.flatnonzero(data - after > 1):
        between = range(after[at] + 1, data[at])
        width = grid.filled[data[at]].sum()
        heads = [row for row in between if wordy[row] and 2 * grid.filled[row].sum() > width]
        heads = heads[-_LONGEST_HEADER:]
        is_next_page = old[between].all()
        if not heads or (at and is_next_page):
            continue
        timed = [row for row in heads if _names_times(grid.words(row))]
        if at == 0 or timed or blank[between.start : heads[-1]].any():
            starts.append((between.start, (timed or heads)[-1]))
    if not starts or starts[0][0] > 0:
        starts.insert(0, (0, None))
    stops = [start for start, _ in starts[1:]] + [len(blank)]
    return [
        _Section(slice(start, stop), header, data[(data >= start) & (data < stop)])
        for (start, header), stop in zip(starts, stops, strict=True)
    ]


def _rank(grid: Grid, section: _Section) -> int:
    """2 for a table of times, 1 for another table, and 0 for details such as `Station, 108`."""
    rows = section.data[grid.datum[section.data].sum(axis=1) > 1]
    # Sentences have their numbers anywhere.
    alike = len(np.unique(grid.datum[section.data[:50]], axis=0)) <= 0.8 * len(section.data[:50])
    if any(is_like(grid.words(row)[0], f"{YEAR}|{DATE}") for row in rows[:20]):
        return 2
    numbered = grid.datum[rows, 0].sum() > 1
    if section.header is None or not alike:
        return 2 * bool(numbered)
    return 1 + bool(numbered or _names_times(grid.words(section.header)))


def choose_section(grid: Grid, repeated: np.ndarray, name: str, request: Request) -> slice | None:
    """The rows around the table that is meant, unless it has the file to itself."""
    sections = _sections(grid, repeated)
    if len(sections) < 2 or request.header == 0:
        return None
    if request.header:  # nothing above it counts as data
        return slice(0, sections[0].rows.stop)
    ranks = [_rank(grid, section) for section in sections]
    if not max(ranks):
        return None
    best = sections[int(np.argmax(ranks))]
    tables = [
        section
        for section, rank in zip(sections, ranks, strict=True)
        # Rows like the table's own may be its rest, below one that is damaged.
        if rank == max(ranks)
        or (
            section.rows.start > best.rows.start
            and (grid.datum[section.data[0]] == grid.datum[best.data[-1]]).all()
        )
    ]
    wanted = set(map(name_key, request.column))
    heads = [[] if it.header is None else grid.words(it.header) for it in tables]
    named = [
        it for it, words in zip(tables, heads, strict=True) if wanted <= set(map(name_key, words))
    ]
    if len(tables) == 1 or len(named) == 1:
        return (named or tables)[0].rows
    unit = str(grid.lines.name).lower()
    lines = [int(grid.lines[it.header]) for it in tables if it.header is not None]
    choices = " or ".join(request.spell("header", line) for line in lines[:6])
    raise ValueError(
        f"{name} has a second table, or a damaged row, at {unit} {grid.lines[tables[1].header]}; "
        f"choose a table by the {unit} of its names, with {choices}."
    )
