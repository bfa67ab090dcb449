"""Alarms.

A delay is the median count of points from a step to its alarm, over 100 steps. The CUSUM is told
the true mean and standard deviation, and is tuned to a step of one. The second table has the false
alarms in 100,000 points at `false_alarm_rate=0.001`, where at most 100 are promised. Beside it is
the share of 100 streams of 200 points with any at the default rate, where at most 0.02 is promised.

The noise of the first table is standard normal, or t with 3 degrees of freedom. "points to a false
alarm" is the length of a stream with no change, 100,000, over its alarms. Each step follows 300
quiet points, and "found" is the share with an alarm within 200 points. The CUSUM is two-sided and
restarts after an alarm. Its thresholds give 1,000 and 10,000 points to a false alarm on normal
noise, by Siegmund's approximation. Nothing is timed.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, signal

import bayesjax as bj

ON_REQUEST = True
LONG, SHORT, BEFORE, AFTER, REPEATS = 100_000, 200, 300, 200, 100
ALLOWANCE = 0.5

Alarms = Callable[[np.ndarray], np.ndarray]


def ours(family: str, rate: float, y: np.ndarray, **inputs: Any) -> np.ndarray:
    detector = bj.OnlineDetector(family, false_alarm_rate=rate, slots=32, warmup=2)
    with warnings.catch_warnings(action="ignore", category=bj.BayesjaxWarning):
        return detector.update(y, **inputs).alarms["raised_at"].to_numpy()


def cusum(rate: float, y: np.ndarray) -> np.ndarray:
    def run_length(threshold: float) -> float:
        reach = 2 * ALLOWANCE * (threshold + 1.166)
        return (np.expm1(reach) - reach) / (2 * ALLOWANCE**2) / 2

    threshold = optimize.brentq(lambda h: run_length(h) - 1 / rate, 0, 50)
    up, down, raised = 0.0, 0.0, []
    for position, value in enumerate(y.tolist()):
        up, down = max(up + value - ALLOWANCE, 0), max(down - value - ALLOWANCE, 0)
        if max(up, down) > threshold:
            up, down = 0.0, 0.0
            raised.append(position)
    return np.array(raised, int)


def _delays(alarms: Alarms, noise: np.ndarray) -> dict[str, float]:
    row = {"points to a false alarm": LONG / max(len(alarms(noise)), 1)}
    quiet = noise[: REPEATS * (BEFORE + AFTER)].reshape(REPEATS, -1)
    for step in (1, 2, 4):
        raised = (alarms(y) - BEFORE for y in quiet + step * (np.arange(BEFORE + AFTER) >= BEFORE))
        delays = np.array([np.min(at[at >= 0] + 1.0, initial=np.inf) for at in raised])
        row[f"delay, {step} sd"] = np.median(delays)
        row.setdefault("found, 1 sd", np.isfinite(delays).mean())
    return row


def _against_cusum(rng: np.random.Generator) -> pd.DataFrame:
    noises = {"normal": rng.normal(size=LONG), "t": rng.standard_t(3, LONG) / 3**0.5}
    rows = {}
    for name, noise in noises.items():
        for rate in (1e-3, 1e-4):
            methods: dict[str, Alarms] = {
                "bayesjax normal": lambda y, rate=rate: ours("normal", rate, y),
                "bayesjax trend": lambda y, rate=rate: ours("trend", rate, y),
                "CUSUM": lambda y, rate=rate: cusum(rate, y),
            }
            for method, alarms in methods.items():
                rows[name, round(1 / rate), method] = _delays(alarms, noise)
    return pd.DataFrame(rows).T.rename_axis(["noise", "promised", "method"])


def _false_alarms(rng: np.random.Generator) -> pd.DataFrame:
    def memory(correlation: float) -> np.ndarray:
        return signal.lfilter([1], [1, -correlation], rng.normal(size=LONG))

    def only(y: np.ndarray, **inputs: np.ndarray) -> dict[str, np.ndarray]:
        return {"y": y, **inputs}

    exposure, x = 25 ** rng.uniform(size=LONG), rng.normal(size=(LONG, 2))
    heavy = rng.standard_t(3, (LONG, 3))
    cases = {
        ("normal", "trend"): only(rng.normal(size=LONG)),
        ("t, 3 degrees of freedom", "trend"): only(heavy[:, 0]),
        ("Cauchy", "trend"): only(rng.standard_cauchy(LONG)),
        ("2% spikes of 30 sd", "trend"): only(x[:, 0] + 30 * (rng.uniform(size=LONG) < 0.02)),
        ("log-normal", "trend"): only(rng.lognormal(size=LONG)),
        ("85% zeros", "trend"): only(rng.exponential(size=LONG) * (rng.uniform(size=LONG) < 0.15)),
        ("AR(1), 0.5", "trend"): only(memory(0.5)),
        ("AR(1), 0.9", "trend"): only(memory(0.9)),
        ("AR(1), 0.9", "autoregressive"): only(memory(0.9)),
        ("t, 3 columns", "multivariate_normal"): only(heavy),
        ("t, 2 covariates", "regression"): only(x.sum(axis=1) + heavy[:, 1], covariates=x),
        ("exponential", "exponential"): only(rng.exponential(size=LONG)),
        ("flags, 2%", "binomial"): only(rng.binomial(1, 0.02, LONG)),
        ("overdispersed, exposure 1 to 25", "poisson"): only(
            rng.negative_binomial(5, 1 / (1 + exposure)), exposure=exposure
        ),
    }
    rows = {}
    for (data, family), given in cases.items():
        pieces = (
            {name: array[at : at + SHORT] for name, array in given.items()}
            for at in range(0, REPEATS * SHORT, SHORT)
        )
        rows[data, family] = {
            "in 100,000 points": len(ours(family, 1e-3, **given)),
            "short streams": np.mean([len(ours(family, 1e-4, **piece)) > 0 for piece in pieces]),
        }
    return pd.DataFrame(rows).T.rename_axis(["data", "family"])


def run() -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(0)
    return {"Delay beside CUSUM": _against_cusum(rng), "False alarms": _false_alarms(rng)}
