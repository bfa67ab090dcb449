"""A fit as text for people, and as plain values for programs."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayesjax._data.times import as_times, is_dated, label_text
from bayesjax._output.numbers import (
    chance_text,
    decimal_text,
    percent_text,
)
from bayesjax._output.plain import attributes, versioned
from bayesjax._output.text import (
    change_text,
    paragraph,
    remarks,
    span_text,
)
from bayesjax.extremes._core.priors import prior_name
from bayesjax.extremes._data.record import TIME

if TYPE_CHECKING:
    from bayesjax.extremes._result.fit import ExtremesFit

PERIODS = (10, 50, 100)


def _levels(fit: "ExtremesFit", periods: Any, at: Any) -> tuple[pd.DataFrame | None, Any]:
    """The return levels and their conditions; None if covariates other than time are not set."""
    record = fit._forecaster.record
    if periods is None and at is None and set(record.slope_names) - {TIME}:
        return None, None
    if periods is None:
        periods = [p for p in PERIODS if record.peaks is None or p * record.per_year > 2] or None
    if periods is None:
        return None, None
    table = fit.return_level(periods, at=at)
    return table, {name: float(value[0]) for name, value in fit._forecaster.conditions(at).items()}


def as_dict(fit: "ExtremesFit", periods: Any, at: Any) -> dict[str, Any]:
    record = fit._forecaster.record
    levels, conditions = _levels(fit, periods, at)
    predictive = None if levels is None else fit.predict(at=at)
    fields = {
        "distribution": "gev" if record.peaks is None else "gpd",
        "minima": record.sign < 0,
        "size": len(record.series),
        "per_year": record.per_year,
        "threshold": None if record.peaks is None else record.peaks.threshold,
        "prior": prior_name(fit._model.prior),
        **attributes(fit, "method", "ess", "pareto_k"),
        "diagnostics": fit.diagnostics and fit.diagnostics.to_dict(),
        "log_evidence": fit.log_evidence,
        "level": fit.level,
        "summary": fit.summary().to_dict("index"),
        "at": conditions or None,
        "return_level": None if levels is None else levels.reset_index(),
        "predictive": predictive
        and {
            "mode": predictive.mode(),
            "median": predictive.median(),
            "hpd": predictive.hpd(fit.level),
        },
        "changes": fit.changes and fit.changes.to_dict(),
        "warnings": fit.warnings,
    }
    return versioned(fields)


def _table_lines(table: pd.DataFrame) -> list[str]:
    """Each row gets enough digits to tell the ends of its interval apart."""
    cells = table.apply(lambda row: row.apply(decimal_text, width=row.upper - row.lower), axis=1)
    return textwrap.indent(cells.to_string(index_names=False), "  ").splitlines()


def _heading(fit: "ExtremesFit") -> list[str]:
    record = fit._forecaster.record
    series, peaks = record.series, record.peaks
    if peaks is not None:
        what = f"GPD fit to {series.name}: {peaks!r}"
    else:
        span = f", {span_text(series.index)}" * (label_text(series.index, 0) != "0")
        what = (
            f"GEV fit to {series.name}: {len(series):,} {record.noun}, {record.per_year:g} a year"
            + span
        )
    checks = f"ESS {fit.ess:,.0f}" + (
        "" if fit.pareto_k is None else f", Pareto k {fit.pareto_k:.2f}"
    )
    how = f"Prior {prior_name(fit._model.prior)}; method {fit.method}; {fit.diagnostics or checks}"
    return [what, paragraph(how)]


def _regime_lines(fit: "ExtremesFit") -> list[str]:
    if fit.changes is None:
        return []
    starts, index = fit.changes.regime_start_probs, fit._forecaster.record.series.index
    likely = [at for at in np.argsort(-starts) if at and starts[at] >= 0.005][:3]
    return [
        "",
        f"For the current regime, averaged over changes: P(no change) {chance_text(starts[0])}",
        *(f"  P(last change {change_text(index, at)}) {chance_text(starts[at])}" for at in likely),
    ]


def _drift_notes(fit: "ExtremesFit") -> list[str]:
    record = fit._forecaster.record
    if record.slope_names or fit.changes is not None:
        return []
    ranks = record.series.rank().to_numpy()
    correlation = np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]
    if abs(correlation) * math.sqrt(len(ranks) - 1) < 3:
        return []
    return [
        f"the {record.noun} drift along the record (rank correlation {correlation:.2f}), but "
        "this fit is stationary; consider a trend in time, or the current regime."
    ]


def _season_notes(fit: "ExtremesFit") -> list[str]:
    """Kruskal and Wallis's test of blocks within a year, at the drift note's level."""
    record = fit._forecaster.record
    series, explained = record.series, set(record.slope_names) - {TIME}
    dates = as_times(series.index)
    if record.peaks is not None or record.per_year <= 1 or explained or not is_dated(dates):
        return []
    ranks = series.rank()
    months = ranks.groupby(dates.month)
    between = ((months.transform("mean") - ranks.mean()) ** 2).sum() / ranks.var()
    if months.ngroups < 2 or special.chdtrc(months.ngroups - 1, between) > 0.003:
        return []
    return [
        f"the {record.noun} differ with the time of year, but this fit takes all blocks as "
        "alike; use yearly blocks, or covariates for the season."
    ]


def as_text(fit: "ExtremesFit", periods: Any, at: Any) -> str:
    percent = percent_text(fit.level)
    lines = [*_heading(fit), *_regime_lines(fit), "", f"Parameters, with {percent} intervals"]
    lines += _table_lines(fit.summary())
    levels, conditions = _levels(fit, periods, at)
    if levels is not None:
        stated = ", ".join(f"{name} {value:g}" for name, value in conditions.items())
        title = f"Return levels by period in years{' at ' * bool(stated)}{stated}"
        lines += ["", f"{title}, with {percent} intervals", *_table_lines(levels)]
    closing = remarks(fit.warnings, _drift_notes(fit) + _season_notes(fit))
    return "\n".join(lines + [""] * bool(closing) + closing)
