"""Quantiles, exceedance and expected loss of a `Predictive` of NumPy arrays, or a `Bent`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesjax._math.mixtures import mixture_quantile
from bayesjax.trend._core.predictive import Predictive
from bayesjax.trend._distribution import NORMAL_DF, Bent, Path

PATHS = 2**16
_FEWEST_PATHS, _MOST_NUMBERS = 2**11, 2**26


class CapacityChoice(NamedTuple):
    """The capacity with the least expected loss."""

    capacity: float
    expected_loss: float
    """Summed over the times, in the costs' units."""
    shortage_probability: float
    """P(demand exceeds the capacity), averaged over the times."""


def affordable_paths(numbers_each: int) -> int:
    return int(np.clip(_MOST_NUMBERS // numbers_each, _FEWEST_PATHS, PATHS))


def chance_above(mixture: Predictive | Bent, x: float) -> np.ndarray:
    if isinstance(mixture, Bent):
        return mixture.chance_above(x)
    weights, loc, scale, df = mixture
    return np.sum(weights * special.stdtr(np.minimum(df, NORMAL_DF), (loc - x) / scale), axis=-1)


def _upper_quantile(mixture: Predictive, above: float, own: np.ndarray) -> float:
    """It lies among the components' `own`."""
    low, tolerance = own.min(), 1e-12 * float(mixture.scale.min())
    shifted = mixture._replace(loc=mixture.loc - low)
    return low + mixture_quantile(
        lambda x: -float(chance_above(shifted, x)), -above, own - low, tolerance=tolerance
    )


def upper_quantiles(mixture: Predictive, above: float) -> np.ndarray:
    """For each row, the value that is exceeded with probability `above`."""
    if above > 0.5:
        return lower_quantiles(mixture, 1 - above)
    df = np.minimum(mixture.df, NORMAL_DF)
    distinct, which = np.unique(df, return_inverse=True)
    own = mixture.loc - mixture.scale * special.stdtrit(distinct, above)[which].reshape(df.shape)
    if own.shape[1] == 1:
        return own[:, 0]
    rows = (Predictive(*fields) for fields in zip(*mixture, strict=True))
    return np.array(
        [_upper_quantile(row, above, ends) for row, ends in zip(rows, own, strict=True)]
    )


def lower_quantiles(mixture: Predictive, below: float) -> np.ndarray:
    return -upper_quantiles(mixture._replace(loc=-mixture.loc), below)


def columns(mixture: Predictive | Bent, level: float) -> dict[str, Any]:
    """Each row's mean, sd and equal-tailed interval; and the median, where it may be skewed."""
    tail = (1 - level) / 2
    if isinstance(mixture, Bent):
        return mixture.columns(level)
    lower, upper = lower_quantiles(mixture, tail), upper_quantiles(mixture, tail)
    return {"mean": mixture.mean, "sd": mixture.sd, "lower": lower, "upper": upper}


def describe(mixture: Predictive | Bent, level: float) -> pd.DataFrame:
    return pd.DataFrame(columns(mixture, level))


def exceedance(mixture: Predictive | Bent, paths: Iterable[Path], capacity: float) -> pd.DataFrame:
    """Only the chance of an earlier excess that has since passed is left to simulation."""
    at, never, passed, errors = chance_above(mixture, capacity), 1.0, [], []
    for path in paths:
        within = path.chance_within(capacity)
        only_earlier = (1 - never) * within
        never = never * within
        passed.append(only_earlier.mean())
        errors.append(only_earlier.std() / np.sqrt(len(within)))
    by = np.minimum(np.maximum.accumulate(at + passed), 1)
    return pd.DataFrame({"in_period": at, "by_then": by, "by_then_error": errors})


def _expected_shortage(mixture: Predictive, capacity: float) -> float:
    weights, loc, scale, df = mixture
    if (df <= 1).any():
        return np.inf
    df, z = np.minimum(df, NORMAL_DF), (capacity - loc) / scale
    log_density = -(df + 1) / 2 * np.log1p(z**2 / df) - special.betaln(df / 2, 0.5) - np.log(df) / 2
    beyond = (df + z**2) / (df - 1) * np.exp(log_density) - z * special.stdtr(df, -z)
    return float(np.sum(weights * scale * beyond))


def _pooled(mixture: Predictive) -> Predictive:
    pooled = Predictive(*(field.reshape(1, -1) for field in mixture))
    return pooled._replace(weights=pooled.weights / len(mixture.loc))


def best_capacity(
    mixture: Predictive | Bent, shortage_cost: float, excess_cost: float
) -> CapacityChoice:
    """The loss is convex, and flat where the mean chance of a shortage is the costs' ratio."""
    above = excess_cost / (shortage_cost + excess_cost)
    if not 1e-12 < above < 1 - 1e-12:
        raise ValueError("The two costs must be within a factor of 1e12; check their units.")
    if isinstance(mixture, Bent):
        knee = np.tile(mixture.knee, len(mixture.mixture.loc))
        pooled = Bent(_pooled(mixture.mixture), knee, mixture.floor)
        capacity = float(pooled.upper_quantiles(above)[0])
        loss = mixture.expected_loss(capacity, shortage_cost, excess_cost)
        return CapacityChoice(capacity, loss, float(pooled.chance_above(capacity)[0]))
    capacity = float(upper_quantiles(_pooled(mixture), above)[0])
    excess = _expected_shortage(mixture._replace(loc=-mixture.loc), -capacity)
    loss = shortage_cost * _expected_shortage(mixture, capacity) + excess_cost * excess
    return CapacityChoice(capacity, loss, above)
