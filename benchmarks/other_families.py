"""Families that are integrated numerically.

`detect` with any number of changes allowed, on series with no change, 3 changes, and a change about
every 25 points. `custom` is an exponential density with a gamma prior. The error is that of the log
evidence: each segment of 20 posterior draws is integrated again with SciPy, on a grid of its own or
in closed form, and the draws are reweighted. The estimate is the error that `detect` reports. A
family's series share one process, so the first call compiles most, and the peak is the highest so
far.
"""

import functools
import itertools
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

import bayesjax as bj
from bayesjax.families._contract import Series
from benchmarks import references
from benchmarks._measure import in_fresh_processes, peak_megabytes

PEERS = ["scipy"]
ON_REQUEST = True
POINTS = {"weibull": 2000, "custom": 2000, "student_t": 500, "gev": 500}
RATE_PRIOR = 1.5, 2.0
DRAWS = 20


def family_of(name: str) -> object:
    if name != "custom":
        return name
    from numpyro.distributions import Gamma

    return bj.families.Custom(
        lambda x, rate: jnp.log(rate) - rate * x, priors={"rate": Gamma(*RATE_PRIOR)}
    )


def simulate(name: str, points: int, changes: int) -> np.ndarray:
    """Segments of uneven length that are in turn low and high, each with its own spread."""
    rng = np.random.default_rng(changes)
    places = (np.arange(1, changes + 1) + rng.uniform(-0.25, 0.25, changes)) / (changes + 1)
    owner = np.searchsorted(places * points, np.arange(points))
    level = (3.0 * (np.arange(changes + 1) % 2) + rng.normal(0, 0.4, changes + 1))[owner]
    spread = np.exp(rng.normal(0, 0.3, changes + 1))[owner]
    return {
        "weibull": stats.weibull_min(2 / spread, scale=np.exp(level / 2)),
        "custom": stats.expon(scale=np.exp(level)),
        "student_t": stats.t(4, level, spread),
        "gev": stats.genextreme(-0.1, level, spread),
    }[name].rvs(random_state=rng)


def evidence_error(name: str, y: np.ndarray, posterior: object, draws: int = DRAWS) -> float:
    """log (true evidence / ours) is the log posterior mean of that ratio for one configuration."""
    first, last, inner = posterior._configurations._evidence
    with jax.enable_x64(True):
        prepared = posterior.family.prepare(Series(y, None, len(y)))

    @functools.cache
    def gap(start: int, end: int) -> float:
        values = y[start:end]
        if name == "weibull":
            exact = references.weibull_log_evidence(values, (1, 0.2), (0.1, 0.1), y.min())
        elif name == "custom":
            exact = references.exponential_log_evidence(values, *RATE_PRIOR)
        else:
            exact = references.location_scale_log_evidence(values, y, name)
        return exact - (
            last[start] if end == len(y) else inner[start, end] if start else first[end]
        )

    gaps = [
        sum(itertools.starmap(gap, itertools.pairwise([0, *places, len(y)])))
        for places in posterior.sample(draws)
    ]
    return abs(logsumexp(gaps) - np.log(draws) - float(prepared.offset))


def _measure(name: str) -> pd.DataFrame:
    family, points, rows = family_of(name), POINTS[name], {}
    for changes in (0, 3, points // 25 - 1):
        y, start = simulate(name, points, changes), time.perf_counter()
        posterior = bj.detect(y, family)
        rows[name, points, changes] = {
            "found": len(posterior.changepoints),
            "first call s": time.perf_counter() - start,
            "peak MB": peak_megabytes(),
            "tolerance": posterior.family.tolerance,
            "estimate": posterior.integration_error,
            "error": evidence_error(name, y, posterior),
        }
    return pd.DataFrame(rows).T.rename_axis(["family", "points", "changes"])


def run() -> pd.DataFrame:
    return pd.concat(in_fresh_processes(_measure, POINTS))
