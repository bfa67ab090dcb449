"""Peaks over a threshold, one for each cluster of exceedances."""

import datetime
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesjax._data.steps import month_days
from bayesjax._data.times import DAY, read_labels
from bayesjax._runtime.options import flag, real_number, whole_number
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._data.exceedances import Exceedances
from bayesjax.extremes._data.observations import Observations, give_advice, read_observations
from bayesjax.extremes._thresholds import stability_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STEADY_ROWS = 30  # with one step, that show it to be the record's step there


class Peaks(Exceedances):
    """What `peaks_over_threshold` found. Give it to `fit_extremes` for a GPD fit."""

    def stability(self, *, level: float = 0.95, seed: int = 0) -> pd.DataFrame:
        """GPD fits at 20 thresholds, from this one to where about 15 peaks are left.

        Above a suitable threshold `mean_excess` is straight, and `shape` and `modified_scale`
        (scale - shape × the threshold's rise) are flat. Each has a `_lower` and an `_upper`.
        """
        return stability_table(self, level, seed)

    def plot(self, *, figure: "Figure | None" = None, axes: Any = None) -> "Figure":
        """The `stability` table as three panels, to choose a threshold by. `axes` is three."""
        from bayesjax.plots._extremes_thresholds import plot_stability

        return plot_stability(self, figure, axes)


def _run_length(run: Any, dated: bool) -> float:
    if not isinstance(run, str | datetime.timedelta | np.timedelta64):
        return whole_number("run", run, lowest=0)
    if not dated:
        raise TypeError(f"Without dates, run is a number of rows, not {run!r}.")
    try:
        # pandas would take a bare number for nanoseconds.
        days = np.nan if str(run).replace(".", "").isdigit() else pd.Timedelta(run) / DAY
    except ValueError:
        days = np.nan
    if not days >= 0:
        raise ValueError(f"run must be a number of days or a duration like '36h', not {run!r}.")
    return days


def _years_observed(record: Observations) -> float:
    """A record that skips the same months every year is taken to be of the others alone."""
    assert record.dates is not None
    months, spanned = month_days(record.labels), (record.span[1] - record.span[0]) / DAY / 365.25
    year = months[record.dates.month.unique() - 1].sum() if spanned > 2 else months.sum()
    years = float(record.days.sum() / year)
    if years < 0.8 * spanned and not record.advice:
        warn(
            f"The record spans {spanned:.1f} years but has values for {years:.1f}, and the rate of "
            "peaks counts those alone; if the other times were quiet, fill them in first."
        )
    gaps = np.diff(read_labels(record.values.index).elapsed).round(8)
    coarse = (gaps[1:] == gaps[:-1]) & (gaps[1:] > 1.5 * record.days.max())
    if len(coarse) and np.convolve(coarse, np.ones(_STEADY_ROWS)).max() == _STEADY_ROWS:
        warn(
            "Part of the record has a longer step than the rest, and counts as mostly unobserved, "
            "so the rate of peaks is too high; resample it all to one step."
        )
    return years


def peaks_over_threshold(
    series: Any,
    threshold: float,
    *,
    run: int | str | datetime.timedelta = 1,
    per_year: float | None = None,
    minima: bool = False,
    blank: str | None = None,
    missing: float | Iterable[float] | None = None,
) -> Peaks:
    """The peak of each cluster of values above a threshold.

    Args:
        series: a Series indexed by dates, or evenly spaced values with `per_year`.
        threshold: only values above it count.
        run: exceedances at most this far apart share a cluster: days, or a duration such as
            "36h"; rows if there are no dates. 0 keeps every exceedance.
        per_year: the rows in a year, for values without dates.
        minima: take troughs under the threshold instead.
        blank, missing: as for `block_maxima`.

    >>> from bayesjax.datasets import load
    >>> peaks_over_threshold(load("england_rain"), 30, per_year=365.25)
    145 peaks over 30, from 152 exceedances in 48.0 years
    """
    threshold, minima = real_number("threshold", threshold), flag("minima", minima)
    record = read_observations(
        series, blank, missing, -1 if minima else 1, by_row=per_year is not None
    )
    dated = record.dates is not None
    if dated and per_year is not None:
        raise ValueError("The dates give the length of a year; leave out per_year.")
    if not dated:
        if per_year is None:
            raise ValueError(
                "The values have no dates; index them by date, or give per_year, such as 365.25."
            )
        per_year = real_number("per_year", per_year, positive=True)
    give_advice(record)
    peaks = Peaks(
        threshold=threshold,
        years=len(record.values) / per_year if per_year else _years_observed(record),
        minima=minima,
        _exceedances=record.values,
        _run=_run_length(run, dated),
        _per_year=per_year,
        _labels=record.labels,
    )._raised_to(threshold)
    if peaks._exceedances.empty:
        raise ValueError(
            f"No value is {'below' if minima else 'above'} the threshold {threshold:g}; the values "
            f"run from {record.values.min():g} to {record.values.max():g}."
        )
    return peaks
