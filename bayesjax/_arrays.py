"""Users' data as float64 arrays, padded to a few sizes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

_SMALLEST_SIZE = 32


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


def power_of_two_below(number: float) -> int:
    """The largest that is not above `number`, or 1."""
    return 1 << max(int(number).bit_length() - 1, 0)


def padded_size(length: int) -> int:
    """A few sizes serve all lengths, so that a new length seldom compiles."""
    size = max(_SMALLEST_SIZE, 1 << (length - 1).bit_length())
    if size <= 256:
        return size
    step = size // (4 if size <= 1024 else 8)
    return -(-length // step) * step


def pad(array: np.ndarray, size: int, axis: int = 0) -> np.ndarray:
    widths = [(0, size - extent if at == axis else 0) for at, extent in enumerate(array.shape)]
    return np.pad(array, widths, constant_values=np.nan)
