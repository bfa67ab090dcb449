"""Imperfect records of extremes.

Each case has 200 simulated records, fitted without and with the option that suits them. The
coverage is of the 100-year level's 95% interval, and *told* is the share of fits with a warning or
a note.

Where there is a drift, the level is next year's. Nothing is timed.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesjax as bj
from bayesjax.extremes import Historical, peaks_over_threshold
from bayesjax.extremes._result.misfit import notes

ON_REQUEST = True
RECORDS = 200
FLOODS = stats.genextreme(-0.1, 80, 30)
DAYS = pd.date_range("1960", "2019-12-31")
YEARLY = 0.99 ** (1 / 365.25)  # the chance that a day stays under the 100-year level

# The data as they would be given, the arguments that suit them, and the true level.
Case = tuple[Any, dict[str, Any], float]


def _sound(rng: np.random.Generator) -> Case:
    return FLOODS.rvs(50, random_state=rng), {}, FLOODS.ppf(0.99)


def _old_floods(rng: np.random.Generator) -> Case:
    floods = pd.Series(FLOODS.rvs(350, random_state=rng), range(1670, 2020))
    noted, gauged = floods.loc[:1969][floods > 250], floods.loc[1970:]
    history = Historical(start=1670, end=1969, threshold=250, events=noted)
    return pd.concat([noted, gauged]), {"data": gauged, "historical": history}, FLOODS.ppf(0.99)


def _dry_years(rng: np.random.Generator) -> Case:
    floods = FLOODS.rvs(50, random_state=rng) * (rng.uniform(size=50) > 0.3)
    return floods, {"zeros": True}, FLOODS.isf(0.01 / 0.7)


def _low_flows(rng: np.random.Generator) -> Case:
    flows = stats.weibull_min(2, scale=10)
    return flows.rvs(50, random_state=rng), {"positive": True}, flows.ppf(0.01)


def _rounded(rng: np.random.Generator) -> Case:
    values = pd.Series((80 + rng.exponential(5, len(DAYS))).round(), DAYS)
    return peaks_over_threshold(values, 100), {"resolution": 1}, stats.expon(80, 5).ppf(YEARLY)


def _drifting(rng: np.random.Generator) -> Case:
    values = pd.Series(rng.gumbel(0.004 * (DAYS.year - 1960), 0.1), DAYS)
    truth = stats.gumbel_r(0.24, 0.1).ppf(YEARLY)
    return peaks_over_threshold(values, 0.62), {"rate": "time"}, truth


CASES: dict[str, Callable[[np.random.Generator], Case]] = {
    "50 sound maxima": _sound,
    "old floods as rows; `historical`": _old_floods,
    "30% dry years; `zeros`": _dry_years,
    "Weibull minima; `positive`": _low_flows,
    "rounded peaks; `resolution`": _rounded,
    "peaks of a rising sea; `rate`": _drifting,
}


def _judge(truth: float, **arguments: Any) -> tuple[bool, float, bool]:
    fit = bj.fit_extremes(method="importance", draws=4000, **arguments)
    level, told = fit.return_level(100).iloc[0], bool(fit.warnings or notes(fit._forecaster, False))
    return level["lower"] < truth < level["upper"], level["median"] / truth, told


def run() -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), {}
    for name, case in CASES.items():
        found = []
        for data, options, truth in (case(rng) for _ in range(RECORDS)):
            plain = {"data": data, "minima": case is _low_flows}
            with warnings.catch_warnings(action="ignore", category=bj.BayesjaxWarning):
                found.append([_judge(truth, **plain), _judge(truth, **plain | options)])
        for how, (held, ratio, told) in zip(
            ["without", "with"], np.transpose(found, (1, 2, 0)), strict=True
        ):
            rows[name, how] = held.mean(), np.median(ratio), told.mean()
    del rows["50 sound maxima", "with"]
    table = pd.DataFrame(rows, ["coverage", "median / truth", "told"]).T
    return table.rename_axis(["records", "option"])
