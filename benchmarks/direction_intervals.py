"""Coverage of the direction report's intervals.

The share of 1,000 random walks in which the 95% block-bootstrap interval holds the true AUC, and
the true difference from momentum's. Nothing is timed.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from bayesjax.direction._metrics import auc, score_models

ON_REQUEST = True
REPLICATES = 1000


def _simulate(periods: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """Last period's gap from the average, a noisy rival, and whether the next gap is positive."""
    gaps = lfilter([2 / 3], [1, -2 / 3], rng.normal(size=periods + 51))[50:]
    scores = {"momentum": gaps[:-1], "rival": gaps[:-1] + rng.normal(0, 0.4, periods)}
    return pd.DataFrame(scores), gaps[1:] > 0


def run() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    scores, up = _simulate(2_000_000, rng)
    baseline, rival = (auc(scores[name].to_numpy(), up) for name in scores)
    rows = {}
    for periods in (86, 200):
        reports = []
        for seed in range(REPLICATES):
            scores, up = _simulate(periods, rng)
            reports.append(score_models(scores, scores, up, 0.95, seed).loc["rival"])
        table = pd.DataFrame(reports)
        rows[periods] = {
            "AUC": table.eval(f"lower <= {rival} <= upper").mean(),
            "difference": table.eval(
                f"difference_lower <= {rival - baseline} <= difference_upper"
            ).mean(),
        }
    return pd.DataFrame(rows).T.rename_axis("periods")
