"""start="auto" on series that a planner has. Nearly all share one compiled shape."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayesjax as bj
from bayesjax.trend import load_trend
from benchmarks import trend_turn

pytestmark = pytest.mark.filterwarnings("ignore:The forecast reaches")
T = np.arange(72)
MONTHS = pd.date_range("2015", periods=72, freq="MS")
NOISE = np.random.default_rng(0).normal(size=72)
GROWTH = pd.Series(100 * 1.01**T * (1 + 0.3 * np.cos(np.pi * T / 6)) * (1 + 0.02 * NOISE), MONTHS)


def auto(y, **options):
    return bj.fit_trend(y, start="auto", **options)


@pytest.fixture(scope="module")
def growth():
    return auto(GROWTH[:60])


def test_a_season_that_grows_with_the_level_is_found_from_the_dates(growth):
    forecast = growth.forecast(steps=12)
    np.testing.assert_allclose(forecast["median"], GROWTH[60:], rtol=0.06)
    assert ((forecast["lower"] < GROWTH[60:]) & (GROWTH[60:] < forecast["upper"])).sum() >= 11
    np.testing.assert_allclose(growth.fitted["mean"], GROWTH[:60], rtol=0.05)
    np.testing.assert_allclose(growth.fitted["trend"], 97.7 * 1.01 ** T[:60], rtol=0.02)
    np.testing.assert_allclose(growth.fitted.iloc[-1, 1:], growth.mean, rtol=1e-3)
    assert growth.names == ("level", "slope")
    assert growth.rising_prob > 0.95
    text = " ".join(repr(growth).split())
    assert all(words in text for words in ("is rising", "season of a year", "in proportion"))


def test_draws_for_arviz_have_the_summary_and_the_true_density(growth):
    tree = growth.to_datatree()
    for name, row in growth.summary().iterrows():
        assert float(tree.posterior[name].mean()) == pytest.approx(row["mean"], abs=row["sd"] / 10)
        assert float(tree.posterior[name].std()) == pytest.approx(row["sd"], rel=0.08)
    curve = (GROWTH / (1 + 0.02 * NOISE))[:60]
    loo = -np.log(np.exp(-tree.log_likelihood["y"]).mean(["chain", "draw"]))
    best = stats.norm.logpdf(GROWTH[:60], curve, 0.02 * curve).mean()
    assert best - 0.3 < float(loo.mean()) < best + 0.15
    ranks = (tree.posterior_predictive["y"] < tree.observed_data["y"]).mean(["chain", "draw"])
    assert stats.kstest(ranks, "uniform").pvalue > 0.05


def test_draws_of_a_random_walk_are_given_both_neighbours_and_leave_out_a_gross_value():
    walk = 10 * NOISE.cumsum()
    tree = auto(np.where(T == 70, 1e4, walk), period=False).to_datatree()
    assert tree.log_likelihood["row"].values.tolist() == [*range(70), 71]
    assert float(tree.posterior["level_sd"].median()) == pytest.approx(10, rel=0.3)
    again = tree.posterior_predictive["y"][..., 1:68]
    between = (walk[:67] + walk[2:69]) / 2
    assert np.abs(again.mean(["chain", "draw"]) - between).mean() < 2
    assert float(again.std(["chain", "draw"]).median()) == pytest.approx(10 / 2**0.5, rel=0.2)


def test_a_cycle_of_years_is_pointed_out():
    cycle = pd.Series(50 + 20 * np.sin(2 * np.pi * T / 11) + 3 * NOISE, 1950 + T)
    assert "repeat about every 11 steps" in auto(cycle).notes[0]
    assert not auto(pd.Series(NOISE.cumsum(), cycle.index)).notes


@pytest.mark.parametrize("times", [MONTHS, 2015 + T / 12])
def test_the_slope_of_monthly_values_is_spoken_of_by_the_year(times):
    assert "by 24 a year" in repr(bj.fit_trend(2 * T + NOISE / 4, times=times))


@pytest.mark.parametrize("options", [{"period": 12}, {}, {"times": MONTHS[:60], "period": 12}])
def test_a_december_peak_leaves_january_alone(options):
    forecast = auto(100 + 100 * (T[:60] % 12 == 11) + 3 * NOISE[:60], **options).forecast(steps=12)
    np.testing.assert_allclose(forecast["mean"], [100] * 11 + [200], atol=7)
    assert forecast["upper"].iloc[0] < 112


@pytest.mark.optimised
def test_a_week_of_hours_has_its_weekend():
    u = np.arange(840)
    demand = 100 + 30 * np.where(u // 24 % 7 < 5, 1, 0.5) * np.sin(np.pi * (u % 24) / 24) ** 2
    y = demand + np.random.default_rng(0).normal(size=840)
    fit = auto(y[:672], period=[24, 168], harmonics=5)
    assert abs(fit.forecast(steps=168)["mean"] - y[672:]).mean() < 1.2
    assert len(fit.names) == 22


def test_an_old_outlier_is_set_aside():
    fit = auto(pd.Series(np.where(T == 36, 3000, 1000 + 20 * NOISE), MONTHS))
    assert list(fit.outliers) == [MONTHS[36]]
    forecast = fit.forecast(steps=3)
    assert forecast["lower"].between(940, 975).all()
    assert forecast["upper"].between(1030, 1100).all()


def test_a_wild_last_value_has_both_readings():
    fit = auto(pd.Series(np.where(T == 71, 400, 1000 + 20 * NOISE), MONTHS))
    assert "may be an outlier" in fit.notes[0]
    draws = fit.sample(2000, steps=1).iloc[:, 0]
    assert min(draws.between(300, 500).mean(), draws.between(900, 1100).mean()) > 0.25
    assert fit.update(1000).forecast(steps=1)["lower"].item() > 900
    assert fit.update(400).forecast(steps=1)["upper"].item() < 500


def test_a_large_jump_hides_neither_a_season_nor_becomes_a_slope():
    y = 10 * np.cos(np.pi * T / 2) + 300 * (T >= 55) + NOISE
    fit = auto(y[:60], period=4)
    assert fit.start_probs.idxmax() == 55
    np.testing.assert_allclose(fit.forecast(steps=12)["median"], y[60:], atol=4)


def test_a_random_walk_is_forecast_as_one():
    rng, hits, errors = np.random.default_rng(1), [], []
    walks = rng.normal(size=(30, 65)).cumsum(axis=1)
    forecast = bj.fit_trend_many(walks[:, :60], period=False).forecast([64])
    hits = forecast["lower"].lt(walks[:, 64]) & forecast["upper"].gt(walks[:, 64])
    errors = forecast["mean"] - walks[:, 59]
    assert hits.mean() >= 0.9
    assert errors.std() < 0.5 * 5**0.5


def test_a_turn_is_followed_and_put_in_words():
    fit = auto(20 - 0.5 * abs(T[:50] - 35) + 0.3 * NOISE[:50], times=range(1970, 2020))
    assert fit.start_probs.loc[2004:2007].sum() > 0.7
    assert fit.mean[1] == pytest.approx(-0.5, abs=0.08)
    assert "It is falling" in repr(fit)
    assert "last turned down at about 2005" in " ".join(repr(fit).split())


def test_after_a_turn_it_beats_all_the_data_and_the_best_window():
    scores = trend_turn.scores(trend_turn.Scenario(), 8, [3, 8, 20], piecewise=False)
    for _, row in trend_turn.compare(scores, by_age=False).xs("both", level=1).iterrows():
        assert row["auto rmse"] < 1.1 * row["window rmse"] < row["all data rmse"]


def test_draws_agree_with_the_forecast_and_are_joint(growth):
    draws, forecast = growth.sample(20_000, steps=12), growth.forecast(steps=12)
    assert draws.columns.equals(forecast.index)
    assert (abs(draws.mean() - forecast["mean"]) < 0.04 * forecast["sd"]).all()
    inside = (draws > forecast["lower"]) & (draws < forecast["upper"])
    np.testing.assert_allclose(inside.mean(), 0.95, atol=0.012)
    assert draws.sum(axis=1).var() > 2 * draws.var().sum()
    assert draws.equals(growth.sample(20_000, steps=12))
    capacity = forecast["median"].max()
    chances = growth.exceedance(capacity, steps=12)
    assert chances["in_period"].max() == pytest.approx(0.5, abs=1e-6)
    assert chances["by_then"].iloc[-1] == pytest.approx(
        (draws > capacity).any(axis=1).mean(), abs=0.02
    )
    best = growth.best_capacity(steps=12, shortage_cost=9, excess_cost=1)
    gaps = draws - best.capacity
    assert (gaps > 0).to_numpy().mean() == pytest.approx(0.1, abs=0.005)
    assert best.expected_loss == pytest.approx(np.maximum(9 * gaps, -gaps).mean().sum(), rel=0.03)


def test_units_origins_gaps_and_updates_change_nothing(growth):
    expected = growth.forecast(steps=3).to_numpy()
    moved = auto(1e-9 * GROWTH[:60].to_numpy(), times=17 * 10**8 + 60 * T[:60], period=720)
    np.testing.assert_allclose(1e9 * moved.forecast(steps=3), expected, rtol=1e-3)
    holed = GROWTH.mask(np.isin(T, [7, 30, 31]))
    np.testing.assert_allclose(*(auto(y).forecast(steps=2) for y in (holed, holed.dropna())))
    assert auto(GROWTH[:50]).update(GROWTH[50:60]).to_dict() == growth.to_dict()


def test_regressors_and_a_known_noise_are_in_the_values_units():
    x = 50 + np.random.default_rng(3).normal(size=72)
    y = 0.5 * T + 4 * x + NOISE
    for options in ({}, {"noise_variance": 1.0}):
        fit = auto(y[:70], regressors={"x": x[:70]}, **options)
        assert fit.summary().loc["x", "lower"] < 4 < fit.summary().loc["x", "upper"] < 4.6
        assert fit.noise_variance == pytest.approx(1, abs=0.4)
        np.testing.assert_allclose(fit.forecast(steps=2, regressors=x[70:])["mean"], y[70:], atol=3)


@pytest.mark.parametrize("y", [[7] * 12, range(12), [0] * 11 + [1], [1, 2, 4, 3]], ids=str)
def test_short_or_noiseless_series_have_finite_forecasts(y):
    fit = auto(y)
    forecast = fit.forecast(steps=2)
    assert np.isfinite(forecast.to_numpy()).all()
    assert (forecast["lower"] < forecast["upper"]).all()
    assert "nan" not in repr(fit)


def test_it_is_saved_as_version_2_and_the_older_model_as_version_1(growth, turn):
    fit = auto(GROWTH, positive=True, period=False)
    stored = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert stored["format_version"] == 2
    assert load_trend(stored).to_dict() == stored
    older = bj.fit_trend(turn, start="piecewise")
    assert older.to_dict()["format_version"] == 1
    assert load_trend(older.to_dict()).forecast(steps=2).equals(older.forecast(steps=2))


def test_the_backtest_scores_fits_that_saw_only_the_past(growth):
    table, y = growth.backtest(6, origins=2), GROWTH[:60]
    errors = {"model": [], "naive": [], "seasonal_naive": []}
    for end in (48, 54):
        truth = y[end : end + 6].to_numpy()
        errors["model"] += list(auto(y[:end]).forecast(steps=6)["median"] - truth)
        errors["naive"] += list(y.iloc[end - 1] - truth)
        errors["seasonal_naive"] += list(y[end - 12 : end - 6] - truth)
    np.testing.assert_allclose(table["mae"], pd.DataFrame(errors).abs().mean()[table.index])
    assert table["interval_score"].idxmin() == "model"
    assert table.loc["model", "coverage"] > 0.8
    with pytest.raises(ValueError, match="fewer steps"):
        growth.backtest(55)


def test_the_plot_shows_the_history(growth):
    lines = {line.get_label(): line for line in growth.plot(figure=Figure()).axes[0].lines}
    np.testing.assert_allclose(lines["fitted"].get_ydata(), growth.fitted["mean"])
    np.testing.assert_allclose(lines["trend"].get_ydata(), growth.fitted["trend"])
    np.testing.assert_allclose(lines["median"].get_ydata()[1:], growth.forecast(steps=10)["median"])


def test_many_series_give_what_each_gives_alone():
    frame = pd.DataFrame({"a": GROWTH, "late": GROWTH[20:] + 5, "empty": np.nan, "b": -GROWTH})
    with pytest.warns(bj.BayesjaxWarning, match="1 of 4 series could not.*'empty'"):
        many = bj.fit_trend_many(frame)
    assert many.ok.tolist() == [True, True, False, True]
    forecast = many.forecast(steps=3)
    for name in many:
        alone = auto(frame[name])
        pd.testing.assert_frame_equal(
            forecast.loc[name], alone.forecast(steps=3), check_names=False, check_freq=False
        )
        assert many[name].to_dict() == alone.to_dict()
        assert repr(many[name]) == repr(alone)
    assert many.to_frame()["rising_prob"].round().tolist()[::3] == [1, 0]
    with pytest.raises(ValueError, match="Every value is missing"):
        many["empty"]
    lines = bj.fit_trend_many({"x": T + NOISE, "y": NOISE[:9]}, start=None).to_frame()
    assert lines.loc["x", "slope"] == pytest.approx(np.polyfit(T, T + NOISE, 1)[0])


def test_the_compiled_forecast_of_a_large_batch_is_the_same(growth):
    design = growth._analysis.future(None, 3, None)[1]
    compiled = pd.DataFrame(growth._analysis.model.compiled_columns(design, 0.95))
    np.testing.assert_allclose(compiled, growth.forecast(steps=3), rtol=1e-6)
