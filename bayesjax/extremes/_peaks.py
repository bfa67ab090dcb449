"""Peaks over a threshold, one for each cluster of exceedances."""

import datetime
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayesjax._data.checks import coded_values
from bayesjax._data.times import DAY, read_labels
from bayesjax._runtime.options import flag, one_of, probability, real_number, whole_number
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._data.exceedances import Exceedances
from bayesjax.extremes._data.observations import give_advice, read_observations
from bayesjax.extremes._data.values import read_column
from bayesjax.extremes._data.watch import watch_of_events, watch_of_record
from bayesjax.extremes._thresholds import choose_threshold, stability_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Peaks(Exceedances):
    """From `peaks_over_threshold` or `peaks_from_events`. `fit_extremes` gives their GPD fit."""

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


def _unmerged_spells(values: pd.Series, peaks: Peaks) -> list[str]:
    """A run that is shorter than the record's step merges nothing, as a day is for months."""
    gaps = np.diff(read_labels(values.index).elapsed)
    if not len(gaps) or not 0 < peaks._run < (step := np.median(gaps)) / 1.5:
        return []
    beyond = values.index.isin(peaks._exceedances.index)
    follows = beyond[1:] & beyond[:-1] & (gaps < 1.5 * step)
    if special.bdtrc(follows.sum() - 1, beyond.sum(), beyond.mean()) > 1e-3:
        return []
    run = int(np.ceil(gaps[follows].max()))
    return [
        f"{follows.sum()} of the {beyond.sum()} exceedances directly follow another, but count as "
        f"peaks of their own, since the values are {step:.3g} days apart; give run={run} "
        f"(--run {run}) to keep one peak of each spell."
    ]


def peaks_over_threshold(
    series: Any,
    threshold: float | str | None = None,
    *,
    quantile: float | None = None,
    run: int | str | datetime.timedelta = 1,
    per_year: float | None = None,
    minima: bool = False,
    blank: str | None = None,
    missing: float | Iterable[float] | None = None,
) -> Peaks:
    """The peak of each cluster of values above a threshold.

    Args:
        series: a Series indexed by dates, or evenly spaced values with `per_year`.
        threshold: only values above it count. "auto" tries 20 thresholds, from the 90% quantile
            to where 30 peaks are left, and takes the one at which fitted and observed quantiles
            of resampled peaks differ least.
        quantile: in place of a threshold, the share of all the values that lie below it.
        run: exceedances at most this far apart share a cluster: days, or a duration such as
            "36h"; rows if there are no dates. 0 keeps every exceedance.
        per_year: the rows in a year, for values without dates.
        minima: take troughs under the threshold instead.
        blank, missing: as for `block_maxima`.

    >>> from bayesjax.datasets import load
    >>> peaks_over_threshold(load("england_rain"), 30, per_year=365.25)
    145 peaks over 30, from 152 exceedances in 48.0 years
    """
    minima = flag("minima", minima)
    if (threshold is None) == (quantile is None):
        raise ValueError("Give one of threshold and quantile, such as 'auto' or quantile=0.98.")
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
    values, watched = record.values, watch_of_record(record, per_year)
    everything = Peaks(
        threshold=np.nan,
        years=len(values) / per_year if per_year else round(float(watched.sum()), 11),
        minima=minima,
        _exceedances=values,
        _run=_run_length(run, dated),
        _per_year=per_year,
        _labels=record.labels,
        _watched=watched,
    )
    if quantile is not None:
        threshold = float(values.quantile(probability("quantile", quantile)))
    elif isinstance(threshold, str):
        one_of("threshold", threshold, ["auto"])
        threshold = choose_threshold(everything)
    peaks = everything._raised_to(real_number("threshold", threshold))
    if peaks._exceedances.empty:
        raise ValueError(
            f"No value is {'below' if minima else 'above'} the threshold {threshold:g}; the values "
            f"run from {values.min():g} to {values.max():g}."
        )
    if (share := len(peaks._exceedances) / len(values)) > 0.8 and (dated or peaks._run):
        warn(
            f"{share:.0%} of the values pass the threshold. If they are a list of events, their "
            "rate and their clusters are wrong here; use peaks_from_events (--events YEARS). "
            "Otherwise choose a more extreme threshold."
        )
    elif dated:
        warn(*_unmerged_spells(values, peaks))
    return peaks


def peaks_from_events(
    events: Any, threshold: float | None = None, *, years: float, minima: bool = False
) -> Peaks:
    """Peaks from a ready-made list of independent events, such as storms.

    For a rate that varies, the watch is taken to be spread evenly from the first event to the last.

    Args:
        events: the size of each, in any order; indexed by date or year if the fit is to follow
            time or a covariate. NaN is dropped.
        threshold: the list holds every event from this size on; smaller ones are left out. By
            default it is the smallest.
        years: for how long such events were watched for. Dates cannot tell, since they do not show
            the quiet times at the ends, or the gaps.
        minima: the events are troughs.

    >>> peaks_from_events([1.67, 1.43, 1.2, 1.35, 1.41], threshold=1.35, years=3.5)
    4 peaks over 1.35 in 3.5 years
    """
    years, sign = real_number("years", years, positive=True), -1 if flag("minima", minima) else 1
    listed, _, warnings = read_column(events)
    warn(*warnings, *coded_values(listed.to_numpy(), listed.index))
    if listed.isna().all():
        raise ValueError("The list has no event; check the column.")
    threshold = sign * (sign * listed).min() if threshold is None else threshold
    threshold = real_number("threshold", threshold)
    # A size that was stored in single precision may fall just short of its own threshold.
    reached = sign * (listed - threshold) >= -1e-7 * abs(threshold)
    if not reached.any():
        raise ValueError(
            f"No event reaches the threshold {threshold:g}; they run from {listed.min():g} to "
            f"{listed.max():g}."
        )
    return Peaks(
        threshold=threshold,
        years=years,
        minima=minima,
        _exceedances=sign * (sign * listed[reached.to_numpy()]).clip(lower=sign * threshold),
        _run=0,
        _per_year=None,
        _labels=listed.index,
        _watched=watch_of_events(listed.index, years),
        _listed=True,
    )
