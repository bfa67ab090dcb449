"""The figure of a direction backtest."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayesjax._data.times import label_text
from bayesjax._output.numbers import chance_text
from bayesjax.direction import DirectionForecast
from bayesjax.plots._figure import canvas
from bayesjax.plots._style import CHANGE, DATA, FIT, plain_text, style_axes

_CONTENTS = ("the ROC curves", "the AUC at each setting", "the graph", "each series' part")
_LABELS = {1: ("up", FIT, "^"), -1: ("down", CHANGE, "v"), 0: ("no label", "0.75", "o")}
_CURVES = {"combined": (FIT, "-"), "graph": (CHANGE, "--"), "momentum": (DATA, ":")}
_NAMED_NODES = 7
_LONGEST_NAME = 22


def _lay_out(figure: Figure) -> list[Any]:
    upper, lower = figure.subfigures(2, squeeze=False).flat
    return [
        upper.subplots(1, 2, width_ratios=[1, 1.3]),
        lower.subplots(1, 2, width_ratios=[1.5, 1]),
    ]


def plot_forecast(run: DirectionForecast, period: Any, figure: Figure | None, axes: Any) -> Figure:
    row = run._row(period)
    sheet = canvas(figure, axes, _CONTENTS, _lay_out)
    sheet.require_own_x(*range(len(_CONTENTS)))
    curves, grid, graph, drivers = sheet.panels
    _draw_roc(curves, run)
    _draw_grid(grid, run)
    table = run.explain(period).head(_NAMED_NODES)
    _draw_graph(graph, run, row, list(table.index))
    others = np.array([name != run.target for name in table.index], dtype=bool)
    _draw_drivers(drivers, table[others])
    title = f"Score {run.graph['score'].iloc[row]:+.3g}"
    if run.mode == "forecast":
        title += f"; own label {table['contribution'][~others].sum():+.3g}"
    _title(drivers, title)
    return sheet.figure


def _title(axes: Axes, text: str) -> None:
    plain_text(axes.set_title(text, loc="left", fontsize="medium"))


def _short(name: Any) -> str:
    text = str(name)
    return text if len(text) <= _LONGEST_NAME else f"{text[:11]}…{text[-10:]}"


def _draw_roc(axes: Axes, run: DirectionForecast) -> None:
    up = run.outcomes
    axes.plot([0, 1], [0, 1], color="0.85", linewidth=0.8)
    names = [name for name in _CURVES if name in run.report.index]
    if up.nunique() == 2:
        for name in names:
            passed = np.cumsum(
                (up * 1).groupby(-run._rankings[name]).agg(["sum", "size"]).values, 0
            )
            ups, both = np.vstack([[0, 0], passed]).T
            label = f"{name} {run.report.loc[name, 'auc']:.3f}"
            false_rate = (both - ups) / (both - ups)[-1]
            colour, dashes = _CURVES[name]
            axes.plot(false_rate, ups / ups[-1], color=colour, linestyle=dashes, label=label)
        axes.legend(loc="lower right", frameon=False, title="AUC", alignment="left")
    title = f"ROC of the {run.mode} of {_short(run.target)}"
    style_axes(axes, x="share of downs called up", y="share of ups called up", title=title)


def _draw_grid(axes: Axes, run: DirectionForecast) -> None:
    grid = run.grid
    image = axes.imshow(grid, cmap="Blues", vmin=0.5, vmax=1, aspect="auto", origin="lower")
    if max(grid.shape) <= 10:
        for (y, x), area in np.ndenumerate(grid):
            colour = "white" if area > 0.8 else "black"
            text = "-" if np.isnan(area) else f"{area:.2f}"
            axes.text(x, y, text, color=colour, ha="center", va="center", fontsize="small")
    else:
        axes.figure.colorbar(image, ax=axes)
    for axis, values in [(axes.xaxis, grid.columns), (axes.yaxis, grid.index)]:
        places = range(0, len(values), -(-len(values) // 10))
        axis.set_ticks(places, [f"{values[place]:.3g}" for place in places])
    axes.set(xlabel="μ", ylabel=grid.index.name)
    _title(axes, "AUC of the graph's score at each setting")


def _draw_graph(axes: Axes, run: DirectionForecast, row: int, named: list[Any]) -> None:
    """Nodes on a circle from the target at the top, the most influential nearest to it."""
    inputs, weights = run._graph_inputs, run._weights(row)
    nodes = np.flatnonzero(run._present(row))
    nodes = nodes[np.lexsort([-inputs.influence[row, nodes], nodes != inputs.target])]
    ranks = np.arange(len(nodes))
    # The named nodes get room for their names, and the others share the rest of the circle.
    steps = (ranks + 1) // 2
    near = _NAMED_NODES // 2
    turns = np.interp(steps, [0, near, max(len(nodes) / 2 + 0.25, near + 1)], [0, 0.27, 0.5])
    angles = 2 * np.pi * turns * (-1) ** ranks
    places = np.column_stack([np.sin(angles), np.cos(angles)])
    for a, b in zip(*np.nonzero(np.triu(weights[np.ix_(nodes, nodes)])), strict=True):
        direct = nodes[a] == inputs.target
        width = 0.4 + 4 * weights[nodes[a], nodes[b]]
        colour, layer = ("black", 1.5) if direct else ("0.75", 1)
        axes.plot(*places[[a, b]].T, color=colour, linewidth=width, zorder=layer)
    is_target = nodes == inputs.target
    sizes = np.where(is_target, 200, np.where(ranks < _NAMED_NODES, 110, 45))
    for label, (_, colour, marker) in _LABELS.items():
        own = inputs.labels[row, nodes] == label
        edges = np.where(is_target[own], "black", "white").tolist()
        x, y = places[own].T
        axes.scatter(x, y, s=sizes[own], c=colour, marker=marker, edgecolors=edges, zorder=2)
    for (x, y), name in zip(places, inputs.names[nodes], strict=True):
        if name in named:
            side = "center" if abs(x) < 0.01 else "left" if x > 0 else "right"
            where = 1.12 * x, 1.19 * y
            plain_text(axes.text(*where, _short(name), ha=side, va="center", fontsize="small"))
    keys = [
        Line2D([], [], marker=marker, linestyle="", color=colour, label=text)
        for text, colour, marker in _LABELS.values()
    ]
    seen = "period before" if run.mode == "forecast" else "same period"
    axes.legend(
        handles=keys, loc="lower left", frameon=False, fontsize="small", title=seen, borderpad=0
    )
    axes.set(xlim=(-2.5, 2.5), ylim=(-1.15, 1.35))
    axes.set_axis_off()
    outcome = "up" if run.outcomes.iloc[row] else "not up"
    when = label_text(run.scores.index, row)
    _title(axes, f"{when}: P(up) {chance_text(run.scores.iloc[row])}, and it was {outcome}")


def _draw_drivers(axes: Axes, table: Any) -> None:
    colours = [_LABELS[label][1] for label in table["label"]]
    bars = axes.barh(range(len(table)), table["contribution"].abs(), color=colours, height=0.6)
    for bar, label in zip(bars, table["label"], strict=True):
        if label < 0:
            bar.set(hatch="///", edgecolor="white", linewidth=0)
    axes.bar_label(
        bars, [f"{part:+.2g}" for part in table["contribution"]], padding=2, size="small"
    )
    names = [_short(name) for name in table.index]
    axes.set_yticks(range(len(table)), names, fontsize="small", parse_math=False)
    axes.set_xlim(0, 1.35 * max(table["contribution"].abs(), default=0) or 1)
    axes.invert_yaxis()
    style_axes(axes, x="size of each other series' part")
    axes.grid(False)
    axes.locator_params(axis="x", nbins=3)
