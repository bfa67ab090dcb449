"""False changes.

The share of 200 series of 120 points whose best configuration has a change, when there is none; and
the share that put more than half a change within 5 positions of point 80, when the rate, the
probability or a coefficient changes there. Trials are uniform on 200 to 5,000. A negative
binomial's size is the same at every exposure unless the row says otherwise, and a rising exposure
grows geometrically from 1 to 150. The regressions have two covariates and standard normal noise.
All settings are the defaults. Nothing is timed.

The second table holds the negative binomial's approximation for unequal exposures against the
trapezoid rule over each segment's rate, with a dispersion of 0.3. It gives the median and the
largest, over 10 series, of the error in `log_evidence` and of the worst error in `location_probs`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesjax as bj
from benchmarks._segmenters import posterior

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


def growing(mean: float, exponent: float, rng: np.random.Generator, later: np.ndarray) -> Simulated:
    exposure = np.geomspace(1, 150, POINTS)
    means, sizes = mean * exposure * (1 + later), 3 * (exposure / 150**0.5) ** exponent
    return rng.negative_binomial(sizes, sizes / (sizes + means), SHAPE), {"exposure": exposure}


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
    ("rate 5, size 3, exposure rising, then doubled", DISPERSED): partial(growing, 5, 0),
    ("the same at a rate of 0.2", DISPERSED): partial(growing, 0.2, 0),
    ("rate 5, size as the root of the rising exposure", DISPERSED): partial(growing, 5, 0.5),
    ("rate 5, size in proportion to it", DISPERSED): partial(growing, 5, 1),
}


def _false_changes() -> pd.DataFrame:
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


def integrated(y: np.ndarray, exposure: np.ndarray, dispersion: float) -> tuple[np.ndarray, float]:
    """The location probabilities and the log evidence for at most one change, with even odds."""
    rates = y / exposure
    low, high = max(rates.min(), 1 / exposure.sum()), max(rates.max(), 1 / exposure.max())
    r = 1 / dispersion / stats.gmean(exposure)
    prior = stats.betaprime((1 + low / r) / 2, (1 + r / high) / 2, scale=r)
    logs, step = np.linspace(np.log(low) - 25, np.log(high) + 10, 3000, retstep=True)
    weights = prior.logpdf(np.exp(logs)) + logs + np.log(step)
    chances = 1 / (1 + dispersion * np.outer(exposure, np.exp(logs)))
    sums = stats.nbinom.logpmf(y[:, None], 1 / dispersion, chances).cumsum(axis=0)
    before, after = (special.logsumexp(own + weights, axis=1) for own in (sums, sums[-1] - sums))
    split = (before + after)[1:-2] - np.log(len(y) - 3)
    total = special.logsumexp([before[-1], *split])
    return np.pad(np.exp(split - total), (2, 1)), total - np.log(2)


def approximation_errors(
    before: float, after: float, exposure: np.ndarray, rng: np.random.Generator
) -> tuple[float, float]:
    means = exposure * np.where(np.arange(POINTS) < PLACE, before, after)
    y = rng.negative_binomial(1 / 0.3, 1 / (1 + 0.3 * means))
    family = bj.families.NegativeBinomial(dispersion=0.3)
    found = posterior(y, family, exposure=exposure, changes=range(2))
    probs, log_evidence = integrated(y, exposure, 0.3)
    return abs(found.log_evidence - log_evidence), np.abs(found.location_probs - probs).max()


def _errors() -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), {}
    exposures = {"1 to 25": 25 ** rng.uniform(size=POINTS), "rising": np.geomspace(1, 150, POINTS)}
    for name, exposure in exposures.items():
        for rates in [(20, 20), (0.2, 0.2), (20, 40), (0.3, 0.9), (0.05, 20)]:
            errors = [approximation_errors(*rates, exposure, rng) for _ in range(10)]
            rows[name, "{} then {}".format(*rates)] = np.quantile(errors, [0.5, 1], 0).T.ravel()
    columns = ["log_evidence", "at most", "location_probs", "at worst"]
    return pd.DataFrame(rows, columns).T.rename_axis(["exposure", "rate"])


def run() -> dict[str, pd.DataFrame]:
    return {"False changes": _false_changes(), "Errors for unequal exposures": _errors()}
