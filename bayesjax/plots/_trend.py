"""The fan chart of a trend."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from bayesjax._output.numbers import percent_text
from bayesjax.plots._changepoint import draw_change_probs
from bayesjax.plots._figure import canvas
from bayesjax.plots._style import CHANGE, DATA, FIT, legend_above, style_axes, time_axis, time_name
from bayesjax.trend import TrendFit
from bayesjax.trend._result.decisions import describe

_INNER_LEVELS = (0.8, 0.5)


def plot_fan(
    fit: TrendFit,
    labels: pd.Index,
    design: pd.DataFrame,
    capacity: float | None,
    level: float,
    figure: Figure | None,
    given: Any,
) -> Figure:
    analysis, probs = fit._analysis, fit.start_probs
    contents = ["the forecast"] + ["P(latest change)"] * (probs is not None)
    heights = [4, 1][: len(contents)]
    sheet = canvas(
        figure,
        given,
        contents,
        lambda new: new.subplots(len(heights), sharex=True, height_ratios=heights),
        first_alone=True,
    )
    panels = sheet.panels
    # A learned start has intervals only from the last value on.
    past = analysis.used if probs is None else analysis.used.take(slice(-1, None))
    rows = pd.concat([analysis.spec.design(past.regressors), design])
    fanned = past.labels.append(labels)
    rows = rows.set_axis(fanned)[~fanned.duplicated()].sort_index()
    everything = analysis.data.labels.append(labels).unique().sort_values()
    x = pd.Series(time_axis(everything, *panels), everything)

    axes, values = panels[0], analysis.data.values.dropna()
    size = float(np.clip(40 / len(values) ** 0.5, 1.5, 5))
    fitted = values.index.isin(analysis.used.labels)
    for shown, face, name in ((fitted, DATA, "data"), (~fitted, "white", "not fitted")):
        if shown.any():
            style: dict[str, Any] = {"markerfacecolor": face, "markersize": size, "zorder": 3}
            axes.plot(
                x.loc[values.index[shown]], values[shown], "o", color=DATA, label=name, **style
            )
    if probs is not None and (history := fit.fitted) is not None:
        _draw_history(axes, x.loc[history.index].to_numpy(), history)
        if len(wild := values[values.index.isin(fit.outliers)]):
            axes.plot(x.loc[wild.index], wild, "x", color=CHANGE, label="outlier", zorder=4)
    _draw_fan(axes, fit, x.loc[rows.index].to_numpy(), rows, level)
    if capacity is not None:
        axes.axhline(capacity, color=CHANGE, linestyle="--", linewidth=1.2, label="capacity")
    legend_above(axes)
    time = time_name(analysis.data.labels)
    style_axes(axes, x=time, y=str(values.name))

    if probs is not None and len(panels) > 1:
        at = x.loc[probs.index].to_numpy()
        label = draw_change_probs(panels[1], at, probs.to_numpy(), contents[1])
        panels[1].set_xlim(axes.get_xlim())
        style_axes(panels[1], x=time, y=label)
    return sheet.finish()


def _draw_history(axes: Axes, x: np.ndarray, history: pd.DataFrame) -> None:
    axes.plot(x, history["mean"], color=FIT, linewidth=0.8, label="fitted")
    if np.ptp(history["mean"] - history["trend"]) > 0.05 * np.ptp(history["mean"]):
        axes.plot(x, history["trend"], color=CHANGE, linewidth=1.2, label="trend", zorder=4)


def _draw_fan(axes: Axes, fit: TrendFit, x: np.ndarray, rows: pd.DataFrame, level: float) -> None:
    mixture = fit._analysis.predict(rows)
    table = describe(mixture, level)
    middle = "median" if "median" in table else "mean"
    axes.plot(x, table[middle], color=FIT, linewidth=1.8, label=middle)
    levels = [level, *(inner for inner in _INNER_LEVELS if inner < level)]
    for probability, shade in zip(levels, (0.14, 0.28, 0.45), strict=False):
        band = describe(mixture, probability)
        opaque = 1 - shade * (1 - np.array(to_rgb(FIT)))  # so that the legend matches
        label = percent_text(probability)
        axes.fill_between(x, band["lower"], band["upper"], color=opaque, linewidth=0, label=label)
