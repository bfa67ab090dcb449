"""Arrays padded to a few sizes, so that a new length seldom compiles."""

import numpy as np

_SMALLEST_SIZE = 32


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


def pad(array: np.ndarray, size: int, axis: int = 0, fill: float = np.nan) -> np.ndarray:
    padded = np.full((*array.shape[:axis], size, *array.shape[axis + 1 :]), fill, array.dtype)
    padded[(slice(None),) * axis + (slice(array.shape[axis]),)] = array
    return padded
