"""Calls that are timed under two versions of bayesjax."""

import time
import timeit
import warnings
from typing import Any
from unittest import mock

import jax
import numpy as np

import bayesjax as bj


def short_series() -> tuple[float, float]:
    """Cold seconds, and warm milliseconds."""
    y = np.random.default_rng(0).normal(np.repeat([0, 3], 50))
    times = timeit.repeat(lambda: bj.detect(y, "normal"), repeat=201, number=1)
    return times[0], 1000 * np.median(times[1:])


def gev_or_t(name: str, series: dict[str, np.ndarray]) -> dict[str, tuple]:
    """Cold and warm seconds, the log evidence, and its estimated error."""
    import numpyro.distributions as dist

    warnings.simplefilter("ignore")
    kind = {"gev": bj.families.GEV, "student_t": bj.families.StudentT}[name]
    own = kind(loc=dist.Normal(0.0, 1000.0), scale=dist.LogNormal(0.0, 2.0))
    pure = jax.jit(jax.vmap(lambda y: bj.changepoint.exact_posterior(y, name, changes=1)))

    def pure_mean(batch: np.ndarray) -> Any:
        with jax.enable_x64(True):
            return jax.tree.map(np.mean, jax.device_get(pure(batch)))

    calls = {
        "pure": pure_mean,
        "plain": lambda y: bj.detect(y, name),
        "hard": lambda y: bj.detect(y, own),
        "regime": lambda y: bj.extremes.fit_current_regime(y).changes,
        "batch": lambda y: bj.detect_many(y, name, changes=1),
    }
    found = {}
    for case, y in series.items():
        fewest = kind().efforts(0)[: None if case == "pure" else 1]
        start = time.perf_counter()
        with mock.patch.object(kind, "efforts", return_value=fewest):  # enough to compile
            calls[case](y)
        middle = time.perf_counter()
        result = calls[case](y)
        seconds = middle - start, time.perf_counter() - middle
        found[case] = *seconds, result.log_evidence, result.integration_error
    return found
