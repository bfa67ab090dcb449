"""A fit as text for people."""

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesjax._data.times import is_numeric, label_text

if TYPE_CHECKING:
    from bayesjax.trend._result.fit import TrendFit

_WIDTH = 100


def number_text(value: float, precision: float = math.inf) -> str:
    """Four digits, or as many more as it takes to show a difference of `precision`."""
    if math.isnan(value):
        return "-"
    finer = 0 < precision < abs(value) < math.inf
    digits = min(max(4, 2 + int(math.log10(abs(value) / precision))), 15) if finer else 4
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 7)}g}"


def table_text(table: pd.DataFrame) -> str:
    """Times or names down the side. Estimates keep the digits that their intervals call for."""
    widths = table["upper"] - table["lower"] if "upper" in table else [math.inf] * len(table)
    cells = [
        [number_text(value, width / 4) for value in row]
        for row, width in zip(table.to_numpy(float), widths, strict=True)
    ]
    labels = [label_text(table.index, row) for row in range(len(table))]
    text = pd.DataFrame(cells, labels, table.columns).to_string(col_space=10)
    return textwrap.indent(textwrap.dedent(text), "  ")


def _start_line(probs: pd.Series) -> str:
    def place(at: int) -> str:
        sides = (label_text(probs.index, at - 1), label_text(probs.index, at))
        return "between {} and {}".format(*sides) if at else "no change"

    likely = [at for at in np.argsort(-probs.to_numpy())[:3] if probs.iloc[at] >= probs.max() / 20]
    chances = ", ".join(f"{place(at)} ({probs.iloc[at]:.2f})" for at in likely)
    return textwrap.fill(f"Latest change, with probabilities: {chances}", _WIDTH)


def as_text(fit: "TrendFit", *, level: float = 0.95, with_warnings: bool = True) -> str:
    analysis = fit._analysis
    labels, settings = analysis.used.labels, analysis.frame.settings
    unit = "" if is_numeric(labels) else f", and time is in {settings.time_unit or 'day'}s"
    df = f"{fit.noise_df:.3g}" if fit.noise_df < 100 else f"{fit.noise_df:,.0f}"
    noise = f"{df} degrees of freedom" if math.isfinite(fit.noise_df) else "known"
    lines = [
        f"Trend in {analysis.data.values.name}: {len(labels):,} point{'s' * (len(labels) > 1)}, "
        f"{label_text(labels, 0)} to {label_text(labels, -1)}",
        *([] if fit.start_probs is None else [_start_line(fit.start_probs)]),
        "",
        f"Coefficients, with {100 * level:g}% intervals; the level is at "
        f"{label_text(pd.Index([fit.origin]), 0)}{unit}",
        table_text(fit.summary(level=level)),
        "",
        f"Noise variance: {number_text(fit.noise_variance)} ({noise})",
        *(textwrap.fill(f"Warning: {text}", _WIDTH) for text in fit.warnings if with_warnings),
        *(textwrap.fill(f"Note: {text}", _WIDTH) for text in fit.notes),
    ]
    return "\n".join(lines)
