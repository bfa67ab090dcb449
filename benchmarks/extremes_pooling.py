"""Pooled shapes.

Each case has 25 regions of 40 stations with 30 maxima each. The error is the root mean square error
of the log of the 100-year level, and the coverage is of its 95% interval. In the last case 38
stations have ξ = 0 and two have 0.4.

The maxima are from GEV(100, 30, ξ), and the estimate is the posterior median. Nothing is timed.
"""

import numpy as np
import pandas as pd
from scipy import stats

import bayesjax as bj

ON_REQUEST = True
STATIONS, YEARS, REGIONS = 40, 30, 25
SHAPES = {
    "N(0.1, 0.05²)": lambda rng: rng.normal(0.1, 0.05, STATIONS),
    "N(0.1, 0.15²)": lambda rng: rng.normal(0.1, 0.15, STATIONS),
    "N(0.1, 0.3²)": lambda rng: rng.normal(0.1, 0.3, STATIONS),
    "two odd stations": lambda rng: 0.4 * (np.arange(STATIONS) < 2),
}


def _scores(levels: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """`levels` has the separate fits' and then the pooled ones' medians and ends."""
    median, lower, upper = np.moveaxis(levels, -1, 0)
    errors = np.sqrt(np.mean(np.log(median / truth) ** 2, axis=(1, 2)))
    held = np.mean((lower < truth) & (truth < upper), axis=(1, 2))
    return {
        "error, separate": errors[0],
        "error, pooled": errors[1],
        "pooled / separate": errors[1] / errors[0],
        "coverage, separate": held[0],
        "coverage, pooled": held[1],
    }


def run() -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), {}
    for case, draw in SHAPES.items():
        truth = stats.genextreme(-np.array([draw(rng) for _ in range(REGIONS)]), 100, 30)
        regions = np.moveaxis(truth.rvs((YEARS, REGIONS, STATIONS), random_state=rng), 0, -1)
        levels = np.array(
            [
                [bj.fit_extremes_many(y, periods=100, pool=pool).return_levels for y in regions]
                for pool in (None, "shape")
            ]
        )[..., 0, :]
        rows[case] = _scores(levels, truth.ppf(0.99))
    rows["those two alone"] = _scores(levels[:, :, :2], truth.ppf(0.99)[:, :2])
    return pd.DataFrame(rows).T.rename_axis("shapes")
