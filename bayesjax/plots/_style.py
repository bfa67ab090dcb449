"""One look for every figure, set on each axes so that Matplotlib's defaults stay as they are."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, font_manager, ft2font, rcParams, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.text import Text

from bayesjax._data.times import is_numeric

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
DATA, FIT, CHANGE = "#595959", "#0072B2", "#D55E00"
POINTS = "0.55"  # lighter than FIT, so that in grey a line stands out from its data
COLOURS = (FIT, CHANGE, "#009E73", "#000000", "#CC79A7", "#E69F00")
BAND: dict[str, Any] = {"color": FIT, "alpha": 0.2, "linewidth": 0}
FIGURE_OPTIONS: dict[str, Any] = {"figsize": (8.5, 6.5), "layout": "constrained"}

_MARKERS, _DASHES = "os^Dv", ("-", "--", ":", "-.")
LINE_STYLES = len(_MARKERS) * len(_DASHES)
_FONT_HINTS = ("cjk", "gothic", "nanum", "hiragino", "meiryo")


def _has_glyph(font: font_manager.FontEntry, letter: str) -> bool:
    try:
        return bool(ft2font.FT2Font(font.fname).get_char_index(ord(letter)))
    except (OSError, RuntimeError):  # removed or damaged since Matplotlib listed it
        return False


@functools.lru_cache(maxsize=1)
def _fallback_fonts(installed: int) -> tuple[str, ...]:
    """A font for Korean and one for Japanese, if installed. The count renews the cache."""
    fonts = [font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name]
    fonts.sort(
        key=lambda font: (
            not any(hint in font.name.lower() for hint in _FONT_HINTS),
            font.weight not in (400, "normal"),
            font.name,
        )
    )
    # The second letter is a kanji that Korean fonts lack.
    found = (next((f.name for f in fonts if _has_glyph(f, letter)), None) for letter in "강込")
    return tuple(dict.fromkeys(filter(None, found)))


def _font_families() -> list[str]:
    return [*rcParams["font.family"], *_fallback_fonts(len(font_manager.fontManager.ttflist))]


def plain_text(*artists: Artist | None) -> None:
    """Show the text in these labels or legends as it was typed, and in a font that has it."""
    for artist in filter(None, artists):
        for text in artist.findobj(Text):
            text.set(parse_math=False, usetex=False, fontfamily=_font_families())


def line_style(number: int) -> dict[str, Any]:
    """The style of one line among several. The first `LINE_STYLES` differ without their colours."""
    options = {"color": COLOURS, "marker": _MARKERS, "linestyle": _DASHES}
    return {name: values[number % len(values)] for name, values in options.items()}


def legend_above(axes: Axes, *, title: str | None = None) -> None:
    """The axes' legend, in as few rows as fit over it."""
    labels = axes.get_legend_handles_labels()[1]
    letters = 13 * axes.bbox.width / axes.figure.dpi
    rows = math.ceil(sum(len(label) + 6 for label in labels) / letters)
    legend = axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=math.ceil(len(labels) / rows),
        title=title,
        alignment="left",
        frameon=False,
        fontsize="small",
        columnspacing=1.2,
    )
    plain_text(legend)


def style_axes(axes: Axes, *, x: str = "", y: str = "", title: str = "") -> None:
    """Style the axes. A legend or annotation that is added later needs `plain_text`."""
    if not axes.xaxis.majorTicks[0].label1.get_visible():  # a panel below it has the labels
        x = ""
        axes.xaxis.get_offset_text().set_visible(False)
    if title:
        axes.set_title(title, loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="0.92", linewidth=0.8)
    axes.set_axisbelow(True)
    axes.tick_params(which="both", labelfontfamily=_font_families())
    # These include the titles, set or not. Tick labels keep mathtext, which log scales need.
    texts = [child for child in axes.get_children() if isinstance(child, Text)]
    plain_text(axes.set_xlabel(x), axes.set_ylabel(y), axes.get_legend(), *texts)


def time_name(index: pd.Index) -> str:
    if isinstance(index, pd.TimedeltaIndex):
        return "days" if index.name is None else f"{index.name} (days)"
    if index.name is not None:
        return str(index.name)
    return "position" if isinstance(index, pd.RangeIndex) and index.start == 0 else ""


def time_axis(index: pd.Index, *panels: Axes) -> np.ndarray:
    """Label each x axis by the index, and give each point's coordinate on them."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.TimedeltaIndex):
        index = index / pd.Timedelta(days=1)
    dated = isinstance(index, pd.DatetimeIndex)
    numbered = is_numeric(index) and index.is_monotonic_increasing

    def name(position: float, _: int) -> str:
        return str(index[int(position)]).replace("$", r"\$") if 0 <= position < len(index) else ""

    for panel in panels:
        inches = panel.bbox.width / panel.figure.dpi
        locator: ticker.Locator
        formatter: ticker.Formatter
        if dated:
            locator = dates.AutoDateLocator(index.tz, *((5, None) if inches > 5 else (3, 7)))
            formatter = dates.ConciseDateFormatter(locator, tz=index.tz)
        elif numbered:
            whole = index.dtype.kind in "iu"
            locator = ticker.MaxNLocator("auto", integer=whole, steps=[1, 2, 5, 10])
            formatter = ticker.ScalarFormatter(useOffset=bool(abs(index[-1]) > 1e8))
            formatter.set_powerlimits((-5, 8))
        else:
            locator = ticker.MaxNLocator(max(int(inches), 2), integer=True)
            formatter = ticker.FuncFormatter(name)
        panel.xaxis.set(major_locator=locator, major_formatter=formatter)
    if dated:
        return dates.date2num((index if index.tz is None else index.tz_convert(None)).to_numpy())
    return index.to_numpy(dtype=float) if numbered else np.arange(len(index), dtype=float)
