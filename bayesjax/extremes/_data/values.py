"""One column of numbers with its labels, or an error that names the cause."""

from typing import Any, NamedTuple

import pandas as pd

from bayesjax._data.series import read_series, read_values
from bayesjax._data.times import are_years, is_dated, read_labels


class Column(NamedTuple):
    series: pd.Series  # float, with NaN for what is missing and no infinity
    own: pd.Index | None  # the labels as they came, if there were any
    warnings: tuple[str, ...]


def as_labels(index: pd.Index) -> pd.Index:
    """Years and dates as such, even from text or whole numbers."""
    if len(index) and isinstance(index[0], tuple):
        raise ValueError(
            "The index has several levels; index the values by dates or years, or drop the index "
            "and give per_year."
        )
    timeline = read_labels(index)
    if timeline.ambiguity and not timeline.is_timed:
        raise ValueError(f"{timeline.ambiguity} Or drop the index, and give per_year.")
    stamps, spelled = timeline.stamps, index.inferred_type in ("string", "integer")
    return stamps if spelled and (is_dated(stamps) or are_years(stamps)) else index


def read_column(data: Any) -> Column:
    given = read_values(data)
    values = given.values
    if values.ndim == 2 and given.own is not None:
        if values.shape[1] != 1:
            raise ValueError(
                f"The table has the columns {', '.join(given.names)}; pick the one with the "
                "values, and put the times in the index."
            )
    elif values.ndim != 1:
        raise ValueError(
            f"A series has one axis, not shape {values.shape}; fit_extremes_many takes a batch."
        )
    read = read_series(given, order="any", codes=False)
    name = data.name if isinstance(data, pd.Series) and data.name is not None else read.names[0]
    series = pd.Series(values.flatten(), as_labels(read.index), name=name)
    return Column(series, given.own, read.warnings)
