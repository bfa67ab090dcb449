"""Which year, season or month each time falls in, and how long those are."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.calendars import month_lengths
from bayesjax._output.text import listed
from bayesjax._runtime.options import one_of, real_number, whole_number

# A block's length in months, and the month in which its year starts.
_BLOCKS = {"year": (12, 1), "water_year": (12, 10), "season": (3, 12), "month": (1, 1)}
_MONTH_NAMES = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"


def _chosen_months(months: Any) -> list[int]:
    if months is None:
        return list(range(1, 13))
    given = months if isinstance(months, Iterable) and not isinstance(months, str) else [months]
    chosen = {whole_number("Each of months", month, lowest=1, highest=12) for month in given}
    if not chosen:
        raise ValueError("months is empty; give numbers from 1 to 12, or leave it out.")
    return sorted(chosen)


def _first_month(block: str, months: list[int], year_start: int | None) -> int:
    if year_start is not None:
        return whole_number("year_start", year_start, lowest=1, highest=12)
    if block == "year" and {12, 1} <= set(months):
        # Start after the longest break, so that a winter stays in one block.
        return months[int(np.argmax(np.diff(months, prepend=0)))]
    return _BLOCKS[block][1]


class Blocks(NamedTuple):
    length: int  # in months
    first_month: int
    months: list[int]
    coverage: float

    def labels(self, times: Any) -> pd.Index:
        """The block of each time. Years are named after the one in which they end."""
        last = _MONTH_NAMES.split()[self.first_month - 2]
        frequency = {12: f"Y-{last}", 3: f"Q-{last}", 1: "M"}[self.length]
        periods = times.tz_localize(None).to_period(frequency)
        if self.length == 12:
            return pd.Index(periods.year, dtype=np.int64, name="year")
        return periods.rename("season" if self.length == 3 else "month")

    def days(self, span: pd.Index, labels: pd.Index) -> pd.Series:
        """In each block that the span touches, by the calendar of the labels."""
        start, end = span.tz_localize(None).to_period("M")
        calendar = pd.period_range(start - 12, end + 12)
        calendar = calendar[calendar.month.isin(self.months)]
        blocks = self.labels(calendar.to_timestamp())
        days = pd.Series(month_lengths(calendar, labels), blocks).groupby(level=0).sum()
        return days.loc[blocks[(calendar >= start) & (calendar <= end)].unique()]

    def least_days(self, days: pd.Series, times: Any) -> pd.Series:
        """With values, for a block to count. A clock change can take an hour from a full one."""
        return (self.coverage * days - 1e-6 - (times.tz is not None) / 24).clip(lower=1e-9)

    def chosen(self, times: Any) -> np.ndarray:
        if not (marks := np.asarray(times.month.isin(self.months))).any():
            raise ValueError(
                f"No value falls in the months {self.months}; check months and the dates."
            )
        return marks

    def none_complete(self, shares: pd.Series, advice: str = "") -> ValueError:
        remedy = advice or "Lower coverage, or name the months that the record has."
        return ValueError(
            f"No block has values for {self.coverage:.0%} of its time; the fullest has "
            f"{shares.max():.0%}. {remedy}"
        )

    def left_out(self, shares: pd.Series) -> str:
        items = [f"{label} ({np.floor(100 * share):.0f}%)" for label, share in shares.items()]
        return (
            f"Left out {len(shares):,} block(s) with values for less than {self.coverage:.0%} of "
            f"the time: {listed(items, 8)}; lower coverage to keep those that have any."
        )


def read_blocks(block: Any, months: Any, year_start: Any, coverage: Any) -> Blocks:
    chosen = _chosen_months(months)
    length = _BLOCKS[one_of("block", block, _BLOCKS)][0]
    first_month = _first_month(block, chosen, year_start)
    if not 0 <= real_number("coverage", coverage) <= 1:
        raise ValueError(f"coverage is a share from 0 to 1, such as 0.9, not {coverage}.")
    return Blocks(length, first_month, chosen, coverage)
