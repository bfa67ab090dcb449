"""False claims of skill in direction.

How often the verdict claims skill on 40 panels of each kind, in which nothing but a season can be
foreseen: 4 series of 1,000 periods. Beside it is how often plain momentum alone would be beaten. A
claim needs a 95% interval above 0, so 2.5% is the most to expect. Nothing is timed.
"""

import numpy as np
import pandas as pd

import bayesjax as bj

ON_REQUEST = True
PANELS, PERIODS, SERIES = 40, 1000, 4
KINDS = ["steady volatility", "varying volatility", "heavy tails", "a season"]


def simulate(kind: str, seed: int, shape: tuple[int, int] = (PERIODS, SERIES)) -> pd.DataFrame:
    rng, t = np.random.default_rng(seed), np.arange(shape[0])[:, None]
    steps = rng.standard_t(3, shape) if kind == "heavy tails" else rng.normal(size=shape)
    if kind == "varying volatility":
        steps *= np.exp(np.sin(t / 40))
    season = 3 * np.sin(np.pi * t / 6) * (kind == "a season")
    months = pd.period_range("1940", periods=shape[0], freq="M")
    return pd.DataFrame(100 * np.exp((steps.cumsum(axis=0) + season) / 100), months)


def run() -> pd.DataFrame:
    rows = {}
    for kind in KINDS:
        runs = [bj.forecast_direction(simulate(kind, seed), 0) for seed in range(PANELS)]
        rows[kind] = {
            "claims": np.mean(["beats momentum" in run.to_dict()["verdict"] for run in runs]),
            "momentum alone": np.mean([run.report["difference_lower"].iloc[0] > 0 for run in runs]),
        }
    return pd.DataFrame(rows).T.rename_axis("random walks with")
