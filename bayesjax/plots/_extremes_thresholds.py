"""The figure by which to choose a threshold."""

from typing import Any

from matplotlib.figure import Figure

from bayesjax.extremes import Peaks
from bayesjax.plots._figure import canvas
from bayesjax.plots._style import BAND, FIT, style_axes

_COLUMNS = {"mean_excess": "mean excess", "shape": "shape", "modified_scale": "modified scale"}


def plot_stability(peaks: Peaks, figure: Figure | None, axes: Any) -> Figure:
    table, name = peaks.stability(), peaks._exceedances.name
    sheet = canvas(figure, axes, [*_COLUMNS.values()], lambda new: new.subplots(3, sharex=True))
    for panel, (column, label) in zip(sheet.panels, _COLUMNS.items(), strict=True):
        lower, upper = table[f"{column}_lower"], table[f"{column}_upper"]
        panel.fill_between(table.index, lower, upper, **BAND)
        panel.plot(table[column], "o-", color=FIT, markersize=3.5, linewidth=1.4)
        style_axes(panel, x=f"threshold of {name}", y=label)
    first = sheet.panels[0]
    step = 2 if first.bbox.width > 5 * sheet.figure.dpi else 5
    counts = first.secondary_xaxis("top", xlabel="peaks")
    counts.set_xticks(table.index[::step], [f"{count:,}" for count in table["peaks"].iloc[::step]])
    return sheet.finish()
