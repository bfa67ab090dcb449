"""Large text files: the layout is found from both ends, and Arrow parses what lies between.

Whatever is irregular there is left to the general reader, which can say what is wrong.
"""

import itertools

import numpy as np
import pandas as pd

from bayesjax._data.containers import TIME_NAMES
from bayesjax._data.patterns import matches
from bayesjax.io._arrow import Parsed, Rows, parse_rows
from bayesjax.io._cells import MISSING, Cells, check_size, flattened, name_key, plain
from bayesjax.io._delimited import Split, as_grid, split_text
from bayesjax.io._headers import column_names
from bayesjax.io._layout import Layout, find_layout
from bayesjax.io._request import Request

LEAST_BYTES = 100_000
_HEAD, _TAIL = (20_000, 12), (4000, 5)  # at least so many bytes, and lines
_LAYOUT_COLUMNS = 40
_NUMBER = r"-?(?:(?:0|[1-9]\d{0,14})(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_THOUSANDS = r"-?[1-9]\d{0,2}\.\d{3}"
_DISGUISED_DATE = r"\d{4}[.,]\d\d?|\d\d?[.,]\d{4}"


def _ends(content: bytes) -> tuple[int, int]:
    """Where the first lines stop and the last ones start."""
    head, tail = content.find(b"\n", _HEAD[0]), content.rfind(b"\n", 0, -_TAIL[0])
    while head >= 0 and content.count(b"\n", 0, head) < _HEAD[1]:
        head = content.find(b"\n", head + 1)
    while tail >= 0 and content.count(b"\n", tail) <= _TAIL[1]:
        tail = content.rfind(b"\n", 0, tail)
    return (head + 1, tail + 1) if 0 <= head < tail else (len(content), len(content))


def _nulls(request: Request) -> list[str]:
    words = [*MISSING, "NaN", "NaT", *request.missing]
    return list({case(word) for word in words for case in (str, str.upper, str.title)})


def _plain_columns(
    sample: pd.DataFrame, names: list[str], separator: str, request: Request
) -> tuple[np.ndarray, np.ndarray, str]:
    """Marks the columns of numbers that can be read in one way only, and of those the whole ones.

    Then comes their decimal mark.
    """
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
    labels = set(map(name_key, (*request.by, *request.where, *request.time)))
    for at, key in enumerate(map(name_key, names)):
        if key in labels or at == 0 or key in TIME_NAMES:
            dated = matches(sample[at], _DISGUISED_DATE).all()
            found[at] &= not (dated or key in labels or request.date_format)
    # Between commas, a point is doubted only beside numbers like 963.
    doubted = like(r"-?\d{2,3}").any(axis=0) if separator == "," else True
    return found, found & ~proven & doubted, mark


def _sample_layout(sample: str, name: str, request: Request) -> tuple[Split, Layout] | None:
    try:
        split = split_text(sample, name, request)
        narrow = split._replace(rows=[row[:_LAYOUT_COLUMNS] for row in split.rows])
        return split, find_layout(narrow.cells(name), name, request)
    except ValueError:
        return None


def _is_regular(parsed: Parsed, header: list[str]) -> bool:
    """Whether no row is a comment, a blank or another header."""
    typed, numbers, texts = parsed
    if texts:
        first, name = texts[0], header[int(np.argmin(typed))]
        if first.str.startswith(("#", "% ")).any() or (name and (first == name).any()):
            return False
    blank = np.flatnonzero(texts[0] == "" if texts else np.isnan(numbers[0]))
    unfilled = [np.isnan(numbers[:, blank]).all(axis=0), *(it.iloc[blank] == "" for it in texts)]
    return len(typed) == 1 or not np.all(unfilled, axis=0).any()


def _as_table(parsed: Parsed, names: pd.Index, header: list[str]) -> pd.DataFrame | None:
    """Without the columns that have neither a name nor a value. None if a row is too long."""
    typed, numbers, texts = parsed
    floats = pd.DataFrame(numbers.T, columns=names[typed], copy=False)
    words = [text.rename(name) for text, name in zip(texts, names[~typed], strict=True)]
    table = pd.concat([floats, *words], axis=1)[names]
    for at in [at for at, name in enumerate(header) if not name]:
        column = table[names[at]]
        if (column.isna() if typed[at] else column == "").all():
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


def read_bulk(content: bytes, name: str, request: Request) -> Cells | None:
    """The table as `find_table` would give it, but with floats where they are beyond doubt."""
    if len(content) < LEAST_BYTES:
        return None
    head, tail = _ends(content)
    sample = content[:head] + content[tail:]
    if (found := _sample_layout(sample.decode(), name, request)) is None:
        return None
    (split, layout), lines = found, sample.splitlines(keepends=True)
    first, last = np.flatnonzero(layout.data)[[0, -1]].tolist()
    start, stop = sum(map(len, lines[:first])), len(content) - sum(map(len, lines[last + 1 :]))
    body, width = split.rows[first : last + 1], len(split.rows[last])
    headers = _headers(split, layout, width)
    spans_the_cut = head == tail or (start < head and stop > tail)
    unbroken = len(split.rows) == len(lines) and layout.data[first : last + 1].all()
    even = layout.present[0] and {len(row) or 1 for row in body} == {width}
    is_plain = split.separator.isascii() and not split.aligned
    if not (headers and spans_the_cut and unbroken and even and is_plain):
        return None

    header = headers[layout.header]
    names, aliases = column_names(header, list(headers.values()), 0)
    known = as_grid(body, pd.RangeIndex(len(body)), name)
    typed, whole, decimal = _plain_columns(known, names, split.separator, request)
    rows, nulls = Rows(content, start, stop, split.separator, decimal), _nulls(request)
    check_size(name, rows.size * width, width)
    seen = list({"", "NA", *itertools.chain.from_iterable(body)}.intersection(nulls))
    parsed = parse_rows(rows, typed, whole, seen, nulls)
    if parsed is None or not _is_regular(parsed, header):
        return None
    if (table := _as_table(parsed, pd.Index(names), header)) is None:
        return None
    table.index = pd.RangeIndex(first + 1, first + 1 + len(table), name="Line")
    return Cells(table, split.separator, layout.remarks, decimal, aliases=aliases)
