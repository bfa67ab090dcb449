"""A raw record, such as daily rain, made ready for taking blocks or peaks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.calendars import month_lengths
from bayesjax._data.checks import coded_values, equal_to_any
from bayesjax._data.times import is_dated, read_labels
from bayesjax._runtime.options import one_of, real_number
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._data.values import read_column


class Observations(NamedTuple):
    """In time order, one row an instant, without the missing ones."""

    values: pd.Series
    dates: pd.DatetimeIndex | None  # ordinary ones, whatever the calendar of the labels
    days: np.ndarray  # how long each row stands for; all 1 if there are no dates
    blank: np.ndarray  # marks the rows that were blank and count as 0
    span: pd.Index  # the first and the last date, missing rows included
    labels: pd.Index  # as given; without dates, `values` is indexed by position in these
    advice: str  # on what blanks mean, if most rows are blank and nothing was said of them


def read_codes(missing: Any) -> list[float]:
    given = [] if missing is None else [missing] if np.ndim(missing) == 0 else missing
    return [real_number("missing", code) for code in given]


def _coded(series: pd.Series, missing: Any) -> np.ndarray:
    """Marks the values that `missing` names, and warns of a likely code that it does not."""
    coded = equal_to_any(series.to_numpy(), read_codes(missing))
    warn(*coded_values(series.mask(coded).to_numpy(), series.index, takes_missing=True))
    return coded


def step_lengths(labels: pd.Index, dates: pd.DatetimeIndex) -> np.ndarray:
    """In days: up to the next row, but no more than the usual step."""
    if len(labels) < 2:
        raise ValueError(f"Every row has the time {labels[0]}; check the times.")
    gaps = np.diff(read_labels(labels).elapsed)
    step = np.quantile(gaps, 0.5, method="lower")
    if 28 <= step <= 31:
        return month_lengths(dates, labels)
    return np.minimum(np.append(gaps, step), step)


def read_observations(
    data: Any, blank: str | None, missing: Any, sign: int, *, by_row: bool = False
) -> Observations:
    """With `by_row`, labels that stand for dates but are not pandas' own are only names."""
    series, _, warnings = read_column(data)
    warn(*warnings)
    coded, blanks = _coded(series, missing), series.isna().to_numpy()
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

    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    stamps, days, dates = read_labels(table.index).stamps, np.ones(len(table)), None
    if is_dated(table.index if by_row else stamps):
        stamps = stamps.to_timestamp() if isinstance(stamps, pd.PeriodIndex) else stamps
        groups = table.assign(row=np.arange(len(table))).set_axis(stamps).groupby(level=0)
        merged = groups.agg({"value": "max", "blank": "all", "row": "first"})
        dates, table = merged.index, merged.set_axis(table.index[merged["row"]])
        days = step_lengths(table.index, dates)
    else:
        table = table.reset_index(drop=True)
    seen = table["value"].notna().to_numpy()
    return Observations(
        values=(sign * table["value"][seen]).rename(series.name),
        dates=None if dates is None else dates[seen],
        days=days[seen],
        blank=table["blank"].to_numpy()[seen],
        span=(table.index if dates is None else dates)[[0, -1]],
        labels=series.index,
        advice=advice,
    )


def give_advice(observations: Observations) -> None:
    if observations.advice:
        warn(observations.advice)
