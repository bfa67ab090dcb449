"""Finding the table in a grid: titles above, its header, the rows, and notes below."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesjax._output.text import counted
from bayesjax.io._across import row_of_times
from bayesjax.io._cells import Cells, quote
from bayesjax.io._grid import Grid
from bayesjax.io._headers import column_names, header_rows
from bayesjax.io._request import Request
from bayesjax.io._sections import choose_section, repeated_headers


class Layout(NamedTuple):
    """Rows are counted from 0."""

    data: np.ndarray  # marks the rows
    header: int | None
    header_rows: list[int]
    present: np.ndarray  # marks the columns that have a name or a value
    skipped: dict[str, int]  # rows above, among and below the data


def _check_widths(
    grid: Grid, data: np.ndarray, header: int | None, cells: Cells, hint: str
) -> None:
    filled = grid.filled[data]
    widths = filled.shape[1] - np.argmax(filled[:, ::-1], axis=1)
    if header is not None:
        width = filled.shape[1] - int(np.argmax(grid.filled[header, ::-1]))
    else:
        width = int(np.quantile(widths, 0.9, method="lower"))
    # A sheet's cells cannot slip sideways, and between spaces a blank cannot be seen.
    wrong = (widths > width) & (cells.separator is not None and not cells.aligned)
    wrong |= (widths < width) & grid.spaced
    wrong &= filled.any(axis=1)
    if wrong.any():
        row = int(np.argmax(wrong))
        content = (cells.separator or " ").join(grid.text[data][row, : widths[row]])
        fixed = "line up its fixed-width columns" if grid.spaced else "mend that line"
        raise ValueError(
            f"The table has {width} columns, but line {grid.lines[data][row]} has {widths[row]} "
            f"({quote(content)}); {fixed}, or {hint}."
        )


def _top(grid: Grid, request: Request) -> tuple[int, int | None, list[int]]:
    """The first row of data, the header, and all of the header's rows."""
    if request.header == 0:
        return int(np.argmax(grid.filled.any(axis=1))), None, []
    header = grid.lines.get_loc(request.header) if request.header else row_of_times(grid)
    if header is None:
        first = grid.first_row()
        return first, *header_rows(grid, first)
    grid.datum[: header + 1] = False
    grid.find_rows()
    # Words right below the header are its units; in one column they may as well be values.
    first = header + 1
    if len(grid.rows) and grid.used.sum() > 1:
        valued = np.flatnonzero(grid.datum.any(axis=1))[0]
        first = max(first, min(grid.first_row(), valued)) if request.header else first
    return first, header, [header]


def skipped_remarks(counts: dict[str, int], unit: str) -> list[str]:
    places = [f"{counted(int(count), unit)} {where}" for where, count in counts.items() if count]
    return [f"Skipped {' and '.join(places)} the data."] if places else []


def find_layout(cells: Cells, name: str, request: Request) -> Layout:
    if cells.text.empty:
        raise ValueError(f"{name} is empty.")
    grid, unit = Grid(cells, request), str(cells.text.index.name).lower()
    written = grid.filled.any(axis=1)
    if request.header and request.header not in grid.lines[written]:
        raise ValueError(f"{request.spell('header', request.header)} is not a {unit} with text.")
    if not len(grid.rows):
        raise ValueError(f"{name} has no rows of numbers.")
    repeated = repeated_headers(grid)
    if section := choose_section(grid, repeated, name, request):
        grid.keep_only(section)
    first, header, rows = _top(grid, request)
    if not len(grid.rows):
        raise ValueError(f"{name} has no rows of numbers.")
    last = grid.last_row()

    data = np.zeros(len(written), dtype=bool)
    data[first : last + 1] = True
    data &= ~grid.comment
    top = {tuple(grid.words(row)) for row in range(first)}
    for row in np.flatnonzero(repeated & data):
        data[row] = tuple(grid.words(row)) not in top
    named = False if header is None else grid.filled[header]
    lone = (grid.filled[data].any(axis=0) | named).sum() == 1
    double_spaced = len(grid.rows) > 2 and (np.diff(grid.rows) == 2).all()
    if lone and not double_spaced:  # here a blank line is a missing value
        if header is not None and not grid.filled[header + 1 : first].any():
            data[header + 1 : first] = True
    else:
        data &= grid.filled.any(axis=1)
    if not data.any():
        raise ValueError(f"{name} has no rows of numbers.")
    hint = f"give {request.spell('separator')} or {request.spell('header')} if they were mistaken"
    _check_widths(
        grid,
        data,
        max(rows, key=lambda row: grid.filled[row].nonzero()[0][-1], default=None),
        cells,
        hint,
    )

    skipped = np.flatnonzero(written & ~data)
    places = np.searchsorted([first, last], skipped[skipped != header])
    counts = dict(zip(("above", "among", "below"), np.bincount(places, minlength=3), strict=True))
    return Layout(data, header, rows, grid.filled[data].any(axis=0) | named, counts)


def find_table(cells: Cells, name: str, request: Request) -> Cells:
    """The rows of data, under their column names."""
    layout, text = find_layout(cells, name, request), cells.text.to_numpy(object)
    start = int(np.argmax(layout.present))
    best = [""] * text.shape[1] if layout.header is None else text[layout.header]
    names, aliases = column_names(best, list(text[layout.header_rows]), start)
    body = pd.DataFrame(text[layout.data, start:], cells.text.index[layout.data], names, dtype=str)
    body = body.loc[:, layout.present[start:]]
    remarks = skipped_remarks(layout.skipped, str(cells.text.index.name).lower())
    return dataclasses.replace(cells, text=body, aliases=aliases, remarks=cells.remarks + remarks)
