"""A raw record, such as daily rain, made ready for taking blocks or peaks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.times import is_dated
from bayesjax._runtime.options import one_of
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._data.values import coded_as_missing, read_column

DAY = pd.Timedelta(days=1)


class Observations(NamedTuple):
    """In time order, one row an instant, without the missing ones."""

    values: pd.Series
    days: np.ndarray  # how long each row stands for; all 1 if there are no dates
    blank: np.ndarray  # marks the rows that were blank and count as 0
    span: pd.Index  # the first and the last time, missing rows included
    labels: pd.Index  # as given; without dates, `values` is indexed by position in these
    advice: str  # on what blanks mean, if most rows are blank and nothing was said of them


def read_observations(data: Any, blank: str | None, missing: Any, sign: int) -> Observations:
    series = read_column(data)
    coded, blanks = coded_as_missing(series, missing), series.isna().to_numpy()
    advice = ""
    if blank is None and blanks.sum() > len(blanks) / 2:
        advice = (
            f"{blanks.mean():.0%} of the values are blank, and count as missing; if a blank means "
            "none, as for rain, give blank='zero' (the flag --blank zero), or else 'missing'."
        )
    if blank is not None and one_of("blank", blank, ["missing", "zero"]) == "zero":
        series = series.fillna(0.0)
    table = pd.DataFrame({"value": sign * series.mask(coded), "blank": blanks})
    if table["value"].count() < 2:
        raise ValueError("There are fewer than two values to analyse; check the column.")

    days = np.ones(len(table))
    if is_dated(table.index):
        if isinstance(table.index, pd.PeriodIndex):
            table = table.to_timestamp()
        table = table.groupby(level=0).agg({"value": "max", "blank": "all"})
        if len(table) < 2:
            raise ValueError(f"Every row has the time {table.index[0]}; check the times.")
        gaps = np.asarray((table.index[1:] - table.index[:-1]) / DAY)
        step = np.quantile(gaps, 0.5, method="lower")
        days = np.minimum(np.append(gaps, step), step)
        if 28 <= step <= 31:
            days = table.index.days_in_month.to_numpy(dtype=float)
    else:
        table = table.reset_index(drop=True)
    seen = table["value"].notna().to_numpy()
    values = (sign * table["value"][seen]).rename(series.name)
    span = table.index[[0, -1]]
    return Observations(
        values, days[seen], table["blank"].to_numpy()[seen], span, series.index, advice
    )


def give_advice(observations: Observations) -> None:
    if observations.advice:
        warn(observations.advice)
