import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.importance import _psis_khat
from scipy import stats

import bayesjax as bj
from bayesjax.extremes import gev_posterior
from bayesjax.extremes._core.importance import pareto_k
from tests.extremes.grid import maxima


@pytest.mark.parametrize("shape", [-0.4, 0.6])
def test_intervals_hold_the_true_level_and_every_ess_reaches_1000(shape):
    truth = stats.genextreme(-shape)
    batch = bj.fit_extremes_many(truth.rvs((500, 38), random_state=1), periods=100)
    _, lower, upper = batch.return_levels[:, 0].T
    assert batch.ok.all()
    assert batch.ess.min() >= 1000
    # Three standard errors.
    assert np.mean((lower < truth.ppf(0.99)) & (truth.ppf(0.99) < upper)) == pytest.approx(
        0.95, abs=0.03
    )


def test_rows_agree_with_single_fits_and_bad_rows_are_set_aside(fit):
    y = maxima(0.1)
    rows = np.array([y, np.ones(38), np.where(y > 0, np.inf, y), np.full(38, np.nan), 1e9 + y])
    with pytest.warns(bj.BayesjaxWarning, match="3 of 5 series have ok=False"):
        batch = bj.fit_extremes_many(rows, periods=[10], keep_fits=True)
    assert batch.ok.tolist() == [True, False, False, False, True]
    assert "constant" in batch.problems[1]
    assert np.isnan(batch.mean[1:4]).all()
    assert batch.fits[1] is None
    summary = fit.summary()
    for mean in (batch.mean[0], batch.mean[4] - [1e9, 0, 0], batch.fits[0].summary()["mean"]):
        np.testing.assert_allclose((mean - summary["mean"]) / summary["sd"], 0, atol=0.05)
    np.testing.assert_allclose(batch.sd[[0, 4]], [summary["sd"]] * 2, rtol=0.05)
    np.testing.assert_allclose(batch.return_levels[0], fit.return_level(10).iloc[:, :3], rtol=0.03)


def test_lists_minima_and_blocks_a_year(compilations):
    y = maxima(0.1, 36)
    monthly = pd.Series(-y, pd.period_range("2000-01", periods=36, freq="M"))
    batch = bj.fit_extremes_many([-y[:20], monthly], minima=True, periods=2)
    for row, series in enumerate([-y[:20], monthly]):
        alone = bj.fit_extremes(series, minima=True).return_level(2)["median"].item()
        assert batch.return_levels[row, 0, 0] == pytest.approx(alone, rel=0.03)
    compiled = len(compilations)
    bj.fit_extremes_many([maxima(0, size) for size in range(10, 60)])
    assert len(compilations) == compiled


def test_a_sampler_and_a_missing_code():
    with pytest.warns(bj.BayesjaxWarning, match="look wrong. Series 1: The value 9999"):
        bj.fit_extremes_many(np.array([maxima(0), [*maxima(0, 37), 9999]]))
    batch = bj.fit_extremes_many([maxima(0)], method="nuts", draws=12_000)
    assert np.isnan(batch.pareto_k[0])
    np.testing.assert_allclose(batch.mean, bj.fit_extremes_many([maxima(0)]).mean, atol=0.02)


@pytest.mark.parametrize(
    ("data", "message"),
    [(maxima(0), "single values"), ([], "empty"), (pd.DataFrame(), "empty")],
)
def test_bad_batches(data, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bj.fit_extremes_many(data)


@pytest.mark.newest
def test_the_pure_posterior_under_vmap_and_grad_in_float32(fit):
    def analyse(y):
        posterior = gev_posterior(jax.random.key(0), y)
        level = posterior.quantile(posterior.return_level(10), 0.5)
        return posterior.mean[0], (posterior.mean, posterior.log_evidence, level, posterior.ok)

    rows = np.array([[*maxima(0.1), np.nan], np.ones(39)], dtype=np.float32)
    slopes, (mean, evidence, level, ok) = jax.jit(jax.vmap(jax.grad(analyse, has_aux=True)))(rows)
    assert mean.dtype == np.float32
    assert ok.tolist() == [True, False]
    assert np.isnan(mean[1]).all()
    np.testing.assert_allclose(mean[0], fit.summary()["mean"], atol=0.01)
    assert evidence[0] == pytest.approx(fit.log_evidence, abs=0.02)
    assert level[0] == pytest.approx(fit.return_level(10)["median"].item(), rel=0.02)
    # Raising every value by 1 raises the location by 1.
    assert np.asarray(slopes[0]).sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("shape", [-0.3, 0.3, 0.9])
def test_pareto_k_equals_numpyros(shape):
    weights = stats.genpareto(shape).rvs(1280, random_state=0)
    assert jax.jit(pareto_k)(weights) == pytest.approx(_psis_khat(np.log(weights)), abs=0.02)
