"""The parts of a printed summary."""

import textwrap
from collections.abc import Iterable, Sequence

import pandas as pd

from bayesjax._data.times import label_text

_WIDTH = 100


def paragraph(text: str) -> str:
    return textwrap.fill(text, _WIDTH)


def remarks(warnings: Iterable[str], notes: Iterable[str] = ()) -> list[str]:
    kinds = {"Warning": warnings, "Note": notes}
    return [paragraph(f"{kind}: {text}") for kind, texts in kinds.items() for text in texts]


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of cells as the indented lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(items: Sequence[str], most: int) -> str:
    return ", ".join(items[:most]) + f" and {len(items) - most:,} more" * (len(items) > most)


def span_text(index: pd.Index, first: int = 0, last: int = -1) -> str:
    return f"{label_text(index, first)} to {label_text(index, last)}"


def change_text(index: pd.Index, changepoint: int) -> str:
    return f"between {label_text(index, changepoint - 1)} and {label_text(index, changepoint)}"


def duration(seconds: float) -> str:
    for unit, size in {"day": 86400, "hour": 3600, "minute": 60}.items():
        if seconds >= 2 * size:
            return counted(round(seconds / size), unit)
    return counted(max(round(seconds), 0), "second")
