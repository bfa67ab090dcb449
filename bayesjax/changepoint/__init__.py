"""The exact posterior over the number and the places of changes."""

from bayesjax.changepoint._detect import detect
from bayesjax.changepoint._detect_many import ChangepointBatch, detect_many
from bayesjax.changepoint._pure import (
    ConfigurationScores,
    ExactPosterior,
    exact_posterior,
    score_configurations,
)
from bayesjax.changepoint._result import ChangepointPosterior

__all__ = [
    "ChangepointBatch",
    "ChangepointPosterior",
    "ConfigurationScores",
    "ExactPosterior",
    "detect",
    "detect_many",
    "exact_posterior",
    "score_configurations",
]
