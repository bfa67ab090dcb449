"""What every family must do."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import bayesjax as bj
from bayesjax.changepoint import exact_posterior
from bayesjax.families._contract import named_families
from tests.enumeration import assert_matches, enumerate_posterior, log_prior
from tests.families.models import CLOSED_FORM, MODELS, simulate_series

# Draws from a prior now and then look like a misfit.
pytestmark = pytest.mark.filterwarnings("ignore:(?!Numerical):bayesjax.BayesjaxWarning")
N, MIN_SIZE = 12, 2
FILTERED = {name for name, model in MODELS.items() if "filter" in model.family.engines}
IN_THE_FILTERS_OWN_TESTS = {
    "normal",
    "trend",
    "autoregressive",
    "multivariate_normal",
    "poisson",
    "exponential",
}


SLOW = [pytest.mark.slow, pytest.mark.optimised]
SLOW_TO_RUN = ("gev", "student_t", "custom_one", "custom_three", "noncentral_t")
each_name = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=SLOW if name in SLOW_TO_RUN else ()) for name in MODELS]
)


# The module scope runs each family's tests together, so that they share compilations.
@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return MODELS[request.param]


@pytest.fixture(autouse=True)
def little_padding(monkeypatch):
    """The usual padding would take most of the time on so short a series."""
    monkeypatch.setattr("bayesjax._runtime.padding._SMALLEST_SIZE", 16)


def gappy_series(model, seed):
    y, _ = simulate_series(model, np.random.default_rng(seed), [5], N)
    y[7] = np.nan
    return y


def oracle(model, y, changes):
    return enumerate_posterior(lambda i, j: model.evidence(y, i, j), len(y), changes, MIN_SIZE)


def test_every_named_family_is_under_contract():
    assert all(name == family.name for name, family in named_families().items())
    exact = {name for name, family in named_families().items() if "exact" in family.engines}
    # The automatic family's oracle needs what was learned, and is in test_auto.py.
    assert exact - {"auto"} == {model.family.name for model in MODELS.values()} - {"custom"}


def test_posterior_equals_enumeration(model):
    for seed in range(3):
        y = gappy_series(model, seed)
        post = bj.detect(y, model.family, min_size=MIN_SIZE, **model.given(N))
        expected = oracle(model, y, None)
        assert_matches(post, expected, model.tolerance)
        assert (
            expected.probs[tuple(post.changepoints)]
            >= max(expected.probs.values()) - model.tolerance
        )
        assert post.integration_error <= (0 if model.tolerance == CLOSED_FORM else model.tolerance)


def randomised_rank(rng, probs, truth):
    return probs[:truth].sum() + rng.uniform() * probs[truth]


@each_name
def test_simulation_based_calibration(name):
    """With the truth drawn from the prior, its rank in the posterior is uniform."""
    model = MODELS[name]
    rng, prior = np.random.default_rng(1), log_prior(N, None, MIN_SIZE)
    configurations, chances = list(prior), np.exp(list(prior.values()))
    count_ranks, place_ranks, regions = [], [], []
    for _ in range(200 if model.tolerance == CLOSED_FORM else 80):
        truth = configurations[rng.choice(len(chances), p=chances)]
        y, parameters = simulate_series(model, rng, truth, N)
        post = bj.detect(y, model.family, min_size=MIN_SIZE, **model.given(N), level=0.5)
        count_ranks.append(randomised_rank(rng, post.count_probs, len(truth)))
        if truth:
            first = post._configurations.place_probs(len(truth))[0]
            place_ranks.append(randomised_rank(rng, first, truth[0]))
        # The best configuration depends on the data alone, so selecting on it keeps calibration.
        if truth == tuple(post.changepoints):
            row = post.segments.iloc[-1]
            regions.append(
                [
                    np.searchsorted([row[f"{name}_lower"], row[name], row[f"{name}_upper"]], value)
                    for name, value in parameters[-1].items()
                ]
            )
    assert stats.kstest(count_ranks, "uniform").pvalue > 1e-3
    assert stats.kstest(place_ranks, "uniform").pvalue > 1e-3
    for quarters in np.transpose(regions):
        assert stats.chisquare(np.bincount(quarters, minlength=4)).pvalue > 1e-3


def test_one_change_in_a_float32_batch_equals_enumeration(model, monkeypatch):
    monkeypatch.setattr("bayesjax.changepoint._exact.driver._FEWEST_TO_SHARE_CALLS", 2)
    batch = np.stack([gappy_series(model, seed) for seed in range(3)])
    batch[1, 3] = np.inf
    with pytest.warns(bj.BayesjaxWarning, match="1 of 3 series"):
        many = bj.detect_many(
            batch,
            model.family,
            changes=range(2),
            min_size=MIN_SIZE,
            **model.given(N),
            dtype="float32",
        )
    assert many.ok.tolist() == [True, False, True]
    assert many.location_probs.dtype == np.float32
    for row in (0, 2):
        expected, tolerance = oracle(model, batch[row], range(2)), max(model.tolerance, 1e-4)
        np.testing.assert_allclose(many.location_probs[row], expected.location_probs, 0, tolerance)
        np.testing.assert_allclose(many.log_evidence[row], expected.log_evidence, 0, 4 * tolerance)


@each_name
def test_gradient_of_the_evidence_equals_the_oracles(name, x64):
    model = MODELS[name]
    y = gappy_series(model, 0)
    direction = np.random.default_rng(0).normal(size=y.shape)

    def log_evidence(y):
        options = {"changes": range(2), "min_size": MIN_SIZE, **model.given(N)}
        return exact_posterior(y, model.family, **options).log_evidence

    gradient = jax.jit(jax.grad(log_evidence))(y)
    assert np.isfinite(gradient).all()
    assert not gradient[7].any()
    if model.family.discrete:  # counts cannot move a little
        return
    up, down = (oracle(model, y + sign * 1e-5 * direction, range(2)) for sign in (1, -1))
    expected = (up.log_evidence - down.log_evidence) / 2e-5
    assert np.sum(gradient * direction) == pytest.approx(
        expected, abs=max(1e-5, 10 * model.tolerance)
    )


def test_the_manual_lists_what_each_family_declares():
    page = (Path(__file__).parents[2] / "docs" / "families.md").read_text("utf-8")
    for name, family in named_families().items():
        able = ["yes" if engine in family.engines else "no" for engine in ("filter", "metropolis")]
        ending = " | ".join([str(family.default_min_size), *able])
        assert re.search(rf"(?m)^\| `{name}`.* \| {re.escape(ending)} \|$", page), name


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("name", sorted(FILTERED - IN_THE_FILTERS_OWN_TESTS))
def test_the_filter_equals_enumeration_and_the_exact_engine(name):
    model, rng = MODELS[name], np.random.default_rng(0)
    y = gappy_series(model, 0)
    post = bj.detect(y, model.family, min_size=MIN_SIZE, method="filter", **model.given(N))
    expected = oracle(model, y, None)
    np.testing.assert_allclose(post.location_probs, expected.location_probs, 0, 1e-5)
    assert post.log_evidence == pytest.approx(expected.log_evidence, abs=1e-4)

    y, _ = simulate_series(model, rng, [30, 40, 130, 190], 256)
    y[50:60] = np.nan
    filtered, exact = (
        bj.detect(y, model.family, method=method, **model.given(256))
        for method in ("filter", "exact")
    )
    np.testing.assert_allclose(filtered.location_probs, exact.location_probs, 0, 1e-4)
    assert filtered.log_evidence == pytest.approx(exact.log_evidence, abs=1e-3)
    assert filtered.changepoints.tolist() == exact.changepoints.tolist()
