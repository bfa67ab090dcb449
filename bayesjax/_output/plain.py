"""Results as plain values for JSON, and as short text."""

import math
from typing import Any

import pandas as pd

from bayesjax._data.times import label_value


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    columns = {name: plain_values(pd.Index(column)) for name, column in table.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def plain_values(index: pd.Index, positions: Any = None) -> list[Any]:
    picked = range(len(index)) if positions is None else positions
    return [finite_or_none(label_value(index, position)) for position in picked]


def finite_or_none(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def chance_text(probability: float) -> str:
    if probability > 0.995:
        return ">0.99"
    return "<0.01" if probability < 0.005 else f"{probability:.2f}"
