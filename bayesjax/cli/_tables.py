"""The main table of a result, and its rows among those of other series."""

import argparse
from typing import Any

import pandas as pd

_LEVEL_ENDS = {"median": "", "lower": "_lower", "upper": "_upper"}


def _forecast(fit: Any, fields: dict[str, Any], drawn: dict[str, Any]) -> pd.DataFrame:
    if "backtest" in fields:
        scores = pd.DataFrame(fields["backtest"])
        return scores.set_index(scores.columns[0])
    horizon = {name: drawn[name] for name in ("times", "steps", "regressors") if name in drawn}
    table = fit.forecast(**horizon, level=drawn["level"])
    for name in ("in_period", "by_then") if "exceedance" in fields else ():
        table[f"exceeds_{name}"] = [row[name] for row in fields["exceedance"]]
    if "best_capacity" in fields:
        table["best_capacity"] = fields["best_capacity"]["capacity"]
    table = table.assign(**{f"total_{name}": it for name, it in fields.get("total", {}).items()})
    return table.rename_axis(table.index.name or "time")


def _extremes(options: argparse.Namespace, fit: Any) -> pd.DataFrame:
    at, recurrence = dict(options.at or ()) or None, bool(options.mean_recurrence)
    if options.attribution is not None:
        return fit.attribution(options.attribution, at=at, against=dict(options.against))
    if options.return_period is not None:
        return fit.return_period(options.return_period, at=at, mean_recurrence=recurrence)
    return fit.return_level(*filter(None, [options.periods]), at=at, mean_recurrence=recurrence)


def main_table(
    options: argparse.Namespace, result: Any, fields: Any, drawn: dict[str, Any]
) -> pd.DataFrame:
    """What the command has for its JSON and its plot says what was asked of the result."""
    if hasattr(result, "to_frame"):  # a batch
        return result.to_frame()
    match options.command:
        case "detect":
            return result.changes
        case "extremes":
            return _extremes(options, result)
        case "trend":
            return _forecast(result, fields, drawn)
        case "direction":
            return result.report.rename_axis("model")
    return result.table


def rows_among_others(command: str, result: Any, table: pd.DataFrame) -> pd.DataFrame:
    """Where a batch gives one row a series, so does this, under the same names."""
    if command == "detect":
        row = {
            "labels": tuple(result.labels),
            "changepoints": tuple(result.changepoints),
            "changes": len(result.changepoints),
            "change_prob": 1 - result.count_probs[0],
            "log_evidence": result.log_evidence,
            "integration_error": result.integration_error,
        }
        return pd.DataFrame([row]).astype({"changes": "Int64", "log_evidence": float})
    if command == "extremes" and table.index.names == ["period"]:
        levels = {
            f"return_level_{period:.15g}{suffix}": row[end]
            for period, row in table.iterrows()
            for end, suffix in _LEVEL_ENDS.items()
        }
        return pd.DataFrame([levels])
    rows = table.reset_index(allow_duplicates=True)
    return rows.assign(next=result.next) if command == "direction" else rows
