"""Slow, independent values that accuracy is measured against."""

from collections.abc import Callable

import mpmath
import numpy as np
from scipy import optimize, stats
from scipy.special import logsumexp, softmax


def noncentral_t_logpdf(x: float, df: float, noncentrality: float) -> float:
    """From the definition: the mean over w = sqrt(chi-square / df) of w φ(xw - noncentrality)."""
    with mpmath.workdps(20):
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


def exponential_log_evidence(values: np.ndarray, shape: float, rate: float) -> float:
    """Exponential waits whose rate has a gamma prior: each wait is Lomax given the earlier ones."""
    before = np.cumsum(values) - values
    return stats.lomax.logpdf(values, shape + np.arange(len(values)), scale=rate + before).sum()


def log_integral(log_density: Callable, guess: list[float], nodes: int) -> float:
    """The trapezoid rule on a grid that follows the mass, and spreads out into the tails."""
    steps, spacing = np.linspace(-3, 3, nodes, retstep=True)
    grid = np.stack(np.meshgrid(*[steps] * len(guess))).reshape(len(guess), -1)
    log_weights = np.log(spacing * np.cosh(grid)).sum(axis=0)
    centre = optimize.minimize(lambda x: -log_density(x[:, None])[0], guess, method="Nelder-Mead").x
    root = 0.1 * np.eye(len(guess))
    for thinning in (37, 37, 1):  # two rough passes find the covariance
        points = centre[:, None] + root @ np.sinh(grid[:, ::thinning])
        parts = np.array_split(points, -(-points.shape[1] // 512), axis=1)
        terms = np.concatenate([log_density(part) for part in parts]) + log_weights[::thinning]
        if thinning > 1:
            centre = points @ softmax(terms)
            root = np.linalg.cholesky(np.cov(points, aweights=softmax(terms), bias=True))
    return logsumexp(terms) + np.log(np.diag(root)).sum()


def location_scale_log_evidence(values: np.ndarray, series: np.ndarray, family: str) -> float:
    """Of one segment of `series`, under the default prior of "student_t" or "gev"."""
    middle, step = np.median(series), np.median(np.abs(np.diff(series)))
    width = np.median(np.abs(series - middle)) + step
    centre = np.median(values)
    spread = np.median(np.abs(values - centre))
    # Beside a far wider likelihood the prior is a spike, which an even grid would miss.
    warped = spread > 3 * width and abs(centre - middle) < 2 * spread

    def log_density(x: np.ndarray) -> np.ndarray:
        loc = middle + width * np.sinh(x[0]) if warped else centre + spread * x[0]
        z = (values[:, None] - loc) * np.exp(-x[1])
        total = stats.cauchy.logpdf(loc, middle, width) + (1 - len(values)) * x[1]
        total += np.log(width * np.cosh(x[0]) if warped else spread)
        total += stats.invgamma.logpdf(np.exp(x[1]), 1, scale=step / 2)
        if family == "student_t":
            return total + stats.t.logpdf(z, 4).sum(axis=0)
        with np.errstate(all="ignore"):
            u = np.log1p(x[2] * z) / x[2]
            terms = np.where(np.isfinite(u), -(1 + x[2]) * u - np.exp(-u), -np.inf)
        return total + stats.norm.logpdf(x[2], 0, 0.3) + terms.sum(axis=0)

    guess = [0.0, np.log(values.std() if family == "gev" else spread)]
    if family == "student_t":
        return log_integral(log_density, guess, 80)
    return log_integral(log_density, [*guess, 0.01], 40)
