"""Innovations that are not plain normal ones, made so by a weight or an offset for each point.

With memory a large innovation lasts, like a step, so it cannot be set aside as an outlier: that
takes Student's t. And a random walk seen through noise, the local level model, has innovations
that each undo a share of the last.
"""

from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from scipy import special

from bayesjax._math.numerics import HALF_LOG_TWO_PI, positive_log
from bayesjax._math.scaling import masked_mean
from bayesjax._runtime.eager import take, xp

PLAIN, HEAVY_TAILS, LOCAL_LEVEL = range(3)

_DFS = (3.0, 1.2)  # a lighter tail would take a lone step for one of its own
_UNDONE_SHARES, _LAGS = (0.25, 0.45, 0.6, 0.72, 0.82, 0.9), 48


class Innovations(NamedTuple):
    """Each e, plus its offset, has the log density log_height - (weight × e)² / 2 - log √2π.

    For Student's t that is a lower bound, which touches it at the fit.
    """

    law: Int[Array, ""]
    df: Float[Array, ""]
    weights: Float[Array, " points"]
    log_heights: Float[Array, " points"]
    offsets: Float[Array, " points"]


def fit_heavy_tails(
    errors: Float[Array, " points"], marks: Bool[Array, " points"], old: Innovations
) -> tuple[Innovations, Array]:
    """By EM, for each number of degrees of freedom. Also the squared scale."""
    squares, dfs = xp.where(marks, errors, 0) ** 2, np.array(_DFS)[:, None]
    scales = np.ones_like(dfs)
    for _ in range(8):
        weights = (dfs + 1) / (dfs + squares / scales)
        scales = ((weights * squares).sum(axis=1) / (weights * marks).sum(axis=1))[:, None] + 1e-12
    log_peaks = -special.betaln(dfs / 2, 0.5) - np.log(dfs) / 2
    logs = log_peaks - (dfs + 1) / 2 * positive_log(1 + squares / (dfs * scales))
    best = masked_mean((logs - xp.log(scales) / 2).T, marks[:, None]).argmax()
    df, squares = take(dfs[:, 0], best), squares / scales[best, 0]
    weights = (df + 1) / (df + squares)
    log_heights = logs[best] + HALF_LOG_TWO_PI + weights * squares / 2
    return old._replace(df=df, weights=xp.sqrt(weights), log_heights=log_heights), scales[best, 0]


def fit_local_level(
    steps: Float[Array, " points"], marks: Bool[Array, " points"], old: Innovations
) -> tuple[Innovations, Array]:
    """The steps between points as MA(1), by least squares. Also the innovations' variance."""
    steps, lags = xp.where(marks, steps, 0), np.arange(_LAGS)
    offsets = xp.array(
        [xp.convolve(steps, share**lags * (lags > 0))[: len(steps)] for share in _UNDONE_SHARES]
    )
    variances = masked_mean((steps + offsets).T ** 2, marks[:, None])
    return old._replace(offsets=offsets[variances.argmin()]), variances.min()
