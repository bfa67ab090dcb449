"""How good forecasts were, with intervals that allow for runs of ups and downs."""

import math

import numpy as np
import pandas as pd

BASELINE = "momentum"
_RESAMPLES = 2000


def auc(scores: np.ndarray, up: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """P(an up outranks a down), ties counting half; NaN without both.

    Each row of `counts` is a resample: how often it holds each period.
    """
    order = np.argsort(scores)
    weights = np.ones(len(up)) if counts is None else counts[..., order]
    ties = np.unique(scores[order], return_index=True)[1]
    ups, downs = weights * up[order], weights * ~up[order]
    if len(ties) < len(order):
        ups, downs = (np.add.reduceat(part, ties, axis=-1) for part in (ups, downs))
    wins = (ups * (np.cumsum(downs, axis=-1) - downs / 2)).sum(axis=-1)
    pairs = ups.sum(axis=-1) * downs.sum(axis=-1)
    return wins / np.where(pairs > 0, pairs, np.nan)


def bootstrap_counts(length: int, seed: int) -> np.ndarray:
    """Counts of each period in circular block-bootstrap resamples (Politis and Romano 1992)."""
    block = math.ceil(length ** (1 / 3))
    starts = np.random.default_rng(seed).integers(length, size=(_RESAMPLES, -(-length // block), 1))
    picks = (starts + np.arange(block)).reshape(_RESAMPLES, -1)[:, :length] % length
    cells = picks + length * np.arange(_RESAMPLES)[:, None]
    return np.bincount(cells.ravel(), minlength=cells.size).reshape(cells.shape)


def _interval(draws: np.ndarray, level: float) -> np.ndarray:
    if np.isnan(draws).all():
        return np.full(2, np.nan)
    return np.nanquantile(draws, [(1 - level) / 2, (1 + level) / 2])


def compare_rankings(
    rankings: pd.DataFrame, model: np.ndarray, up: np.ndarray, level: float, seed: int
) -> pd.DataFrame:
    """One row a ranking: its AUC, and the `lead` of the model's over it, with intervals.

    Momentum that is below 1/2 is as easily followed backwards, and so it is `reversed`.
    """
    counts = bootstrap_counts(len(up), seed)
    own, own_draws, rows = auc(model, up), auc(model, up, counts), {}
    for name, column in rankings.items():
        area, draws = float(auc(column.to_numpy(), up)), auc(column.to_numpy(), up, counts)
        backwards = area < 0.5 and str(name).endswith(BASELINE)
        best, best_draws = (1 - area, 1 - draws) if backwards else (area, draws)
        lead = (own - best, *_interval(own_draws - best_draws, level))
        rows[name] = (area, *_interval(draws, level), backwards, *lead)
    columns = ["auc", "lower", "upper", "reversed", "lead", "lead_lower", "lead_upper"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    return table.astype({"lead": float}).rename_axis("baseline")


def score_models(
    probabilities: pd.DataFrame, rankings: pd.DataFrame, up: np.ndarray, level: float, seed: int
) -> pd.DataFrame:
    """One row a model. AUC is that of its `rankings`, and the rest is of its `probabilities`."""
    counts = bootstrap_counts(len(up), seed)
    areas = {name: float(auc(column.to_numpy(), up)) for name, column in rankings.items()}
    draws = {name: auc(column.to_numpy(), up, counts) for name, column in rankings.items()}
    rows = {}
    for name, column in probabilities.items():
        called = column.to_numpy() > 0.5
        lower, upper = _interval(draws[name], level)
        least, most = _interval(draws[name] - draws[BASELINE], level)
        rows[name] = {
            "auc": areas[name],
            "lower": lower,
            "upper": upper,
            "difference": areas[name] - areas[BASELINE],
            "difference_lower": least,
            "difference_upper": most,
            "accuracy": np.mean(called == up),
            "brier": np.mean((column.to_numpy() - up) ** 2),
            "true_up": np.sum(called & up),
            "false_up": np.sum(called & ~up),
            "false_down": np.sum(~called & up),
            "true_down": np.sum(~called & ~up),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
