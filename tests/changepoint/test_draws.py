"""Draws from the prior, and those that complete a posterior for ArviZ."""

import dataclasses
from collections import Counter

import arviz
import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import bayesjax as bj
from bayesjax.changepoint import Hazard, simulate
from tests.enumeration import log_prior
from tests.families.models import MODELS, simulate_series

KEYS = jax.random.split(jax.random.key(0), 4000)
pytestmark = pytest.mark.filterwarnings("ignore::bayesjax.BayesjaxWarning")
DRAWING = [name for name, model in MODELS.items() if model.family.draws_values]


def opened(tree):
    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree


@pytest.mark.parametrize("changes", [Hazard(0.3), pytest.param(None, marks=pytest.mark.slow)])
def test_places_follow_the_prior(changes):
    drawn = jax.vmap(lambda key: simulate(key, "exponential", 8, changes=changes))(KEYS)
    seen = Counter(tuple(row[row > 0].tolist()) for row in np.asarray(drawn.changepoints))
    chances = {places: np.exp(log) for places, log in log_prior(8, changes, 2).items()}
    assert set(seen) == set(chances)
    assert (
        stats.chisquare([seen[c] for c in chances], [4000 * p for p in chances.values()])[1] > 1e-3
    )
    assert (np.isnan(drawn.parameters["rate"][:, 1:]) == (drawn.changepoints < 0)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", DRAWING)
def test_prior_draws_are_those_of_the_model_written_in_scipy(name, x64):
    model, rng = MODELS[name], np.random.default_rng(0)
    expected = np.array([simulate_series(model, rng, [5], 10)[0] for _ in range(2000)])
    options = {"changes": 1, "min_size": 5, "like": expected[0], **model.given(10)}
    found = jax.jit(jax.vmap(lambda key: simulate(key, model.family, 10, **options).values))(KEYS)
    found, expected = (np.reshape(y, (len(y), 10, -1)) for y in (np.asarray(found), expected))
    for view in (lambda y: y[:, 4], lambda y: y[:, 9] - y[:, 7], lambda y: y[:, 6] - y[:, 3]):
        assert stats.ks_2samp(view(found).sum(axis=1), view(expected).sum(axis=1)).pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", DRAWING)
def test_importance_weights_on_the_tree_give_the_exact_leave_one_out_density(name):
    model = MODELS[name]
    y = simulate_series(model, np.random.default_rng(1), [12], 24)[0].astype(float)
    y[3] = np.nan
    post = bj.detect(y, model.family, changes=1, **model.given(24))
    tree = post.to_datatree()
    assert tree["posterior_predictive"]["y"].shape[2:] == tree["observed_data"]["y"].shape
    unused = {0, 1, 3, 4, 5} if name == "autoregressive" else {3}
    assert set(range(24)) - set(tree["log_likelihood"]["row"].values) == unused
    assert np.isfinite(arviz.loo(opened(tree), pointwise=True).pareto_k).all()
    for column in set(post.segments) & set(tree["posterior"]):
        at_best = (tree["posterior"]["changepoints"][..., 0] == post.changepoints[0]).values
        drawn = tree["posterior"][column].values[at_best][:, 0]
        if len(drawn) > 200:
            assert np.mean(drawn <= post.segments[column].iloc[0] + 1e-12) > 0.4
            assert np.mean(drawn >= post.segments[column].iloc[0] - 1e-12) > 0.4
    if "exact" in model.family.engines and name not in ("trend", "regression"):
        # In those two a point's time or terms shape its segment's prior.
        logs = tree["log_likelihood"]["y"].values[..., -1].ravel()
        y[-1] = np.nan
        exact = (
            post.log_evidence
            - bj.detect(y, model.family, changes=1, **model.given(24)).log_evidence
        )
        assert np.log(len(logs)) - special.logsumexp(-logs) == pytest.approx(exact, abs=0.15)


@pytest.mark.slow
@pytest.mark.newest
def test_a_samplers_tree_is_of_its_own_draws_and_arviz_checks_it(step):
    post = bj.detect(step[70:130], "trend", changes=range(3), method="metropolis", draws=500)
    tree = post.to_datatree()
    total = tree["log_likelihood"]["y"].sum("row")
    np.testing.assert_allclose(total, tree["posterior"]["log_likelihood"], rtol=1e-9)
    below = (tree["posterior_predictive"]["y"] < tree["observed_data"]["y"]).mean(["chain", "draw"])
    assert stats.kstest(below, "uniform").pvalue > 0.05
    (arviz.plot_ppc if arviz.__version__.startswith("0.") else arviz.plot_ppc_dist)(opened(tree))
    assert "log_likelihood" not in post.to_datatree(pointwise=False).children


@pytest.mark.slow
def test_a_custom_family_draws_once_it_can_sample_and_keeps_its_trials():
    family = bj.families.Custom(
        lambda x, chance: dist.Binomial(x[1], chance).log_prob(x[0]), {"chance": dist.Beta(2, 2)}
    )
    with pytest.raises(ValueError, match="needs log_density, priors and sample"):
        simulate(KEYS[0], family, 20)

    def sample(key, x, chance):
        return x.at[0].set(jax.random.binomial(key, x[1], chance))

    family, trials = dataclasses.replace(family, sample=sample), np.arange(1000.0, 1020)
    drawn = simulate(KEYS[0], family, 20, changes=0, like=np.column_stack([trials, trials]))
    np.testing.assert_array_equal(drawn.values[:, 1], trials)
    np.testing.assert_allclose(
        drawn.values[:, 0] / trials, drawn.parameters["chance"][0], atol=0.06
    )
    again = bj.detect(drawn.values, family, changes=0).to_datatree()["posterior_predictive"]["y"]
    np.testing.assert_allclose(again.mean(["chain", "draw", "row"]), drawn.values.mean(0), 0.01)
