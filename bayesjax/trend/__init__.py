"""Trends by Bayesian regression: fits that learn point by point, forecasts and decisions."""

from bayesjax.trend._core.forecast import forecast_regimes
from bayesjax.trend._core.predictive import Predictive
from bayesjax.trend._core.regression import Regression
from bayesjax.trend._fit import fit_trend, load_trend
from bayesjax.trend._result.decisions import CapacityChoice
from bayesjax.trend._result.fit import TrendFit

__all__ = [
    "CapacityChoice",
    "Predictive",
    "Regression",
    "TrendFit",
    "fit_trend",
    "forecast_regimes",
    "load_trend",
]
