"""Calibration of GEV fits.

The share of 500 series of 38 maxima whose 95% interval holds the true shape, and the true level.

The last column is the share of 12 NUTS fits of 12,000 draws that diverge. Nothing is timed.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import bayesjax as bj

ON_REQUEST = True
SHAPES = (-0.4, -0.2, 0.0, 0.2, 0.4, 0.6)
SERIES, NUTS_SERIES, BLOCKS = 500, 12, 38


def run() -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), {}
    for shape in SHAPES:
        truth = stats.genextreme(-shape, 80, 35)
        batch = truth.rvs((SERIES, BLOCKS), random_state=rng)
        fits = bj.fit_extremes_many(batch, keep_fits=True).fits
        wanted = pd.Series({"loc": 80, "scale": 35, "shape": shape, 100: truth.ppf(0.99)})
        tables = [pd.concat([fit.summary(), fit.return_level(100)]) for fit in fits]
        held = np.mean([wanted.between(table["lower"], table["upper"]) for table in tables], axis=0)
        with warnings.catch_warnings(action="ignore", category=bj.BayesjaxWarning):
            sampled = [bj.fit_extremes(y, method="nuts", draws=12_000) for y in batch[:NUTS_SERIES]]
        rows[shape] = {
            **dict(zip(["loc", "scale", "shape", "100-year level"], held, strict=True)),
            "% of years over the predictive level": 100
            * np.mean([truth.sf(table.loc[100, "predictive"]) for table in tables]),
            "NUTS fits that diverge": np.mean([fit.diagnostics.divergences > 0 for fit in sampled]),
        }
    return pd.DataFrame(rows).T.rename_axis("true shape")
