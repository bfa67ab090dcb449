"""The pure regression, against textbook formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesjax.trend import Predictive, Regression

RNG = np.random.default_rng(0)
DESIGN, Y = RNG.normal(size=(12, 4)), RNG.normal(size=12)
MEAN, COV = RNG.normal(size=4), np.cov(RNG.normal(size=(4, 9)))
update = jax.jit(Regression.update)


@jax.jit
def prior(variance=0.7, df=5.0):
    return Regression.from_prior(MEAN, COV, noise_variance=variance, noise_df=df)


def test_it_is_the_normal_inverse_gamma_posterior(x64):
    before = 0.7 * np.linalg.inv(COV)
    after = before + DESIGN.T @ DESIGN
    mean = np.linalg.solve(after, before @ MEAN + DESIGN.T @ Y)
    variance = (5 * 0.7 + Y @ Y + MEAN @ before @ MEAN - mean @ after @ mean) / 17
    scale = np.sqrt(variance * (1 + np.diag(DESIGN @ np.linalg.solve(after, DESIGN.T))))
    expected = stats.t(17, DESIGN @ mean, scale)

    @jax.jit
    def read(fit):
        forecast, curve = fit.predict(DESIGN), fit.predict(DESIGN, noise=False)
        return fit.cov, forecast.mean, forecast.sd, forecast.cdf(Y), curve.scale[:, 0]

    fit = update(prior(), DESIGN, Y)
    cov, centre, sd, below, curve_scale = read(fit)
    np.testing.assert_allclose(fit.mean, mean)
    np.testing.assert_allclose(cov, variance * np.linalg.inv(after) * 17 / 15)
    np.testing.assert_allclose(
        [centre, sd, below], [expected.mean(), expected.std(), expected.cdf(Y)]
    )
    np.testing.assert_allclose(curve_scale, np.sqrt(scale**2 - variance))


@given(st.lists(st.integers(0, 3), min_size=12, max_size=12))
def test_any_split_into_batches_equals_one_update(batches):
    with jax.enable_x64(True):
        fit = prior()
        for batch in range(4):
            fit = update(fit, DESIGN, np.where(np.equal(batches, batch), Y, np.nan))
        for part, whole in zip(fit, update(prior(), DESIGN, Y), strict=True):
            np.testing.assert_allclose(part, whole, atol=1e-12)


@pytest.mark.newest
def test_a_float32_batch_with_raw_years_has_the_right_forecasts_and_gradients():
    design = np.c_[np.ones(12), 2000 + np.arange(12)].astype("float32")
    batch = RNG.normal(size=(5, 12)).astype("float32")
    batch[:, 3] = np.nan

    def forecast(y):
        start = Regression.from_prior(jnp.zeros(2), 1e12 * jnp.eye(2), noise_variance=1)
        return start.update(design, y).predict(jnp.array([1.0, 2015])).mean[0]

    means, gradients = jax.jit(jax.vmap(jax.value_and_grad(forecast)))(batch)
    seen = np.arange(12) != 3
    weights = [1, 2015] @ np.linalg.pinv(design.astype(float) * seen[:, None])
    assert means.dtype == "float32"
    np.testing.assert_allclose(means, np.nan_to_num(batch) @ weights, atol=1e-3)
    np.testing.assert_allclose(gradients, np.tile(weights, (5, 1)), atol=1e-3)


def test_a_batch_makes_no_lapack_call(x64):
    """Those can deadlock when two threads run batches at once."""
    batch = jax.jit(jax.vmap(lambda y, v: prior(v).update(DESIGN, y).predict(DESIGN).sd))
    assert "lapack" not in batch.lower(np.ones((2, 12)), np.ones(2)).as_text()


def test_a_mixture_of_a_t_and_a_normal(x64):
    mixture = Predictive(*np.array([[[0.3, 0.7]], [[0, 2]], [[1, 3]], [[5, np.inf]]]))
    below = 0.3 * stats.t.cdf(1, 5) + 0.7 * stats.norm.cdf(1, 2, 3)
    assert jax.jit(Predictive.cdf)(mixture, 1.0)[0] == pytest.approx(below)
    assert mixture.sd[0] ** 2 == pytest.approx(0.3 * 5 / 3 + 0.7 * (9 + 4) - 1.4**2)


def test_bad_input_is_nan_or_an_error(x64):
    assert np.isnan(update(prior(-0.7, 5.0), DESIGN, Y).mean).all()
    with pytest.raises(ValueError, match="12 row"):
        update(prior(), DESIGN, Y[:5])
    with pytest.raises(ValueError, match="one column for each"):
        update(prior(), DESIGN[:, :3], Y)
    with pytest.raises(ValueError, match="shapes"):
        Regression.from_prior(MEAN, MEAN, noise_variance=1)
