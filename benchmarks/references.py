"""Slow, independent values that accuracy is measured against."""

import mpmath
import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax


def noncentral_t_logpdf(x: float, df: float, noncentrality: float) -> float:
    """From the definition: the mean over w = sqrt(chi-square / df) of w φ(xw - noncentrality)."""
    with mpmath.workdps(30):
        x, df, shift = mpmath.mpf(x), mpmath.mpf(df), mpmath.mpf(noncentrality)
        curvature = df + x * x
        peak = (x * shift + mpmath.sqrt((x * shift) ** 2 + 4 * df * curvature)) / (2 * curvature)
        width = 1 / mpmath.sqrt(df + curvature * peak**2)

        def log_integrand(w: mpmath.mpf) -> mpmath.mpf:
            return df * mpmath.log(w) - df * w * w / 2 - (x * w - shift) ** 2 / 2

        top = log_integrand(peak)
        cuts = sorted({max(0, 1 + width * steps) for steps in (-40, -6, 0, 6, 60)})
        area = mpmath.quad(lambda r: mpmath.exp(log_integrand(peak * r) - top), cuts)
        constant = (
            df / 2 * mpmath.log(df / 2) - mpmath.loggamma(df / 2) + mpmath.log(2 / mpmath.pi) / 2
        )
        return float(constant + top + mpmath.log(peak * area))


def weibull_log_evidence(
    values: np.ndarray, shape_prior: tuple, scale_prior: tuple, reference: float
) -> float:
    """Given the shape, (y / reference)^shape are exponential waits with a gamma rate."""
    log_shapes, spacing = np.linspace(-12, 5.3, 1500, retstep=True)
    shapes = np.exp(log_shapes)
    log_powers = np.log(values / reference)[:, None] * shapes
    start = np.full((1, len(shapes)), np.log(scale_prior[1]))
    log_totals = np.logaddexp.accumulate(np.vstack([start, log_powers]))
    order = scale_prior[0] + np.arange(len(values))[:, None]
    lomax = np.log(order) + order * log_totals[:-1] - (order + 1) * log_totals[1:]
    jacobian = log_shapes + log_powers - np.log(values)[:, None]
    prior = stats.gamma.logpdf(shapes, shape_prior[0], scale=1 / shape_prior[1]) + log_shapes
    return logsumexp((lomax + jacobian).sum(axis=0) + prior) + np.log(spacing)


def weibull_location_probs(y: np.ndarray, min_size: int) -> np.ndarray:
    """The posterior of one change under the Weibull family's default prior."""
    log_values = np.full(len(y), -np.inf)
    for place in range(min_size, len(y) - min_size + 1):
        log_values[place] = sum(
            weibull_log_evidence(side, (1, 0.2), (0.1, 0.1), y.min())
            for side in np.split(y, [place])
        )
    return softmax(log_values)
