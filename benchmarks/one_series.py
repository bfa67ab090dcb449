"""One series, on both sides of each change of engine.

Warm calls of `detect` with any count, on series that change every 50 to 150 points, or never. A
`cliff` is the longest time over that of a longer series of its kind, and the goal is at most 2.
The second table is `normal` on 100 points, each checkout in its own process. It has the release if
`BAYESJAX_RELEASE` names a checkout of it; the goal is a third of its time.
"""

import functools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import bayesjax as bj
from benchmarks._measure import race
from benchmarks._segmenters import posterior, simulate

LENGTHS = {
    "normal": [256, 257, 1055, 1056, 5000, 5001],
    "trend": [256, 257, 5000, 5001],
    "poisson": [256, 257, 5000, 5001],
    "negative_binomial": [384, 385],
    "auto": [256, 257, 1000, 1001, 4096, 4097],
}
SHORT = """
import timeit, numpy as np, bayesjax as bj
y = np.random.default_rng(0).normal(np.repeat([0, 3], 50))
times = timeit.repeat(lambda: bj.detect(y, "normal"), repeat=201, number=1)
print(times[0], 1000 * np.median(times[1:]))
"""


def _series(family: str, points: int, changing: bool) -> np.ndarray:
    rng = np.random.default_rng(0)
    y = simulate(points)[0] if changing else rng.normal(size=points)
    return rng.poisson(10 * np.exp(y / 5)) if family in ("poisson", "negative_binomial") else y


def _cliffs(family: str, changing: bool) -> dict[str, object]:
    lengths = LENGTHS[family]
    calls = {
        f"{points:,}": functools.partial(posterior, _series(family, points, changing), family)
        for points in lengths
    }
    times = 1000 * np.array([timing.warm for timing in race(calls).values()])
    quickest_later = np.minimum.accumulate(times[::-1])[::-1][1:]
    by_length = "; ".join(f"{name}: {time:.0f}" for name, time in zip(calls, times, strict=True))
    return {"points: ms": by_length, "cliff": np.max(times[:-1] / quickest_later)}


def _short(checkout: Path) -> list[float]:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, "-c", SHORT]
    output = subprocess.check_output(command, cwd=checkout, env=environment, text=True)
    return [float(word) for word in output.split()]


def _beside_the_release() -> pd.DataFrame:
    checkouts = {"bayesjax": Path(bj.__file__).parents[1]}
    if release := os.environ.get("BAYESJAX_RELEASE"):
        checkouts["release 0.1.0"] = Path(release).absolute()
    rows = {name: _short(checkout) for name, checkout in checkouts.items()}
    table = pd.DataFrame(rows, ["cold s", "warm ms"]).T
    return table.assign(ratio=table["warm ms"] / table["warm ms"].iloc[-1]) if release else table


def run() -> dict[str, pd.DataFrame]:
    rows = {
        (family, changes): _cliffs(family, changes == "many")
        for family in LENGTHS
        for changes in ("many", "none")
    }
    cliffs = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["family", "changes"])
    return {"By length": cliffs, "100 points": _beside_the_release()}
