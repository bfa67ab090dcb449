"""Quantiles of mixtures, on the host: of distributions by root-finding, and of weighted points."""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy import special

# A mixture's distribution function. For an upper tail that keeps its accuracy, give minus the
# survival function, with minus its probability.
Cdf: TypeAlias = Callable[[float], float]

_LARGEST = 1e300


def interval_probs(level: float) -> np.ndarray:
    """The probabilities of the median, and of the ends of the equal-tailed interval."""
    return np.array([1, 1 - level, 1 + level]) / 2


def mixture_quantile(
    cdf: Cdf, p: float, bounds: ArrayLike, *, discrete: bool = False, tolerance: float = 1e-300
) -> float:
    """The least x with cdf(x) >= p, or with `discrete` the least such whole number.

    It lies among `bounds`, which may be the components' own quantiles. Where rounding puts it
    outside them, the nearer end is the answer.
    """
    from scipy import optimize  # slow to import

    excess = cache(lambda x: float(cdf(x)) - p)
    low, high = float(np.min(bounds)), min(float(np.max(bounds)), _LARGEST)
    if discrete:
        below, above = int(np.floor(low)) - 1, int(high) + 1
        while above - below > 1:
            middle = (below + above) // 2
            below, above = (middle, above) if excess(float(middle)) < 0 else (below, middle)
        return float(above)
    if excess(low) >= 0:
        return low
    if excess(high) <= 0:
        return high
    return float(optimize.brentq(excess, low, high, xtol=tolerance, maxiter=2000))


def bracket(cdf: Cdf, p: float, start: float, step: float) -> tuple[float, float]:
    """Bounds on a quantile that is only guessed: a range about `start`, widened as needed."""
    while step < _LARGEST and (cdf(start - step) > p or cdf(start + step) < p):
        step *= 3
    return start - step, start + step


def weighted_quantiles(
    values: Float[np.ndarray, "rows nodes"],
    log_weights: Float[np.ndarray, "rows nodes"],
    probabilities: Float[np.ndarray, " levels"],
) -> Float[np.ndarray, "rows levels"]:
    """Quantiles of each row of weighted nodes."""
    rows = []
    for row, row_log_weights in zip(values, log_weights, strict=True):
        kept = np.flatnonzero(row_log_weights > row_log_weights.max() - 700)
        order = kept[np.argsort(row[kept])]
        weights = special.softmax(row_log_weights[order])
        rows.append(np.interp(probabilities, np.cumsum(weights) - weights / 2, row[order]))
    return np.array(rows)
