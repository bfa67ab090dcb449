"""Straight regimes whose starts are learned."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesjax as bj
from bayesjax.trend import _posterior, forecast_regimes

pytestmark = pytest.mark.filterwarnings("ignore:The forecast reaches")


@pytest.fixture(scope="module")
def fit(turn):
    return bj.fit_trend(turn, start="piecewise")


def enumerated(t, y, variance, df, new):
    """By every partition: P(each start of the last regime), the changes to expect in a step, and
    the density of another value `new` at the last time. Each regime is one multivariate t."""
    n, t = len(y), (t - t[0]) / np.mean(np.diff(t))
    jump = max(np.var(y), *np.diff(y) ** 2, variance)
    slope = max(np.mean(np.diff(y) ** 2), 2 * variance) / np.mean(np.diff(t) ** 2)

    def regime(start, times, values):
        before = max(start - 1, 0)
        since, density = times - t[before], 0
        for chance, level, spread in [(0.8, 0, slope), (0.1, 0, 9 * slope), (0.1, jump, slope)]:
            shape = variance + level + jump * (start == 0) + spread * np.outer(since, since)
            shape += variance * np.eye(len(since))
            density += chance * stats.multivariate_t(0 * since + y[before], shape, df).pdf(values)
        return density

    table = {(i, j): regime(i, t[i:j], y[i:j]) for i, j in itertools.combinations(range(n + 1), 2)}
    odds = np.geomspace(0.02 / n, 1, 16)
    joint = np.zeros((16, n))
    for count in range(n):
        prior = odds * stats.expon.pdf(odds, scale=2 / n) * odds**count / (1 + odds) ** (n - 1)
        for changes in itertools.combinations(range(1, n), count):
            pieces = list(itertools.pairwise([0, *changes, n]))
            joint[:, pieces[-1][0]] += prior * np.prod([table[piece] for piece in pieces])
    joint /= joint.sum()
    longer = [regime(s, np.r_[t[s:], t[-1]], np.r_[y[s:], new]) / table[s, n] for s in range(n)]
    starts = joint.sum(axis=0)
    return starts, joint.sum(axis=1) @ special.expit(np.log(odds)), starts @ longer


def test_it_equals_enumeration():
    t = np.array([0, 1, 2.5, 3, 5, 6, 6.5, 9])
    y = np.array([0.1, 1.0, 2.4, 3.3, 5.1, 4.2, 3.4, 1.5])
    fit = bj.fit_trend(y, times=t, start="piecewise", noise_variance=0.05, noise_df=6)
    starts, hazard, density = enumerated(t, y, 0.05, 6, new=1.2)
    np.testing.assert_allclose(fit.start_probs, starts, rtol=1e-8)
    assert fit._analysis.model._regimes.hazard == pytest.approx(hazard)
    low, high = (fit.exceedance(1.2 + step, [9])["in_period"][9] for step in (-1e-5, 1e-5))
    assert (low - high) / 2e-5 == pytest.approx(density, rel=1e-6)


def test_it_finds_the_turn_and_the_new_line(fit):
    assert fit.start_probs.idxmax() == 18
    assert fit.start_probs.loc[:16].sum() < 0.001  # later starts allow for a second change
    assert "between 17 and 18" in repr(fit)
    summary = fit.summary()
    assert (summary["lower"] < [9, -1]).all()
    assert (summary["upper"] > [9, -1]).all()
    np.testing.assert_allclose(summary[["mean", "sd"]].T, [fit.mean, np.diag(fit.cov) ** 0.5])
    assert fit.origin == 25


def test_a_jump_two_points_ago_is_followed():
    y = np.random.default_rng(2).normal(size=30) + 12 * (np.arange(30) >= 28)
    fit = bj.fit_trend(y, start="piecewise")
    assert fit.start_probs[28] > 0.9
    assert fit.forecast(30)["mean"][30] == pytest.approx(12, abs=2)


def test_the_forecast_agrees_with_simulated_further_changes(fit):
    labels, design = fit._analysis.future([26, 30, 45], None, None)
    rng, forecast = np.random.default_rng(0), fit.forecast(labels)
    paths = fit._analysis.model.paths(design, 200_000, rng)
    for path, (_, row) in zip(paths, forecast.iterrows(), strict=True):
        drawn = path.values(rng)
        assert drawn.mean() == pytest.approx(row["mean"], abs=0.015 * row["sd"])
        assert drawn.std() == pytest.approx(row["sd"], rel=0.04)
        assert np.mean((row["lower"] < drawn) & (drawn < row["upper"])) == pytest.approx(
            0.95, abs=0.005
        )
    told = bj.fit_trend(fit._analysis.data.values, start=18).forecast(labels)
    assert forecast["sd"][45] > 5 * told["sd"][45]


def test_units_origins_gaps_and_updates_change_nothing(fit, turn):
    moved = bj.fit_trend(turn * 1e-6 + 1, times=17 * 10**8 + 60 * np.arange(26), start="piecewise")
    np.testing.assert_allclose(moved.start_probs, fit.start_probs, atol=1e-8)
    np.testing.assert_allclose(moved.forecast(steps=3)["sd"], 1e-6 * fit.forecast(steps=3)["sd"])
    holed = pd.Series(turn).mask(lambda y: y.index.isin([0, 7, 25]))
    masked, dropped = (bj.fit_trend(y, start="piecewise") for y in (holed, holed.dropna()))
    np.testing.assert_allclose(masked.forecast(30), dropped.forecast(30))
    assert bj.fit_trend(turn[:20], start="piecewise").update(turn[20:]).to_dict() == fit.to_dict()


@pytest.mark.parametrize("y", [[7] * 12, range(12), [0] * 11 + [1], [1, 2, 4, 3]], ids=str)
def test_short_or_noiseless_series_have_finite_forecasts(y):
    forecast = bj.fit_trend(y, start="piecewise").forecast(steps=2)
    assert np.isfinite(forecast.to_numpy()).all()
    assert (forecast["lower"] < forecast["upper"]).all()


def test_seasons_and_regressors_are_shared_by_the_regimes(fit, turn):
    t, x = np.arange(28), np.random.default_rng(3).normal(size=28)
    extra = 3 * np.sin(np.pi * t / 2) + 2 * x
    full = bj.fit_trend(turn + extra[:26], start="piecewise", period=4, regressors=x[:26])
    summary = full.summary()
    assert (abs(summary["mean"] - [9, -1, 3, 0, 2]) < 3 * summary["sd"]).all()
    assert (summary["sd"] < 0.3).all()
    forecast = full.forecast(steps=2, regressors=x[26:])
    np.testing.assert_allclose(
        forecast["mean"] - extra[26:], fit.forecast(steps=2)["mean"], atol=0.3
    )
    far = full.forecast(steps=1, regressors=[1000.0]).iloc[0]
    assert far["sd"] == pytest.approx(1000 * summary["sd"]["x0"], rel=0.02)
    chances = full.exceedance(forecast["mean"].mean(), steps=2, regressors=x[26:])
    assert chances["in_period"].max() <= chances["by_then"].iloc[-1] <= chances["in_period"].sum()


def test_a_long_series_is_cut_with_a_warning(turn, monkeypatch):
    monkeypatch.setattr(_posterior, "MOST_POINTS", 20)
    with pytest.warns(bj.BayesjaxWarning, match="last 20 values"):
        assert bj.fit_trend(turn, start="piecewise").start_probs.index[0] == 6


def test_the_pure_function_in_float32_under_vmap_and_grad(fit, turn):
    def mean_and_sd(y):
        forecast = forecast_regimes(y, np.array([1.7e9 + 29]), times=1.7e9 + np.arange(28))
        return forecast.mean[0], forecast.sd[0]

    batch = np.full((2, 28), np.nan, "float32")
    batch[0, :26], batch[1, :3] = turn, turn[:3]
    (means, sds), slopes = jax.jit(jax.vmap(jax.value_and_grad(mean_and_sd, has_aux=True)))(batch)
    assert means.dtype == "float32"
    np.testing.assert_allclose([means[0], sds[0]], fit.forecast(29).iloc[0, :2], rtol=1e-3)
    assert np.isnan(means[1])
    # Shifting or stretching the values does the same to the forecast.
    assert slopes[0].sum() == pytest.approx(1, abs=1e-3)
    assert slopes[0, :26] @ turn == pytest.approx(float(means[0]), rel=1e-3)


def test_the_fan_chart_shows_the_forecast_and_the_start(fit):
    from matplotlib.figure import Figure

    fan, starts = fit.plot(steps=4, capacity=12, figure=Figure()).axes
    outer = fan.collections[0].get_paths()[0].vertices
    expected = fit.forecast(steps=4).iloc[-1][["lower", "upper"]]
    np.testing.assert_allclose(np.unique(outer[outer[:, 0] == 29, 1]), expected)
    tallest = max(starts.collections[0].get_segments(), key=lambda segment: segment[1, 1])
    assert tallest[0, 0] == 17.5
