"""The price of the default.

`detect(y)` beside `detect(y, "trend")`, on the series of `long_series` and on plain noise. The last
row is `detect_many` on 100 series.

The goals are 10 times at 1,000 points and 5 times at 100,000.
"""

import functools

import numpy as np
import pandas as pd

import bayesjax as bj
from benchmarks._measure import race
from benchmarks._segmenters import posterior, simulate


def run() -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), {}
    calls = {
        (points, name): functools.partial(posterior, y)
        for points in (1000, 100_000)
        for name, y in (("many changes", simulate(points)[0]), ("none", rng.normal(size=points)))
    }
    batch = rng.normal(2.0 * (np.arange(100) >= 60), size=(100, 100))
    calls[100, "a batch"] = functools.partial(bj.detect_many, batch)
    for case, call in calls.items():
        trend, auto = race(
            {family: functools.partial(call, family) for family in ("trend", "auto")}, rounds=2
        ).values()
        rows[case] = {
            "auto, cold s": auto.cold,
            "auto, warm s": auto.warm,
            "trend, warm s": trend.warm,
            "ratio": auto.warm / trend.warm,
        }
    return pd.DataFrame(rows).T.rename_axis(["points", "series"])
