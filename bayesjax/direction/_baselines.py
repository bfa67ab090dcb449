"""Rankings that need no model, and the forecasts' record on the target's own change.

A value above its average is likely to stay there, the more so the further it is in units of the
series' volatility, and a season is known a year ahead. Neither is skill.
"""

import numpy as np
import pandas as pd

from bayesjax._data.steps import GREGORIAN_YEAR
from bayesjax._data.times import is_dated, read_labels
from bayesjax.direction._backtest import Predictors
from bayesjax.direction._features import LABEL_WINDOW, WARM_UP
from bayesjax.direction._metrics import BASELINE, compare_rankings
from bayesjax.direction._panel import Panel
from bayesjax.families._contract import SegmentFit, residuals, seasonal_lag

SURE = 0.8


def _rows_in_a_year(panel: Panel, steps: pd.Series, start: int) -> int | None:
    """Without dates, the lag at which the changes before the test clearly repeat."""
    timeline = read_labels(panel.index)
    if is_dated(timeline.stamps):
        rows = round(GREGORIAN_YEAR * (len(panel.index) - 1) / np.ptp(timeline.elapsed))
        return rows if 2 <= rows < start else None
    earlier = SegmentFit(steps.to_numpy()[:start, None], np.arange(float(start)), {})
    return seasonal_lag(residuals([earlier], detrend=False))


def baseline_rankings(panel: Panel, predictors: Predictors, label: str, start: int) -> pd.DataFrame:
    """A column a baseline, and a row for each of the panel's periods, from those before it."""
    x, count = pd.Series(panel.values[:, panel.target]).ffill(), len(panel.index)
    rankings = {BASELINE: predictors.momentum[:count], "scaled_momentum": predictors.own[:count, 0]}
    steps = x.diff()
    if year := _rows_in_a_year(panel, steps, start):
        gap = x - x.ewm(alpha=1 / LABEL_WINDOW, adjust=False).mean()
        usual = steps.groupby(np.arange(count) % year).transform(
            lambda same: same.shift().expanding().mean()
        )
        volatility = ((steps - usual.fillna(0)) ** 2).ewm(alpha=1 / WARM_UP).mean() ** 0.5
        expected = usual.fillna(0) + (gap.shift() if label == "average" else 0)
        rankings["last_year"] = (gap if label == "average" else steps).shift(year)
        rankings["seasonal"] = expected / volatility.where(volatility > 0).shift()
    return pd.DataFrame(rankings).fillna(0)


def change_record(
    panel: Panel, rows: np.ndarray, scores: np.ndarray, level: float, seed: int
) -> pd.Series:
    """How P(up) did at telling whether the target rose from its last value."""
    rose = pd.Series(panel.values[:, panel.target]).ffill().diff().to_numpy()[rows] > 0
    area = compare_rankings(pd.DataFrame({"own": scores}), scores, rose, level, seed).iloc[0]
    sure = scores > SURE
    record = {
        **area[["auc", "lower", "upper"]],
        "accuracy": np.mean((scores > 0.5) == rose),
        "rose": rose.mean(),
        "sure_calls": sure.sum(),
        "rose_when_sure": rose[sure].mean() if sure.any() else np.nan,
    }
    return pd.Series(record, dtype=float)
