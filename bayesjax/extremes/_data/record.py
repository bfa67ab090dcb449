"""What a fit is given, checked: block maxima or peaks, their times, and their covariates."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.checks import coded_values
from bayesjax._data.covariates import named_columns, read_input
from bayesjax._data.matching import Points
from bayesjax._data.times import is_dated, is_numeric, place, read_labels
from bayesjax._runtime.options import flag, one_of, real_number
from bayesjax.extremes._core.model import Layout
from bayesjax.extremes._data.exceedances import Exceedances
from bayesjax.extremes._data.values import read_column
from bayesjax.extremes._pure import FEWEST_VALUES, can_be_fitted

TIME = "time"
_MAX_SLOPES = 8
_MAX_VALUES = 100_000


class Record(NamedTuple):
    series: pd.Series  # without the missing values
    sign: int  # -1 for minima
    per_year: float  # blocks, or the observed rate of peaks
    peaks: Exceedances | None
    layout: Layout
    covariates: np.ndarray  # (slopes, points); time counts from `first_year`
    first_year: float = 0.0
    next_year: float = 0.0
    warnings: tuple[str, ...] = ()  # from reading it

    @property
    def slope_names(self) -> tuple[str, ...]:
        return self.layout.loc + self.layout.scale

    @property
    def noun(self) -> str:
        nouns = ("maxima", "minima") if self.peaks is None else ("peaks", "troughs")
        return nouns[self.sign < 0]


def holds_maxima(dates: pd.Index) -> bool:
    """Whether the dates look like those of one value a year."""
    return len(dates) < 1.5 * dates.year.nunique()


def _blocks_a_year(index: pd.Index) -> float:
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
        "peaks_over_threshold first, or, if each value is a block's maximum, give per_year."
    )


def _years(index: pd.Index, rows_a_year: float, counts_rows: bool) -> np.ndarray:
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


def _names(option: str, value: Any) -> tuple[str, ...]:
    names = [] if value is None else [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"{option} takes {TIME!r} or names of columns of covariates, not "
            f"{type(value).__name__}; priors go in prior={{{option!r}: ...}}."
        )
    return tuple(dict.fromkeys(names))


def _covariate(name: str, column: Any, points: Points) -> tuple[np.ndarray, list[str]]:
    values, warnings = read_input(f"The covariate {name!r}", column, points)
    if (absent := np.isnan(values) & points.observed).any():
        raise ValueError(
            f"The covariate {name!r} has no finite value at "
            f"{place(points.timeline.index, int(np.argmax(absent)))}; fill it in or drop the row."
        )
    return values, warnings


def _require_information(values: np.ndarray, record: Record) -> None:
    fewest = FEWEST_VALUES + 2 * len(record.covariates)
    remedy = "give a longer record" if record.peaks is None else "choose a milder threshold"
    if len(values) < fewest:
        raise ValueError(
            f"A fit needs at least {fewest} {record.noun}, but there are {len(values)}; {remedy}."
        )
    if len(values) > _MAX_VALUES:
        raise ValueError(f"A fit takes at most {_MAX_VALUES:,} {record.noun}; use longer blocks.")
    if not can_be_fitted(values):
        distinct = " or ".join(f"{value:g}" for value in np.unique(values))
        raise ValueError(
            f"The {record.noun} are all {distinct}, and constant or two-valued data have no tail "
            "to fit; check the column."
        )
    for names, rows in zip(record.layout[1:], record.layout.split(record.covariates), strict=True):
        if names and not _independent(rows):
            raise ValueError(
                f"Among the covariates {', '.join(names)}, one is constant or follows from the "
                "others; leave it out."
            )
    if record.layout.loc and not _independent([*record.layout.split(record.covariates)[0], values]):
        raise ValueError(f"The covariates give the {record.noun} exactly, so nothing is random.")


def _independent(rows: Iterable[np.ndarray]) -> bool:
    centred = np.array([row - row.mean() for row in rows])
    ranges = np.ptp(centred, axis=1, keepdims=True)
    return bool(ranges.all()) and np.linalg.matrix_rank(centred / ranges, 1e-8) == len(centred)


def read_record(
    data: Any,
    *,
    minima: bool | None = None,
    per_year: float | None = None,
    loc: Any = None,
    scale: Any = None,
    covariates: Any = None,
) -> Record:
    peaks = data if isinstance(data, Exceedances) else None
    layout = Layout(peaks is not None, _names("loc", loc), _names("scale", scale))
    warnings: tuple[str, ...] = ()
    if peaks is not None:
        if per_year is not None or layout.loc or minima not in (None, peaks.minima):
            raise ValueError("Peaks fix their own loc, per_year and minima; leave those out.")
        series, minima, per_year = peaks.values, peaks.minima, len(peaks) / peaks.years
        if peaks._per_year:
            series = series.set_axis(peaks._labels[series.index])
        own = series.index
    else:
        series, own, warnings = read_column(data)
        if minima is None and getattr(data, "attrs", {}).get("minima"):
            raise ValueError(
                "These are block minima; give minima=True, or False if you have negated them."
            )
    timeline, seen = read_labels(series.index), series.notna().to_numpy()
    if per_year is None:
        per_year = _blocks_a_year(timeline.stamps[seen]) if seen.any() else 1.0
    per_year = real_number("per_year", per_year, positive=True)

    names, span = layout.loc + layout.scale, (0.0, 0.0)
    columns = {} if covariates is None else named_columns(covariates)
    if columns and not names:
        raise ValueError("No covariate is used; name them with loc= or scale=.")
    if len(names) > _MAX_SLOPES:
        raise ValueError(f"A fit takes at most {_MAX_SLOPES} slopes, not {len(names)}.")
    if TIME in names and TIME in columns:
        raise ValueError(f"The name {TIME!r} stands for the index; rename that covariate.")
    if TIME in names and len(series):
        labels = series.index if peaks is None else peaks._labels
        rows_a_year = per_year if peaks is None else peaks._per_year or 1
        years = _years(timeline.stamps, rows_a_year, labels.equals(pd.RangeIndex(len(labels))))
        columns[TIME], span = years - years.min(), (years.min(), np.floor(years.max() + 0.5) + 1)
    rows = []
    for name in names:
        column = columns.get(one_of("covariate", name, [*columns, TIME]), [])
        values, found = _covariate(name, column, Points(timeline, own, seen))
        rows.append(values)
        warnings += tuple(found) if name != TIME else ()
    design = np.reshape(rows, (len(names), len(series)))[:, seen]
    sign = -1 if minima is not None and flag("minima", minima) else 1
    first, following = map(float, span)
    warnings = tuple(dict.fromkeys(warnings))
    record = Record(series[seen], sign, per_year, peaks, layout, design, first, following, warnings)
    _require_information(record.series.to_numpy(), record)
    return record


def record_warnings(record: Record) -> list[str]:
    """Warnings about data that can be fitted, but perhaps should not be."""
    messages = [*record.warnings, *coded_values(record.series.to_numpy(), record.series.index)]
    counts = record.series.value_counts()
    if counts.iloc[0] >= max(4, len(record.series) / 4):
        messages.append(
            f"{counts.iloc[0]:,} of the {len(record.series):,} {record.noun} equal "
            f"{counts.index[0]:g}, but the model is of continuous values, so its scale and shape "
            "may mislead; use longer blocks, or values that are less coarsely rounded."
        )
    return messages
