"""The largest or smallest value of each year, season or month."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from bayesjax._data.containers import is_xarray
from bayesjax._data.times import label_value
from bayesjax._runtime.options import flag
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._data.blocks import read_blocks
from bayesjax.extremes._data.grid_blocks import grid_maxima
from bayesjax.extremes._data.observations import give_advice, read_observations


def block_maxima(
    series: Any,
    *,
    dim: Hashable | None = None,
    block: str = "year",
    months: int | Iterable[int] | None = None,
    year_start: int | None = None,
    minima: bool = False,
    coverage: float = 0.9,
    blank: str | None = None,
    missing: float | Iterable[float] | None = None,
) -> Any:
    """The largest value in each block of a dated series, or of each cell of a grid.

    Blocks follow the index's own clock. Of two rows with one instant the more extreme is kept.

    A row stands for the record's median step, so the coarser part of a record whose step changes
    counts as incomplete. Lazy blocks give no warning about a cell's gaps.

    Args:
        series: a Series indexed by dates or times, in any order. xarray data with further
            dimensions give the same kind back, with the blocks along the dimension of time and NaN
            for a cell's incomplete ones. What Dask holds stays lazy.
        dim: the dimension of time in xarray data, if it is not clear.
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
    rule, sign = (
        read_blocks(block, months, year_start, coverage),
        -1 if flag("minima", minima) else 1,
    )
    if is_xarray(series) and len(series.sizes) > 1:
        return grid_maxima(series, dim, rule, sign, blank, missing)
    record = read_observations(series, blank, missing, sign)
    if (times := record.dates) is None:
        raise TypeError(
            "block_maxima needs a Series indexed by dates; set one with pandas.to_datetime or "
            "pandas.date_range. Values that are maxima already go straight to fit_extremes."
        )

    columns = {"value": sign * record.values.to_numpy(), "days": record.days, "blank": record.blank}
    table = pd.DataFrame(columns, rule.labels(times))[rule.chosen(times)]
    needed = rule.days(record.span, record.labels)
    blocks = table.groupby(level=0).agg({"value": "max", "days": "sum", "blank": "all"})
    days = blocks["days"].reindex(needed.index, fill_value=0)
    complete = days >= rule.least_days(needed, times)
    shares = (days / needed)[~complete]
    if not complete.any():
        raise rule.none_complete(shares, record.advice)

    give_advice(record)
    kept = blocks.loc[complete.index[complete]]
    if len(shares):
        extreme = bool(blocks["value"].max() > kept["value"].max())
        where = f" The most extreme value of all is in {blocks['value'].idxmax()}."
        warn(rule.left_out(shares) + where * extreme)
    if kept["blank"].any():
        warn(
            f"{kept['blank'].sum():,} block(s), first {kept['blank'].idxmax()}, hold only blanks "
            "and so have the value 0; drop them if nothing was being measured."
        )
    result = (sign * kept["value"] + 0.0).rename(record.values.name)
    incomplete = {label_value(shares.index, at): float(share) for at, share in enumerate(shares)}
    result.attrs = {"minima": sign < 0, "incomplete": incomplete}
    return result
