"""How a fit tightens with each observation."""

from typing import Any

import numpy as np
import pandas as pd

from bayesjax.trend._core.predictive import Predictive
from bayesjax.trend._one_regime import OneRegime
from bayesjax.trend._posterior import Analysis
from bayesjax.trend._result.decisions import chance_above, describe


def _forecasts(analysis: Analysis, mixture: Predictive, level: float) -> pd.DataFrame:
    if analysis.bounds is None:
        return describe(mixture, level)
    told = np.flatnonzero(~np.isnan(mixture.loc[:, 0]))
    rows = (Predictive(*(field[[row]] for field in mixture)) for row in told)
    tables = [describe(analysis.bounds.forecast(row), level) for row in rows]
    table = pd.concat(tables).set_axis(told) if tables else describe(mixture, level)
    return table.reindex(range(len(mixture.loc)))


def learning_curve(analysis: Analysis, target: Any, regressors: Any, level: float) -> pd.DataFrame:
    model, labels = analysis.model, analysis.used.labels
    if not isinstance(model, OneRegime):
        raise ValueError(
            "A learning curve follows one regime; fit again with its start, such as the likeliest "
            "one in start_probs."
        )
    history = model.history()
    nullable = labels.astype("Int64") if labels.dtype.kind == "i" else labels
    times = pd.Series(nullable.array, range(1, len(labels) + 1))
    columns: list[tuple[str, Any]] = [("time", times.reindex(range(len(labels) + 1)))]
    for name, weights in zip(model.names, np.eye(len(model.names)), strict=True):
        coefficient = history.combination(weights)
        columns += [(name, coefficient.mean), (f"{name}_sd", coefficient.sd)]

    if degree := analysis.spec.settings.basis.degree:
        latest, powers = np.r_[0, analysis.spec.times(labels)], np.arange(1, degree + 1)
        derivative = np.zeros((len(latest), len(model.names)))
        derivative[:, powers] = powers * latest[:, None] ** (powers - 1)
        rising = chance_above(history.combination(derivative), 0)
        columns += [("rising_prob", rising), ("slope_sure", np.abs(rising - 0.5) > level / 2)]

    if target is not None:
        if pd.api.types.is_list_like(target):
            raise TypeError(f"target must be one time, not {target!r}.")
        forecast = _forecasts(
            analysis, history.forecast(analysis.future([target], None, regressors)[1]), level
        )
        columns += [(f"forecast_{name}", column) for name, column in forecast.items()]
    table = pd.concat([pd.Series(column, name=name) for name, column in columns], axis=1)
    return table.rename_axis("points")
