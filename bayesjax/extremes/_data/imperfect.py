"""What is known less than exactly: ranges, rounded values, and the years before the record."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.containers import as_pandas
from bayesjax._data.times import is_dated, label_text
from bayesjax._runtime.options import real_number, whole_number
from bayesjax.extremes._data.values import as_labels

ENDS = ["lower", "upper"]
_LONGEST_HISTORY = 100_000


def _ends(option: str, label: Any, known: Any) -> tuple[float, float]:
    pair = list(known) if np.ndim(known) == 1 else [known, known]
    if len(pair) != 2:
        raise ValueError(f"{option} needs a value or (lower, upper) for {label}, not {known!r}.")
    lower, upper = (
        opening if pd.isna(end) else real_number(f"{option} for {label}", end, finite=False)
        for end, opening in zip(pair, (-math.inf, math.inf), strict=True)
    )
    if lower > upper or not (math.isfinite(lower) or math.isfinite(upper)):
        raise ValueError(
            f"{option} has {lower:g} to {upper:g} for {label}; give the lower end first, and at "
            "least one end that is finite."
        )
    return lower, upper


def read_ranges(option: str, given: Any) -> pd.DataFrame:
    """The columns `lower` and `upper`, by label. None or NaN leaves an end open."""
    given = as_pandas(given)
    if isinstance(given, pd.DataFrame) and set(ENDS) <= set(given):
        table = given[ENDS].dropna(how="all")
        labels, known = table.index, list(table.to_numpy(float, na_value=np.nan))
    elif isinstance(given, pd.Series):
        labels, known = given.dropna().index, given.dropna().tolist()
    elif isinstance(given, Mapping):
        labels, known = pd.Index(list(given)), list(given.values())
    else:
        raise TypeError(
            f"{option} takes a dict like {{1829: (200, 340)}}, or a DataFrame with the columns "
            "lower and upper, indexed like the values."
        )
    if not labels.is_unique:
        raise ValueError(f"{option} has several rows for {labels[labels.duplicated()][0]}.")
    rows = [_ends(option, *pair) for pair in zip(labels, known, strict=True)]
    return pd.DataFrame(np.reshape(rows, (-1, 2)), as_labels(labels) if rows else labels, ENDS)


@dataclass(frozen=True, kw_only=True)
class Historical:
    """Years without a gauge, in which anything beyond a perception threshold would be known.

    A period may also fill the record's gaps. Covariates need a value for every historical year.

    Args:
        start, end: the first and the last of those years. Any that the record has are skipped.
        threshold: every year without an event stayed below this; for minima, above it.
        events: by year, the value or its (lower, upper) range, with None for an open end; or a
            DataFrame by year with the columns `lower` and `upper`.
    """

    start: int
    end: int
    threshold: float
    events: Any = None

    def __post_init__(self) -> None:
        start = whole_number("start", self.start, lowest=-_LONGEST_HISTORY)
        whole_number("end", self.end, lowest=start, highest=start + _LONGEST_HISTORY)
        real_number("threshold", self.threshold)
        table = read_ranges("events", {} if self.events is None else self.events)
        years = table.index.year if is_dated(table.index) else table.index
        for year in years[~years.isin(range(start, self.end + 1)) | years.duplicated()]:
            raise ValueError(
                f"events may have one entry for each year from {start} to {self.end}, but has "
                f"{year!r}; mend it, or widen the period."
            )
        pairs = map(tuple, table.to_numpy().tolist())
        object.__setattr__(self, "events", dict(zip(map(int, years), pairs, strict=True)))


def read_history(given: Any, recorded: pd.Index, sign: int) -> pd.DataFrame:
    """A row a year: its `lower` and `upper` end, and whether it had an `event`."""
    periods = list(given) if isinstance(given, list | tuple) else [given]
    if not periods or not all(isinstance(period, Historical) for period in periods):
        raise TypeError("historical takes a bj.extremes.Historical, or a list of them.")
    tables = []
    for period in periods:
        for year in recorded.intersection(list(period.events)):
            raise ValueError(f"{year} is both in the record and a historical event; drop one.")
        years = pd.RangeIndex(period.start, period.end + 1).difference(recorded)
        quiet = sorted([-sign * math.inf, float(period.threshold)])
        rows = [period.events.get(year, quiet) for year in years]
        table = pd.DataFrame(np.reshape(rows, (-1, 2)), years, ENDS)
        tables.append(table.assign(event=years.isin(list(period.events))))
    history = pd.concat(tables).sort_index()
    if not history.index.is_unique:
        year = history.index[history.index.duplicated()][0]
        raise ValueError(f"Two historical periods hold {year}; let each year have one threshold.")
    return history


def with_ranges(series: pd.Series, ranges: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """The series with a typical value for each range, and the ranges on its rows, or NaN."""
    if series.empty:
        series = pd.Series(np.nan, ranges.index, name=series.name)
    yearly = is_dated(series.index) and series.index.year.is_unique
    if yearly and not ranges.index.isin(series.index).all():
        series, ranges = (
            part.set_axis(part.index.year.astype(np.int64)) if is_dated(part.index) else part
            for part in (series, ranges)
        )
    if not (series.index.is_unique and ranges.index.is_unique):
        raise ValueError("ranges are matched by label, but some labels repeat.")
    if len(ranges) and not ranges.index.isin(series.index).all():
        kinds = {index.dtype.kind.replace("f", "i") for index in (series.index, ranges.index)}
        if len(kinds) > 1 or series.index.equals(pd.RangeIndex(len(series))):
            label = label_text(ranges.index, int(ranges.index.isin(series.index).argmin()))
            raise ValueError(f"ranges has {label}, which is not like the labels of the values.")
        series = series.reindex(series.index.union(ranges.index).rename(series.index.name))
    ranges = ranges.reindex(series.index)
    typical = ranges.where(np.isfinite(ranges)).mean(axis=1)
    return series.mask(typical.notna(), typical), ranges


def true_threshold(values: np.ndarray, threshold: float, step: float, inclusive: bool) -> float:
    """Halfway between the last rounded value that is no peak and the first that is one."""
    least = values.min()
    steps = np.floor((least - threshold) / step + (1e-3 if inclusive else -1e-3))
    return float(least - (max(steps, 0) + 0.5) * step)


def rounding_step(values: np.ndarray) -> float | None:
    """The step of the grid that the values lie on, if they repeat and there is one."""
    distinct = np.unique(values)
    if not 2 < len(distinct) < len(values):
        return None
    step = float(f"{np.diff(distinct).min():.4g}")
    steps = np.diff(distinct) / step
    return step if np.abs(steps - steps.round()).max() < 0.02 else None
