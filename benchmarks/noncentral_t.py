"""The noncentral t's log-density against SciPy's, on a million points about the bulk."""

import jax
import numpy as np
import pandas as pd
from scipy import stats

from bayesjax.distributions import noncentral_t_logpdf
from benchmarks import references
from benchmarks._measure import CORES, on_all_cores, race

POINTS, CHECKED = 1_000_000, 200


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
            rounds=3,
        )
    table = pd.DataFrame(
        {
            name: {
                "cold s": cold,
                "warm s": warm,
                "points/s": POINTS / warm,
                "largest error": np.abs(values[:CHECKED] - exact).max(),
            }
            for name, (cold, warm, values) in timings.items()
        }
    ).T
    return table.assign(ratio=table["points/s"] / table["points/s"].iloc[:2].max())
