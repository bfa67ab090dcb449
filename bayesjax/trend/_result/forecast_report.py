"""A fit's forecast and decisions together, as text and as plain values."""

from typing import Any

import pandas as pd

from bayesjax._data.times import label_text, label_value
from bayesjax._math.mixtures import interval_probs
from bayesjax._output.numbers import interval_text, number_text, percent_text
from bayesjax._output.plain import plain
from bayesjax.trend._result.fit import TrendFit
from bayesjax.trend._result.report import as_text, table_text

_DRAWS = 10_000


def _records(table: pd.DataFrame, times: list[Any]) -> list[dict[str, Any]]:
    rows = table.to_dict("records")
    return [{"time": time} | row for time, row in zip(times, rows, strict=True)]


def _learning(
    fit: TrendFit, target: pd.Index, regressors: pd.DataFrame | None, level: float
) -> tuple[str, dict[str, Any]]:
    last_row = None if regressors is None else regressors.tail(1).reset_index(drop=True)
    curve = fit.learning_curve(target[0], regressors=last_row, level=level).drop(columns="time")
    times = plain(fit._analysis.used.labels)
    fields: dict[str, Any] = {"learning_curve": _records(curve, [None, *times])}
    shown = curve.drop(columns=["slope_sure", "forecast_lower", "forecast_upper"], errors="ignore")
    shown = shown.round({"rising_prob": 3})
    shown = shown.mask(shown.abs() < 1e-14 * shown.abs().median(), 0)  # only rounding
    text = f"After each observation, with the forecast for {label_text(target, 0)}\n"
    text += table_text(shown.set_axis(["prior", *map(str, times)]))
    if "slope_sure" in curve:
        sure = fit.slope_sure_at(level=level)
        fields["slope_sure_at"] = when = None if sure is None else label_value(pd.Index([sure]), 0)
        text += "\nThe slope's sign " + (
            "is not yet sure." if when is None else f"was first sure at {when}."
        )
    return text, fields


def forecast_report(
    fit: TrendFit,
    horizon: dict[str, Any],
    *,
    level: float,
    capacity: float | None,
    costs: tuple[float, float] | None,
    learning: bool,
    seed: int,
    total: bool,
    backtest: bool,
) -> tuple[str, dict[str, Any]]:
    """`horizon` holds the arguments of `forecast` that say when."""
    forecast = fit.forecast(**horizon, level=level)
    times = plain(forecast.index)
    fields: dict[str, Any] = {"level": level, "forecast": _records(forecast, times)}
    parts = [
        as_text(fit, level=level, with_warnings=False),
        f"Forecast, with {percent_text(level)} intervals\n{table_text(forecast)}",
    ]
    if total:
        sums = fit.sample(_DRAWS, **horizon, seed=seed).sum(axis=1)
        median, lower, upper = sums.quantile(interval_probs(level))
        mean = forecast["mean"].sum()
        fields["total"] = {"mean": mean, "lower": lower, "upper": upper, "median": median}
        parts.append(f"Total over these times: {interval_text(median, lower, upper)}")
    if backtest:
        scores = fit.backtest(len(forecast), level=level)
        fields["backtest"] = scores.reset_index()
        parts.append(
            f"Backtest, up to {len(forecast)} steps from each origin\n{table_text(scores)}"
        )
    if learning:
        text, more = _learning(fit, forecast.index[-1:], horizon.get("regressors"), level)
        parts.append(text)
        fields |= more
    if capacity is not None:
        chances = fit.exceedance(capacity, **horizon, seed=seed)
        fields |= {"capacity": capacity, "exceedance": _records(chances, times)}
        shown = table_text(chances[["in_period", "by_then"]].round(3))
        parts.append(f"Probability of exceeding {capacity:.15g}\n{shown}")
    if costs is not None:
        best = fit.best_capacity(**horizon, shortage_cost=costs[0], excess_cost=costs[1])
        fields["best_capacity"] = best._asdict()
        precision = (forecast["upper"] - forecast["lower"]).min() / 40
        parts.append(
            f"Best single capacity for these times: {number_text(best.capacity, precision)}, "
            f"with an expected loss of {number_text(best.expected_loss)}"
        )
    return "\n\n".join(parts), plain(fields)
