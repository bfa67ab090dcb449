"""Outliers: single points from a wide law of their own, which say nothing of their segment."""

import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._math.numerics import positive_log
from bayesjax._runtime.eager import gammaln, xp
from bayesjax.families._auto.robust import local_mean, median_of_five, previous, scale_of

# Their share is beta-distributed, and they are Cauchy about the fit, this many times as wide.
_PRIOR_OUTLIERS, _PRIOR_OTHERS, WIDTH = 0.5, 20.0, 5.0
_SUSPECT = 3.6


def suspects(z: Float[Array, " points"], marks: Bool[Array, " points"], least: Array) -> Array:
    """Far from their neighbours' median, which follows steps and lines. No fit is needed."""
    before = previous(marks)
    pairs, steps = marks & (before >= 0), z - z[before]
    scale = xp.maximum(scale_of(steps, pairs) / 2**0.5, least)
    nearby = xp.exp(local_mean(positive_log(abs(steps) + scale / 4), pairs, 10))
    return marks & (abs(z - median_of_five(z, marks)) > _SUSPECT * xp.maximum(scale, nearby))


def log_density(residuals: Array, scales: Array) -> Array:
    widths = WIDTH * scales
    return -positive_log(np.pi * widths * (1 + (residuals / widths) ** 2))


def log_odds(outliers: Bool[Array, " points"], marks: Bool[Array, " points"]) -> Array:
    """That a point is one, given the others."""
    others = outliers.sum() - 1 * outliers
    return xp.log((others + _PRIOR_OUTLIERS) / (marks.sum() - others + _PRIOR_OTHERS))


def log_weight(outliers: Array, marks: Array, densities: Array, odds: Array) -> Array:
    """Of this set and its values, and of the sets that differ from it in doubtful points."""
    count, total, a, b = outliers.sum(), marks.sum(), _PRIOR_OUTLIERS, _PRIOR_OTHERS
    terms = gammaln(xp.array([a + count, b + total - count, a + b, a + b + total, a, b]))
    others = xp.where(marks, xp.log1p(xp.exp(-abs(odds))), 0).sum()
    return terms[:3].sum() - terms[3:].sum() + xp.where(outliers, densities, 0).sum() + others
