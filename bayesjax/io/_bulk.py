"""Large text files: the layout is found from both ends, and Arrow parses what lies between.

Whatever is irregular there is left to the general reader, which can say what is wrong.
"""

import itertools

import numpy as np
import pandas as pd

from bayesjax._data.containers import TIME_NAMES
from bayesjax._data.patterns import CLOCK, matches
from bayesjax.io._arrow import IDLE, Columns, Parsed, Rows, count_rows, parse_rows
from bayesjax.io._cells import MISSING, Cells, check_size, flattened, is_typed, name_key, plain
from bayesjax.io._delimited import Split, as_grid, split_text
from bayesjax.io._headers import column_names
from bayesjax.io._layout import Layout, find_layout, skipped_remarks
from bayesjax.io._request import Request

LEAST_BYTES = 100_000
_HEAD_BYTES = (4000, 64_000)  # the second for a long preamble
_HEAD_LINES, _TAIL_LINES, _TAIL_BYTES = 12, 5, 2000
_LAYOUT_COLUMNS = 40
_NUMBER = r"-?(?:(?:0|[1-9]\d{0,14})(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_ISO = r"\d{4}-\d\d-\d\d(?:[t ]\d\d:\d\d(?::\d\d)?)?"
_THOUSANDS = r"-?[1-9]\d{0,2}\.\d{3}"
_DISGUISED_DATE = r"\d{4}[.,]\d\d?|\d\d?[.,]\d{4}"


def _ends(content: bytes, head_bytes: int) -> tuple[int, int]:
    """Where the first lines stop and the last ones start."""
    head, tail = content.find(b"\n", head_bytes), content.rfind(b"\n", 0, -_TAIL_BYTES)
    while head >= 0 and content.count(b"\n", 0, head) < _HEAD_LINES:
        head = content.find(b"\n", head + 1)
    while tail >= 0 and content.count(b"\n", tail) <= _TAIL_LINES:
        tail = content.rfind(b"\n", 0, tail)
    return (head + 1, tail + 1) if 0 <= head < tail else (len(content), len(content))


def _nulls(request: Request) -> list[str]:
    words = [*MISSING, "NaN", "NaT", *request.missing]
    return list({case(word) for word in words for case in (str, str.upper, str.title)})


def _plain_columns(
    sample: pd.DataFrame, names: list[str], separator: str, request: Request
) -> tuple[Columns, str]:
    """The columns that can be read in one way only, and their decimal mark."""
    flat = flattened(sample)
    commas = separator != "," and matches(flat, r"-?\d+,(?:\d\d?|\d{4,})").any()
    mark = request.decimal or ("," if commas else ".")

    def like(pattern: str) -> np.ndarray:
        return matches(flat, pattern.replace(r"\.", f"[{mark}]")).to_numpy().reshape(sample.shape)

    absent, number = flat.isin(_nulls(request)).to_numpy().reshape(sample.shape), like(_NUMBER)
    whole, doubtful = like(r"-?\d+"), like(_THOUSANDS)
    proven = (number & ~whole & ~doubtful).any(axis=0) | bool(request.decimal)
    settled = proven | ~doubtful.any(axis=0) | ((separator == ",") & ~whole.any(axis=0))
    found = (number | absent).all(axis=0) & settled & (not request.blank_is_zero)
    grouping = set(map(name_key, (*request.by, *request.where)))
    labels = grouping | set(map(name_key, request.time))
    for at, key in enumerate(map(name_key, names)):
        if key in labels or at == 0 or key in TIME_NAMES:
            dated = matches(sample[at], _DISGUISED_DATE).all()
            found[at] &= not (dated or key in labels or request.date_format)
    # Between commas, a point is doubted only beside numbers like 963.
    doubted = like(r"-?\d{2,3}").any(axis=0) if separator == "," else True
    dates = like(_ISO).all(axis=0) & ~np.isin(list(map(name_key, names)), list(grouping))
    # A day is joined to its clock as text.
    dates &= not (request.date_format or request.time[1:] or like(CLOCK).any())
    return Columns(found, found & ~proven & doubted, dates), mark


def _sample_layout(sample: str, name: str, request: Request) -> tuple[Split, Layout] | None:
    try:
        split = split_text(sample, name, request)
        narrow = split._replace(rows=[row[:_LAYOUT_COLUMNS] for row in split.rows])
        return split, find_layout(narrow.cells(name), name, request)
    except ValueError:
        return None


def _is_regular(parsed: Parsed, header: list[str]) -> bool:
    """Whether no row is another header, a comment or a row of blank cells."""
    typed, numbers, others = parsed[:3]

    def blanks(column: pd.Series) -> pd.Series:
        return column.isna() if is_typed(column) else column == ""

    texts = zip(others, itertools.compress(header, ~typed), strict=True)
    for at, (column, name) in enumerate(it for it in texts if not is_typed(it[0])):
        cells = column.drop_duplicates() if column[:100].nunique() < 50 else column
        if (name and (cells == name).any()) or (not at and cells.str.startswith(("#", "% ")).any()):
            return False
        if name:
            break
    rows = np.flatnonzero(np.isnan(numbers[0]) if typed[0] else blanks(others[0]))
    unfilled = [np.isnan(numbers[:, rows]).all(axis=0), *(blanks(it.iloc[rows]) for it in others)]
    return len(typed) == 1 or not np.all(unfilled, axis=0).any()


def _as_table(parsed: Parsed, names: pd.Index, header: list[str]) -> pd.DataFrame | None:
    """Without the columns that have neither a name nor a value. None if a row is too long."""
    typed, numbers, others = parsed[:3]
    floats = pd.DataFrame(numbers.T, columns=names[typed], copy=False)
    named = [column.rename(name) for column, name in zip(others, names[~typed], strict=True)]
    table = pd.concat([floats, *named], axis=1)[names]
    for at in [at for at, name in enumerate(header) if not name]:
        column = table[names[at]]
        if (column.isna() if is_typed(column) else column == "").all():
            del table[names[at]]
        elif any(header) and not any(header[at:]):
            return None
    return table


def _headers(split: Split, layout: Layout, width: int) -> dict[int | None, list[str]] | None:
    """By row, each as wide as the data; None stands for no header."""
    rows: dict[int | None, list[str]] = {layout.header: []}
    rows = {at: list(map(plain, split.rows[at])) for at in layout.header_rows} or rows
    if any(any(row[width:]) for row in rows.values()):
        return None
    return {at: (row + [""] * width)[:width] for at, row in rows.items()}


def _read_between(content: bytes, name: str, request: Request, head_bytes: int) -> Cells | None:
    head, tail = _ends(content, head_bytes)
    sample = content[:head] + content[tail:]
    if (found := _sample_layout(sample.decode(), name, request)) is None:
        return None
    (split, layout), lines = found, sample.splitlines(keepends=True)
    first, last = np.flatnonzero(layout.data)[[0, -1]].tolist()
    start, stop = sum(map(len, lines[:first])), len(content) - sum(map(len, lines[last + 1 :]))
    body, width = list(itertools.compress(split.rows, layout.data)), len(split.rows[last])
    headers = _headers(split, layout, width)
    spans_the_cut = head == tail or (start + head_bytes / 4 < head and stop > tail)
    unbroken = len(split.rows) == len(lines) and all(
        layout.data[at] or (width > 1 and IDLE.match(lines[at])) for at in range(first, last)
    )
    even = layout.present[0] and {len(row) or 1 for row in body} == {width}
    is_plain = split.separator.isascii() and not split.aligned
    if not (headers and spans_the_cut and unbroken and even and is_plain):
        return None

    header = headers[layout.header]
    names, aliases = column_names(header, list(headers.values()), 0)
    known = as_grid(body, pd.RangeIndex(len(body)), name)
    columns, decimal = _plain_columns(known, names, split.separator, request)
    rows, nulls = Rows(content, start, stop, split.separator, decimal), _nulls(request)
    check_size(name, (size := count_rows(rows)) * width, width)
    seen = list({"", "NA", *itertools.chain.from_iterable(body)}.intersection(nulls))
    parsed = parse_rows(rows, size, columns, seen, nulls)
    if parsed is None or not _is_regular(parsed, header):
        return None
    if (table := _as_table(parsed, pd.Index(names), header)) is None:
        return None
    table.index = (parsed.lines + first + 1).rename("Line")
    remarks = skipped_remarks(layout.skipped | {"among": parsed.comments}, "line")
    return Cells(table, split.separator, remarks, decimal, aliases=aliases)


def read_bulk(content: bytes, name: str, request: Request) -> Cells | None:
    """The table as `find_table` would give it, but with floats and dates where they are sure."""
    if len(content) < LEAST_BYTES:
        return None
    tries = (_read_between(content, name, request, size) for size in _HEAD_BYTES)
    return next(filter(None, tries), None)
