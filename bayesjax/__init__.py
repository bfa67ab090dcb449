"""Bayesian inference on series, in JAX: when it changed, how extreme it gets, what comes next."""

from typing import TYPE_CHECKING

from bayesjax._runtime.lazy import lazy_attributes
from bayesjax._runtime.warnings import BayesjaxWarning

__version__ = "0.1.0"

if TYPE_CHECKING:
    from bayesjax import (
        changepoint,
        datasets,
        direction,
        distributions,
        extremes,
        families,
        samplers,
        studies,
        trend,
    )
    from bayesjax._runtime.cache import enable_cache
    from bayesjax.changepoint import OnlineDetector, detect, detect_many, fit_weibull
    from bayesjax.direction import forecast_direction
    from bayesjax.extremes import block_maxima, fit_extremes, fit_extremes_many
    from bayesjax.io import read_table
    from bayesjax.studies import compare_samplers, run_sweep
    from bayesjax.trend import fit_trend, fit_trend_many
else:
    __getattr__, __dir__ = lazy_attributes(
        __name__,
        {
            "OnlineDetector": "changepoint",
            "block_maxima": "extremes",
            "compare_samplers": "studies",
            "detect": "changepoint",
            "detect_many": "changepoint",
            "enable_cache": "_runtime.cache",
            "fit_extremes": "extremes",
            "fit_extremes_many": "extremes",
            "fit_trend": "trend",
            "fit_trend_many": "trend",
            "fit_weibull": "changepoint",
            "forecast_direction": "direction",
            "read_table": "io",
            "run_sweep": "studies",
        },
    )

__all__ = [
    "BayesjaxWarning",
    "OnlineDetector",
    "block_maxima",
    "changepoint",
    "compare_samplers",
    "datasets",
    "detect",
    "detect_many",
    "direction",
    "distributions",
    "enable_cache",
    "extremes",
    "families",
    "fit_extremes",
    "fit_extremes_many",
    "fit_trend",
    "fit_trend_many",
    "fit_weibull",
    "forecast_direction",
    "read_table",
    "run_sweep",
    "samplers",
    "studies",
    "trend",
]
