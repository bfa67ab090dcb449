"""Labels as years, and the blocks that a year has."""

import numpy as np
import pandas as pd

from bayesjax._data.times import is_dated, is_numeric

TIME = "time"


def holds_maxima(dates: pd.Index) -> bool:
    """Whether the dates look like those of one value a year."""
    return len(dates) < 1.5 * dates.year.nunique()


def blocks_a_year(index: pd.Index) -> float:
    """1, unless dates show that each year has several blocks."""
    numeric = is_numeric(index)
    if numeric and len(index) >= 1.5 * np.floor(index.to_series()).nunique() > 0:
        raise ValueError(
            "Read as years, the index has several values in each; give per_year, the number of "
            "blocks in a year."
        )
    if not is_dated(index) or holds_maxima(index):
        return 1.0
    counts = pd.Series(index.year).value_counts()
    seasons = isinstance(index, pd.PeriodIndex) and index.freqstr.startswith("Q")
    slots = (index.quarter if seasons else index.month).nunique()
    if pd.Index(12 * index.year + index.month).is_unique and counts.max() == slots:
        return float(slots)
    raise ValueError(
        f"The dates show about {counts.median():.0f} values a year. Take block_maxima or "
        "peaks_over_threshold first, or peaks_from_events for a list of events; or, if each value "
        "is a block's maximum, give per_year."
    )


def as_years(index: pd.Index, rows_a_year: float, counts_rows: bool) -> np.ndarray:
    """Each label as a year. For dates, the middle of 2030 is 2030.0."""
    if isinstance(index, pd.PeriodIndex):
        index = index.start_time + (index.end_time - index.start_time) / 2
    if isinstance(index, pd.DatetimeIndex):
        return np.asarray(index.year + (index.day_of_year - 0.5) / (365 + index.is_leap_year) - 0.5)
    if not is_numeric(index) or index.hasnans:
        raise ValueError(f"A trend in {TIME} needs years or dates as the index, not {index[0]!r}.")
    if not counts_rows and rows_a_year > 1 and index.dtype.kind in "iu" and index.is_unique:
        raise ValueError(
            f"With several values a year, whole-number labels are neither years nor the rows 0, "
            f"1, 2, ..., so {TIME} has no unit; index by dates, or keep missing rows as NaN."
        )
    return index.to_numpy(dtype=float) / (rows_a_year if counts_rows else 1)
