"""How rare a value is, and how that differs between two sets of conditions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.values import as_numbers
from bayesjax._math.mixtures import interval_probs
from bayesjax._output.numbers import chance_text
from bayesjax._runtime.options import flag, real_number
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._data.record import Record
from bayesjax.extremes._result.conditions import (
    by_condition,
    condition_table,
    far_conditions,
    number_index,
    read_conditions,
)
from bayesjax.extremes._result.mixture import growth
from bayesjax.extremes._result.predictive import Predictive
from bayesjax.extremes._result.return_levels import MOMENT, Forecaster

_COLUMNS = ["median", "lower", "upper"]


def _median_and_ends(draws: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """Without interpolation, since draws may be infinite. NaN is left out."""
    kept = ~np.isnan(draws) & (weights > 0)
    if not kept.any():
        return np.full(3, np.nan)
    levels = interval_probs(level)
    return np.quantile(draws[kept], levels, weights=weights[kept], method="inverted_cdf")


def _require_in_model(record: Record, value: float) -> None:
    if not np.isfinite(value):
        raise ValueError(f"A value must be finite, not {value}.")
    if record.threshold is not None and record.sign * (value - record.threshold) < 0:
        raise ValueError(
            f"{value:g} does not reach the threshold {record.threshold:g}, so the model says "
            "nothing of it; choose a milder threshold."
        )
    if (record.zeros is not None and value < 0) or (
        record.positive and record.zeros is None and value <= 0
    ):
        raise ValueError(f"This fit allows no value of {value:g}; give a greater one.")


def _chances(yearly: Predictive, value: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        return yearly._draw_tails(yearly._standard(value), True)


def return_periods(
    forecaster: Forecaster, values: Any, at: Any, level: float, mean_recurrence: bool
) -> pd.DataFrame:
    events, rows = as_numbers([values]).ravel(), []
    span = MOMENT if flag("mean_recurrence", mean_recurrence) else 1.0
    yearly = forecaster.predictive(1, at)
    for value in events:
        _require_in_model(forecaster.record, value)
        chances = _chances(replace(yearly, _count=yearly._count * span), value)
        with np.errstate(divide="ignore", over="ignore"):
            ends = _median_and_ends(span / abs(chances), forecaster.weights, level)
            rows.append([*ends, np.divide(span, abs(yearly._mean(chances)))])
    return pd.DataFrame(rows, number_index(events, "value"), [*_COLUMNS, "predictive"])


def _as_rare(now: Predictive, then: Predictive, value: float) -> np.ndarray:
    """Each draw's level under `then` that is as rare as `value` is under `now`.

    The map is linear, so it also serves draws under which the value lies beyond the support.
    """
    standard = (now._standard(value) - now._loc) / now._scale
    log_ratio = np.log(then._count / now._count)
    standard = standard * np.exp(now._shape * log_ratio) + growth(log_ratio, now._shape)
    return then._user(then._loc + then._scale * standard)[0]


def _attribute(forecaster: Forecaster, value: float, at: Any, against: Any, level: float) -> Any:
    now, then = forecaster.predictive(1, at), forecaster.predictive(1, against)
    other, record = _as_rare(now, then, value), forecaster.record
    with np.errstate(all="ignore"):
        ratio = abs(_chances(now, value) / _chances(then, value))
        rows = {"probability_ratio": ratio, "intensity_change": value - other}
        if record.positive or record.layout.fixed_dispersion:
            rows["intensity_ratio"] = value / other
    if (never := now._mean(np.isnan(ratio))) > 0.05:
        warn(
            f"With probability {chance_text(never)}, {value:g} lies beyond the distribution's end "
            "under both conditions, and the probability ratio is that of the remaining draws; "
            "include the event in the data if it happened."
        )
    ends = [_median_and_ends(draws, forecaster.weights, level) for draws in rows.values()]
    return pd.DataFrame(ends, pd.Index(rows, name="measure"), _COLUMNS)


def attribution(
    forecaster: Forecaster, value: Any, at: Any, against: Any, level: float
) -> pd.DataFrame:
    record, value = forecaster.record, real_number("value", value)
    if not (names := record.covariate_names):
        raise ValueError(
            "Attribution compares two values of a covariate, but this fit has none; fit with "
            "loc=, scale= or rate=."
        )
    _require_in_model(record, value)
    factual, counter = forecaster.conditions(at), read_conditions(against, names, None, "against")
    warn(*far_conditions(record, factual), *far_conditions(record, counter))
    conditions = condition_table(factual | {f"against_{name}": x for name, x in counter.items()})
    tables = [
        _attribute(forecaster, value, row[names], {n: row[f"against_{n}"] for n in names}, level)
        for _, row in conditions.iterrows()
    ]
    return by_condition(conditions, tables)
