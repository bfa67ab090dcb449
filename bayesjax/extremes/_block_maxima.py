"""The largest or smallest value of each year, season or month."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.calendars import month_lengths
from bayesjax._data.times import label_value
from bayesjax._output.text import listed
from bayesjax._runtime.options import flag, one_of, real_number, whole_number
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._data.observations import Observations, give_advice, read_observations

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


def _labels(times: Any, length: int, first_month: int) -> pd.Index:
    """The block of each time. Years are named after the one in which they end."""
    last = _MONTH_NAMES.split()[first_month - 2]
    periods = times.tz_localize(None).to_period({12: f"Y-{last}", 3: f"Q-{last}", 1: "M"}[length])
    if length == 12:
        return pd.Index(periods.year, dtype=np.int64, name="year")
    return periods.rename("season" if length == 3 else "month")


def _days_in_blocks(
    record: Observations, length: int, first_month: int, months: list[int]
) -> pd.Series:
    """For each block that the record's span touches."""
    start, end = record.span.tz_localize(None).to_period("M")
    calendar = pd.period_range(start - 12, end + 12)
    calendar = calendar[calendar.month.isin(months)]
    labels = _labels(calendar.to_timestamp(), length, first_month)
    days = pd.Series(month_lengths(calendar, record.labels), labels).groupby(level=0).sum()
    return days.loc[labels[(calendar >= start) & (calendar <= end)].unique()]


def _listing(shares: pd.Series) -> str:
    items = [f"{label} ({np.floor(100 * share):.0f}%)" for label, share in shares.items()]
    return listed(items, 8)


def block_maxima(
    series: Any,
    *,
    block: str = "year",
    months: int | Iterable[int] | None = None,
    year_start: int | None = None,
    minima: bool = False,
    coverage: float = 0.9,
    blank: str | None = None,
    missing: float | Iterable[float] | None = None,
) -> pd.Series:
    """The largest value in each block of a dated series.

    Blocks follow the index's own clock. Of two rows with one instant the more extreme is kept.

    Args:
        series: a Series indexed by dates or times, in any order.
        block: "year", "water_year" (from October), "season" (December to February, and so on)
            or "month". A year is labelled by the one in which it ends.
        months: use only these, from 1 to 12. A run across the new year stays in one block.
        year_start: the month in which the year, or its first season, starts.
        minima: take the smallest values instead.
        coverage: a block with values for less than this share of its time is left out, with a
            warning. `attrs["incomplete"]` maps each such block to its share.
        blank: whether NaN means "missing" or "zero". If not given it is missing, with a warning
            when most values are NaN. A time that has no row is always missing.
        missing: one or several codes for a missing value, such as -999.

    >>> days = pd.date_range("2001-01-01", "2002-12-31")
    >>> block_maxima(pd.Series(range(730), days), months=[1, 2]).to_dict()
    {2001: 58.0, 2002: 423.0}
    """
    chosen = _chosen_months(months)
    length = _BLOCKS[one_of("block", block, _BLOCKS)][0]
    first_month = _first_month(block, chosen, year_start)
    sign = -1 if flag("minima", minima) else 1
    if not 0 <= real_number("coverage", coverage) <= 1:
        raise ValueError(f"coverage is a share from 0 to 1, such as 0.9, not {coverage}.")
    record = read_observations(series, blank, missing, sign)
    if (times := record.dates) is None:
        raise TypeError(
            "block_maxima needs a Series indexed by dates; set one with pandas.to_datetime or "
            "pandas.date_range. Values that are maxima already go straight to fit_extremes."
        )

    columns = {"value": sign * record.values.to_numpy(), "days": record.days, "blank": record.blank}
    table = pd.DataFrame(columns, _labels(times, length, first_month))[times.month.isin(chosen)]
    if table.empty:
        raise ValueError(f"No value falls in the months {chosen}; check months and the dates.")
    needed = _days_in_blocks(record, length, first_month, chosen)
    blocks = table.groupby(level=0).agg({"value": "max", "days": "sum", "blank": "all"})
    days = blocks["days"].reindex(needed.index, fill_value=0)
    # A clock change can take an hour from a block that has every reading.
    slack = 1e-6 + (times.tz is not None) / 24
    complete = (days > 0) & (days + slack >= coverage * needed)
    shares = (days / needed)[~complete]
    if not complete.any():
        remedy = record.advice or "Lower coverage, or name the months that the record has."
        raise ValueError(
            f"No block has values for {coverage:.0%} of its time; the fullest has "
            f"{shares.max():.0%}. {remedy}"
        )

    give_advice(record)
    kept = blocks.loc[complete.index[complete]]
    if len(shares):
        extreme = bool(blocks["value"].max() > kept["value"].max())
        warn(
            f"Left out {len(shares):,} block(s) with values for less than {coverage:.0%} of the "
            f"time: {_listing(shares)}; lower coverage to keep those that have any."
            + f" The most extreme value of all is in {blocks['value'].idxmax()}."
            * extreme
        )
    if kept["blank"].any():
        warn(
            f"{kept['blank'].sum():,} block(s), first {kept['blank'].idxmax()}, hold only blanks "
            "and so have the value 0; drop them if nothing was being measured."
        )
    result = (sign * kept["value"] + 0.0).rename(record.values.name)
    incomplete = {label_value(shares.index, at): float(share) for at, share in enumerate(shares)}
    result.attrs = {"minima": sign < 0, "incomplete": incomplete}
    return result
