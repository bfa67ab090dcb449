"""Users' data as float64 arrays."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd


def is_single(value: Any) -> bool:
    return pd.api.types.is_scalar(value) or getattr(value, "ndim", None) == 0


def complete_rows(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Marks the points along `axis` that have no NaN in any column."""
    return ~np.isnan(values).any(axis=tuple(range(axis + 1, values.ndim)))


def as_numbers(data: Any) -> np.ndarray:
    """A float64 array with NaN for None, NA and masked entries."""
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), np.nan, as_numbers(data.data))
    if isinstance(data, str | bytes | Mapping | set) or not isinstance(data, Iterable):
        raise TypeError(
            f"The data must be a list, array, Series or DataFrame, not {type(data).__name__}."
        )
    try:
        array = np.asarray(data if hasattr(data, "__len__") else list(data))
    except ValueError:
        raise ValueError("The rows differ in length; use detect_many for several series.") from None
    if array.dtype.kind in "biuf":
        return array.astype(float, copy=False)
    if array.dtype.kind not in "OUST":
        raise TypeError(f"The data must be real numbers, not {array.dtype}; convert them first.")
    cells = np.array(data, dtype=object) if isinstance(data, list | tuple) else array.astype(object)
    numbers = np.full(cells.shape, np.nan)
    for position in zip(*np.nonzero(~pd.isna(cells)), strict=True):
        try:
            numbers[position] = cells[position]
        except (TypeError, ValueError, OverflowError):
            column = f", column {position[1]}" if len(position) > 1 else ""
            raise TypeError(
                f"The value at row {position[0]}{column} is {cells[position]!r}, not a number; "
                "use NaN for a missing value, and put dates in the index."
            ) from None
    return numbers
