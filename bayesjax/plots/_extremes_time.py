"""Extremes against time, with the levels that a fit gives them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesjax._data.times import as_times, is_dated, is_numeric
from bayesjax._math.mixtures import interval_probs
from bayesjax.extremes import ExtremesFit
from bayesjax.extremes._data.imperfect import ENDS
from bayesjax.extremes._data.years import as_years
from bayesjax.plots._style import (
    BAND,
    CHANGE,
    DATA,
    FIT,
    legend_above,
    style_axes,
    time_axis,
    time_name,
)

DOTS: dict[str, Any] = {"color": DATA, "markersize": 4, "markeredgewidth": 0}
_DRAWS, _MOST_POINTS = 1000, 300


def log_if_heavy(axes: Axes, fit: ExtremesFit, low: float, high: float, which: str = "y") -> bool:
    """Use a log axis for positive values that a heavy tail spreads widely."""
    forecaster = fit._forecaster
    heavy = forecaster.record.sign > 0 and forecaster.theta[2] @ forecaster.weights > 0.2
    if not ((heavy or forecaster.record.positive) and 0 < 8 * low < high):
        return False
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
    return True


def typical_events(history: pd.DataFrame) -> pd.Series:
    ends = history.loc[history["event"], ENDS]
    return ends.where(np.isfinite(ends)).mean(axis=1)


def _draw_levels(axes: Axes, fit: ExtremesFit, x: np.ndarray) -> None:
    """At the covariates of each value, which lies at `x`; for a regime, since its start."""
    few = fit._forecaster.resampled(_DRAWS)
    record, rows = few.record, np.argsort(x, kind="stable")
    if fit.changes is not None and len(fit.changes.changepoints):
        rows = rows[fit.changes.changepoints[-1] :]
        for number, place in enumerate(fit.changes.changepoints):
            label = None if number else "change"
            axes.axvline(x[place - 1 : place + 1].mean(), color=CHANGE, linestyle=":", label=label)
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_POINTS).astype(int))]
    rate = (
        few.frequency.rate
        if record.arrivals is None
        else few.frequency.rates(record.arrivals.at_peaks[:, rows])
    )
    each = replace(few.of_blocks(record.covariates[:, rows]), _count=rate / len(rows))
    ends = interval_probs(fit.level)
    for period, dashes in [(2, "--"), (100, "-")]:
        median, lower, upper = np.quantile(each._user(each._draw_quantiles(1 / period)), ends, 1)
        if record.threshold is not None:
            median[record.sign * (median - record.threshold) < 0] = np.nan
        axes.plot(x[rows], median, dashes, color=FIT, linewidth=1.4, label=f"{period}-year level")
    limits = axes.dataLim.intervaly.copy()
    axes.fill_between(x[rows], lower, upper, **BAND)
    # The band may be far wider than the data.
    if log_if_heavy(axes, fit, *limits):
        axes.set_ylim(*np.clip(axes.get_ylim(), limits[0] / 2, limits[1] * 2))
    else:
        axes.set_ylim(*np.clip(axes.get_ylim(), *limits + np.ptp(limits) * np.array([-0.4, 0.4])))


def draw_time(axes: Axes, fit: ExtremesFit) -> None:
    record = fit._forecaster.record
    series, history = record.with_zeros, record.history
    times = as_times(series.index)
    if history is not None and len(history):
        labelled = is_dated(times) or (is_numeric(times) and times[0] != 0)
        x = (
            as_years(times, 1, False)
            if labelled
            else history.index.max() + 1.0 + np.arange(len(times))
        )
        quiet = history["upper" if record.sign > 0 else "lower"].mask(history["event"])
        quiet = quiet.reindex(range(history.index.min(), history.index.max() + 1))
        axes.plot(quiet, color=CHANGE, linewidth=1.2, label="perception threshold")
        axes.plot(typical_events(history), "o", **DOTS)
        axes.vlines(*history[history["event"]].reset_index().to_numpy(float).T[:3], color=DATA)
    else:
        order = times.argsort(kind="stable")
        x = time_axis(times[order], axes)[np.argsort(order)]
    axes.plot(x, series.to_numpy(), "o", **DOTS)
    x = x if record.zeros is None else x[series.to_numpy() != 0]
    if record.ranges is not None and record.resolution is None:
        axes.vlines(x, *np.array(record.ranges[:2])[:, : len(x)], color=DATA, linewidth=1)
    _draw_levels(axes, fit, x)
    legend_above(axes)
    style_axes(axes, x=time_name(series.index), y=str(series.name))
