"""The figure of a change-point posterior."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesjax._output.numbers import percent_text
from bayesjax._output.text import change_text
from bayesjax.changepoint import ChangepointPosterior
from bayesjax.plots._figure import canvas
from bayesjax.plots._style import (
    BAND,
    CHANGE,
    FIT,
    POINTS,
    legend_above,
    style_axes,
    time_axis,
    time_name,
)
from bayesjax.plots._thinning import MOST_POINTS, bulk, envelope, totals

_MAX_COLUMNS = 4
_MAX_HISTOGRAMS = 8
_MAX_MARKED_CHANGES = 40
_MAX_BARS = 40


def plot_posterior(
    posterior: ChangepointPosterior, figure: Figure | None, axes: Any = None
) -> Figure:
    series = posterior._series
    names = series.names[:_MAX_COLUMNS]

    def lay_out(figure: Figure) -> Any:
        heights = [3.4 / len(names) ** 0.5] * len(names) + [1.1, 0.9]
        panels = figure.subplots(len(heights), height_ratios=heights)
        for panel in panels[:-2]:
            panel.sharex(panels[-2])
            panel.tick_params(labelbottom=False)
        return panels

    contents = [*(f"the data of {name}" for name in names), "P(change)", "the number of changes"]
    sheet = canvas(figure, axes, contents, lay_out, first_alone=True)
    fits, rest = sheet.panels[: len(names)], sheet.panels[len(names) :]
    if rest:
        sheet.require_own_x(len(contents) - 1)
    x = time_axis(series.index, *fits, *rest[:1])
    per = "" if series.inputs.sizes is None else f" / {series.inputs.given[-1]}"
    for column, panel in enumerate(fits):
        _draw_fit(panel, posterior, x, column)
        style_axes(panel, x=time_name(series.index), y=names[column] + per)
    partial = len(fits) < len(series.names)
    legend_above(fits[0], title=f"{len(fits)} of {len(series.names)} columns" if partial else None)
    if rest:
        label = draw_change_probs(rest[0], x, posterior.location_probs, "P(change)")
        rest[0].set_xlim(fits[0].get_xlim())
        style_axes(rest[0], x=time_name(series.index), y=label)
        _draw_counts(rest[1], posterior.count_probs)
    return sheet.finish()


def plot_places(
    posterior: ChangepointPosterior, count: int, figure: Figure | None, axes: Any = None
) -> Figure:
    if not 1 <= count <= _MAX_HISTOGRAMS:
        raise ValueError(
            f"plot_places draws 1 to {_MAX_HISTOGRAMS} changes, not {count}; give changes=, or "
            "use plot()."
        )
    index = posterior._series.index
    probs = posterior._configurations.place_probs(count)[:, 1 : len(index)]
    # On the whole of a long series each histogram would be a hairline, so each gets its own span.
    whole = len(index) <= MOST_POINTS
    sheet = canvas(
        figure,
        axes,
        [f"change {number + 1}" for number in range(count)],
        lambda figure: figure.subplots(count, sharex=whole, sharey=whole),
        height=1.2 + 1.6 * count,
    )
    x = time_axis(index, *sheet.panels)
    for number, (panel, own) in enumerate(zip(sheet.panels, probs, strict=True), 1):
        span = slice(0, len(own)) if whole else bulk(own, margin=10)
        heights, edges, label = own[span], x[span.start : span.stop + 1], "probability"
        if len(heights) > MOST_POINTS:
            heights, edges, width = totals(edges, heights)
            label += f"\nin {width:,} points"
        panel.stairs(heights, edges, fill=True, color=CHANGE, linewidth=0.8, edgecolor=CHANGE)
        between = change_text(index, int(np.argmax(own)) + 1)
        title = f"Change {number} of {count}: most probably {between}"
        style_axes(panel, x=time_name(index), y=label, title=title)
    return sheet.finish()


def draw_change_probs(axes: Axes, x: np.ndarray, probs: np.ndarray, label: str) -> str:
    """Entry t of `probs` is drawn between points t - 1 and t. Gives the label for the y axis."""
    heights = probs[1:]
    if len(x) <= MOST_POINTS:
        axes.vlines(_between(x), 0, heights, color=CHANGE, linewidth=2)
    else:
        heights, edges, width = totals(x, heights)
        axes.stairs(heights, edges, fill=True, color=CHANGE, linewidth=0.5, edgecolor=CHANGE)
        label = f"changes in\n{width:,} points"
    axes.set_ylim(0, max(1.08 * heights.max(initial=0), 0.1))
    return label


def _between(x: np.ndarray) -> np.ndarray:
    """Entry c - 1 is where change point c is drawn: between the two points that it parts."""
    return (x[:-1] + x[1:]) / 2


def _fitted(posterior: ChangepointPosterior, y: np.ndarray, column: int) -> tuple[Any, str]:
    """The middle, lower and upper curves, one row a point, and what they are."""
    if posterior._curve is not None:
        return posterior._curve[
            :, column
        ], f"best segments, with {percent_text(posterior.level)} band"
    owners = np.searchsorted(posterior.changepoints, np.arange(len(y)), side="right")
    quartiles = pd.Series(y).groupby(owners).quantile([0.5, 0.25, 0.75]).to_numpy()
    return quartiles.reshape(-1, 3)[owners], "each segment's median and quartiles"


def _draw_fit(axes: Axes, posterior: ChangepointPosterior, x: np.ndarray, column: int) -> None:
    y, changes = posterior._series.values.reshape(len(x), -1)[:, column], posterior.changepoints
    if (sizes := posterior._series.inputs.sizes) is not None:
        y = y / np.where(sizes > 0, sizes, np.nan)
    curves, label = _fitted(posterior, y, column)
    if len(x) <= MOST_POINTS:
        size = float(np.clip(40 / len(x) ** 0.5, 1.2, 4.5))
        axes.plot(x, y, "o", color=POINTS, markersize=size, markeredgewidth=0, label="data")
        # A NaN at each change breaks the line there.
        at, middle, lower, upper = np.insert(np.column_stack([x, curves]), changes, np.nan, 0).T
        axes.plot(at, middle, color=FIT, linewidth=1.8, label=label)
        axes.fill_between(at, lower, upper, **BAND)
    else:
        axes.fill_between(*envelope(x, y, y), color="0.8", linewidth=0.5, label="range of the data")
        if len(changes) <= _MAX_MARKED_CHANGES:
            axes.fill_between(*envelope(x, curves[:, 1], curves[:, 2]), **BAND)
        else:
            label = f"range of the {len(changes) + 1:,} best segments"
        axes.fill_between(*envelope(x, curves[:, 0], curves[:, 0]), color=FIT, label=label)

    if len(wild := posterior.outliers):
        ring: dict[str, Any] = {
            "markerfacecolor": "none",
            "markeredgecolor": CHANGE,
            "markersize": 7,
        }
        axes.plot(x[wild], y[wild], "o", label="outlier", **ring)

    # The band of a very short segment must not flatten the data.
    low, high, span = np.nanmin(y), np.nanmax(y), np.nanmax(y) - np.nanmin(y)
    bottom, top = axes.get_ylim()
    if span > 0:
        bottom, top = max(bottom, low - span / 2), min(top, high + span / 2)
    if 0 < len(changes) <= _MAX_MARKED_CHANGES:
        line: dict[str, Any] = {"color": CHANGE, "linestyle": "--", "linewidth": 1}
        place = axes.get_xaxis_transform()
        axes.vlines(_between(x)[changes - 1], 0, 1, transform=place, label="change", **line)
    axes.set_ylim(bottom, top)


def _draw_counts(axes: Axes, probs: np.ndarray) -> None:
    span = bulk(probs, margin=1)
    counts = np.arange(span.start, span.stop)
    if len(counts) > _MAX_BARS:
        axes.stairs(probs[span], np.append(counts, span.stop) - 0.5, fill=True, color=FIT)
    else:
        bars = axes.bar(counts, probs[span], width=0.6, color=FIT)
        if len(counts) <= 15:
            texts = [f"{chance:.2f}" if chance >= 0.005 else "" for chance in probs[span]]
            axes.bar_label(bars, texts, fontsize="small", padding=1)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    axes.set_xlim(counts[0] - 0.6, max(counts[-1], counts[0] + 4) + 0.6)
    axes.set_ylim(0, 1.3 * probs.max())
    axes.set_yticks([tick for tick in axes.get_yticks() if tick <= min(1, 1.3 * probs.max())])
    style_axes(axes, x="number of changes", y="probability")
