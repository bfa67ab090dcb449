"""Trends and forecasts: an average over structural models, regressions, and decisions."""

from bayesjax.trend._core.forecast import forecast_regimes
from bayesjax.trend._core.predictive import Predictive
from bayesjax.trend._core.regression import Regression
from bayesjax.trend._fit import fit_trend, load_trend
from bayesjax.trend._fit_many import fit_trend_many
from bayesjax.trend._result.batch import TrendBatch
from bayesjax.trend._result.decisions import CapacityChoice
from bayesjax.trend._result.fit import TrendFit

__all__ = [
    "CapacityChoice",
    "Predictive",
    "Regression",
    "TrendBatch",
    "TrendFit",
    "fit_trend",
    "fit_trend_many",
    "forecast_regimes",
    "load_trend",
]
