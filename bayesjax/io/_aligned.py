"""Fixed-width text, in which cells may be blank, hold spaces or run together."""

import itertools
import re

import numpy as np
import pandas as pd

from bayesjax._data.checks import USUAL_CODES
from bayesjax._data.patterns import MONTH_NAME, all_like, is_like, matches
from bayesjax.io._cells import DATUM, NUMBER, YEAR, is_missing

_RUN_TOGETHER = re.compile(r"(?:^|\s)-?\d*\.?\d*(?:\d\*{4}|\*{2}-?\d|\.\d+-\d|\d-99)")
_HEADER_LINES = 4

Row = tuple[str, ...]
Span = tuple[int, int]


def _is_remark(row: Row) -> bool:
    return row[0].startswith("#") or any(w.endswith(":") and w[0].isalpha() for w in row[:3])


def _count_data(rows: list[Row]) -> np.ndarray:
    words = pd.Series(list(itertools.chain.from_iterable(rows)), dtype=str)
    found = (matches(words, DATUM) | (is_missing(words) & (words != ""))).to_numpy()
    owners = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    counts = np.bincount(owners[found], minlength=len(rows))
    ruled = [not re.search(r"\d", "".join(row)) or _is_remark(row) for row in rows]
    return np.where(ruled, 0, counts)


def _is_preface(row: Row, usual: float) -> bool:
    """A wide table may have its span of years above it, and its code for no value below."""
    if usual < 4 or not all(is_like(word, r"-?\d+\.?\d*") for word in row):
        return False
    is_span = len(row) == 2 and all(is_like(word, YEAR) for word in row)
    return is_span or (len(row) == 1 and np.float32(row[0]) in USUAL_CODES)


def _data_lines(rows: list[Row]) -> tuple[list[int], list[int]]:
    """The lines of the table, and those beside it that only look like them."""
    counts, widths = _count_data(rows), np.array([len(row) for row in rows])
    if not counts.any():
        return [], []
    # Weighted by their cells, so that many notes with a number each do not outvote the table.
    usual = np.quantile(counts, 0.5, weights=counts, method="inverted_cdf")
    sure = (counts >= usual) | ((counts >= max(2, usual / 2)) & (2 * counts >= widths))
    for at in np.flatnonzero(~sure & (counts > 0)):
        sure[at] = is_like(rows[at][0], DATUM) and bool(_RUN_TOGETHER.search(" ".join(rows[at])))
    ends, prefaces = np.flatnonzero(sure)[[0, -1]], []
    for end, step in enumerate((-1, 1)):
        while 0 <= (at := ends[end] + step) < len(rows) and counts[at]:
            if _is_preface(rows[at], usual):
                prefaces.append(at)
                break
            if not is_like(rows[at][0], DATUM) or 2 * counts[at] <= widths[at]:
                break
            ends[end] = at
    return [at for at in range(ends[0], ends[1] + 1) if counts[at]], prefaces


def _spans(lines: list[str]) -> list[Span]:
    """The stretches between the gutters that all the lines share."""
    letters = np.array(lines).view(np.uint32).reshape(len(lines), -1)
    edges = np.flatnonzero(np.diff((letters > ord(" ")).any(axis=0), prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _cut(line: str, spans: list[Span]) -> Row:
    """Numbers are set flush right, so a cell ends where its column does."""
    ends = [end for _, end in spans[:-1]]
    return tuple(line[a:b].strip() for a, b in zip([0, *ends], [*ends, None], strict=True))


def _as_header(line: str, spans: list[Span]) -> Row | None:
    """Each word goes to the column beneath it, unless the line is a sentence."""
    starts, ends = np.array(spans).T
    cells: list[list[str]] = [[] for _ in spans]
    is_comment = line.startswith(("#", "%"))
    for word in re.finditer(r"\S+", " " * is_comment + line[is_comment:]):
        overlaps = np.minimum(ends, word.end()) - np.maximum(starts, word.start())
        if (overlaps > 1).sum() > 1:
            return None
        cells[overlaps.argmax()].append(word[0])
    spaced_out = "  " in line.strip() and sum(map(bool, cells)) > 1 and max(map(len, cells)) < 4
    spaced_out &= all(cells) or not is_comment
    return tuple(map(" ".join, cells)) if spaced_out else None


def _holds_two_numbers(cell: str) -> bool:
    return " " in cell and sum(is_like(word, NUMBER) for word in cell.split()) > 1


def _splits_thousands(rows: list[Row], spans: list[Span], at: int) -> bool:
    """Whether a column and the next are one, of numbers like 1 234 and 987."""
    pairs = [f"{row[at]} {row[at + 1]}" for row in rows if row[at]]
    is_near = spans[at + 1][0] == spans[at][1] + 1
    return is_near and len(pairs) < len(rows) and all_like(pairs, r"-?\d{1,3} \d{3}(?:[.,]\d+)?")


def _drop_remarks(rows: list[Row], data: list[int], header: list[Row]) -> None:
    """Words such as Provisional, after the last value of some rows."""
    width = min(len(rows[at]) for at in data)
    longer = [at for at in data if len(rows[at]) > width]
    ends = (rows[at][width:] for at in longer)
    is_named = any(len(row) == len(rows[longer[0]]) for row in header) if longer else True
    if not is_named and all(all_like(end, r"[a-z][a-z.,]{3,}") for end in ends):
        for at in longer:
            rows[at] = rows[at][:width]


def _join_words(spans: list[Span], lines: list[str]) -> list[Span]:
    """Names like New York and Los Angeles may have their spaces in one place by chance."""
    worded = [any(line[a:b].strip()[:1].isalpha() for line in lines[:200]) for a, b in spans]
    joined = spans[:1]
    for at, (start, end) in enumerate(spans[1:], 1):
        if start == joined[-1][1] + 1 and worded[at - 1] and worded[at]:
            start = joined.pop()[0]
        joined.append((start, end))
    return joined


def _headers(
    lines: list[str], rows: list[Row], data: list[int], spans: list[Span]
) -> dict[int, Row]:
    """The lines just above each run of data, as far up as they fit the columns."""
    widths = {len(spans), int(np.median([len(rows[at]) for at in data]))}
    found: dict[int, Row] = {}
    for above, below in itertools.pairwise([-1, *data]):
        fitted = False
        for at in [at for at in range(below - 1, above, -1) if rows[at]][:_HEADER_LINES]:
            counted = rows[at] if len(rows[at]) in widths else None
            if header := (len(widths) == 1 and counted) or _as_header(lines[at], spans) or counted:
                found[at], fitted = header, True
            elif fitted:
                break
    return found


def _cut_by_position(lines: list[str], rows: list[Row], data: list[int]) -> list[Row] | None:
    lines = [line.rstrip().expandtabs() for line in lines]
    apart = [lines[at] for at in data if not _RUN_TOGETHER.search(lines[at])]
    if not any("  " in line.strip() for line in apart) or any('"' in line for line in apart):
        return None
    spans = _join_words(_spans(apart), apart)
    cut = {at: _cut(lines[at], spans) for at in data}
    if any(map(_holds_two_numbers, itertools.chain.from_iterable(cut.values()))):
        return None
    if any(_splits_thousands(list(cut.values()), spans, at) for at in range(len(spans) - 1)):
        return None
    cut |= _headers(lines, rows, data, spans)
    return [cut.get(at) or (line.strip(),) for at, line in enumerate(lines)]


def split_aligned(lines: list[str], rows: list[Row]) -> list[Row] | None:
    """The rows cut by position, if cutting at spaces left them ragged and they do line up.

    Where they do not, what can be mended in `rows` is.
    """
    data, prefaces = _data_lines(rows)
    if not data:
        return None
    for at in prefaces:
        lines[at] = f"# {lines[at]}"
        rows[at] = (lines[at],)
    above = [at for at in range(data[0]) if rows[at]][-_HEADER_LINES:]
    _drop_remarks(rows, data, [rows[at] for at in above[-2:]])
    width = len(rows[data[0]])
    for at in above:  # months that lack a name for the years
        months = sum(is_like(word, MONTH_NAME) for word in rows[at])
        if months == 12 and len(rows[at]) == width - 1 and is_like(rows[at][0], MONTH_NAME):
            rows[at] = ("", *rows[at])
    even = all(len(rows[at]) == width for at in data)
    if even and (not above or any(len(rows[at]) == width for at in above)):
        return None
    cut = _cut_by_position(lines, rows, data)
    if cut and even and (len(cut[data[0]]) > width or all(len(cut[at]) < 2 for at in above)):
        return None
    return cut
