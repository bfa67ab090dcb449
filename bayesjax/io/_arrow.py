"""Parsing regular rows with Arrow, a few megabytes at a time."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from bayesjax.io._cells import clean

_CHUNK_BYTES, _COLUMN_BYTES = 2**21, 1400
_THREADED_COLUMNS = 1000
_TRIES = 5
_DATES = pa.timestamp("us")
IDLE = re.compile(rb"\n|#+ ")  # the start of a blank line or a comment


class Rows(NamedTuple):
    content: bytes
    start: int
    stop: int
    separator: str
    decimal: str


class Columns(NamedTuple):
    """Masks of what the first rows show. The other columns are text."""

    floats: np.ndarray
    whole: np.ndarray  # among those, where a point would not be sure to mark decimals
    dates: np.ndarray


class Parsed(NamedTuple):
    typed: np.ndarray  # marks the columns of floats
    numbers: np.ndarray  # those, one a row
    others: list[pd.Series]
    lines: pd.Index  # of the rows, counted from 0
    comments: int


def _line_ends(rows: Rows, start: int, stop: int) -> np.ndarray:
    return np.frombuffer(rows.content, np.uint8, stop - start, start) == ord("\n")


def count_rows(rows: Rows) -> int:
    starts = range(rows.start, rows.stop - 1, _CHUNK_BYTES)
    ends = (_line_ends(rows, at, min(at + _CHUNK_BYTES, rows.stop - 1)) for at in starts)
    return 1 + sum(map(np.count_nonzero, ends))


def _is_single_spaced(letters: np.ndarray) -> bool:
    """A quick look, which a blank line fails too."""
    low = letters <= ord(" ")
    return not (low[:1].any() or (low[1:] & low[:-1]).any() or (letters[-1:] == ord(" ")).any())


def _single_spaced(chunk: memoryview) -> np.ndarray:
    """One space between cells, and none at the ends of a line."""
    letters = np.frombuffer(chunk, np.uint8)
    if (letters == ord("\t")).any():
        letters = np.where(letters == ord("\t"), np.uint8(ord(" ")), letters)
    if _is_single_spaced(letters):
        return letters
    blank = letters == ord(" ")
    letters = letters[~(blank & np.append(True, (blank | (letters == ord("\n")))[:-1]))]
    if _is_single_spaced(letters):
        return letters
    return letters[(letters != ord(" ")) | np.append(letters[1:] != ord("\n"), False)]


def _chunk_bytes(width: int) -> int:
    return max(_CHUNK_BYTES, _COLUMN_BYTES * width)


def _chunks(rows: Rows, width: int) -> Iterator[tuple[int, int]]:
    start, size = rows.start, _chunk_bytes(width)
    while start < rows.stop:
        end = rows.content.find(b"\n", start + size, rows.stop) + 1 or rows.stop
        if rows.content.find(b'"', start, end) >= 0 and rows.content.count(b'"', start, end) % 2:
            raise pa.ArrowInvalid("A quote is left open.")
        yield start, end
        start = end


def _read_chunk(chunk: Any, rows: Rows, options: tuple[Any, ...]) -> pa.Table:
    buffer = pa.py_buffer(_single_spaced(chunk) if rows.separator == " " else chunk)
    return csv.read_csv(pa.BufferReader(buffer), *options)


def _copy_columns(table: pa.Table, into: np.ndarray) -> None:
    for batch in table.to_batches():
        block = batch.to_tensor(null_to_nan=True, row_major=False).to_numpy()
        into[:, : len(block)], into = block.T, into[:, len(block) :]


def _parse(rows: Rows, size: int, columns: Columns, nulls: list[str]) -> Parsed | None:
    typed = columns.floats
    kinds = np.where(typed, pa.float64(), np.where(columns.dates, _DATES, pa.large_string()))
    names = [str(at) for at in range(len(kinds))]
    types = dict(zip(names, kinds, strict=True))
    # Threads share a chunk in halves. For a wide table they would cost too much memory.
    is_narrow = len(names) <= _THREADED_COLUMNS
    block = _CHUNK_BYTES // 2 + 1000 if is_narrow else 2**30
    options = (
        csv.ReadOptions(column_names=names, use_threads=is_narrow, block_size=block),
        csv.ParseOptions(delimiter=rows.separator or "\x1f", ignore_empty_lines=len(names) > 1),
        csv.ConvertOptions(column_types=types, null_values=nulls, decimal_point=rows.decimal),
    )
    floats, others = np.flatnonzero(typed).tolist(), np.flatnonzero(~typed).tolist()
    numbers, rest, done, comments = np.empty((len(floats), size)), [], 0, 0
    skipped: list[int] = []
    for start, end in _chunks(rows, len(names)):
        chunk: Any = memoryview(rows.content)[start:end]
        has_comment = rows.content.find(b"#", start, end) >= 0 and len(names) > 1
        table = None if has_comment else _read_chunk(chunk, rows, options)
        count = np.count_nonzero(_line_ends(rows, start, end - 1)) + 1
        if table is None or len(table) != count:
            lines = bytes(chunk).splitlines(keepends=True)
            idle = {at for at, line in enumerate(lines) if IDLE.match(line)}
            chunk = b"".join(line for at, line in enumerate(lines) if at not in idle)
            table = _read_chunk(chunk, rows, options)
            if len(table) + len(idle) != count:  # a cell of several lines
                return None
            comments += sum(lines[at] != b"\n" for at in idle)
            skipped += [done + len(skipped) + at for at in idle]
        if floats:
            _copy_columns(table.select(floats), numbers[:, done:])
        rest.append(table.select(others))
        done += len(table)
        del table  # so that the next chunk reuses its memory
    series = [column.to_pandas() for column in pa.concat_tables(rest).columns]
    series = [it if it.dtype.kind == "M" else clean(it) for it in series]
    return Parsed(typed, numbers[:, :done], series, pd.RangeIndex(size).delete(skipped), comments)


def parse_rows(
    rows: Rows, size: int, columns: Columns, seen: list[str], nulls: list[str]
) -> Parsed | None:
    """None if the rows are ragged. A column that belies its first rows stays text.

    `seen` are those of the `nulls` that are known to occur. Arrow builds a tree of them for each
    column, so the rest are added only if needed.
    """
    for attempt in range(_TRIES + 1):
        columns = Columns(*(mask & (attempt < _TRIES) for mask in columns))
        try:
            parsed = _parse(rows, size, columns, nulls if attempt else seen)
        except pa.ArrowInvalid as error:
            if not (culprit := re.match(r"(?s)In CSV column #(\d+).*value '(.*)'", str(error))):
                return None
            columns.floats[int(culprit[1])] &= culprit[2] in nulls and not attempt
            columns.dates[int(culprit[1])] = False
            continue
        if parsed is None:
            return None
        checked = zip(np.flatnonzero(parsed.typed), parsed.numbers, strict=True)
        broken = [at for at, row in checked if columns.whole[at] and (row > np.floor(row)).any()]
        if not broken:
            return parsed
        columns.floats[broken] = False
    return None
