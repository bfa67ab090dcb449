"""The marginal likelihood inside one's own model: hazards, gradients, float32 and bad settings."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.special import gammaln
from scipy import special, stats

import bayesjax as bj
from bayesjax.changepoint import Hazard, exact_posterior, score_configurations
from bayesjax.families import Custom, Exponential, MultivariateNormal, Normal, Poisson
from tests.enumeration import assert_matches, enumerate_posterior
from tests.families.models import MODELS, simulate_series

MODEL = MODELS["normal"]
Y = simulate_series(MODEL, np.random.default_rng(0), [4], 10)[0]
pytestmark = pytest.mark.filterwarnings("ignore::bayesjax.BayesjaxWarning")


def oracle(hazard):
    return enumerate_posterior(lambda i, j: MODEL.evidence(Y, i, j), len(Y), Hazard(hazard), 2)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        ("exact", 1e-9),
        pytest.param("filter", 1e-6, marks=pytest.mark.slow),
        pytest.param("metropolis", 0.03, marks=pytest.mark.slow),
    ],
)
def test_a_hazard_in_each_engine(method, tolerance):
    for hazard in (0.02, 0.6):
        post = bj.detect(Y, MODEL.family, changes=Hazard(hazard), method=method)
        counts = np.pad(post.count_probs, (0, 5 - len(post.count_probs)))  # the filter's end early
        assert_matches(dataclasses.replace(post, count_probs=counts), oracle(hazard), tolerance)
    assert tuple(post.changepoints) == oracle(0.6).ranked[0]


@pytest.mark.slow
@pytest.mark.parametrize("hazard", [1e-30, 1e-3, 0.2])
def test_the_filter_follows_a_hazard_far_from_the_datas_own(hazard):
    y = np.random.default_rng(0).normal(np.repeat([0, 3, 0, 1.5] * 3, 50))
    exact, filtered = (
        bj.detect(y, "normal", changes=Hazard(hazard), method=name) for name in ("exact", "filter")
    )
    np.testing.assert_allclose(filtered.location_probs, exact.location_probs, atol=1e-4)
    assert filtered.log_evidence == pytest.approx(exact.log_evidence, abs=1e-3)
    many = bj.detect_many([y, y[:70]], "normal", changes=Hazard(hazard))
    assert many.log_evidence[0] == pytest.approx(exact.log_evidence)


def test_a_traced_hazard_has_a_gradient_and_invalid_settings_give_nan(x64):
    @jax.jit
    @jax.value_and_grad
    def evidence(hazard, noise):
        family = Normal(**vars(MODEL.family) | {"noise": noise})
        return exact_posterior(Y, family, changes=Hazard(hazard)).log_evidence

    value, slope = evidence(0.1, MODEL.family.noise)
    assert value == pytest.approx(oracle(0.1).log_evidence)
    gap = oracle(0.1 + 1e-6).log_evidence - oracle(0.1 - 1e-6).log_evidence
    assert slope == pytest.approx(gap / 2e-6, rel=1e-6)
    assert np.isnan([evidence(*bad)[0] for bad in [(1.5, 1.0), (-0.1, 1.0), (0.1, -1.0)]]).all()
    with pytest.raises(ValueError, match="between 0 and 1"):
        Hazard(100)


def whole_evidence(y, family):
    return score_configurations(y, np.array([[-1]]), family).log_evidence[0]


def test_float32_keeps_large_counts_and_heavy_priors():
    rng = np.random.default_rng(0)
    counts, z = rng.poisson(1e6, 50), rng.normal(size=50)
    for shape in (0.5, 1e6):
        rate, after = shape / 1e6, shape + counts.sum()
        by_bayes_rule = (
            stats.poisson.logpmf(counts, 1e6).sum()
            + stats.gamma.logpdf(1e6, shape, scale=1 / rate)
            - stats.gamma.logpdf(1e6, after, scale=1 / (rate + 50))
        )
        found = whole_evidence(counts, Poisson(shape=shape, rate=rate))
        assert found == pytest.approx(by_bayes_rule, abs=0.005)
    joint = stats.multivariate_t(shape=np.eye(50) + 1, df=2e6)
    found = whole_evidence(z, Normal(mean=0, mean_weight=1, noise=1, noise_shape=1e6))
    assert found == pytest.approx(joint.logpdf(z), abs=0.001)
    assert np.isnan(whole_evidence(counts, jax.tree.map(jnp.negative, Poisson(shape=0.5, rate=1))))


def counts_in_closed_form():
    return Custom(
        statistics=lambda x: (1, x, gammaln(x + 1)),
        log_evidence=lambda n, total, ways: (
            gammaln(1 + total) - (1 + total) * jnp.log(1 + n) - ways
        ),
    )


@pytest.mark.slow
def test_float32_is_right_or_nan_in_the_other_formulas():
    rng = np.random.default_rng(0)
    z, counts = rng.normal(size=(50, 2)), rng.poisson(1e6, 50)
    assert np.isnan(whole_evidence(z, MultivariateNormal(noise_shape=1e6)))
    assert np.isnan(whole_evidence(counts, counts_in_closed_form()))
    for y, family in [
        (z, MultivariateNormal()),
        (counts % 7, counts_in_closed_form()),
        (z[:, 0] ** 2, Exponential(shape=1e6, rate=1e6)),
        (z[:, 0], bj.families.Trend(noise_shape=1e7)),
        (z[:, 0], bj.families.Autoregressive(noise_shape=1e7)),
    ]:
        with jax.enable_x64(True):
            expected = float(whole_evidence(y, family))
        assert whole_evidence(y, family) == pytest.approx(expected, abs=0.002)


@pytest.mark.slow
def test_the_gradient_through_a_value_that_a_density_closes_over(x64):
    def by_integration(noise, spread=2.0):
        density = lambda x, mean: dist.Normal(mean, noise).log_prob(x)  # noqa: E731
        family = Custom(density, {"mean": dist.Normal(0.0, spread)})
        return exact_posterior(Y, family, changes=Hazard(0.1)).log_evidence

    def by_enumeration(noise):
        def evidence(i, j):
            return stats.multivariate_normal(cov=noise**2 * np.eye(j - i) + 4).logpdf(Y[i:j])

        return enumerate_posterior(evidence, len(Y), Hazard(0.1), 2).log_evidence

    slope = jax.jit(jax.value_and_grad(by_integration))
    expected = (by_enumeration(1.3 + 1e-5) - by_enumeration(1.3 - 1e-5)) / 2e-5
    assert slope(1.3, 2.0)[1] == pytest.approx(expected, rel=1e-3)
    assert np.isnan(slope(1.3, -2.0)[0])


@pytest.mark.slow
def test_a_closed_form_takes_a_vector_prior():
    def log_beta(a):
        return gammaln(a).sum() - gammaln(a.sum())

    def categories(size):
        return Custom(
            lambda x, chances: jnp.log(chances[x.astype(int)]),
            {"chances": dist.Dirichlet(np.ones(size))},
            statistics=lambda x: jax.nn.one_hot(x.astype(int), size),
            log_evidence=lambda seen: log_beta(1 + seen) - log_beta(jnp.ones(size)),
        )

    y = np.array([0, 1, 0, 0, 0, 1, 0, 0, 2, 2, 2, 2, 1, 2, 2, 2])
    post = bj.detect(y, categories(3), changes=1)
    medians = post.segments[["chances_0", "chances_1", "chances_2"]].iloc[0]
    np.testing.assert_allclose(medians, special.betaincinv([7, 3, 1], [4, 8, 10], 0.5), atol=0.003)
    assert "too many to estimate" in bj.detect(y, categories(9), changes=1).notes[0]


def test_clean_data_pass_jaxs_search_for_nan(step):
    with jax.debug_nans(True):
        assert bj.detect(step, "normal").changepoints.tolist() == [100]
        assert bj.OnlineDetector("normal").update(step[:60]).change_prob < 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("error::bayesjax.BayesjaxWarning")
def test_a_density_of_rows_takes_covariates_and_uneven_trials():
    def logistic(row, level, slope):
        return dist.Binomial(row[1], logits=level + slope * row[2]).log_prob(row[0])

    rng = np.random.default_rng(0)
    trials, dose = rng.integers(20, 200, 30), np.sin(np.arange(30) / 2)
    successes = rng.binomial(trials, special.expit(np.repeat([1.5, -0.5], [17, 13]) * dose))
    family = Custom(logistic, {"level": dist.Normal(0, 2), "slope": dist.Normal(0, 2)})
    post = bj.detect(np.column_stack([successes, trials, dose]), family, changes=1)
    assert post.changepoints.tolist() == [17]
    np.testing.assert_allclose(post.segments["slope"], [1.5, -0.5], atol=0.2)
