"""Averages over shared parameters, against enumeration on a fine grid of them."""

import functools
import itertools
import pickle
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayesjax as bj
from bayesjax.changepoint import exact_posterior, score_configurations
from bayesjax.families import NegativeBinomial, Regression
from benchmarks._segmenters import posterior as quietly
from tests.enumeration import log_prior
from tests.families import models

N = 12
COUNTS = np.array([3, 9, 4, 21, 2, 5, 70, np.nan, 31, 22, 95, 64])
DISPERSED, EXPOSURE = NegativeBinomial(**models.SUMS), models.sizes(N)
STANDARD = np.linspace(-7, 7, 2801)
DISPERSIONS = 0.1 * np.exp(3 * STANDARD)


def joint(evidence, log_weights, changes=None, min_size=2):
    """Each configuration's log posterior at each node, and the log evidence."""
    evidence = functools.cache(evidence)
    logs = {
        places: weight
        + log_weights
        + sum(evidence(*b) for b in itertools.pairwise([0, *places, N]))
        for places, weight in log_prior(N, changes, min_size).items()
    }
    total = logsumexp(list(logs.values()))
    return {places: by_node - total for places, by_node in logs.items()}, total


@functools.cache
def dispersed(changes=None):
    evidence = functools.partial(models.negative_binomial_evidence, COUNTS, dispersion=DISPERSIONS)
    return joint(evidence, stats.norm.logpdf(STANDARD) + np.log(0.005), changes)


def assert_matches(result, logs, total, tolerance):
    probs = {places: np.exp(logsumexp(by_node)) for places, by_node in logs.items()}
    expected = [sum(p for places, p in probs.items() if at in places) for at in range(N)]
    np.testing.assert_allclose(np.ravel(result.location_probs), expected, atol=tolerance)
    np.testing.assert_allclose(result.log_evidence, total, rtol=0, atol=tolerance)
    best = np.ravel(list(result.changepoints))
    assert tuple(best[best > 0]) == max(probs, key=probs.get)
    return probs


def test_a_shared_dispersion_equals_enumeration():
    post = pickle.loads(pickle.dumps(quietly(COUNTS, DISPERSED, exposure=EXPOSURE)))
    logs, total = dispersed()
    probs = assert_matches(post, logs, total, 1e-4)
    assert 0 < post.integration_error < 1e-3
    top = post.top(n=8)
    assert top["changepoints"].tolist() == sorted(probs, key=probs.get, reverse=True)[:8]
    np.testing.assert_allclose(top["probability"], [probs[c] for c in top["changepoints"]], 0, 1e-4)
    starts = np.bincount([(0, *c)[-1] for c in probs], list(probs.values()), N)
    np.testing.assert_allclose(post.regime_start_probs, starts, atol=1e-4)
    drawn = Counter(post.sample(4000))
    assert max(abs(drawn[c] / 4000 - p) for c, p in probs.items()) < 0.03

    best = tuple(post.changepoints)
    weights = np.exp(logs[best] - logsumexp(logs[best]))
    row, levels = post.segments.iloc[0], [0.025, 0.5, 0.975]
    found = row[["dispersion_lower", "dispersion", "dispersion_upper"]].to_numpy(float)
    np.testing.assert_allclose(
        np.interp(found, DISPERSIONS, weights.cumsum() - weights / 2), levels, atol=5e-3
    )
    (a, b), first = models.beta_shapes(DISPERSIONS), slice(best[0])
    rate = stats.betaprime(a + COUNTS[first].sum(), b + EXPOSURE[first].sum() / DISPERSIONS)
    found = [
        weights @ rate.cdf(row[name] * DISPERSIONS) for name in ("rate_lower", "rate", "rate_upper")
    ]
    np.testing.assert_allclose(found, levels, atol=1e-4)


@pytest.mark.slow
def test_the_filter_and_a_batch_equal_enumeration():
    assert_matches(
        quietly(COUNTS, DISPERSED, exposure=EXPOSURE, method="filter"), *dispersed(), 1e-3
    )
    many = bj.detect_many([COUNTS], DISPERSED, exposure=EXPOSURE, changes=range(2), dtype="float32")
    assert_matches(many, *dispersed(range(2)), 1e-3)


@pytest.mark.slow
def test_the_pure_entries_equal_enumeration_and_have_its_gradient(x64):
    logs, total = dispersed()
    assert_matches(exact_posterior(COUNTS, DISPERSED, exposure=EXPOSURE), logs, total, 1e-3)

    def scores(shape):
        family = NegativeBinomial(**models.SUMS | {"shape": shape})
        return score_configurations(
            COUNTS, jnp.array([[-1], [6]]), family, exposure=EXPOSURE
        ).log_evidence

    expected = [logsumexp(logs[c]) + total - log_prior(N, None, 2)[c] for c in [(), (6,)]]
    np.testing.assert_allclose(scores(2.0), expected, atol=1e-3)
    slopes = (scores(2.01) - scores(1.99)) / 0.02
    np.testing.assert_allclose(jax.jacrev(scores)(2.0), slopes, atol=1e-2)


@pytest.mark.parametrize(
    ("fixed", "method", "tolerance"),
    [
        (["x1"], "exact", 1e-4),
        pytest.param(["x1"], "filter", 1e-3, marks=pytest.mark.slow),
        pytest.param(["intercept", "x0"], "exact", 0.05, marks=pytest.mark.slow),
        pytest.param(["intercept", "x0"], "filter", 0.05, marks=pytest.mark.slow),
    ],
)
def test_fixed_terms_equal_enumeration(fixed, method, tolerance):
    """Given the fixed coefficients, the others have the g-prior's conditional."""
    design, names = models.terms(N), ["intercept", "x0", "x1"]
    y = (
        design @ [1, 0.4, 0.6]
        + 2 * (np.arange(N) >= 6)
        + np.random.default_rng(0).normal(0, 0.6, N)
    )
    held = np.isin(names, fixed)
    free, common, left = design[:, ~held], design[:, held], y - design @ models.COEFFICIENTS
    pooled = 1e-4 * models.MEAN_WEIGHT * design.T @ design / N
    covariance = np.linalg.inv(pooled)[np.ix_(held, held)]
    axis = np.linspace(-6, 6, 1201 if len(fixed) == 1 else 151)
    grid = np.stack(np.meshgrid(*[axis] * len(fixed)), -1).reshape(-1, len(fixed))
    root = np.linalg.cholesky(1e-5 * covariance)  # a span that holds the posterior
    shifts = grid @ root.T

    def evidence(start, end):
        whole = models.precision(design[start:end], design)
        inverse = np.linalg.inv(whole[np.ix_(~held, ~held)])
        means = -shifts @ whole[np.ix_(held, ~held)] @ inverse
        own = free[start:end]
        shape = models.NOISE**2 * (np.eye(end - start) + own @ inverse @ own.T)
        gaps = left[start:end] - shifts @ common[start:end].T - means @ own.T
        return stats.multivariate_t(shape=shape, df=2 * models.NOISE_SHAPE).logpdf(gaps)

    log_weights = stats.multivariate_normal(cov=models.NOISE**2 * covariance).logpdf(shifts)
    log_weights += np.log(np.diag(root) * (axis[1] - axis[0])).sum()
    logs, total = joint(evidence, log_weights, min_size=3)
    family = Regression(fixed=fixed, **models.GAUSSIAN | {"mean": models.COEFFICIENTS})
    post = quietly(y, family, covariates=models.covariates(N), min_size=3, method=method)
    assert_matches(post, logs, total, min(tolerance, 4 * post.integration_error + 1e-6))

    best = logs[tuple(post.changepoints)]
    weights, values = np.exp(best - logsumexp(best)), (models.COEFFICIENTS[held] + shifts)[:, -1]
    for side, level in {"_lower": 0.025, "": 0.5, "_upper": 0.975}.items():
        (found,) = set(post.segments[fixed[-1] + side])
        assert weights[values < found].sum() == pytest.approx(level, abs=0.03)


@pytest.mark.parametrize("family", [NegativeBinomial(), Regression(period=3, fixed="season")])
def test_float32_stays_float32(family, x64):
    shapes = jax.eval_shape(lambda y: exact_posterior(y, family), COUNTS.astype(np.float32))
    assert shapes.location_probs.dtype == shapes.log_evidence.dtype == np.float32
