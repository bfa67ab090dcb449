"""One series, on both sides of each change of engine.

Warm calls of `detect` with any count, on series that change every 50 to 150 points, or never. A
`cliff` is the longest time over that of a longer series of its kind, and the goal is at most 2.
The second table is `normal` on 100 points, each checkout in its own process. It has the release if
`BAYESJAX_RELEASE` names a checkout of it; the goal is a third of its time.
"""

import functools
from pathlib import Path

import numpy as np
import pandas as pd

import bayesjax as bj
from benchmarks._measure import race
from benchmarks._release import RELEASE, in_checkout
from benchmarks._release_calls import short_series
from benchmarks._segmenters import posterior, simulate

LENGTHS = {
    "normal": [256, 257, 1055, 1056, 5000, 5001],
    "trend": [256, 257, 5000, 5001],
    "poisson": [256, 257, 5000, 5001],
    "negative_binomial": [384, 385],
    "auto": [256, 257, 4096, 4097, 5000, 5001],
}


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


def _beside_the_release() -> pd.DataFrame:
    rows = {"bayesjax": in_checkout(Path(bj.__file__).parents[1], short_series)}
    if RELEASE:
        rows["release 0.1.0"] = in_checkout(RELEASE, short_series)
    table = pd.DataFrame(rows, ["cold s", "warm ms"]).T
    return table.assign(ratio=table["warm ms"] / table["warm ms"].iloc[-1]) if RELEASE else table


def run() -> dict[str, pd.DataFrame]:
    rows = {
        (family, changes): _cliffs(family, changes == "many")
        for family in LENGTHS
        for changes in ("many", "none")
    }
    cliffs = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["family", "changes"])
    return {"By length": cliffs, "100 points": _beside_the_release()}
