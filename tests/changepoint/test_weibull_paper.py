import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesjax as bj
from bayesjax.changepoint._mcmc import weibull
from bayesjax.families._weibull.model import GammaPriors, gibbs_sweep

pytestmark = pytest.mark.usefixtures("searched_once")
OIL = bj.datasets.load("oil_disruptions_reconstructed")
MLES = [1.1897, 1.3620, 1.7949, 1.1227, 1.0162, 1.6011]
SHAPE_MEANS = {"1/a": [1.1817, 1.7776, 1.0081], "1/(ab)": [1.1488, 1.6765, 0.9420]}
maximum_likelihood = jax.jit(weibull.maximum_likelihood)


@pytest.mark.parametrize("prior", SHAPE_MEANS)
def test_the_oil_table(prior):
    fits = [bj.fit_weibull(OIL, changepoints=places, prior=prior) for places in ([], [11])]
    assert np.concatenate([fit.estimates["mle"] for fit in fits]).round(4).tolist() == MLES
    rows = [fit.estimates.xs("shape", level="parameter") for fit in fits]
    means = np.concatenate([row["mean"] for row in rows])
    np.testing.assert_allclose(means, SHAPE_MEANS[prior], rtol=0.008)  # 4 Monte Carlo errors
    assert fits[1].segments["log_likelihood"].sum() == pytest.approx(-23.12, abs=0.005)
    assert json.loads(json.dumps(fits[1].to_dict()))["estimates"][2]["segment"] == 1
    assert fits[1].to_datatree()["posterior"]["scale"].shape == (4, 5000, 2)


def test_quadrature_gives_the_same_means(x64):
    masks = np.stack([np.arange(21) >= 0, np.arange(21) < 11, np.arange(21) >= 11])
    means = jax.jit(jax.vmap(weibull.posterior_means, (None, 0)))(np.log(OIL.values), masks)
    np.testing.assert_allclose(means[0], SHAPE_MEANS["1/a"], atol=5e-5)


def test_the_profile_likelihood(x64):
    post = bj.detect(OIL, "weibull", changes=1)
    best = post.best_states(n=2)
    assert best.changepoints.tolist() == [(11,), (9,)]
    assert best.log_likelihood.round(2).tolist() == [-23.12, -23.40]
    scores = jax.jit(weibull.profile_log_likelihoods, static_argnums=1)(np.log(OIL.values), 2)
    np.testing.assert_allclose(post.profile_probs(), jax.nn.softmax(scores), atol=1e-9)


def test_a_series_too_long_to_maximise_still_has_its_evidences(monkeypatch):
    monkeypatch.setattr("bayesjax.changepoint._result.profile._MOST_POINTS", (20, 20))
    with pytest.warns(bj.BayesjaxWarning, match="BIC is left out"):
        counts = bj.detect(OIL, "weibull", changes=range(2)).compare_counts()
    assert counts.columns.tolist() == ["probability", "log_evidence", "changepoints"]


def test_ties_have_no_maximum_and_are_left_out_with_a_warning():
    post = bj.detect([2.0, 2.0, 1.0, 3.0, 0.5, 4.0, 2.5], "weibull", changes=1)
    with pytest.warns(bj.BayesjaxWarning, match="all equal"):
        probs = post.profile_probs()
    assert probs[2] == 0
    assert probs.sum() == pytest.approx(1)


@given(st.integers(0, 10**6), st.integers(2, 32), st.floats(-2, 5), st.floats(-200, 200))
def test_newton_raphson_solves_the_likelihood_equation(seed, size, log_shape, log_scale):
    log_y = log_scale - np.random.default_rng(seed).gumbel(size=32) / np.exp(log_shape)
    with jax.enable_x64(True):
        shape, scale, _ = maximum_likelihood(log_y, np.arange(32) < size)
    x = log_y[:size] - log_y[:size].max()

    def score(b):
        return 1 / b + x.mean() - np.average(x, weights=np.exp(b * x))

    assert shape == pytest.approx(optimize.brentq(score, 1e-4, 1e9), rel=1e-6)
    assert np.mean(np.exp(float(shape) * (log_y[:size] - np.log(scale)))) == pytest.approx(1, 1e-5)


def test_the_gibbs_sweep_keeps_the_joint_distribution(x64):
    rng, sets, prior = np.random.default_rng(0), 4000, GammaPriors(3.0, 1.5, 2.0, 0.7)
    shapes, powers = rng.gamma(3, 1 / 1.5, sets), rng.gamma(2, 1 / 0.7, sets)
    log_z = np.log(rng.exponential(size=(sets, 3)) / powers[:, None]) / shapes[:, None]

    def sweeps(key, shape, log_z):
        def sweep(shape, key):
            drawn = gibbs_sweep(key, shape, log_z, np.ones(3, bool), prior)
            return drawn[0], drawn[1]

        shape, log_scales = jax.lax.scan(sweep, shape, jax.random.split(key, 4))
        return shape, log_scales[-1]

    keys = jax.random.split(jax.random.key(0), sets)
    shapes, log_scales = jax.device_get(jax.jit(jax.vmap(sweeps))(keys, shapes, log_z))
    assert stats.kstest(shapes, stats.gamma(3, scale=1 / 1.5).cdf).pvalue > 1e-3
    assert (
        stats.kstest(np.exp(-shapes * log_scales), stats.gamma(2, scale=1 / 0.7).cdf).pvalue > 1e-3
    )
    assert stats.kstest(np.exp(shapes * (log_z[:, 0] - log_scales)), "expon").pvalue > 1e-3


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1.0], {}, "at least 2 points"),
        ([1.0, 0.0], {}, "row 1 is 0"),
        ([1, 2, 3, 3, np.nan], {"changepoints": [2]}, "from row 2 needs at least two different"),
        (OIL, {"changepoints": [1977]}, "a position, not a label"),
        (OIL, {"changepoints": [9, 4]}, "must rise"),
        (OIL, {"changepoints": 11}, "a list like"),
        (OIL, {"prior": "flat"}, "Unknown prior"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bj.fit_weibull(y, **options)


def test_the_example_and_its_figure(run_example, tmp_path):
    printed = run_example("weibull_paper", tmp_path / "densities.png")
    assert "Profile likelihood: after event 11" in printed
    assert "1.7949         1.6841  1.7949" in printed
    assert (tmp_path / "densities.png").stat().st_size > 10_000
