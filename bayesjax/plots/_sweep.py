"""A sweep's summary across its grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesjax._runtime.options import one_of
from bayesjax.plots._figure import canvas
from bayesjax.plots._style import DATA, LINE_STYLES, line_style, style_axes
from bayesjax.studies._sweep.summary import PAIRED_STATISTICS, STATISTICS

_MAX_OUTPUTS, _MAX_TICKS = 4, 6

Names = str | Sequence[str] | None


def _chosen(kind: str, given: str | Sequence[str], choices: Sequence[str]) -> list[str]:
    return [one_of(kind, name, choices) for name in ([given] if isinstance(given, str) else given)]


def _panels(
    summary: pd.DataFrame, bases: pd.Series, outputs: Names, statistics: Names
) -> list[Any]:
    """A row for each output, and in it a column for each statistic that has values."""
    known_names = STATISTICS + PAIRED_STATISTICS * ("pairs" in summary)
    filled = summary[known_names].notna().groupby(bases.to_numpy(), sort=False).any()
    if outputs is None:
        known = filled.index[filled["bias"]]
        outputs = list(known if len(known) else filled.index)[:_MAX_OUTPUTS]
    panels: list[tuple[int, int, str, str]] = []
    for output in _chosen("output", outputs, list(filled.index)):
        usual = STATISTICS[2:] if filled.loc[output, "bias"] else ["mean"]
        wanted = usual if statistics is None else _chosen("statistic", statistics, known_names)
        if shown := [name for name in wanted if filled.loc[output, name]]:
            row = panels[-1][0] + 1 if panels else 0
            panels += [(row, column, output, name) for column, name in enumerate(shown)]
    if not panels:
        raise ValueError(
            "There is nothing to plot: bias, mse, coverage and hit_rate need truth=, and every "
            "statistic needs replicates that did not fail."
        )
    return panels


def _positions(axes: Axes, values: pd.Series) -> np.ndarray:
    """Numbers keep their spacing, on a log scale if they span much. Others are spread evenly."""
    if values.dtype.kind in "if" and np.isfinite(values).all():
        if values.min() > 0 and values.max() >= 30 * values.min():
            axes.set_xscale("log")
        if values.nunique() <= _MAX_TICKS:
            axes.set_xticks(values.unique(), [f"{value:g}" for value in values.unique()])
            axes.minorticks_off()
        elif values.dtype.kind == "i" and axes.get_xscale() == "linear":
            axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True, min_n_ticks=1))
        return values.to_numpy(float)
    codes, names = pd.factorize(values.map(str))
    crowded = sum(map(len, names)) > 24
    tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
    axes.set_xticks(range(len(names)), names, parse_math=False, **tilt)
    axes.set_xlim(-0.5, len(names) - 0.5)
    return codes


def _legend_labels(settings: pd.DataFrame) -> np.ndarray:
    parts = [[f"{name} = {value}" for value in settings[name]] for name in settings]
    return np.array([", ".join(part[at] for part in parts) for at in range(len(settings))])


def _draw(
    axes: Axes,
    rows: pd.DataFrame,
    statistic: str,
    along: pd.Series,
    labels: np.ndarray,
    styles: Any,
) -> None:
    positions = _positions(axes, along)
    for label in dict.fromkeys(labels[rows[statistic].notna()]):
        style = styles.setdefault(label, line_style(len(styles)))
        own = np.flatnonzero(labels == label)
        own = own[np.argsort(positions[own], kind="stable")]
        values, errors = rows[statistic].iloc[own], rows[f"{statistic}_se"].iloc[own]
        axes.errorbar(
            positions[own], values, 1.96 * errors, markersize=4, linewidth=1.2, label=label, **style
        )
    if statistic in ("bias", *PAIRED_STATISTICS):
        axes.axhline(0, color=DATA, linewidth=0.8)


def plot_summary(
    summary: pd.DataFrame,
    outputs: Names,
    statistics: Names,
    x: str | None,
    figure: Figure | None,
    given: Any,
) -> Figure:
    settings = summary.index.to_frame(index=False)
    parts = settings.pop("output").str.extract(r"(?s)^(.*?)(?:\[([\d, ]+)\])?$")
    bases, elements = parts[0], parts[1]
    counts = settings.nunique(dropna=False)
    varying = list(counts.index[counts > 1])
    if x is not None:
        one_of("setting", x, settings.columns)
    elif varying:
        x = counts.idxmax()
    panels = _panels(summary, bases, outputs, statistics)

    lines, columns = panels[-1][0] + 1, max(panel[1] for panel in panels) + 1
    sheet = canvas(
        figure,
        given,
        [f"{statistic} of {output}" for *_, output, statistic in panels],
        lambda new: [
            new.add_subplot(lines, columns, row * columns + column + 1)
            for row, column, *_ in panels
        ],
        width=max(2.9 * columns, 5.5),
        height=2.2 * lines + 1.3,
    )
    styles: dict[str, Any] = {}
    handles: dict[str, Any] = {}
    for axes, (*_, output, statistic) in zip(sheet.panels, panels, strict=True):
        own = (bases == output).to_numpy()
        if elements[own].notna().all():
            flat = not elements[own].str.contains(",").any()
            name, along, others = "element", elements[own].astype(int if flat else str), varying
        else:
            along = settings[x][own] if x else pd.Series([""] * own.sum())
            name, others = x or "", [other for other in varying if other != x]
        _draw(axes, summary[own], statistic, along, _legend_labels(settings[others][own]), styles)
        style_axes(axes, x=name, y=statistic.replace("mse", "MSE").replace("_", " "))
        axes.set_title(output, fontsize="medium", parse_math=False)
        handles |= {str(bars.get_label()): bars for bars in axes.containers}
    marks = {label: handles[label] for label in styles if label}
    if 0 < len(marks) <= LINE_STYLES:
        sheet.legend(marks)
    return sheet.finish()
