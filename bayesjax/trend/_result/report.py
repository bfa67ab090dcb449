"""A fit as text for people."""

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesjax._data.times import label_text
from bayesjax._output.numbers import chance_text, number_text, percent_text
from bayesjax._output.text import change_text, counted, paragraph, remarks, span_text
from bayesjax.trend._result.history import in_words

if TYPE_CHECKING:
    from bayesjax.trend._result.fit import TrendFit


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
    likely = [at for at in np.argsort(-probs.to_numpy())[:3] if probs.iloc[at] >= probs.max() / 20]
    places = {at: change_text(probs.index, at) if at else "no change" for at in likely}
    chances = ", ".join(f"{text} ({chance_text(probs.iloc[at])})" for at, text in places.items())
    return paragraph(f"Latest change, with probabilities: {chances}")


def as_text(fit: "TrendFit", *, level: float = 0.95, with_warnings: bool = True) -> str:
    analysis = fit._analysis
    labels, settings = analysis.used.labels, analysis.spec.settings
    unit = (settings.time_unit or "day") if analysis.spec.clock.is_timed else None
    words = in_words(analysis)
    logged = " of the logarithm" * bool(analysis.bounds and analysis.bounds.logged)
    notes = [note for note in fit.notes if note not in fit.warnings]
    df = f"{fit.noise_df:.3g}" if fit.noise_df < 100 else f"{fit.noise_df:,.0f}"
    noise = f"{df} degrees of freedom" if math.isfinite(fit.noise_df) else "known"
    points = counted(len(labels), "point")
    lines = [
        f"Trend in {analysis.data.values.name}: {points}, {span_text(labels)}",
        *([paragraph(words)] if words else []),
        *([] if fit.start_probs is None else [_start_line(fit.start_probs)]),
        "",
        f"Coefficients{logged}, with {percent_text(level)} intervals; the level is at "
        f"{label_text(pd.Index([fit.origin]), 0)}{f', and time is in {unit}s' * bool(unit)}",
        table_text(fit.summary(level=level)),
        "",
        f"Noise variance: {number_text(fit.noise_variance)} ({noise})",
        *remarks(fit.warnings if with_warnings else (), notes),
    ]
    return "\n".join(lines)
