"""Time and memory against the length.

The series are those of `long_series`, and PELT's penalty is 2 log n. A series with no change is the
filter's hard case. The peak includes JAX.

bayesjax is exact up to 5,000 points and filters beyond. With no change, any earlier place may start
the present segment. Each of our rows is a process of its own.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import _segmenters as peers
from benchmarks._measure import in_fresh_processes, peak_megabytes, race

PEERS = ["ruptures-rs", "skchange", "numba", "fast-bocpd"]
LENGTHS = [1_000, 10_000, 100_000, 1_000_000]
_STEADY = "bayesjax, no change"
_OTHERS: dict[str, Callable[[np.ndarray], Any]] = {
    "ruptures-rs": lambda y: peers.by_ruptures_rs(y, peers.usual_penalty(y)),
    "skchange": lambda y: peers.by_skchange(y, peers.usual_penalty(y)),
    "fast-bocpd": lambda y: peers.bocpd(y).batch_update(y),
}


def _rounds(points: int) -> int:
    return 5 if points < 10**6 else 2


def _ours(case: tuple[str, int]) -> dict[str, Any]:
    method, points = case
    steady = method == _STEADY
    y = np.random.default_rng(0).normal(size=points) if steady else peers.simulate(points)[0]
    timed = race({method: lambda: peers.posterior(y).dropped_mass}, _rounds(points))
    cold, warm, dropped = timed[method]
    figures = {"cold s": cold, "warm s": warm, "peak MB": peak_megabytes(), "dropped_mass": dropped}
    return {"method": method, "points": points, **figures}


def _theirs(method: str, points: int) -> dict[str, Any]:
    y = peers.simulate(points)[0]
    _OTHERS[method](y[:1000])  # these compile once for all lengths, if at all
    start = time.perf_counter()
    _OTHERS[method](y)
    return {"method": method, "points": points, "warm s": time.perf_counter() - start}


def run() -> pd.DataFrame:
    cases = [(method, points) for method in ("bayesjax", _STEADY) for points in LENGTHS]
    rows = in_fresh_processes(_ours, cases)
    rows += [_theirs(method, points) for method in _OTHERS for points in LENGTHS]
    table = pd.DataFrame(rows)
    growth = table["warm s"] / table.groupby("method")["warm s"].shift()
    return table.assign(**{"times the row above": growth})
