"""Calendars, series that cannot be negative, and what a regression leaves over."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesjax as bj
from bayesjax._data.steps import following
from bayesjax.trend import load_trend

NOISE = np.random.default_rng(0).normal(size=400)
DECAY = 200 * 0.88 ** np.arange(24) * (1 + 0.05 * NOISE[:24])
HOURS = pd.date_range("2024-01-01", periods=24 * 30, freq="h")
PATTERNS = {
    "first business day": pd.date_range("2022-01", periods=30, freq="BMS"),
    "last business day": pd.date_range("2022-01", periods=30, freq="BME"),
    "the 28th from February": pd.date_range("2021-02-28", periods=30, freq=pd.DateOffset(months=1)),
    "the 30th": pd.DatetimeIndex(
        [pd.Timestamp("2021-01-30") + pd.DateOffset(months=n) for n in range(30)]
    ),
    "second Tuesday": pd.date_range("2022-01", periods=30, freq="WOM-2TUE"),
    "last Friday": pd.date_range("2022-01", periods=30, freq="LWOM-FRI"),
    "business quarters": pd.date_range("2015-01", periods=30, freq="BQS"),
    "every 13 weeks": pd.date_range("2015-01-05", periods=30, freq="91D"),
    "twice a month": pd.date_range("2022-01", periods=30, freq="SMS"),
    "Monday to Saturday": pd.bdate_range("2024-03-12", periods=30, freq="C", weekmask="1111110"),
    "Sunday to Thursday": pd.bdate_range("2024-03-12", periods=30, freq="C", weekmask="1111001"),
    "three days a week": pd.bdate_range(
        "2024-03-11", periods=30, freq="C", weekmask="1010100", tz="CET"
    ),
    "opening hours": HOURS[(HOURS.day_of_week < 6) & (HOURS.hour >= 9) & (HOURS.hour < 17)],
}


@pytest.mark.parametrize("dates", PATTERNS.values(), ids=PATTERNS)
def test_future_dates_keep_to_the_pattern(dates):
    known = pd.DatetimeIndex(dates[:-12].tolist())
    assert list(following(known, 12, exact=True)) == list(dates[-12:])
    assert list(following(known.delete(5), 12, exact=False)) == list(dates[-12:])


def test_months_from_the_28th_of_february_are_whole():
    dates = pd.DatetimeIndex(PATTERNS["the 28th from February"].tolist())
    np.testing.assert_allclose(
        bj.fit_trend(np.arange(30), times=dates, time_unit="month").mean, [0, 1], atol=1e-9
    )


def test_a_daily_peak_stays_at_its_hour_over_a_clock_change():
    hours = pd.date_range("2024-03-18", "2024-03-30 23:00", freq="h", tz="Europe/Berlin")
    y = pd.Series(50 + 20 * np.cos(np.pi * (hours.hour - 18) / 12) + 0.1 * NOISE[:312], hours)

    def peak(fit):
        return fit.forecast(steps=47)["mean"][-24:].idxmax().hour

    local, elapsed = (bj.fit_trend(y, period=1, clock=clock) for clock in ("local", "elapsed"))
    assert (peak(local), peak(elapsed)) == (18, 19)
    assert peak(load_trend(local.to_dict())) == 18
    released = elapsed.to_dict()
    del released["settings"]["clock"], released["settings"]["positive"]
    assert (released["format_version"], peak(load_trend(released))) == (1, 19)
    averaged = bj.fit_trend(y[::3][-100:], start="auto")
    evening = pd.DatetimeIndex(["2024-04-01 15:00", "2024-04-01 21:00"], tz=hours.tz)
    np.testing.assert_allclose(averaged.forecast(evening)["mean"], 64.14, atol=0.5)


@pytest.mark.parametrize(
    "options", [{"period": 5, "harmonics": 2}, {"period": 5, "start": "auto"}, {"start": "auto"}]
)
def test_five_business_days_are_a_week(options):
    days = pd.DatetimeIndex(pd.bdate_range("2024-01-03", periods=66).tolist())
    usual = pd.Series(np.array([50, 30, 35, 40, 80])[days.day_of_week], days)
    y = (usual + 0.5 * NOISE[:66])[:60].drop(days[17])
    np.testing.assert_allclose(
        bj.fit_trend(y, **options).forecast(steps=6)["mean"], usual[60:], atol=1.5
    )


@pytest.mark.filterwarnings("ignore:Neighbouring residuals")
def test_negative_demand_is_warned_of_and_the_remedy_works():
    line, costs = bj.fit_trend(DECAY), {"steps": 10, "shortage_cost": 1, "excess_cost": 1}
    with pytest.warns(bj.BayesjaxWarning, match="positive=True"):
        line.forecast(steps=10)
    with pytest.warns(bj.BayesjaxWarning, match="positive=True"):
        line.best_capacity(**costs)
    for start in (None, "auto"):
        fit = bj.fit_trend(DECAY, start=start, positive=True)
        np.testing.assert_allclose(
            fit.forecast(steps=10)["median"], 200 * 0.88 ** np.arange(24, 34), rtol=0.1
        )
        assert fit.best_capacity(**costs).capacity == pytest.approx(5.3, abs=0.5)
        assert fit.sample(500, steps=40).to_numpy().min() > 0


def test_a_positive_regression_is_that_of_the_logarithms():
    fit, logs = bj.fit_trend(DECAY, positive=True), bj.fit_trend(np.log(DECAY))
    np.testing.assert_allclose(fit.mean, logs.mean)
    expected = np.exp(logs.forecast(steps=2)[["mean", "lower", "upper"]])
    np.testing.assert_allclose(fit.forecast(steps=2)[["median", "lower", "upper"]], expected)
    assert fit.learning_curve(25)["forecast_upper"].iloc[-1] == pytest.approx(expected["upper"][25])
    np.testing.assert_allclose(fit.fitted["mean"], np.exp(logs.fitted["mean"]))


def test_with_zeros_or_a_prior_forecasts_stop_at_zero():
    y = np.maximum(9 - np.arange(10) + 0.3 * NOISE[:10], 0)
    row = bj.fit_trend(y, noise_variance=1.0, positive=True).forecast(steps=1).iloc[0]
    with pytest.warns(bj.BayesjaxWarning, match="positive=True"):
        free = stats.norm(*bj.fit_trend(y, noise_variance=1.0).forecast(steps=1).iloc[0, :2])
    assert [row["lower"], row["upper"]] == pytest.approx([0, free.ppf(0.975)])
    assert row["mean"] == pytest.approx(free.expect(lb=0), rel=0.02)
    assert bj.fit_trend(y, start="auto", positive=True).sample(200, steps=9).to_numpy().min() == 0
    with pytest.raises(ValueError, match="at 2 is negative"):
        bj.fit_trend([1, 2, -1, 3], positive=True)


def test_a_regression_warns_of_a_season_that_it_leaves():
    y = 100 + 100 * (np.arange(60) % 12 == 11) + 3 * NOISE[:60]
    with pytest.warns(bj.BayesjaxWarning, match="repeat every 12 steps"):
        bj.fit_trend(y)
    assert not bj.fit_trend(y, period=12, harmonics=6).warnings


@pytest.mark.parametrize("positive", [False, True])
def test_arviz_gets_draws_whose_likelihoods_give_exact_leave_one_out(positive):
    y = 20 + np.arange(30) + NOISE[:30]
    y = np.exp(y / 10) if positive else y
    fit = bj.fit_trend(y, positive=positive)
    tree = fit.to_datatree()
    assert float(tree.posterior["slope"].std()) == pytest.approx(fit.cov[1, 1] ** 0.5, rel=0.05)
    np.testing.assert_array_equal(tree.observed_data["y"], y)
    again = tree.posterior_predictive["y"].median(["chain", "draw"])
    np.testing.assert_allclose(again, fit.fitted["mean"], rtol=0.01)
    weighed = 1 / np.exp(-tree.log_likelihood["y"][..., 12]).mean()
    without = bj.fit_trend(np.where(np.arange(30) == 12, np.nan, y), positive=positive)
    low, high = (without.exceedance(y[12] + h, [12])["in_period"].item() for h in (-1e-4, 1e-4))
    assert float(weighed) == pytest.approx((low - high) / 2e-4, rel=0.02)
