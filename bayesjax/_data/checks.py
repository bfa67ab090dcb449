"""Slips in users' data that can be analysed as they stand, and so need a warning."""

import numpy as np
import pandas as pd

from bayesjax._data.times import is_numeric, place

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
# What agencies write in place of a missing value.
USUAL_CODES = (*_NINES, *(-code for code in _NINES), 32767, -32767, -32768)
_PACKED_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?"


def likely_code(values: np.ndarray, index: pd.Index) -> str | None:
    """The start of a sentence about a usual code for a missing value, far from the real values."""
    with np.errstate(over="ignore"):
        suspect = np.isin(values.astype(np.float32), np.array(USUAL_CODES, np.float32))
    if not suspect.any() or not len(others := values[~suspect & ~np.isnan(values)]):
        return None
    low, high = others.min(), others.max()
    beyond = (values > high + (high - low)) | (values < low - (high - low))
    suspect &= beyond | ((values < 0) & (low >= 0))
    if not suspect.any():
        return None
    row = int(np.argmax(suspect))
    return (
        f"The value {values[row]:g} at {place(index, row)} looks like a code for a missing "
        "value; if it is one,"
    )


def coded_values(values: np.ndarray, index: pd.Index) -> list[str]:
    """The first likely code in any column."""
    found = (likely_code(column, index) for column in values.reshape(len(values), -1).T)
    return [f"{text} replace it with NaN." for text in found if text][:1]


def packed_dates(labels: pd.Index) -> list[str]:
    """For rising labels that are used as times."""
    if not (is_numeric(labels) and labels[0] >= 190_001 and labels[-1] <= 20_991_231):
        return []
    if not labels[:1000].astype(str).str.removesuffix(".0").str.fullmatch(_PACKED_DATE).all():
        return []
    return [
        "Times like 202401 or 20240131 look like dates but were taken as numbers, which jump at "
        "the end of a month or a year; convert them with pandas.to_datetime, or subtract the "
        "first if they are numbers."
    ]
