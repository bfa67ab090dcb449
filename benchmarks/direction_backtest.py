"""Direction backtests.

These backtests of the [oil panel](direction.md#results-on-oil-prices) start in 2001-05. The
difference is from momentum's AUC, with its 95% interval.

The panel is not bundled; set `BAYESJAX_DATA` to a folder that has `oil_panel.csv`.
"""

import functools

import jax
import pandas as pd

import bayesjax as bj
from benchmarks import Skipped
from benchmarks._external import EXTERNAL
from benchmarks._measure import race


def run() -> pd.DataFrame:
    path = EXTERNAL / "oil_panel.csv"
    if not path.exists():
        raise Skipped(f"set BAYESJAX_DATA to a folder with {path.name}")
    panel = pd.read_csv(path, index_col=0)
    paper = {"mode": "nowcast", "test_end": "2008-06"}
    cases = {
        "forecast": (panel, {}),
        "forecast, label=change": (panel, {"label": "change"}),
        "nowcast to 2008-06": (panel, paper),
        "the same, no futures": (panel.drop(columns="nymex_cl1"), paper),
        "forecast, network": (panel, {"reduction": "network"}),
    }
    rows = {}
    for name, (data, options) in cases.items():
        jax.clear_caches()
        call = functools.partial(
            bj.forecast_direction, data, "wti", test_start="2001-05", **options
        )
        cold, warm, result = race({name: call}, rounds=2)[name]
        rows[name] = {
            "cold s": cold,
            "warm s": warm,
            **result.report.iloc[0]["auc":"difference_upper"],
            "mean over grid": result.grid.to_numpy().mean(),
        }
    return pd.DataFrame(rows).T
