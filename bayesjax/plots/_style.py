"""One look for every figure, set on each axes so that Matplotlib's defaults stay as they are."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
DATA, FIT, CHANGE = "#595959", "#0072B2", "#D55E00"
FIGURE_OPTIONS: dict[str, Any] = {"figsize": (8.5, 6.5), "layout": "constrained"}


def tidy(axes: Axes, *, x: str = "", y: str = "") -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="0.92", linewidth=0.8)
    axes.set_axisbelow(True)
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)


def time_axis(axes: Axes, index: pd.Index) -> np.ndarray:
    """Label the x axis by the index, and give each point's coordinate on it."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(tz=index.tz)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=index.tz))
        return dates.date2num((index if index.tz is None else index.tz_convert(None)).to_numpy())
    if pd.api.types.is_any_real_numeric_dtype(index.dtype) and index.is_monotonic_increasing:
        whole = index.dtype.kind in "iu"
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=whole, steps=[1, 2, 5, 10]))
        return index.to_numpy(dtype=float)

    def name(position: float, _: int) -> str:
        return str(index[int(position)]).replace("$", r"\$") if 0 <= position < len(index) else ""

    axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    axes.xaxis.set_major_formatter(ticker.FuncFormatter(name))
    return np.arange(len(index), dtype=float)
