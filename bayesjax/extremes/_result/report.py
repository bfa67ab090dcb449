"""A fit as text for people, and as plain values for programs."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesjax._data.times import label_text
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
from bayesjax.extremes._core.priors import fixed_shape, prior_name
from bayesjax.extremes._data.years import TIME
from bayesjax.extremes._result.conditions import condition_table, each_condition
from bayesjax.extremes._result.misfit import notes

if TYPE_CHECKING:
    from bayesjax.extremes._result.fit import ExtremesFit

PERIODS = (10, 50, 100)


def _levels(
    fit: "ExtremesFit", periods: Any, at: Any, mean_recurrence: bool
) -> tuple[pd.DataFrame | None, Any]:
    """The return levels and their conditions; None if covariates other than time are not set."""
    forecaster = fit._forecaster
    if periods is None and at is None and set(forecaster.record.covariate_names) - {TIME}:
        return None, None
    conditions = forecaster.conditions(at)
    if periods is None:
        rate = min(map(forecaster.typical_rate, each_condition(condition_table(conditions))))
        periods = [p for p in PERIODS if forecaster.record.peaks is None or p * rate > 2]
        if not periods:
            return None, None
    table = fit.return_level(periods, at=at, mean_recurrence=mean_recurrence)
    return table, {name: x.tolist() if len(x) > 1 else x.item() for name, x in conditions.items()}


def _distribution(fit: "ExtremesFit") -> str:
    flat = fixed_shape(fit._model.prior) == 0
    return (("GEV", "Gumbel"), ("GPD", "Exponential"))[fit._model.layout.pareto][bool(flat)]


def as_dict(fit: "ExtremesFit", periods: Any, at: Any, mean_recurrence: bool) -> dict[str, Any]:
    record = fit._forecaster.record
    levels, conditions = _levels(fit, periods, at, mean_recurrence)
    one = levels is not None and levels.index.nlevels == 1
    predictive = fit._forecaster.predictive(None, at) if one else None
    fields = {
        "distribution": _distribution(fit).lower(),
        "minima": record.sign < 0,
        "size": record.size,
        "positive": record.positive,
        "resolution": record.resolution,
        "historical_years": 0 if record.history is None else len(record.history),
        "per_year": record.per_year,
        "threshold": None if record.peaks is None else record.peaks.threshold,
        "prior": prior_name(fit._model.prior),
        **attributes(fit, "method", "ess", "pareto_k"),
        "diagnostics": fit.diagnostics and fit.diagnostics.to_dict(),
        "log_evidence": fit.log_evidence,
        "level": fit.level,
        "summary": fit.summary().to_dict("index"),
        "at": conditions or None,
        "mean_recurrence": mean_recurrence,
        "return_level": None if levels is None else levels.reset_index(),
        "predictive": predictive
        and {
            "mode": predictive.mode(),
            "median": predictive.median(),
            "hpd": predictive.hpd(fit.level),
        },
        "changes": fit.changes and fit.changes.to_dict(),
        "warnings": fit.warnings,
        "notes": notes(fit._forecaster, fit.changes is not None),
    }
    return versioned(fields)


def _table_lines(table: pd.DataFrame) -> list[str]:
    """Each row gets enough digits to tell the ends of its interval apart."""

    def cells(row: pd.Series) -> pd.Series:
        # The upper end of a period or a ratio may be vast.
        width = min(row.upper - row.lower, 20 * (row["median"] - row.lower) or np.inf)
        vast = row > 1e3 * max(abs(row.lower), width)
        return row.apply(decimal_text, width=width).mask(vast, row.map("{:.3g}".format))

    with np.errstate(invalid="ignore"):
        text = table.apply(cells, axis=1).to_string(index_names=table.index.nlevels > 1)
    return [line.rstrip() for line in textwrap.indent(text, "  ").splitlines()]


def _treatment(fit: "ExtremesFit") -> list[str]:
    """What the likelihood makes of the values, where that is not the plain thing."""
    record, shape = fit._forecaster.record, fixed_shape(fit._model.prior)
    parts = ["The parameters are those of the logarithms."] * record.positive
    parts += ["The location is multiplied along with the scale."] * record.layout.fixed_dispersion
    if shape:
        parts.append(f"The shape is fixed at {shape:g}.")
    if record.zeros is not None:
        parts.append(
            f"Zero has a mass of its own, and {record.size - len(record.series):,} of the values."
        )
    if record.resolution is not None:
        start = "" if record.peaks is None else f", so the tail starts at {record.threshold:g}"
        parts.append(f"Values are rounded to {record.resolution:g}{start}.")
    elif ranged := (~record.is_exact[: len(record.series)]).sum():
        parts.append(f"{ranged:,} of the values are ranges.")
    if (history := record.history) is not None and len(history):
        parts.append(
            f"History adds {len(history):,} years, {span_text(history.index)}, with "
            f"{history['event'].sum():,} event(s)."
        )
    return [paragraph(" ".join(parts))] * bool(parts)


def _heading(fit: "ExtremesFit") -> list[str]:
    record = fit._forecaster.record
    series, what = record.with_zeros, f"{_distribution(fit)} fit to {record.series.name}: "
    if record.peaks is not None:
        what += repr(record.peaks)
    else:
        span = f", {span_text(series.index)}" * (label_text(series.index, 0) != "0")
        what += f"{len(series):,} {record.noun}, {record.per_year:g} a year{span}"
    checks = f"ESS {fit.ess:,.0f}" + (
        "" if fit.pareto_k is None else f", Pareto k {fit.pareto_k:.2f}"
    )
    how = f"Prior {prior_name(fit._model.prior)}; method {fit.method}; {fit.diagnostics or checks}"
    return [what, *_treatment(fit), paragraph(how)]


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


def _conditions_text(conditions: dict[str, Any]) -> str:
    single = {name: value for name, value in conditions.items() if np.ndim(value) == 0}
    return " at " * bool(single) + ", ".join(f"{name} {x:g}" for name, x in single.items())


def section(title: str, table: pd.DataFrame, level: float) -> list[str]:
    return ["", f"{title}, with {percent_text(level)} intervals", *_table_lines(table)]


def as_text(
    fit: "ExtremesFit",
    periods: Any,
    at: Any,
    mean_recurrence: bool = False,
    more: Sequence[str] = (),
) -> str:
    """`more` are lines to follow the return levels."""
    lines = [*_heading(fit), *_regime_lines(fit), *section("Parameters", fit.summary(), fit.level)]
    levels, conditions = _levels(fit, periods, at, mean_recurrence)
    if levels is not None:
        by = "mean recurrence" if mean_recurrence else "period"
        title = f"Return levels by {by} in years{_conditions_text(conditions)}"
        lines += section(title, levels, fit.level)
    closing = remarks(fit.warnings, notes(fit._forecaster, fit.changes is not None))
    return "\n".join([*lines, *more] + [""] * bool(closing) + closing)
