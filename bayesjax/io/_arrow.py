"""Parsing regular rows with Arrow, a megabyte at a time."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from bayesjax.io._cells import clean

_CHUNK_BYTES, _COLUMN_BYTES = 2**20, 2000
_TRIES = 5


class Rows(NamedTuple):
    content: bytes
    start: int
    stop: int
    separator: str
    decimal: str

    @property
    def size(self) -> int:
        return self.content.count(b"\n", self.start, self.stop - 1) + 1


class Parsed(NamedTuple):
    typed: np.ndarray  # marks the columns of floats
    numbers: np.ndarray  # those, one a row
    texts: list[pd.Series]  # the others


def _single_spaced(chunk: memoryview) -> np.ndarray:
    """One space between cells, and none at the ends of a line."""
    letters = np.frombuffer(chunk, np.uint8)
    blank = (letters == ord(" ")) | (letters == ord("\t"))
    follows = np.append(True, blank[:-1] | (letters[:-1] == ord("\n")))
    letters = np.where(blank, np.uint8(ord(" ")), letters)[~(blank & follows)]
    return letters[(letters != ord(" ")) | np.append(letters[1:] != ord("\n"), False)]


def _chunks(rows: Rows, width: int) -> Iterator[pa.BufferReader]:
    start, size = rows.start, max(_CHUNK_BYTES, _COLUMN_BYTES * width)
    while start < rows.stop:
        end = rows.content.find(b"\n", start + size, rows.stop) + 1 or rows.stop
        if rows.content.find(b'"', start, end) >= 0 and rows.content.count(b'"', start, end) % 2:
            raise pa.ArrowInvalid("A quote is left open.")
        chunk = memoryview(rows.content)[start:end]
        yield pa.BufferReader(
            pa.py_buffer(_single_spaced(chunk) if rows.separator == " " else chunk)
        )
        start = end


def _parse(rows: Rows, typed: np.ndarray, nulls: list[str]) -> Parsed | None:
    kinds = {str(at): pa.float64() if it else pa.large_string() for at, it in enumerate(typed)}
    options = (
        csv.ReadOptions(column_names=list(kinds), use_threads=False, block_size=2**30),
        csv.ParseOptions(delimiter=rows.separator or "\x1f", ignore_empty_lines=False),
        csv.ConvertOptions(column_types=kinds, null_values=nulls, decimal_point=rows.decimal),
    )
    floats, others = np.flatnonzero(typed).tolist(), np.flatnonzero(~typed).tolist()
    numbers, texts, done = np.empty((len(floats), rows.size)), [], 0
    for chunk in _chunks(rows, len(typed)):
        table = csv.read_csv(chunk, *options).combine_chunks()
        for batch in table.select(floats).to_batches() if floats else ():
            block = batch.to_tensor(null_to_nan=True, row_major=False).to_numpy()
            numbers[:, done : done + len(block)] = block.T
        texts.append(table.select(others))
        done += len(table)
    if done != numbers.shape[1]:  # a cell of several lines
        return None
    return Parsed(typed, numbers, [clean(it.to_pandas()) for it in pa.concat_tables(texts).columns])


def parse_rows(
    rows: Rows, typed: np.ndarray, whole: np.ndarray, seen: list[str], nulls: list[str]
) -> Parsed | None:
    """None if the rows are ragged. A column that belies its first rows stays text.

    Args:
        whole: marks the columns in which a point would not be sure to mark decimals.
        seen: those of the `nulls` that are known to occur. Arrow builds a tree of them for each
            column, so the rest are added only if needed.
    """
    for attempt in range(_TRIES + 1):
        typed = typed & (attempt < _TRIES)
        try:
            parsed = _parse(rows, typed, nulls if attempt else seen)
        except pa.ArrowInvalid as error:
            if not (culprit := re.match(r"(?s)In CSV column #(\d+).*value '(.*)'", str(error))):
                return None
            typed[int(culprit[1])] = culprit[2] in nulls and not attempt
            continue
        if parsed is None:
            return None
        checked = zip(np.flatnonzero(typed), parsed.numbers, strict=True)
        if not (broken := [at for at, row in checked if whole[at] and (row % 1 > 0).any()]):
            return parsed
        typed[broken] = False
    return None
