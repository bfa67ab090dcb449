"""Time against the length of the series."""

import itertools

import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from bayesjax.plots._style import CHANGE, DATA, FIT, style_axes

_OUR_COLOURS = [FIT, "#56B4E9", "#000000"]
_PEER_COLOURS = [CHANGE, "#009E73", "#CC79A7", "#E69F00", DATA]


def plot_scaling(table: pd.DataFrame) -> Figure:
    """One line for each `method`, of `warm s` against `points`. The peers' lines are dashed."""
    figure = Figure(figsize=(8.5, 5), layout="constrained")
    axes = figure.subplots()
    ours, peers = itertools.cycle(_OUR_COLOURS), itertools.cycle(_PEER_COLOURS)
    timed = table.dropna(subset="warm s").sort_values("points", kind="stable")
    for method, marker in zip(table["method"].unique(), itertools.cycle("osD^vPX*")):
        rows, is_ours = timed[timed["method"] == method], method.startswith("bayesjax")
        axes.loglog(
            rows["points"],
            rows["warm s"],
            linestyle="-" if is_ours else "--",
            linewidth=2.2 if is_ours else 1.3,
            color=next(ours if is_ours else peers),
            marker=marker,
            markersize=5,
            label=method,
        )
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    style_axes(axes, x="points", y="seconds, warm")
    return figure
