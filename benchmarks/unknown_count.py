"""An unknown number of changes.

`detect_many` takes 4,096 normal series of 100 points with 0 to 3 changes, and 128 of 1,000 points
with a change every 50 to 150. PELT gets the penalty that scores best on these series, and returns
one segmentation. F1 has a margin of 5.

The changes are of mean and variance, and both sides use segments of at least 5 points. The ratio is
to the peer on one thread, and the goals are 1 and 0.5. PELT prunes its search, while bayesjax sums
over every segment and every count under its default prior.
"""

import numpy as np
import pandas as pd
import ruptures_rs

import bayesjax as bj
from bayesjax.changepoint import f1
from benchmarks import _segmenters
from benchmarks._measure import on_all_cores, race

PEERS = ["ruptures-rs"]
COMPARED = {"cold s": min, "series/s": max, "F1": max}
SERIES, POINTS = 4096, 100


def simulate() -> tuple[np.ndarray, list[list[int]]]:
    rng, rows, truths = np.random.default_rng(0), [], []
    for count in rng.integers(0, 4, SERIES):
        places = np.sort(rng.choice(np.arange(10, POINTS, 10), count, replace=False))
        sizes = np.diff([0, *places, POINTS])
        means = np.cumsum(rng.choice([-1, 1], count + 1) * rng.uniform(1, 3, count + 1))
        spreads = np.exp(rng.normal(0, 0.3, count + 1))
        rows.append(rng.normal(np.repeat(means, sizes), np.repeat(spreads, sizes)))
        truths.append(places.tolist())
    return np.array(rows), truths


def _pelt(batch: np.ndarray, penalty: float) -> list[list[int]]:
    search = ruptures_rs.Pelt(model="normal", min_size=5, jump=1)
    return [search.fit(y).predict(pen=penalty)[:-1] for y in batch]


def _compare(batch: np.ndarray, truths: list[list[int]]) -> pd.DataFrame:
    def mean_f1(found: list) -> float:
        return np.mean([f1(a, b, count_start=True) for a, b in zip(truths, found, strict=True)])

    # The peer gets the penalty that scores best on these very series.
    penalties = np.log(batch.shape[1]) * np.array([1.5, 2, 2.5, 3, 3.5, 4, 5])
    penalty = max(penalties, key=lambda value: mean_f1(_pelt(batch, value)))

    def threaded() -> list[list[int]]:
        parts = on_all_cores(lambda part: _pelt(part, penalty), np.array_split(batch, 8))
        return [found for part in parts for found in part]

    timings = race(
        {
            "ruptures-rs": lambda: _pelt(batch, penalty),
            "ruptures-rs, threads": threaded,
            "bayesjax": lambda: bj.detect_many(batch, "normal", min_size=5).changepoints,
        }
    )
    table = pd.DataFrame(
        {
            name: {
                "cold s": cold,
                "warm s": warm,
                "series/s": len(batch) / warm,
                "F1": mean_f1(found),
            }
            for name, (cold, warm, found) in timings.items()
        }
    ).T
    return table.assign(ratio=table["series/s"] / table["series/s"].iloc[0])


def run() -> pd.DataFrame:
    long, truths = zip(*(_segmenters.simulate(1000, seed) for seed in range(128)), strict=True)
    tables = {POINTS: _compare(*simulate()), 1000: _compare(np.array(long), list(truths))}
    return pd.concat(tables, names=["points", None])
