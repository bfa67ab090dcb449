"""The noncentral t's log-density.

The points are draws with `df` from 2 to 60 and noncentrality from 10 to 40. The error is the
largest of 200 against mpmath.
"""

import jax
import numpy as np
import pandas as pd
from scipy import stats

from bayesjax.distributions import noncentral_t_logpdf
from benchmarks import references
from benchmarks._measure import CORES, on_all_cores, race

PEERS = ["scipy", "mpmath"]
COMPARED = {"cold s": min, "points/s": max, "largest error": min}
POINTS, CHECKED = 500_000, 200


def run() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    df, noncentrality = rng.uniform(2, 60, POINTS), rng.uniform(10, 40, POINTS)
    arguments = np.stack([stats.nct.rvs(df, noncentrality, random_state=rng), df, noncentrality])
    exact = [references.noncentral_t_logpdf(*point) for point in arguments.T[:CHECKED]]

    def threaded() -> np.ndarray:
        parts = np.array_split(arguments, CORES, axis=1)
        return np.concatenate(on_all_cores(lambda part: stats.nct.logpdf(*part), parts))

    with jax.enable_x64(True):
        timings = race(
            {
                "SciPy": lambda: stats.nct.logpdf(*arguments),
                "SciPy, threads": threaded,
                "bayesjax": lambda: np.asarray(noncentral_t_logpdf(*arguments)),
            },
            rounds=2,
        )
    table = pd.DataFrame(
        {
            name: {
                "points": POINTS,
                "cold s": cold,
                "warm s": warm,
                "points/s": POINTS / warm,
                "largest error": np.abs(values[:CHECKED] - exact).max(),
            }
            for name, (cold, warm, values) in timings.items()
        }
    ).T
    return table.assign(ratio=table["points/s"] / table["points/s"].iloc[:2].max())
