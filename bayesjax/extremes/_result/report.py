"""A fit as text for people, and as plain values for programs."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayesjax._data.times import is_dated, label_text
from bayesjax.extremes._core.priors import prior_name
from bayesjax.extremes._data.record import TIME

if TYPE_CHECKING:
    from bayesjax.extremes._result.fit import ExtremesFit

FORMAT_VERSION = 1
PERIODS = (10, 50, 100)
_WIDTH = 100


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


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(object).where(np.isfinite(table), None)


def as_dict(fit: "ExtremesFit", periods: Any, at: Any) -> dict[str, Any]:
    record = fit._forecaster.record
    levels, conditions = _levels(fit, periods, at)
    predictive = None if levels is None else fit.predict(at=at)
    return {
        "format_version": FORMAT_VERSION,
        "distribution": "gev" if record.peaks is None else "gpd",
        "minima": record.sign < 0,
        "size": len(record.series),
        "per_year": record.per_year,
        "threshold": None if record.peaks is None else record.peaks.threshold,
        "prior": prior_name(fit._model.prior),
        "method": fit.method,
        "ess": fit.ess,
        "pareto_k": fit.pareto_k,
        "diagnostics": None if fit.diagnostics is None else fit.diagnostics.to_dict(),
        "log_evidence": fit.log_evidence,
        "level": fit.level,
        "summary": _plain(fit.summary()).to_dict("index"),
        "at": conditions or None,
        "return_level": None if levels is None else _plain(levels).reset_index().to_dict("records"),
        "predictive": predictive
        and {
            "mode": predictive.mode(),
            "median": predictive.median(),
            "hpd": list(predictive.hpd(fit.level)),
        },
        "changes": None if fit.changes is None else fit.changes.to_dict(),
        "warnings": list(fit.warnings),
    }


def _table_lines(table: pd.DataFrame) -> list[str]:
    """Each row gets enough digits to tell the ends of its interval apart."""

    def cells(row: pd.Series) -> pd.Series:
        width = row["upper"] - row["lower"]
        if not 1e-6 < width < 1e9:
            return row.map("{:.6g}".format)
        return row.map(f"{{:.{max(2 - math.floor(math.log10(width)), 0)}f}}".format)

    text = table.apply(cells, axis=1).to_string(index_names=False)
    return textwrap.indent(text, "  ").splitlines()


def _heading(fit: "ExtremesFit") -> list[str]:
    record = fit._forecaster.record
    series, peaks = record.series, record.peaks
    if peaks is not None:
        what = f"GPD fit to {series.name}: {peaks!r}"
    else:
        index = series.index
        span = f", {label_text(index, 0)} to {label_text(index, -1)}"
        what = (
            f"GEV fit to {series.name}: {len(series):,} {record.noun}, {record.per_year:g} a year"
            + span * (label_text(index, 0) != "0")
        )
    checks = f"ESS {fit.ess:,.0f}" + (
        "" if fit.pareto_k is None else f", Pareto k {fit.pareto_k:.2f}"
    )
    how = f"Prior {prior_name(fit._model.prior)}; method {fit.method}; {fit.diagnostics or checks}"
    return [what, textwrap.fill(how, _WIDTH)]


def _regime_lines(fit: "ExtremesFit") -> list[str]:
    if fit.changes is None:
        return []
    starts, index = fit.changes.regime_start_probs, fit._forecaster.record.series.index
    likeliest = [at for at in np.argsort(-starts) if at and starts[at] >= 0.005][:3]
    return [
        "",
        f"For the current regime, averaged over changes: P(no change) {starts[0]:.2f}",
        *(
            f"  P(last change between {label_text(index, at - 1)} and {label_text(index, at)}) "
            f"{starts[at]:.2f}"
            for at in likeliest
        ),
    ]


def _drift_lines(fit: "ExtremesFit") -> list[str]:
    record = fit._forecaster.record
    if record.slope_names or fit.changes is not None:
        return []
    ranks = record.series.rank().to_numpy()
    correlation = np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]
    if abs(correlation) * math.sqrt(len(ranks) - 1) < 3:
        return []
    note = (
        f"Note: the {record.noun} drift along the record (rank correlation {correlation:.2f}), but "
        "this fit is stationary; consider a trend in time, or the current regime."
    )
    return [textwrap.fill(note, _WIDTH)]


def _season_lines(fit: "ExtremesFit") -> list[str]:
    """Kruskal and Wallis's test of blocks within a year, at the drift note's level."""
    record = fit._forecaster.record
    series, explained = record.series, set(record.slope_names) - {TIME}
    if record.peaks is not None or record.per_year <= 1 or explained or not is_dated(series.index):
        return []
    ranks = series.rank()
    months = ranks.groupby(series.index.month)
    between = ((months.transform("mean") - ranks.mean()) ** 2).sum() / ranks.var()
    if months.ngroups < 2 or special.chdtrc(months.ngroups - 1, between) > 0.003:
        return []
    note = (
        f"Note: the {record.noun} differ with the time of year, but this fit takes all blocks as "
        "alike; use yearly blocks, or covariates for the season."
    )
    return [textwrap.fill(note, _WIDTH)]


def as_text(fit: "ExtremesFit", periods: Any, at: Any) -> str:
    percent = f"{100 * fit.level:g}%"
    lines = [*_heading(fit), *_regime_lines(fit), "", f"Parameters, with {percent} intervals"]
    lines += _table_lines(fit.summary())
    levels, conditions = _levels(fit, periods, at)
    if levels is not None:
        stated = ", ".join(f"{name} {value:g}" for name, value in conditions.items())
        title = f"Return levels by period in years{' at ' * bool(stated)}{stated}"
        lines += ["", f"{title}, with {percent} intervals", *_table_lines(levels)]
    remarks = [textwrap.fill(f"Warning: {message}", _WIDTH) for message in fit.warnings]
    remarks += _drift_lines(fit) + _season_lines(fit)
    return "\n".join(lines + [""] * bool(remarks) + remarks)
