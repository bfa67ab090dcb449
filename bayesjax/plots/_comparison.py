"""Samplers' errors against their run times."""

import math
from typing import Any

import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from bayesjax.plots._figure import canvas
from bayesjax.plots._style import line_style, style_axes


def plot_errors(table: pd.DataFrame, figure: Figure | None, axes: Any) -> Figure:
    targets = dict(list(table.groupby("target", sort=False)))
    if not targets:
        raise ValueError("The table has no rows; give one from compare_samplers.")
    shape = math.ceil(len(targets) / 2), min(len(targets), 2)
    sheet = canvas(
        figure,
        axes,
        [*map(str, targets)],
        lambda new: [new.add_subplot(*shape, at + 1) for at in range(len(targets))],
        height=1.5 + 3 * shape[0],
    )
    styles = {name: line_style(at) for at, name in enumerate(sorted(table["sampler"].unique()))}
    marks: dict[str, Any] = {}
    flags: dict[str, Any] = {}
    for panel, (target, rows) in zip(sheet.panels, targets.items(), strict=True):
        for name, own in rows.sort_values("draws").groupby("sampler"):
            (marks[str(name)],) = panel.loglog(
                own["run_seconds"], own["error"], label=name, **styles[name]
            )
        flagged = rows[rows["flag"] != ""]
        if len(flagged):
            (flags["flagged"],) = panel.plot(
                flagged["run_seconds"], flagged["error"], "kx", markersize=13, label="flagged"
            )
        panel.margins(0.15)
        for axis in (panel.xaxis, panel.yaxis):
            low, high = axis.get_view_interval()
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
            axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
            axis.set_minor_formatter(ticker.NullFormatter())
        style_axes(
            panel, x="seconds a run, without compilation", y="largest error", title=str(target)
        )
    sheet.legend(marks | flags)
    return sheet.finish()
