"""Every family under a fixed prior, written again from its definition with SciPy alone."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy import stats
from scipy.special import betaln, gammaln, logsumexp

from bayesjax import families
from benchmarks.references import weibull_log_evidence

CLOSED_FORM, ONE_PARAMETER, SEVERAL_PARAMETERS = 1e-9, 1e-4, 1e-2
MEAN, MEAN_WEIGHT, NOISE, NOISE_SHAPE, SLOPE_WEIGHT, LAG_SPREAD = 1.0, 0.1, 0.8, 3.0, 0.4, 0.3
GAUSSIAN = {"mean": MEAN, "mean_weight": MEAN_WEIGHT, "noise": NOISE, "noise_shape": NOISE_SHAPE}


class Model(NamedTuple):
    family: families.Family
    tolerance: float
    evidence: Callable  # (y, start, end) -> log evidence of that segment
    simulate: Callable  # (generator, the series so far, start, end) -> values, true parameters
    inputs: Callable = lambda n: {}  # covariates, trials or exposure for so many points

    def given(self, n, part=slice(None)):
        """The arguments that go with the values."""
        return {name: x[part] for name, x in (self.inputs(n) | {"times": times(n)}).items()}


def times(n):
    return np.cumsum(1.0 + np.arange(n) % 3)


def seen(y, start, end):
    rows = np.arange(start, end)
    return rows[~np.isnan(y[rows]).any(axis=tuple(range(1, y.ndim)))]


def regression_evidence(values, design, weights):
    """With the coefficients and the noise integrated out, the values are multivariate t."""
    if not len(values):
        return 0.0
    shape = NOISE**2 * (np.eye(len(values)) + design / weights @ design.T)
    return stats.multivariate_t(shape=shape, df=2 * NOISE_SHAPE).logpdf(values - MEAN)


def draw_regression(rng, weights):
    noise = NOISE * np.sqrt(NOISE_SHAPE / rng.gamma(NOISE_SHAPE))
    return noise, rng.normal(0, noise / np.sqrt(weights))


def normal_evidence(y, start, end):
    rows = seen(y, start, end)
    return regression_evidence(y[rows], np.ones((len(rows), 1)), MEAN_WEIGHT)


def normal_simulate(rng, y, start, end):
    noise, shift = draw_regression(rng, MEAN_WEIGHT)
    return rng.normal(MEAN + shift, noise, end - start), {"mean": MEAN + shift, "noise": noise}


def trend_evidence(y, start, end):
    rows = seen(y, start, end)
    if len(rows) < 2:
        return normal_evidence(y, start, end)
    design = np.column_stack([np.ones(len(rows)), stats.zscore(times(end)[rows])])
    return regression_evidence(y[rows], design, [MEAN_WEIGHT, SLOPE_WEIGHT])


def trend_simulate(rng, y, start, end):
    noise, (shift, tilt) = draw_regression(rng, [MEAN_WEIGHT, SLOPE_WEIGHT])
    t = times(end)[start:]
    truth = {"level": MEAN + shift, "slope": tilt / t.std(), "noise": noise}
    return rng.normal(MEAN + shift + tilt * stats.zscore(t), noise), truth


LAG_WEIGHTS = [MEAN_WEIGHT, *[(NOISE / LAG_SPREAD) ** 2] * 2]


def autoregressive_evidence(y, start, end):
    rows = seen(y, start, end)
    usable = np.array([t for t in rows if t >= 2 and not np.isnan(y[t - 2 : t]).any()], dtype=int)
    design = np.column_stack([np.ones(len(usable)), y[usable - 1] - MEAN, y[usable - 2] - MEAN])
    rest = stats.norm(MEAN, np.nanstd(y)).logpdf(y[np.setdiff1d(rows, usable)]).sum()
    return regression_evidence(y[usable], design, LAG_WEIGHTS) + rest


def autoregressive_simulate(rng, y, start, end):
    noise, (shift, first, second) = draw_regression(rng, LAG_WEIGHTS)
    gaps = list(np.array(y) - MEAN)
    for t in range(start, end):
        follows = shift + first * gaps[-1] + second * gaps[-2] if t >= 2 else None
        gaps.append(rng.normal() if follows is None else rng.normal(follows, noise))
    intercept = shift + MEAN * (1 - first - second)
    truth = {"intercept": intercept, "ar1": first, "ar2": second, "noise": noise}
    return MEAN + np.array(gaps[start:]), truth


MEANS, NOISES = np.array([1.0, -2.0, 0.0]), np.array([0.5, 2.0, 1.0])
WISHART_DF, WISHART_SCALE = 2 * NOISE_SHAPE + 2, 2 * NOISE_SHAPE * np.diag(NOISES**2)


def multivariate_evidence(y, start, end):
    total, mean, weight, df, scale = 0.0, MEANS, MEAN_WEIGHT, WISHART_DF, WISHART_SCALE
    for row in y[seen(y, start, end)]:
        shape = scale * (weight + 1) / (weight * (df - 2))
        total += stats.multivariate_t(mean, shape, df=df - 2).logpdf(row)
        scale = scale + weight / (weight + 1) * np.outer(row - mean, row - mean)
        mean, weight, df = (weight * mean + row) / (weight + 1), weight + 1, df + 1
    return total


def multivariate_simulate(rng, y, start, end):
    cov = stats.invwishart(WISHART_DF, WISHART_SCALE).rvs(random_state=rng)
    mean, sd = rng.multivariate_normal(MEANS, cov / MEAN_WEIGHT), np.sqrt(np.diag(cov))
    truth = {"mean_1": mean[1], "noise_2": sd[2], "correlation_0_2": cov[0, 2] / sd[0] / sd[2]}
    return rng.multivariate_normal(mean, cov, end - start), truth


def totals_before(values):
    return np.arange(len(values)), np.cumsum([0, *values])[:-1]


def sizes(n):
    return 1.0 + np.arange(n) % 4


def counted(y, start, end):
    """Each count and its size, and the totals of both before it."""
    rows = seen(y, start, end)
    values, own = y[rows], sizes(end)[rows]
    return values, own, totals_before(values)[1], totals_before(own)[1]


def poisson_evidence(y, start, end):
    values = y[seen(y, start, end)]
    count, total = totals_before(values)
    return stats.nbinom.logpmf(values, 2 + total, (0.25 + count) / (1.25 + count)).sum()


def poisson_simulate(rng, y, start, end):
    rate = rng.gamma(2, 4)
    return rng.poisson(rate, end - start), {"rate": rate}


def exposed_evidence(y, start, end):
    values, exposure, total, before = counted(y, start, end)
    return stats.nbinom.logpmf(values, 2 + total, 1 / (1 + exposure / (0.25 + before))).sum()


def exposed_simulate(rng, y, start, end):
    rate = rng.gamma(2, 4)
    return rng.poisson(rate * sizes(end)[start:]), {"rate": rate}


def binomial_evidence(y, start, end):
    values, own, total, before = counted(y, start, end)
    return stats.betabinom.logpmf(values, 10 * own, 2 + total, 3 + 10 * before - total).sum()


def binomial_simulate(rng, y, start, end):
    p = rng.beta(2, 3)
    return rng.binomial(10 * sizes(end)[start:].astype(int), p), {"probability": p}


RATES = (2.0, 9.0)
# Counts that are sums over units of exposure have a closed form at any exposures.
SUMS = {"shape": 2, "rates": RATES, "exponent": 1.0, "base_exposure": 1.0}


def beta_shapes(dispersion):
    return 2 * (1 + RATES[0] * dispersion), 2 * (1 + 1 / RATES[1] / dispersion)


def negative_binomial_evidence(y, start, end, dispersion=0.25):
    """The beta-negative-binomial, written out because SciPy's takes only whole sizes."""
    (values, own, _, _), (a, b) = counted(y, start, end), beta_shapes(dispersion)
    size = own[:, None] / dispersion
    ways = gammaln(values[:, None] + size) - gammaln(size) - gammaln(values[:, None] + 1)
    return np.squeeze(
        ways.sum(axis=0) + betaln(a + values.sum(), b + size.sum(axis=0)) - betaln(a, b)
    )


def negative_binomial_simulate(rng, y, start, end):
    p = rng.beta(*beta_shapes(0.25))
    return rng.negative_binomial(4 * sizes(end)[start:], 1 - p), {"rate": 4 * p / (1 - p)}


COEFFICIENTS = np.array([1.0, 0.5, -0.2])


def covariates(n):
    return np.column_stack([3 + np.sin(np.arange(n)), np.arange(n) % 5 - np.sin(np.arange(n))])


def terms(n):
    return np.column_stack([np.ones(n), covariates(n)])


def precision(own, whole):
    """Of a segment's coefficients, times σ²."""
    return MEAN_WEIGHT * (own.T @ own / len(own) + 1e-4 * whole.T @ whole / len(whole))


def linear_evidence(y, start, end):
    rows, design = seen(y, start, end), terms(len(y))
    root = np.linalg.cholesky(np.linalg.inv(precision(design[rows], design[~np.isnan(y)])))
    return regression_evidence(MEAN + y[rows] - design[rows] @ COEFFICIENTS, design[rows] @ root, 1)


def linear_simulate(rng, y, start, end):
    """From the prior of a series of 12 points."""
    (noise, shifts), own = draw_regression(rng, np.ones(3)), terms(end)[start:]
    coefficients = (
        COEFFICIENTS + np.linalg.cholesky(np.linalg.inv(precision(own, terms(12)))) @ shifts
    )
    truth = dict(zip(["intercept", "x0", "x1", "noise"], [*coefficients, noise], strict=True))
    return rng.normal(own @ coefficients, noise), truth


def exponential_evidence(y, start, end):
    values = y[seen(y, start, end)]
    count, total = totals_before(values)
    return stats.lomax.logpdf(values, 1.5 + count, scale=2 + total).sum()


def exponential_simulate(rng, y, start, end):
    rate = rng.gamma(1.5, 0.5)
    return rng.exponential(1 / rate, end - start), {"rate": rate}


def weibull_evidence(y, start, end):
    return weibull_log_evidence(y[seen(y, start, end)], (3, 1), (2, 1.5), 2)


def weibull_simulate(rng, y, start, end):
    shape = rng.gamma(3)
    scale = 2 * rng.gamma(2, 1 / 1.5) ** (-1 / shape)
    return scale * rng.weibull(shape, end - start), {"shape": shape, "scale": scale}


def legendre(count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def noncentral_evidence(y, start, end):
    levels, weights = legendre(80)
    densities = stats.nct.pdf(y[seen(y, start, end), None], end - start - 1, 1 + 7 * levels)
    return np.log(densities.prod(axis=0) @ weights)


def noncentral_simulate(rng, y, start, end):
    noncentrality = rng.uniform(1, 8)
    values = stats.nct.rvs(end - start - 1, noncentrality, size=end - start, random_state=rng)
    return values, {"noncentrality": noncentrality}


def on_a_grid(distribution, priors, counts):
    """A model's evidence by Gauss-Legendre rules over its priors' quantiles, and its simulator."""
    levels, weights = zip(*map(legendre, counts), strict=True)
    nodes = np.ix_(*(prior.ppf(at) for prior, at in zip(priors.values(), levels, strict=True)))
    log_weights = sum(np.ix_(*map(np.log, weights)))
    by_value = {}

    def evidence(y, start, end):
        values = y[seen(y, start, end)]
        for value in set(values) - set(by_value):
            by_value[value] = distribution(*nodes).logpdf(value)
        return logsumexp(log_weights + sum(by_value[value] for value in values))

    def simulate(rng, y, start, end):
        truth = {name: prior.rvs(random_state=rng) for name, prior in priors.items()}
        return distribution(*truth.values()).rvs(end - start, random_state=rng), truth

    return evidence, simulate


LOCATION_SCALE = {"loc": stats.norm(0, 2), "scale": stats.lognorm(0.4)}
GIVEN = {"loc": dist.Normal(0.0, 2.0), "scale": dist.LogNormal(0.0, 0.4)}
LINE_SPREADS = {"a": 2.0, "b": 1.0, "c": 0.5}


def quadratic(row, a, b, c):
    x, y = row
    return dist.Normal(a + b * x + c * x**2, 1.0).log_prob(y)


def quadratic_evidence(y, start, end):
    x, values = y[seen(y, start, end)].T
    design = np.vander(x, 3, increasing=True) * list(LINE_SPREADS.values())
    return stats.multivariate_normal(cov=np.eye(len(x)) + design @ design.T).logpdf(values)


def quadratic_simulate(rng, y, start, end):
    truth = {name: rng.normal(0, spread) for name, spread in LINE_SPREADS.items()}
    x = rng.normal(size=end - start)
    return np.column_stack([x, rng.normal(np.polyval(list(truth.values())[::-1], x))]), truth


def waiting_time(x, rate):
    return jnp.log(rate) - rate * x


def waits_log_evidence(count, total):
    shape = 1.5 + count
    return jax.lax.lgamma(shape) - math.lgamma(1.5) + 1.5 * math.log(2) - shape * jnp.log(2 + total)


MODELS = {
    "normal": Model(families.Normal(**GAUSSIAN), CLOSED_FORM, normal_evidence, normal_simulate),
    "trend": Model(
        families.Trend(**GAUSSIAN, slope_weight=SLOPE_WEIGHT),
        CLOSED_FORM,
        trend_evidence,
        trend_simulate,
    ),
    "autoregressive": Model(
        families.Autoregressive(**GAUSSIAN, order=2, coefficient_spread=LAG_SPREAD),
        CLOSED_FORM,
        autoregressive_evidence,
        autoregressive_simulate,
    ),
    "multivariate_normal": Model(
        families.MultivariateNormal(**GAUSSIAN | {"mean": MEANS, "noise": NOISES}),
        CLOSED_FORM,
        multivariate_evidence,
        multivariate_simulate,
    ),
    "poisson": Model(
        families.Poisson(shape=2, rate=0.25), CLOSED_FORM, poisson_evidence, poisson_simulate
    ),
    "poisson_exposed": Model(
        families.Poisson(shape=2, rate=0.25),
        CLOSED_FORM,
        exposed_evidence,
        exposed_simulate,
        lambda n: {"exposure": sizes(n)},
    ),
    "binomial": Model(
        families.Binomial(successes=2, failures=3),
        CLOSED_FORM,
        binomial_evidence,
        binomial_simulate,
        lambda n: {"trials": 10 * sizes(n)},
    ),
    "negative_binomial": Model(
        families.NegativeBinomial(dispersion=0.25, **SUMS),
        CLOSED_FORM,
        negative_binomial_evidence,
        negative_binomial_simulate,
        lambda n: {"exposure": sizes(n)},
    ),
    "regression": Model(
        families.Regression(**GAUSSIAN | {"mean": COEFFICIENTS}),
        CLOSED_FORM,
        linear_evidence,
        linear_simulate,
        lambda n: {"covariates": covariates(n)},
    ),
    "custom_closed": Model(
        families.Custom(statistics=lambda x: (1, x), log_evidence=waits_log_evidence),
        CLOSED_FORM,
        exponential_evidence,
        lambda *arguments: (exponential_simulate(*arguments)[0], {}),
    ),
    "exponential": Model(
        families.Exponential(shape=1.5, rate=2),
        CLOSED_FORM,
        exponential_evidence,
        exponential_simulate,
    ),
    "weibull": Model(
        families.Weibull(shape_prior=(3, 1), scale_prior=(2, 1.5), reference=2),
        ONE_PARAMETER,
        weibull_evidence,
        weibull_simulate,
    ),
    "noncentral_t": Model(
        families.NoncentralT(bounds=(1, 8)), ONE_PARAMETER, noncentral_evidence, noncentral_simulate
    ),
    "student_t": Model(
        families.StudentT(df=3, **GIVEN),
        SEVERAL_PARAMETERS,
        *on_a_grid(lambda loc, scale: stats.t(3, loc, scale), LOCATION_SCALE, (200, 60)),
    ),
    "gev": Model(
        families.GEV(**GIVEN, shape=dist.Uniform(-0.3, 0.5)),
        SEVERAL_PARAMETERS,
        *on_a_grid(
            lambda loc, scale, shape: stats.genextreme(-shape, loc, scale),
            LOCATION_SCALE | {"shape": stats.uniform(-0.3, 0.8)},
            (120, 40, 20),
        ),
    ),
    "custom_one": Model(
        families.Custom(waiting_time, priors={"rate": dist.Gamma(1.5, 2.0)}),
        ONE_PARAMETER,
        exponential_evidence,
        exponential_simulate,
    ),
    "custom_three": Model(
        families.Custom(quadratic, {k: dist.Normal(0.0, sd) for k, sd in LINE_SPREADS.items()}),
        SEVERAL_PARAMETERS,
        quadratic_evidence,
        quadratic_simulate,
    ),
}


def simulate_series(model, rng, changepoints, n):
    """A series drawn from the prior, and each segment's true parameters."""
    y, truths = [], []
    for start, end in zip([0, *changepoints], [*changepoints, n], strict=True):
        values, truth = model.simulate(rng, y, start, end)
        y.extend(values)
        truths.append(truth)
    return np.array(y, dtype=float), truths
