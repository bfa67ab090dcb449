"""Samplers against the exact engine, and what their results hold."""

import json

import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesjax as bj

OIL = bj.datasets.load("oil_disruptions_reconstructed")
LOW_THEN_HIGH = np.repeat([1.0, 9.0], [12, 8]) * np.random.default_rng(0).weibull(8, 20)
COUNTS = np.array([0, 1, 0, 4, 5, 3, 0, np.nan, 1, 0, 6, 2, 7, 1])


def assert_agrees(sampled, exact, tolerance):
    np.testing.assert_allclose(sampled.location_probs, exact.location_probs, 0, tolerance)
    np.testing.assert_allclose(sampled.regime_start_probs, exact.regime_start_probs, 0, tolerance)
    np.testing.assert_allclose(sampled.count_probs, exact.count_probs, 0, tolerance)
    assert abs(sampled.log_evidence - exact.log_evidence) < 4 * sampled.integration_error < 0.4


@pytest.mark.parametrize(
    "method", ["metropolis", "nuts", pytest.param("gibbs", marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_the_oil_data_by_each_method(method, compilations):
    exact = bj.detect(OIL, "weibull", changes=1)
    post = bj.detect(OIL, "weibull", changes=1, method=method)
    assert type(post) is type(exact)
    assert (post.method, exact.method, exact.diagnostics) == (method, "exact", None)
    assert_agrees(post, exact, 0.03)
    pd.testing.assert_frame_equal(post.segments, exact.segments)
    assert post.top(n=1).changepoints[0] == tuple(post.changepoints) == (11,)
    assert f"Sampled by {method}: R-hat at most 1.00" in str(post)
    stored = json.loads(json.dumps(post.to_dict(), allow_nan=False))
    assert stored["diagnostics"]["table"]["shape[0]"]["ess_tail"] > 400

    tree = post.to_datatree()
    assert float(arviz.rhat(tree["posterior"].to_dataset())["shape"].max()) == pytest.approx(
        post.diagnostics.table["r_hat"].filter(like="shape").max()
    )
    opened = arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
    assert "scale[1]" in arviz.summary(opened).index

    best = post.best_states(n=3).iloc[0]
    sides = zip(np.split(OIL.to_numpy(), best.changepoints), best["shape"], best.scale, strict=True)
    log_likelihood = log_prior = 0
    for values, shape, scale in sides:
        log_likelihood += stats.weibull_min.logpdf(values, shape, scale=scale).sum()
        power = (OIL.min() / scale) ** shape
        log_prior += stats.expon.logpdf(shape, scale=5) + stats.gamma.logpdf(power, 0.1, scale=10)
        log_prior += np.log(shape * power / scale)
    assert best.log_likelihood == pytest.approx(log_likelihood)
    assert best.log_posterior == pytest.approx(log_likelihood + log_prior - np.log(18))

    compilations.clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayesjax.changepoint._detect.warn", lambda *messages: None)
        again = bj.detect(LOW_THEN_HIGH, "weibull", changes=1, method=method, seed=1)
    assert again.changepoints.tolist() == [12]
    assert not compilations
    if method == "nuts":  # which runs Metropolis too
        repeated = bj.detect(OIL, "weibull", changes=1, method=method)
        np.testing.assert_array_equal(repeated.location_probs, post.location_probs)


@pytest.fixture(scope="module")
def counts_exactly():
    return bj.detect(COUNTS, "poisson", min_size=1)


@pytest.mark.parametrize("method", ["metropolis", "nuts"])
@pytest.mark.newest
@pytest.mark.optimised("sample_collapsed")
def test_jumps_weigh_every_count(method, counts_exactly, remember):
    remember("bayesjax.changepoint._mcmc.driver.sample_jointly")  # NUTS starts with the same run
    options = {"min_size": 1, "method": method, "draws": 5000}
    with pytest.MonkeyPatch.context() as patch:
        # NUTS is left its two likeliest counts, to keep this quick.
        patch.setattr("bayesjax.changepoint._mcmc.driver._SHARE_FOR_NUTS", 0.2)
        patch.setattr("bayesjax.changepoint._detect.warn", lambda *messages: None)
        post = bj.detect(COUNTS, "poisson", **options)
    assert_agrees(post, counts_exactly, 0.03)
    assert (method in post.diagnostics.acceptance) == (method == "nuts")
    drawn = post.sample(4000)
    assert np.mean([3 in places for places in drawn]) == pytest.approx(
        counts_exactly.location_probs[3], abs=0.04
    )
    assert post.to_datatree()["posterior"]["rate"].segment.values.tolist() == ["first", "last"]


@pytest.mark.filterwarnings("ignore:Neighbouring")
@pytest.mark.slow
def test_both_modes_are_found_or_a_warning_is_given():
    half = np.repeat([1.0, 4.0], [10, 5]) * np.random.default_rng(0).weibull(20, 15)
    y = np.concatenate([half, half[::-1]])
    exact = bj.detect(y, "weibull", changes=1)
    assert exact.location_probs[10] == pytest.approx(exact.location_probs[20])
    assert exact.location_probs[10] > 1000 * exact.location_probs[15]
    assert_agrees(bj.detect(y, "weibull", changes=1, method="metropolis"), exact, 0.05)
    with pytest.warns(bj.BayesjaxWarning, match="disagree"):
        bj.detect(y, "weibull", changes=1, method="nuts")


@pytest.mark.newest
def test_the_exact_posterior_opens_in_arviz_too(counts_exactly):
    drawn = counts_exactly.to_datatree()["posterior"]["n_changes"]
    assert drawn.shape == (4, 1000)
    expected = counts_exactly.count_probs @ np.arange(len(counts_exactly.count_probs))
    assert float(drawn.mean()) == pytest.approx(expected, abs=4 * float(drawn.std()) / 4000**0.5)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("normal", {"method": "gibbs"}, "'nuts' or 'filter'. .* 'gibbs' samples are: weibull"),
        ("autoregressive", {"method": "nuts"}, "use 'exact'"),
        ("multivariate_t", {"method": "exact"}, "use 'metropolis'"),
        ("weibull", {"draws": 100}, "are for samplers"),
        ("weibull", {"method": "nuts", "draws": 3}, "draws must be at least 20"),
        ("weibull", {"method": "nuts", "changes": range(0, 5, 2)}, "no gaps"),
        ("weibull", {"method": "hmc"}, "Unknown method"),
    ],
)
def test_what_cannot_be_sampled_is_named(family, options, message):
    with pytest.raises(ValueError, match=message):
        bj.detect(OIL, family, **options)
