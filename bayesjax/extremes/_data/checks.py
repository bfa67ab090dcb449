"""Records that cannot be fitted, and records that can be but perhaps should not.

The `marks_` functions take a series a row, with NaN where it is missing, so that they also screen a
batch.
"""

import numpy as np
import pandas as pd
from scipy import special

from bayesjax._data.checks import coded_values
from bayesjax._data.times import as_times, counts_rows, is_dated, is_numeric, label_text
from bayesjax.extremes._data.covariates import independent
from bayesjax.extremes._data.imperfect import rounding_step, true_threshold
from bayesjax.extremes._data.record import Record
from bayesjax.extremes._pure import FEWEST_VALUES, can_be_fitted

_MAX_VALUES = 100_000
SEASONAL = (
    "differ with the time of year, but this fit takes all blocks as alike; use yearly blocks, or "
    "covariates for the season."
)


def fewest_values(slopes: int) -> int:
    return FEWEST_VALUES + 2 * slopes


def require_information(record: Record) -> None:
    values, fewest = record.series.to_numpy(), fewest_values(len(record.covariates))
    noun = record.noun + " above zero" * (record.zeros is not None)
    remedy = "give a longer record" if record.peaks is None else "choose a milder threshold"
    if len(values) < fewest:
        raise ValueError(
            f"A fit needs at least {fewest} {noun}, but there are {len(values)}; {remedy}."
        )
    if record.points > _MAX_VALUES:
        raise ValueError(f"A fit takes at most {_MAX_VALUES:,} {noun}; use longer blocks.")
    if not can_be_fitted(values):
        distinct = " or ".join(f"{value:g}" for value in np.unique(values))
        raise ValueError(
            f"The {noun} are all {distinct}, and constant or two-valued data have no tail "
            "to fit; check the column."
        )
    _, ranges, threshold = record.modelled()
    if ranges is not None and not -np.inf < ranges.upper.min() < ranges.lower.max():
        raise ValueError(
            f"The ranges of the {noun} all overlap, or one allows no positive value, so they show "
            "no spread; check resolution and the ranges."
        )
    if threshold is not None and not np.isfinite(threshold):
        raise ValueError("positive needs a threshold above zero.")
    _require_independent(record)


def _require_independent(record: Record) -> None:
    by_loc, by_scale = record.layout.split(record.covariates)
    groups = [(record.layout.loc, by_loc), (record.layout.scale, by_scale)]
    groups += [(record.arrivals.names, record.arrivals.watched)] if record.arrivals else []
    for names, rows in groups:
        if names and not independent(rows):
            raise ValueError(
                f"Among the covariates {', '.join(names)}, one is constant or follows from the "
                "others; leave it out."
            )
    values = record.series.to_numpy()
    if len(by_loc) and record.history is None and not independent([*by_loc, values]):
        raise ValueError(f"The covariates give the {record.noun} exactly, so nothing is random.")


def marks_ties(values: np.ndarray) -> np.ndarray:
    """One value makes up a quarter of the series."""
    ordered, counts = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1)
    ends = np.arange(values.shape[1]) + np.maximum(4, np.ceil(counts / 4)).astype(int)[:, None] - 1
    later = np.take_along_axis(ordered, ends % max(values.shape[1], 1), axis=1)
    return ((later == ordered) & (ends < values.shape[1])).any(axis=1)


def marks_zeros(values: np.ndarray) -> np.ndarray:
    """The least value is 0, and it either repeats or stands apart."""
    zeros, above = (values == 0).sum(axis=1), values > 0
    mean = np.where(above, values, 0).sum(axis=1) / np.maximum(above.sum(axis=1), 1)
    apart = np.where(above, values, np.inf).min(axis=1, initial=np.inf) > mean / 3
    return ~(values < 0).any(axis=1) & (zeros + apart > 1)


def marks_sparse_start(values: np.ndarray, index: pd.Index) -> np.ndarray:
    """Marks each value before which, for ten years or more, few years have one. In time order."""
    times = as_times(index)
    if counts_rows(index) or not (is_dated(times) or is_numeric(times)):
        return np.zeros(values.shape, bool)
    years, seen = np.asarray(times.year if is_dated(times) else times, float), ~np.isnan(values)
    span, before = years - years[seen.argmax(axis=1)][:, None], seen.cumsum(axis=1) - 1
    latest = np.maximum.accumulate(np.where(seen, years, -np.inf), axis=1)
    after_gap = np.diff(latest.clip(years.min()), axis=1, prepend=years.min()) > 2
    few = (4 * before <= span) & (2 * before <= seen.sum(axis=1, keepdims=True))
    return seen & after_gap & few & (span >= 10)


def marks_seasons(values: np.ndarray, index: pd.Index, chance: float) -> np.ndarray:
    """By Kruskal and Wallis's test of the blocks within a year, which errs with this chance."""
    if not is_dated(dates := as_times(index)):
        return np.zeros(len(values), bool)
    ranks = pd.DataFrame(values.T).rank()
    months = (ranks - ranks.mean()).groupby(dates.month.to_numpy())
    between = (months.sum() ** 2 / months.count()).sum() / ranks.var()
    return np.asarray(special.chdtrc((months.count() > 0).sum() - 1, between) < chance)


def _old_events(record: Record) -> list[str]:
    if record.peaks is not None or record.history is not None:
        return []
    series = record.sign * record.series.iloc[as_times(record.series.index).argsort()]
    starts = np.flatnonzero(marks_sparse_start(series.to_numpy()[None], series.index)[0])
    if not len(starts):
        return []
    early, later = series.iloc[: starts[-1]], series.iloc[starts[-1] :]
    if early.median() <= later.quantile(0.75):
        return []
    return [
        f"Before {label_text(later.index, 0)} the record is mostly gaps, and its {len(early)} "
        "value(s) there are extreme. If they are known only for being so, counting them as "
        "ordinary years exaggerates the levels; give them as historical=Historical(start, end, "
        "threshold, events) (--historical)."
    ]


def _rounded_peaks(record: Record) -> list[str]:
    """Rounding moves the threshold by up to half a step, which a large sample notices."""
    values = record.sign * record.series.to_numpy()
    if record.peaks is None or (step := rounding_step(values)) is None:
        return []
    threshold = record.sign * record.peaks.threshold
    moved = abs(true_threshold(values, threshold, step, record.peaks._listed) - threshold)
    if max(1.25 * moved * len(values) ** 0.5, 2 * step) < np.median(values) - threshold:
        return []
    return [
        f"The {record.noun} are rounded to steps of {step:g}, which is coarse enough to bias the "
        f"scale and the shape; give resolution={step:g} (--resolution {step:g})."
    ]


def tie_warnings(record: Record) -> list[str]:
    """Of repeated values, about which the density of a continuous model can grow without bound."""
    values, size = record.exact, len(record.series)
    if record.peaks is None and record.zeros is None and marks_zeros(values[None])[0]:
        return [
            f"Zero is the value of {(values == 0).sum():,} of the {size:,} {record.noun}, which "
            "distorts the fit of the others; give zeros=True (--zeros) for a mass at zero, or NaN "
            "if nothing was measured."
        ]
    if not marks_ties(values[None])[0]:
        return []
    counts, step = pd.Series(values).value_counts(), rounding_step(values)
    return [
        f"{counts.iloc[0]:,} of the {size:,} {record.noun} equal {counts.index[0]:g}, but the "
        "model is of continuous values, so its scale and shape may mislead; if they are rounded "
        f"give resolution={step or ''} (--resolution), and if that is a limit of detection give "
        "ranges=."
    ]


def is_degenerate(record: Record) -> bool:
    """Zeros give the posterior a spike, in which a sampler would run long in vain."""
    return record.peaks is None and bool(marks_zeros(record.exact[None])[0])


def record_warnings(record: Record) -> list[str]:
    codes = coded_values(record.series.to_numpy(), record.series.index)
    rounding = [] if record.resolution else _rounded_peaks(record)
    return [*record.warnings, *codes, *(rounding or tie_warnings(record)), *_old_events(record)]
