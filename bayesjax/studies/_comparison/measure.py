"""The runs of one sampler, timed and judged."""

import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from bayesjax.samplers import diagnose
from bayesjax.studies._comparison.judge import judge
from bayesjax.studies._comparison.target import SamplerRun, Target

_MAX_R_HAT = 1.1
_FLAGS = ("stuck", "chains disagree", "wrong answer")


def _checked(name: str, result: Any, draws: int, dimensions: int) -> SamplerRun:
    """On the host, with each chain's weights scaled to a mean of 1."""
    run = jax.device_get(result if isinstance(result, SamplerRun) else SamplerRun(result))
    shape: Any = getattr(run.draws, "shape", ())
    if shape[1:] != (draws, dimensions) or not shape[0]:
        raise ValueError(
            f"The sampler {name!r} must return a SamplerRun whose draws have the axes (chains, "
            f"draws, dimensions), such as shape (4, {draws}, {dimensions}), not {shape}."
        )
    run = run._replace(draws=np.asarray(run.draws, float))
    if run.weights is None:
        return run
    weights = np.asarray(run.weights, float)
    usable = weights.shape == shape[:2] and ((weights >= 0) & (weights < math.inf)).all()
    if not (usable and weights.any(axis=1).all()):
        raise ValueError(
            f"The sampler {name!r} must give weights of shape {shape[:2]} that are finite, not "
            "negative, and not all 0 in a chain; jax.nn.softmax makes them from logs."
        )
    return run._replace(weights=weights / weights.mean(axis=1, keepdims=True))


def _resampled(run: SamplerRun) -> np.ndarray:
    """Copies of a heavy draw stay side by side, so that the usual ESS pays for the weights."""
    if run.weights is None:
        return np.asarray(run.draws)
    marks = np.arange(run.draws.shape[1]) + 0.5
    picked = np.array([np.searchsorted(np.cumsum(chain), marks) for chain in run.weights])
    return np.take_along_axis(np.asarray(run.draws), picked[..., None], axis=1)


def _score_run(target: Target, run: SamplerRun, statistics: np.ndarray) -> dict[str, Any]:
    table = diagnose({"draws": _resampled(run)}).table
    size, r_hat = table["ess_bulk"].min(), table["r_hat"].max()
    values, exact = statistics.reshape(*statistics.shape[:2], -1), np.ravel(target.exact)
    weights: Any = 1.0 if run.weights is None else run.weights[..., None]
    verdict = judge(
        np.where(weights > 0, values, exact).astype(float),  # a weightless draw may be anywhere
        exact.astype(float),
        weights=weights,
        exact_error=np.broadcast_to(target.exact_error, np.shape(target.exact)).ravel(),
        tolerance=target.tolerance,
        ess=size,
    )
    faults = (size == 0, r_hat > _MAX_R_HAT, verdict.wrong.any())
    worst = np.lexsort([verdict.scores, verdict.wrong])[-1]
    return {
        "error": verdict.misses.max(),
        "z": verdict.scores[worst],
        "entry": str(worst) if target.labels is None else target.labels[worst],
        "ess": size,
        "r_hat": r_hat,
        "evaluations": np.sum(run.evaluations),
        "divergences": np.sum(run.divergences),
        "fault": faults.index(True) if any(faults) else len(_FLAGS),
    }


def measure(
    target: Target, name: str, run: Callable[..., Any], inputs: list[Any], draws: int
) -> dict[str, Any]:
    statistic = jax.jit(lambda draws: jax.lax.map(jax.vmap(target.statistic), draws))
    trials, earlier = [], np.empty(0)
    for key, starts in inputs:
        start = time.perf_counter()
        returned = jax.block_until_ready(run(key, starts))
        seconds = time.perf_counter() - start
        result = _checked(name, returned, draws, starts.shape[1])
        if np.array_equal(result.draws, earlier) and np.ptp(result.draws, axis=1).any():
            raise ValueError(
                f"The sampler {name!r} gave the same draws for two keys; take its randomness from "
                f"the key, or pass uncompiled=[{name!r}] if it uses NumPy's."
            )
        earlier = np.asarray(result.draws)
        trials.append(
            _score_run(target, result, np.asarray(statistic(earlier))) | {"seconds": seconds}
        )
    found = pd.DataFrame(trials)
    size, seconds = found["ess"].median(), found["seconds"].median()
    worst = found.sort_values(["fault", "z"], ascending=[True, False]).iloc[0]
    return {
        "flag": (*_FLAGS, "")[worst["fault"]],
        "error": math.sqrt((found["error"] ** 2).mean()),
        "ess": size,
        "ess_per_second": size / seconds,
        "ess_per_evaluation": size / (found["evaluations"].mean() or math.nan),
        "r_hat": found["r_hat"].max(),
        "divergences": found["divergences"].mean(),
        "run_seconds": seconds,
        "z": worst["z"],
        "entry": worst["entry"],
    }
