"""The posterior over the number and the places of changes, exact or sampled."""

from bayesjax.changepoint._candidates import ConfigurationScores, score_configurations
from bayesjax.changepoint._detect import detect
from bayesjax.changepoint._detect_many import detect_many
from bayesjax.changepoint._online.detector import OnlineDetector
from bayesjax.changepoint._online.predictive import OnlinePredictive
from bayesjax.changepoint._online.result import OnlineUpdate
from bayesjax.changepoint._prior import Hazard
from bayesjax.changepoint._pure import ExactPosterior, exact_posterior
from bayesjax.changepoint._result.batch import ChangepointBatch
from bayesjax.changepoint._result.posterior import ChangepointPosterior
from bayesjax.changepoint._scores import covering, f1, hausdorff
from bayesjax.changepoint._simulate import Simulation, simulate
from bayesjax.changepoint._weibull_fit import WeibullFit, fit_weibull

__all__ = [
    "ChangepointBatch",
    "ChangepointPosterior",
    "ConfigurationScores",
    "ExactPosterior",
    "Hazard",
    "OnlineDetector",
    "OnlinePredictive",
    "OnlineUpdate",
    "Simulation",
    "WeibullFit",
    "covering",
    "detect",
    "detect_many",
    "exact_posterior",
    "f1",
    "fit_weibull",
    "hausdorff",
    "score_configurations",
    "simulate",
]
