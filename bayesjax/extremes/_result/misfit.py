"""A fit's checks of itself. Each is strict enough that a sound record seldom fails it."""

import math

import numpy as np

from bayesjax._data.times import read_labels
from bayesjax.extremes._data.checks import SEASONAL, marks_seasons
from bayesjax.extremes._data.record import Record
from bayesjax.extremes._data.years import TIME
from bayesjax.extremes._result.return_levels import Forecaster, level_draws, median_and_ends

NEGATIVE_LEVELS = (
    "Some return levels or their lower ends are negative, though no value is; if the values cannot "
    "be negative, give positive=True (--positive)."
)
# Of Anderson and Darling's statistic, by whether the data are peaks and the shape is fixed.
_CRITICAL = {(False, False): 1.1, (False, True): 1.25, (True, False): 1.6, (True, True): 2.4}
_CHECKED_DRAWS = 200


def has_negative_levels(record: Record, levels: np.ndarray) -> bool:
    return record.sign < 0 and bool((record.series >= 0).all() and (levels < 0).any())


def level_warnings(forecaster: Forecaster, level: float) -> list[str]:
    """About the 100-year level of minima, at the covariates' means."""
    record = forecaster.record
    if record.sign > 0 or record.peaks is not None:
        return []
    block = forecaster.of_blocks(np.asarray(forecaster.units.means)[:, None])
    draws = level_draws(block, 1 - 0.99 ** (1 / record.per_year))
    ends = median_and_ends(draws[None], forecaster.weights, level)
    return [NEGATIVE_LEVELS] * has_negative_levels(record, ends)


def _drift_notes(record: Record) -> list[str]:
    unordered = record.peaks is not None and record.peaks._watched is None
    if record.slope_names or unordered:
        return []
    timeline = read_labels(record.series.index)
    ranks = record.series.rank().to_numpy()[np.argsort(timeline.elapsed, kind="stable")]
    correlation = np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]
    if abs(correlation) * math.sqrt(len(ranks) - 1) < 3:
        return []
    remedy = "a trend in time, or the current regime" if record.peaks is None else "scale='time'"
    return [
        f"the {record.noun} drift along the record (rank correlation {correlation:.2f}), but "
        f"this fit is stationary; consider {remedy}."
    ]


def _rate_notes(record: Record) -> list[str]:
    """Laplace's test: at a steady rate, peaks fall evenly over the time watched."""
    if record.peaks is None or record.arrivals or (watched := record.peaks._watched) is None:
        return []
    times = read_labels(watched.index.append(record.series.index)).elapsed
    order = np.argsort(times[: len(watched)])
    passed = np.cumsum(shares := watched.to_numpy()[order] / watched.sum()) - shares / 2
    places = np.interp(times[len(watched) :], times[order], passed)
    if abs(places.mean() - 0.5) * math.sqrt(12 * len(places)) < 3:
        return []
    return [
        f"the rate of {record.noun} drifts: {np.mean(places > 0.5):.0%} of them fall in the later "
        "half of the record, but this fit has one rate; consider rate='time' (--rate time)."
    ]


def _season_notes(record: Record) -> list[str]:
    series = record.with_zeros
    if record.peaks is not None or set(record.slope_names) - {TIME} or record.per_year <= 1:
        return []
    seasonal = marks_seasons(series.to_numpy()[None], series.index, 0.003)[0]
    return [f"the {record.noun} {SEASONAL}"] * bool(seasonal)


def _shape_notes(forecaster: Forecaster) -> list[str]:
    shapes, weights = forecaster.theta[2], forecaster.weights
    median, lower, upper = median_and_ends(shapes[None], weights, 0.5)[0]
    if lower == upper or (lower < 0.5 and upper > -0.5):
        return []
    meaning = "a tail of infinite variance" if median > 0 else "values that crowd against a limit"
    return [
        f"a shape of {median:.2f} means {meaning}, which is implausible for most natural "
        "extremes; look for an error or a mixture of causes, or give the shape a prior from "
        "similar records."
    ]


def anderson_darling(forecaster: Forecaster) -> float:
    """Of the record's values, each placed in its own predictive, at random within any range."""
    record, generator = forecaster.record, np.random.default_rng(0)
    size = len(record.series)
    blocks = forecaster.resampled(_CHECKED_DRAWS).of_blocks(record.covariates[:, :size])
    values, ranges, _ = record.modelled()
    ends = []
    for end in [values] if ranges is None else ranges[:2]:
        with np.errstate(all="ignore"):
            u = blocks._reduced((np.asarray(end)[:size, None] - blocks._centre) / blocks._unit)
            below = np.exp(-np.exp(-u)) if record.peaks is None else -np.expm1(-np.maximum(u, 0))
        ends.append(below.mean(axis=1))
    places = ends[0] + generator.uniform(size=size) * (ends[-1] - ends[0])
    # A listed peak may equal the threshold.
    places = np.sort(places).clip(1e-12 if record.peaks is None else 0.25 / size, 1 - 1e-12)
    terms = (2 * np.arange(size) + 1) * (np.log(places) + np.log1p(-places[::-1]))
    return float(-size - terms.mean())


def _fit_notes(forecaster: Forecaster) -> list[str]:
    record, fixed = forecaster.record, np.ptp(forecaster.theta[2, forecaster.weights > 0]) == 0
    # History pulls the fit away from the record's own values, as if fewer parameters were fitted.
    critical = _CRITICAL[record.peaks is not None, bool(fixed)] if record.history is None else 4
    if not (statistic := anderson_darling(forecaster)) > critical:
        return []
    causes = "a mixture of causes" if record.peaks is None else "too mild a threshold"
    return [
        f"the distribution fits the {record.noun} poorly (Anderson-Darling statistic "
        f"{statistic:.1f}, where up to {critical:g} is usual), so the levels may mislead; look at "
        f"the plot for an outlier or {causes}{', or free the shape' * bool(fixed)}."
    ]


def notes(forecaster: Forecaster, is_regime: bool) -> list[str]:
    record = forecaster.record
    found = _rate_notes(record) + _season_notes(record) + _shape_notes(forecaster)
    return found if is_regime else _drift_notes(record) + found + _fit_notes(forecaster)
