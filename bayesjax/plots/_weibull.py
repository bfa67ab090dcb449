"""Fitted Weibull densities over their data."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from bayesjax._output.text import span_text
from bayesjax.changepoint import WeibullFit
from bayesjax.plots._figure import canvas
from bayesjax.plots._style import CHANGE, DATA, FIT, style_axes


def plot_densities(fit: WeibullFit, figure: Figure | None, given: Any) -> Figure:
    series, ends = fit._series, fit.segments["size"].cumsum().to_numpy()
    sheet = canvas(
        figure,
        given,
        [f"segment {segment}" for segment in range(len(ends))],
        lambda new: new.subplots(len(ends), sharex=True),
        height=1.2 + 2.4 * len(ends),
    )
    margin = np.nanstd(series.values) / 2
    bottom, top = max(0.0, np.nanmin(series.values) - margin), np.nanmax(series.values) + margin
    x = np.linspace(bottom, top, 401)[1:]
    for segment, (axes, end) in enumerate(zip(sheet.panels, ends, strict=True)):
        start = end - fit.segments["size"][segment]
        seen = series.values[start:end][~np.isnan(series.values[start:end])]
        bins = np.linspace(bottom, top, 6 + int(2 * len(series.values) ** (1 / 3)))
        heights = axes.hist(seen, bins.tolist(), density=True, color="0.85", label="data")[0]
        axes.plot(seen, np.zeros_like(seen), "|", color=DATA, markersize=10, clip_on=False)
        curves = [
            ("mle", "maximum likelihood", CHANGE, "--"),
            ("median", "posterior medians", FIT, "-"),
        ]
        highest = np.max(heights)
        for column, label, colour, style in curves:
            shape, scale = fit.estimates[column][segment]
            density = stats.weibull_min.pdf(x, shape, scale=scale)
            label += f": shape {shape:.3g}, scale {scale:.4g}"
            axes.plot(x, density, style, color=colour, label=label)
            highest = max(highest, density[10:].max())  # below a shape of 1 it is unbounded at 0
        axes.set(xlim=(bottom, top), ylim=(0, 1.4 * highest))
        axes.legend(frameon=False, loc="upper right", fontsize="small")
        style_axes(
            axes, x=series.names[0], y="density", title=span_text(series.index, start, end - 1)
        )
    return sheet.finish()
