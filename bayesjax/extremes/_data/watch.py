"""When peaks were watched for: the years that each time with a value stands for."""

import numpy as np
import pandas as pd

from bayesjax._data.steps import month_days
from bayesjax._data.times import DAY, are_years, is_dated, read_labels
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._data.observations import Observations
from bayesjax.extremes._data.years import as_years

_STEADY_ROWS = 30  # with one step, that show it to be the record's step there
_SHORTEST_BREAK = 14  # days of the year, for a record to count as one of a season


def _days_a_year(record: Observations) -> float:
    """A record that skips the same part of every year is taken to be of the rest alone."""
    assert record.dates is not None
    months = month_days(record.labels)
    if (record.span[1] - record.span[0]) / DAY <= 2 * 365.25:
        return float(months.sum())
    if record.days.max() >= 28:
        return float(months[record.dates.month.unique() - 1].sum())
    # For each day of the calendar, in how many years it was watched.
    lengths, spans = np.floor(months).astype(int), np.ceil(record.days).astype(int)
    month, day = record.dates.month.to_numpy() - 1, record.dates.day.to_numpy()
    firsts = (lengths.cumsum() - lengths)[month] + np.minimum(day, lengths[month]) - 1
    later = np.arange(spans.sum()) - np.repeat(spans.cumsum() - spans, spans)
    slots = (np.repeat(firsts, spans) + later) % lengths.sum()
    watched = np.bincount(slots, np.repeat(record.days / spans, spans), lengths.sum())
    usual = np.median(watched[watched >= np.quantile(watched, 0.95) / 2])
    idle = np.tile(watched < usual / 10, 2)
    if np.convolve(idle, np.ones(_SHORTEST_BREAK)).max() < _SHORTEST_BREAK:
        return float(months.sum())
    return float(np.repeat(months / lengths, lengths)[watched >= usual / 2].sum())


def watch_of_record(record: Observations, per_year: float | None) -> pd.Series:
    if record.dates is None:
        assert per_year is not None
        return pd.Series(1 / per_year, record.labels[record.values.index])
    watched = pd.Series(record.days / _days_a_year(record), record.values.index)
    years, spanned = watched.sum(), (record.span[1] - record.span[0]) / DAY / 365.25
    if years < 0.8 * spanned and not record.advice:
        warn(
            f"The record spans {spanned:.1f} years but has values for {years:.1f}, and the rate of "
            "peaks counts those alone; if the other times were quiet, fill them in first, or for a "
            "list of events use peaks_from_events (--events YEARS)."
        )
    gaps = np.diff(read_labels(record.values.index).elapsed).round(8)
    coarse = (gaps[1:] == gaps[:-1]) & (gaps[1:] > 1.5 * record.days.max())
    if len(coarse) and np.convolve(coarse, np.ones(_STEADY_ROWS)).max() == _STEADY_ROWS:
        warn(
            "Part of the record has a longer step than the rest, and counts as mostly unobserved, "
            "so the rate of peaks is too high; resample it all to one step."
        )
    return watched


def watch_of_events(labels: pd.Index, years: float) -> pd.Series | None:
    """Evenly from the first event to the last, and into the rest of their years if `years` asks."""
    stamps = read_labels(labels).stamps
    if not (is_dated(stamps) or are_years(stamps)):
        return None
    times = as_years(stamps, 1, False)
    span = np.ptp(times) + (not is_dated(stamps))
    if not 0.5 * years - 1 < span < 1.25 * years + 1:
        warn(
            f"The events span {span:.1f} years, but years is {years:g}; check that it is the time "
            "for which they were watched for."
        )
    if is_dated(stamps):
        first, last = stamps.year.min(), stamps.year.max()
        beyond = max(years - span, 0) / 2
        ends = np.floor(12 * (np.array([times.min() - beyond, times.max() + beyond]) + 0.5))
        ends = ends.clip(12 * first, 12 * last + 11) - 12 * 1970
        months = np.arange(ends[0], ends[1] + 1).astype(int).astype("datetime64[M]")
        index = pd.DatetimeIndex((months + np.timedelta64(14, "D")).astype("datetime64[s]"))
        index = index.tz_localize(getattr(stamps, "tz", None))
    else:
        index = pd.Index(np.arange(int(times.min()), int(times.max()) + 1))
    return pd.Series(years / len(index), index.rename(labels.name))
