"""One column of numbers with its labels, or an error that names the cause."""

from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.checks import likely_code
from bayesjax._data.containers import as_pandas
from bayesjax._data.times import as_index, as_times, is_dated, looks_dated, place
from bayesjax._data.values import as_numbers
from bayesjax._runtime.options import real_number
from bayesjax._runtime.warnings import warn

_PACKED_DAY = r"(1[6-9]|2[0-2])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"


def _packs_days(index: pd.Index) -> bool:
    """Whether whole numbers are days like 19981231."""
    if not (index.inferred_type == "integer" and len(index) and index.notna().all()):
        return False
    return bool(index.min() > 10**7 and index.astype(str).str.fullmatch(_PACKED_DAY).all())


def read_labels(index: pd.Index) -> pd.Index:
    """Years and dates as such, even from text: they decide what a year's level is."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(
            "The index has several levels; index the values by dates or years, or drop the index "
            "and give per_year."
        )
    if index.inferred_type == "string" and index.str.fullmatch(r"\d{4}").all():
        return index.astype(int)
    index = as_index(index)
    if _packs_days(index):
        index = index.astype(str)
    index = as_times(index)
    if looks_dated(index):
        raise ValueError(
            f"Labels like {index[0]!r} cannot be read as times; convert them with "
            "pandas.to_datetime, or drop the index and give per_year."
        )
    return index


def read_column(data: Any) -> pd.Series:
    """A new float Series with NaN for what is missing, and no infinity."""
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        if data.shape[1] != 1:
            raise ValueError(
                f"The table has the columns {', '.join(map(str, data))}; pick the one with the "
                "values, and put the times in the index."
            )
        data = data.iloc[:, 0]
    values = as_numbers(data)
    if values.ndim != 1:
        raise ValueError(
            f"A series has one axis, not shape {values.shape}; fit_extremes_many takes a batch."
        )
    series = pd.Series(values, copy=True, name="value")
    if isinstance(data, pd.Series):
        series.index = read_labels(data.index)
        series.name = "value" if data.name is None else data.name
    if np.isinf(values).any():
        row = int(np.argmax(np.isinf(values)))
        raise ValueError(
            f"The value at {place(series.index, row)} is {values[row]}; replace it with a number, "
            "or with NaN if it is missing."
        )
    if is_dated(series.index) and series.index.hasnans:
        row = int(np.argmax(series.index.isna()))
        raise ValueError(f"The time at row {row} is missing; drop the row or date it.")
    return series


def coded_as_missing(series: pd.Series, missing: Any) -> np.ndarray:
    """Marks the values that `missing` names, and warns of a likely code that it does not."""
    given = [] if missing is None else [missing] if np.ndim(missing) == 0 else missing
    codes = np.array([real_number("missing", code) for code in given])
    with np.errstate(over="ignore"):
        # A code such as -99.9 may have passed through single precision.
        coded = series.isin([*codes, *codes.astype(np.float32).astype(float)]).to_numpy()
    if suspicion := likely_code(series.mask(coded).to_numpy(), series.index):
        warn(f"{suspicion} name it with the option missing.")
    return coded
