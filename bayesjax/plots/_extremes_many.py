"""One result of a batch of GEV fits: a map, or each series with its interval."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesjax._data.times import is_numeric
from bayesjax._runtime.options import one_of
from bayesjax.extremes import ExtremesBatch
from bayesjax.plots._figure import canvas
from bayesjax.plots._style import FIT, plain_text, style_axes

_EAST, _NORTH = ("lon", "longitude", "rlon", "x"), ("lat", "latitude", "rlat", "y")
_MOST_NAMED = 40


def _axis_name(batch: ExtremesBatch, name: Any) -> str:
    coords = batch._layout.coords
    units = coords[name].attrs.get("units") if coords is not None and name in coords else None
    return f"{name} ({units})" if units else str(name)


def _draw_grid(axes: Axes, batch: ExtremesBatch, values: pd.Series) -> Any:
    table = values.unstack()
    if str(table.index.name).lower() in _EAST or str(table.columns.name).lower() in _NORTH:
        table = table.T
    x, y = (side if is_numeric(side) else side.astype(str) for side in table.axes[::-1])
    mesh = axes.pcolormesh(x, y, table.to_numpy(), shading="nearest", rasterized=True)
    axes.set_facecolor("0.9")
    style_axes(axes, x=_axis_name(batch, x.name), y=_axis_name(batch, y.name))
    axes.grid(visible=False)
    return mesh


def _draw_intervals(axes: Axes, table: pd.DataFrame, column: str, label: str) -> None:
    x, values = np.arange(len(table)), table[column]
    if f"{column}_lower" in table:
        axes.vlines(x, table[f"{column}_lower"], table[f"{column}_upper"], color=FIT, alpha=0.5)
    elif f"{column}_sd" in table:
        axes.errorbar(x, values, table[f"{column}_sd"], linestyle="none", color=FIT, alpha=0.5)
        label += ", ± 1 sd"
    axes.plot(x, values, "o", color=FIT, markersize=4)
    if len(table) <= _MOST_NAMED:
        names = [str(name) for name in table.index]
        axes.set_xticks(x, names, rotation=90 * (len(names) * max(map(len, names)) > 60))
        plain_text(*axes.get_xticklabels())
    style_axes(axes, x=str(table.index.name or "series"), y=label)


def plot_batch(
    batch: ExtremesBatch, column: str | None, figure: Figure | None, axes: Any
) -> Figure:
    table, layout = batch.to_frame(), batch._layout
    levels = [name for name in table if str(name).startswith("return_level")]
    column = column or (levels[-3] if levels else "loc")
    one_of("column", column, map(str, table.select_dtypes("number")))
    spread = [dim for dim, axis in zip(layout.dims, layout.axes, strict=True) if len(axis) > 1]
    if len(spread) > 2:
        raise ValueError(
            f"A map has two dimensions, but the series have {spread}; use "
            "to_xarray(), whose variables can be plotted by facet."
        )
    if len(layout.dims) > 1 and spread:
        table = table.droplevel([dim for dim in layout.dims if dim not in spread])
    measured = column in levels or (column in ("loc", "scale") and not batch._logarithmic)
    label = f"{column} ({layout.units})" if layout.units and measured else column
    sheet = canvas(figure, axes, [column], lambda new: new.subplots())
    (panel,) = sheet.panels
    east, north = (next((n for n in table if str(n).lower() in k), None) for k in (_EAST, _NORTH))
    if len(spread) == 2:
        marks = _draw_grid(panel, batch, table[column])
    elif east and north:
        marks = panel.scatter(table[east], table[north], c=table[column])
        style_axes(panel, x=_axis_name(batch, east), y=_axis_name(batch, north))
    else:
        _draw_intervals(panel, table, column, label)
        return sheet.finish()
    bar = sheet.figure.colorbar(marks, cax=panel.inset_axes((1.03, 0, 0.035, 1)), label=label)
    plain_text(bar.ax.yaxis.label)
    return sheet.finish()
