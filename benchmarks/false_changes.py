"""False changes.

The share of 200 series of 120 points whose best configuration has a change, when there is none; and
the share that put more than half a change within 5 positions of point 80, when the rate, the
probability or a coefficient changes there. Trials are uniform on 200 to 5,000. A negative
binomial's size is the same at every exposure, which is not what the family assumes. The regressions
have two covariates and standard normal noise. All settings are the defaults. Nothing is timed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesjax as bj

ON_REQUEST = True
SHAPE = SERIES, POINTS = 200, 120
PLACE = 80

Simulated = tuple[np.ndarray, dict[str, Any]]


def conversions(rng: np.random.Generator, later: np.ndarray) -> Simulated:
    trials = rng.integers(200, 5001, SHAPE)
    return rng.binomial(trials, 0.05 - 0.01 * later), {"trials": trials}


def counts(
    mean: float, size: float, widest: float, rng: np.random.Generator, later: np.ndarray
) -> Simulated:
    exposure = widest ** rng.uniform(size=SHAPE)
    means = mean * exposure * (1 + later)
    return rng.negative_binomial(size, size / (size + means)), {"exposure": exposure}


def log_normal_counts(rng: np.random.Generator, later: np.ndarray) -> Simulated:
    return rng.poisson(20 * (1 + later) * rng.lognormal(0, 0.5, SHAPE)), {}


def line(wandering: bool, rng: np.random.Generator, later: np.ndarray) -> Simulated:
    x = rng.normal(size=(POINTS, 2))
    x[:, 1] = x[:, 1].cumsum() if wandering else x[:, 1]
    return (1 + later) * x[:, 0] + x[:, 1] + rng.normal(size=SHAPE), {"covariates": x}


DISPERSED = "negative_binomial"
CASES: dict[tuple[str, str], Callable[..., Simulated]] = {
    ("5% of trials, then 4%", "binomial"): conversions,
    ("mean 20, size 5, then doubled", "poisson"): partial(counts, 20, 5, 1),
    ("mean 20, size 5, then doubled", DISPERSED): partial(counts, 20, 5, 1),
    ("mean 2, size 0.5, then doubled", DISPERSED): partial(counts, 2, 0.5, 1),
    ("mean 5,000, size 2, then doubled", DISPERSED): partial(counts, 5000, 2, 1),
    ("mean 5, Poisson, then doubled", DISPERSED): partial(counts, 5, 1e9, 1),
    ("rate 20, size 5, exposure 1 to 25, then doubled", DISPERSED): partial(counts, 20, 5, 25),
    ("Poisson with a log-normal mean, then doubled", DISPERSED): log_normal_counts,
    ("a coefficient of 1, then 2", "regression"): partial(line, False),
    ("the same beside a random walk", "regression"): partial(line, True),
}


def run() -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), {}
    for (data, family), simulate in CASES.items():
        steady, changed = (
            bj.detect_many(y, family, **inputs)
            for y, inputs in (simulate(rng, np.arange(POINTS) >= at) for at in (POINTS, PLACE))
        )
        near = changed.location_probs[:, PLACE - 5 : PLACE + 6].sum(axis=1)
        rows[data, family] = {
            "false change": np.mean([len(found) > 0 for found in steady.changepoints]),
            "found": np.mean(near > 0.5),
        }
    return pd.DataFrame(rows).T.rename_axis(["data", "family"])
