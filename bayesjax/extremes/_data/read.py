"""From the arguments of a fit to its record, or an error that names the cause."""

from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.matching import Points
from bayesjax._data.times import counts_rows, place, read_labels
from bayesjax._runtime.options import flag, real_number
from bayesjax.extremes._core.censoring import Ranges
from bayesjax.extremes._data import imperfect
from bayesjax.extremes._data.checks import require_information
from bayesjax.extremes._data.covariates import (
    Covariates,
    chosen_columns,
    covariate_names,
    read_layout,
)
from bayesjax.extremes._data.exceedances import Exceedances
from bayesjax.extremes._data.record import Arrivals, Record
from bayesjax.extremes._data.values import read_column
from bayesjax.extremes._data.years import TIME, blocks_a_year


def _require_signs(series: pd.Series, positive: bool, zeros: bool, proportional: bool) -> None:
    options = {"zeros": zeros, "positive": positive, "fixed_dispersion": proportional}
    bad = ((series < 0) | ((series == 0) & positive & (not zeros))).to_numpy()
    if positive and proportional:
        raise ValueError("With positive, loc= already scales the values; drop fixed_dispersion.")
    if any(options.values()) and bad.any():
        row = int(bad.argmax())
        remedy = "give zeros=True as well" if series.iloc[row] == 0 else "leave that option out"
        raise ValueError(
            f"{max(options, key=options.__getitem__)} is for positive values, but "
            f"{place(series.index, row)} has {series.iloc[row]:g}; {remedy}."
        )


def _with_history(record: Record, historical: Any, reader: Covariates) -> Record:
    if record.per_year != 1 or record.zeros is not None:
        raise ValueError("historical needs one block a year, and does not go with zeros.")
    labelled = not counts_rows(reader.labels) and read_labels(reader.labels).is_timed
    bare = any(isinstance(column, np.ndarray | list) for column in reader.columns.values())
    if record.slope_names and (bare or not labelled):
        raise ValueError("With historical, label both the values and the covariates by year.")
    recorded = np.floor(reader.years(record.series.index) + 0.5) if labelled else []
    history = imperfect.read_history(historical, pd.Index(recorded, np.int64), record.sign)
    earlier = history[imperfect.ENDS].assign(counts=1.0)
    if record.slope_names:
        design = reader.at_labels(record.slope_names, history.index.rename("year"))
    else:
        earlier = earlier.groupby(imperfect.ENDS, as_index=False).sum()
        design = np.zeros((0, len(earlier)))
    assert record.ranges is not None
    ranges = Ranges(*np.hstack([record.ranges, earlier.to_numpy().T]))
    covariates = np.hstack([record.covariates, design])
    return record._replace(ranges=ranges, history=history, covariates=covariates)


def _ranges(values: np.ndarray, resolution: float | None, known: np.ndarray | None) -> Ranges:
    ends = values + np.array([[-0.5], [0.5]]) * (resolution or 0)
    ends = ends if known is None else np.where(np.isnan(known), ends, known)
    return Ranges(*np.vstack([ends, np.ones(len(values))]))


def _timed(reader: Covariates, index: pd.Index, peaks: Exceedances | None) -> tuple[float, float]:
    """The year that time counts from, and the one after the record."""
    if peaks is not None and peaks._listed and peaks._watched is None:
        raise ValueError(f"To follow {TIME}, the events need dates or years as their index.")
    years = reader.years(index)
    last = years.max() if peaks is None or peaks._listed else reader.years(reader.labels).max()
    return float(years.min()), float(np.floor(last + 0.5) + 1)


def _arrivals(record: Record, names: tuple[str, ...], reader: Covariates) -> Arrivals:
    if record.peaks is None:
        raise ValueError("rate is for peaks; for block maxima, give loc= or scale=.")
    if (watched := record.peaks._watched) is None:
        raise ValueError("For a rate that varies, the events need dates or years as their index.")
    at_peaks = reader.at_labels(names, record.series.index)
    try:
        throughout = reader.at_labels(names, watched.index)
    except ValueError as error:
        raise ValueError(f"A rate needs its covariates for all the time watched. {error}") from None
    return Arrivals(names, at_peaks, throughout, watched.to_numpy())


def _threshold(peaks: Exceedances, resolution: float | None) -> float:
    if resolution is None or not len(peaks):
        return peaks.threshold
    sign = -1 if peaks.minima else 1
    values, stated = sign * peaks.values.to_numpy(), sign * peaks.threshold
    return sign * imperfect.true_threshold(values, stated, resolution, peaks._listed)


def read_record(
    data: Any,
    *,
    minima: bool | None = None,
    per_year: float | None = None,
    loc: Any = None,
    scale: Any = None,
    rate: Any = None,
    fixed_dispersion: bool = False,
    covariates: Any = None,
    positive: bool = False,
    zeros: bool = False,
    resolution: float | None = None,
    ranges: Any = None,
    historical: Any = None,
) -> Record:
    peaks = data if isinstance(data, Exceedances) else None
    layout = read_layout(peaks is not None, loc, scale, fixed_dispersion)
    positive, zeros, known = flag("positive", positive), flag("zeros", zeros), None
    if resolution is not None:
        resolution = real_number("resolution", resolution, positive=True)
    warnings: tuple[str, ...] = ()
    if peaks is not None:
        if per_year is not None or layout.loc or minima not in (None, peaks.minima):
            raise ValueError("Peaks fix their own loc, per_year and minima; leave those out.")
        if zeros or ranges is not None or historical is not None:
            raise ValueError("zeros, ranges and historical are for block maxima, not for peaks.")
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
        if ranges is not None:
            series, known = imperfect.with_ranges(series, imperfect.read_ranges("ranges", ranges))
            own = own if own is None or len(own) == len(series) else series.index
    timeline, seen = read_labels(series.index), series.notna().to_numpy()
    if per_year is None:
        per_year = blocks_a_year(timeline.stamps[seen]) if seen.any() else 1.0
    per_year = real_number("per_year", per_year, positive=True)
    _require_signs(series, positive, zeros, layout.fixed_dispersion)
    empty = (series == 0).to_numpy() & zeros
    seen = seen & ~empty

    by_rate = covariate_names("rate", rate)
    names = layout.loc + layout.scale + by_rate
    whole = (series.index, per_year) if peaks is None else (peaks._labels, peaks._per_year or 1)
    reader = Covariates(chosen_columns(covariates, names), *whole, list(warnings))
    first, following = (
        _timed(reader, series.index, peaks) if TIME in names and seen.any() else (0, 0)
    )
    reader = reader._replace(first_year=first)
    record = Record(
        series=series[seen],
        sign=-1 if minima is not None and flag("minima", minima) else 1,
        per_year=per_year,
        peaks=peaks,
        layout=layout,
        covariates=reader.at(layout.loc + layout.scale, Points(timeline, own, seen)),
        first_year=first,
        next_year=following,
        threshold=None if peaks is None else _threshold(peaks, resolution),
        positive=positive,
        zeros=series[seen | empty] if zeros else None,
        resolution=resolution,
    )
    if any(option is not None for option in (resolution, ranges, historical)):
        ends = None if known is None else known[seen].to_numpy().T
        record = record._replace(ranges=_ranges(record.series.to_numpy(), resolution, ends))
    if historical is not None and seen.any():
        record = _with_history(record, historical, reader)
    if by_rate:
        record = record._replace(arrivals=_arrivals(record, by_rate, reader))
    require_information(record)
    return record._replace(warnings=tuple(dict.fromkeys(reader.warnings)))
