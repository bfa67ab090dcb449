import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayesjax as bj
from bayesjax.changepoint import exact_posterior, score_configurations
from tests.enumeration import assert_matches, enumerate_posterior
from tests.families.models import MODELS, simulate_series

MODEL = MODELS["normal"]
BATCH = np.stack([simulate_series(MODEL, np.random.default_rng(s), [4], 10)[0] for s in range(3)])


def oracle(y, changes=None, model=MODEL):
    return enumerate_posterior(lambda i, j: model.evidence(y, i, j), len(y), changes, 2)


@pytest.mark.newest
def test_under_jit_and_vmap(x64):
    batch = np.vstack([BATCH, np.full(10, np.inf)])
    many = jax.jit(jax.vmap(lambda y: exact_posterior(y, MODEL.family)))(batch)
    for row, y in enumerate(BATCH):
        result, expected = jax.tree.map(lambda part, row=row: part[row], many), oracle(y)
        assert_matches(result, expected, 1e-9)
        assert result.changepoints.tolist() == [*expected.ranked[0], -1, -1, -1, -1][:4]
    assert np.isnan(many.location_probs[3]).all()
    assert (many.changepoints[3] == -1).all()


@pytest.mark.parametrize("changes", [None, range(1, 4)], ids=str)
@pytest.mark.newest
def test_gradient_of_a_probability_in_the_data_and_the_prior(changes, x64):
    @jax.jit
    def probability(shift, noise):
        y = jnp.asarray(BATCH[0]).at[4].add(shift).at[8].set(jnp.nan)
        return exact_posterior(
            y, bj.families.Trend(noise=noise), changes=changes, min_size=2
        ).location_probs[4]

    steps = 1e-5 * np.eye(2)
    expected = [(probability(a, 1 + b) - probability(-a, 1 - b)) / 2e-5 for a, b in steps]
    np.testing.assert_allclose(jax.grad(probability, (0, 1))(0.0, 1.0), expected, rtol=1e-5)


@pytest.mark.parametrize("enabled", [False, True])
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_float32_stays_float32(model, enabled):
    y = simulate_series(model, np.random.default_rng(0), [], 12)[0].astype(np.float32)
    with jax.enable_x64(enabled):
        shapes = jax.eval_shape(lambda y: exact_posterior(y, model.family, **model.inputs(12)), y)
    assert shapes.location_probs.dtype == shapes.log_evidence.dtype == np.float32


@pytest.mark.newest
def test_an_adaptive_family_without_x64():
    model = MODELS["student_t"]
    result = exact_posterior(BATCH[0], model.family, min_size=2)
    assert_matches(result, oracle(BATCH[0], model=model), 1e-2)


@pytest.mark.parametrize("rows", [slice(None), slice(20, 22)], ids=["by table", "by segment"])
@pytest.mark.parametrize("name", ["normal", "noncentral_t"])
def test_candidates_equal_enumeration(name, rows, x64):
    y, model = np.abs(BATCH[0]), MODELS[name]
    expected = list(oracle(y, model=model).log_likelihoods.items())[rows]
    candidates = np.array([[*places, -1, -1, -1, -1][:4] for places, _ in expected])
    scores = score_configurations(y, candidates, model.family, min_size=2)
    np.testing.assert_allclose(scores.log_evidence, [v for _, v in expected], 0, model.tolerance)


def test_candidates_of_an_adaptive_family(x64):
    y, model = np.abs(BATCH[0]), MODELS["custom_one"]
    scores = score_configurations(y, [[3], [6]], model.family)
    expected = oracle(y, 1, model).log_likelihoods
    np.testing.assert_allclose(scores.log_evidence, [expected[3,], expected[6,]], 0, 1e-4)


def test_impossible_candidates_score_minus_infinity():
    candidates = [[6, 3], [3, 3], [0, 5], [5, 10], [5, 99], [-1, 5], [-2, 5], [1, 5], [3, 6]]
    scores = score_configurations(BATCH[0], candidates, MODEL.family).log_evidence
    assert np.isneginf(scores[:-1]).all()
    assert np.isfinite(scores[-1])
    with pytest.raises(TypeError, match="integers"):
        score_configurations(BATCH[0], [[3.5]])
    with pytest.raises(ValueError, match="shape"):
        score_configurations(BATCH[0], [3, 6])


def test_large_offsets_without_x64():
    with pytest.raises(ValueError, match="subtract its mean"):
        exact_posterior(BATCH[0] + 1e9, changes=1)
    stamped = exact_posterior(BATCH[0], changes=1, times=1_700_000_000_000 + np.arange(10))
    plain = exact_posterior(BATCH[0], changes=1)
    np.testing.assert_allclose(stamped.location_probs, plain.location_probs, atol=1e-6)
