"""Forecasts from earlier origins, scored on the values that followed."""

import numpy as np
import pandas as pd
from scipy import special

from bayesjax._runtime.options import whole_number
from bayesjax.trend._design import StructuralSpec
from bayesjax.trend._posterior import Analysis, analyse
from bayesjax.trend._result.decisions import describe

_FEWEST_TO_FIT = 8
_COLUMNS = ["median", "lower", "upper"]


def _season_steps(analysis: Analysis, most: float) -> int | None:
    """The longest season that fits into `most` steps."""
    spec = analysis.spec
    seasons = spec.seasons if isinstance(spec, StructuralSpec) else spec.given_seasons
    seasons = seasons or list(spec.clock.calendar_seasons(analysis.used.labels))
    lengths = [round(season.steps) for season in seasons]
    if spec.clock.schedule is not None:  # its steps skip the times when it is closed
        slots = len(spec.clock.schedule.slots)
        lengths = [round(one.steps) if one.counted else slots for one in seasons]
    return max((length for length in lengths if 2 <= length < most), default=None)


def _naive(past: pd.Series, ahead: np.ndarray, lag: int, level: float) -> np.ndarray:
    """The latest value a whole number of lags before, with a random walk's interval.

    `past` is indexed by step, and so is `ahead`.
    """
    past = past.groupby(level=0).mean()
    changes = past.to_numpy() - past.reindex(past.index - lag).to_numpy()
    known = changes[~np.isnan(changes)]
    sd = np.sqrt(np.mean(known**2)) if len(known) else np.nan
    rows = []
    for step in ahead:
        alike = past.index[(step - past.index) % lag == 0]
        source = alike[-1] if len(alike) else past.index[-1]
        reach = special.ndtri((1 + level) / 2) * sd * np.sqrt(max((step - source) / lag, 1))
        rows.append(past[source] + np.array([0, -reach, reach]))
    return np.array(rows)


def _ends(count: int, fewest: int, steps: int, origins: int) -> np.ndarray:
    """How many values each fit sees: spread over the later half, and at most `steps` apart."""
    last = count - steps
    if last < fewest:
        raise ValueError(
            f"A backtest of {steps} steps needs at least {fewest + steps} values, but there are "
            f"{count}; ask for fewer steps."
        )
    first = min(max(fewest, count // 2, last - (origins - 1) * steps), last)
    return np.unique(np.linspace(last, first, origins).round().astype(int))


def backtest(analysis: Analysis, steps: int, origins: int, level: float) -> pd.DataFrame:
    steps = whole_number("steps", steps, lowest=1)
    origins = whole_number("origins", origins, lowest=1)
    used, data, settings = analysis.used, analysis.data, analysis.spec.settings
    places = analysis.spec.clock.steps(used.labels).round().astype(int)
    by_step = pd.Series(used.values.to_numpy(), places)
    ends = _ends(len(places), max(_FEWEST_TO_FIT, len(analysis.model.names) + 2), steps, origins)
    lags = {"naive": 1, "seasonal_naive": _season_steps(analysis, places[ends[0] - 1] - places[0])}

    forecasts: dict[str, list[np.ndarray]] = {}
    for end in ends:
        later = used.take(slice(end, end + steps))
        earlier = analyse(data.take(data.labels < later.labels[0]), settings)
        table = describe(earlier.predict(earlier.spec.design(later.regressors)), level)
        table = table.assign(median=table.get("median", table["mean"]))
        forecasts.setdefault("model", []).append(table[_COLUMNS].to_numpy())
        for name, lag in lags.items():
            if lag:
                naive = _naive(by_step.iloc[:end], places[end : end + steps], lag, level)
                forecasts.setdefault(name, []).append(naive)

    truth = np.concatenate([by_step.to_numpy()[end : end + steps] for end in ends])
    rows = {}
    for name, parts in forecasts.items():
        middle, lower, upper = np.concatenate(parts).T
        missed = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
        rows[name] = {
            "mae": np.mean(np.abs(middle - truth)),
            "rmse": np.sqrt(np.mean((middle - truth) ** 2)),
            "coverage": np.mean(np.where(np.isnan(missed), np.nan, missed == 0)),
            "interval_score": np.mean(upper - lower + 2 / (1 - level) * missed),
            "forecasts": len(truth),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
