"""A long series.

100,000 normal points change in mean and variance every 50 to 150. `detect(y, "normal")` learns the
rate of change and gives the whole posterior. Each PELT gives one segmentation, on one core, with
the penalty that scores best on this series. fast-bocpd is told the true rate. Rbeast's default
chains are too short for so many changes. F1 has a margin of 5, and ours is that of
`likely_changes()`.

`likely_changes()` is timed too; the next row reuses its compilation, and scores the best
configuration. The C code of ruptures sees only the mean, and its Python code tries every fifth
place. fast-bocpd is timed on its forward pass alone; its F1 follows the likeliest run lengths back.
Rbeast has a constant level in each segment and one noise for all. The two slowest run once.

The second table compares the filter with the exact engine on 3,000 points.
"""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesjax.changepoint import f1
from benchmarks import _segmenters as peers
from benchmarks._measure import race

PEERS = ["ruptures", "ruptures-rs", "skchange", "numba", "fast-bocpd", "Rbeast"]
COMPARED = {"cold s": min, "warm s": min, "F1": max}
POINTS, EXACT_POINTS = 100_000, 3_000


def _speed() -> pd.DataFrame:
    y, truth = peers.simulate(POINTS)
    cpu: dict[str, float] = {}

    def score(found: Any) -> float:
        return f1(truth, found, count_start=True)

    def counted(name: str, runner: Callable[[], Any]) -> Any:
        start = time.process_time()
        found = runner()
        cpu[name] = time.process_time() - start
        return found

    penalty = peers.best_penalty(peers.by_ruptures_rs, y, score)
    mean_penalty = peers.best_penalty(peers.by_ruptures_in_c, y, score)
    runners = {
        "bayesjax": lambda: peers.posterior(y).likely_changes()["changepoint"],
        "bayesjax, best configuration": lambda: peers.posterior(y).changepoints,
        "ruptures-rs": lambda: peers.by_ruptures_rs(y, penalty),
        "skchange": lambda: peers.by_skchange(y, penalty),
        "ruptures, in C": lambda: peers.by_ruptures_in_c(y, mean_penalty),
        "fast-bocpd": lambda: peers.bocpd(y).batch_update(y),
    }
    timings = race(
        {name: functools.partial(counted, name, run) for name, run in runners.items()}, 5
    )
    timings["fast-bocpd"] = timings["fast-bocpd"]._replace(result=peers.by_bocpd(y))
    rows = {
        name: {"cold s": cold, "warm s": warm, "CPU s": cpu[name], "F1": score(found)}
        for name, (cold, warm, found) in timings.items()
    }
    slowest = {
        "ruptures, in Python": lambda: peers.by_ruptures(y, penalty),
        "Rbeast": lambda: peers.by_rbeast(y),
    }
    for name, runner in slowest.items():
        start = time.perf_counter()
        found = counted(name, runner)
        rows[name] = {"warm s": time.perf_counter() - start, "CPU s": cpu[name], "F1": score(found)}
    table = pd.DataFrame(rows).T
    return table.assign(**{"times our time": table["warm s"] / table.loc["bayesjax", "warm s"]})


def _accuracy() -> pd.DataFrame:
    noise, places = np.random.default_rng(0).normal(size=EXACT_POINTS), np.arange(EXACT_POINTS)
    series = {
        "every 50 to 150": peers.simulate(EXACT_POINTS)[0],
        "two, of 0.7σ": noise + 0.7 * (places // 1100 % 2),
        "one, of 0.17σ": noise + 0.17 * (places // 1500),
        "none": noise,
    }
    rows = {}
    for name, y in series.items():
        filtered, exact = (peers.posterior(y, method=method) for method in ("filter", "exact"))
        rows[name] = {
            "location_probs": np.abs(filtered.location_probs - exact.location_probs).max(),
            "log_evidence": abs(filtered.log_evidence - exact.log_evidence),
            "dropped_mass": filtered.dropped_mass,
        }
    return pd.DataFrame(rows).T.rename_axis("changes")


def run() -> dict[str, pd.DataFrame]:
    return {"": _speed(), "The largest errors, beside the mass reported as dropped:": _accuracy()}
