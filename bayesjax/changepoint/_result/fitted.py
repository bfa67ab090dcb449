"""The fitted curve, averaged over where the changes may be."""

import collections
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

if TYPE_CHECKING:
    from bayesjax.changepoint._result.posterior import ChangepointPosterior

_DRAWS, _FEWEST_DRAWS, _MOST_NUMBERS = 200, 8, 2**20
_BISECTIONS = 24


def segment_means(values: np.ndarray, changepoints: np.ndarray, level: float) -> np.ndarray:
    """For a family with no curve of its own: each segment's mean, with its t interval."""
    owners = np.searchsorted(changepoints, np.arange(len(values)), side="right")
    groups = pd.DataFrame(values.reshape(len(values), -1)).groupby(owners)
    mean, error, count = (
        groups.transform(name).to_numpy(float) for name in ("mean", "sem", "count")
    )
    reach = error * special.stdtrit(count - 1, (1 + level) / 2)
    return np.stack([mean, mean - reach, mean + reach], axis=-1)


def _mixed(curves: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """The mean and interval of a mixture of split normals, each with a curve's own interval."""
    weights = np.where(np.isfinite(curves).all(axis=-1), weights[:, None, None], 0)
    weights = weights / weights.sum(axis=0)
    middle, lower, upper = np.moveaxis(np.nan_to_num(curves, posinf=0, neginf=0), -1, 0)
    reach, ends = special.ndtri((1 + level) / 2), []
    for end, p in ((lower, (1 - level) / 2), (upper, (1 + level) / 2)):
        low, high = (
            side(end, axis=0, where=weights > 0, initial=sign * np.inf)
            for side, sign in ((np.min, 1), (np.max, -1))
        )
        for _ in range(_BISECTIONS):
            gaps = (x := (low + high) / 2) - middle
            widths = np.where(gaps > 0, upper - middle, middle - lower) + 1e-300
            below = (weights * special.ndtr(reach * gaps / widths)).sum(axis=0) < p
            low, high = np.where(below, x, low), np.where(below, high, x)
        ends.append((low + high) / 2)
    return np.stack([(weights * middle).sum(axis=0), *ends], axis=-1)


def fitted_table(posterior: "ChangepointPosterior") -> pd.DataFrame:
    series = posterior._series
    draws = int(np.clip(_MOST_NUMBERS // series.values.size, _FEWEST_DRAWS, _DRAWS))
    drawn = collections.Counter(posterior.sample(draws))
    curves = np.array([posterior._means(np.array(places, np.int64)) for places in drawn])
    with np.errstate(all="ignore"):
        table = _mixed(curves, np.array(list(drawn.values()), float), posterior.level)
    suffixes = [f"_{name}" for name in series.names] if table.shape[1] > 1 else [""]
    names = [side + suffix for suffix in suffixes for side in ("mean", "lower", "upper")]
    return pd.DataFrame(table.reshape(len(table), -1), series.index, names)
