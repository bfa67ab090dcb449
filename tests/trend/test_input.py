"""Times of every kind, saved fits, and refusals."""

import json

import numpy as np
import pandas as pd
import pytest

import bayesjax as bj
from bayesjax.trend import load_trend

Y = np.arange(12) + np.random.default_rng(0).normal(size=12)
X = np.random.default_rng(1).normal(size=12)
MONTHS = pd.date_range("2000", periods=12, freq="MS")
REGULAR = {
    "years": pd.Index(range(1995, 2009), name="year"),
    "nanoseconds": pd.Index(17 * 10**17 + np.arange(14)),
    "quarters of one": pd.Index(np.arange(14) / 4),
    "month starts": pd.date_range("2000", periods=14, freq="MS"),
    "month ends": pd.date_range("2000", periods=14, freq="ME"),
    "mid-months": pd.date_range("2000-01-15", periods=14, freq=pd.DateOffset(months=1)),
    "weekdays": pd.date_range("2024-01-03", periods=14, freq="B"),
    "days over a clock change": pd.date_range("2024-03-25", periods=14, tz="Europe/Paris"),
    "hours over one": pd.date_range("2024-10-27", periods=14, freq="h", tz="Europe/Paris"),
    "periods": pd.period_range("2000Q1", periods=14, freq="Q-MAR"),
    "durations": pd.to_timedelta(np.arange(14), unit="min"),
}


@pytest.mark.parametrize("index", REGULAR.values(), ids=REGULAR)
def test_times_go_on_and_survive_saving(index, tmp_path):
    fit = bj.fit_trend(Y, times=index[:12], start=index[1])
    fit.save(tmp_path / "fit.json")
    loaded = load_trend(tmp_path / "fit.json")
    assert loaded.to_dict() == fit.to_dict()
    assert list(loaded.update(12.0).forecast(steps=1).index) == [index[13]]
    with_gap = bj.fit_trend(np.delete(Y, 3), times=index[:12].delete(3))
    assert list(with_gap.forecast(steps=2).index) == list(index[12:])
    assert with_gap.learning_curve()["time"].iloc[-1] == index[11]


@pytest.mark.parametrize(
    ("times", "unit", "elapsed"),
    [
        (MONTHS, None, (MONTHS - MONTHS[0]).days),
        (MONTHS.strftime("%Y-%m-%d"), "week", (MONTHS - MONTHS[0]).days / 7),
        ([f"{2000 + at // 4}Q{at % 4 + 1}" for at in range(12)], "year", np.arange(12) / 4),
        (MONTHS.date, "month", np.arange(12)),
        (REGULAR["month ends"][1:13], "year", np.arange(12) / 12),
        (REGULAR["periods"][:12], "year", np.arange(12) / 4),
        (REGULAR["hours over one"][:12], "hour", np.arange(12)),
    ],
)
def test_slopes_are_in_the_time_unit(times, unit, elapsed):
    fit = bj.fit_trend(Y, times=times, time_unit=unit)
    np.testing.assert_allclose(fit.mean, np.polyfit(elapsed, Y, 1)[::-1])


def test_every_setting_survives_saving(turn):
    x = np.where(np.arange(26) == 20, np.nan, np.cos(np.arange(26)))
    options = {
        "start": 18,
        "noise_variance": "earlier",
        "noise_df": np.inf,
        "basis": {"root": np.cbrt},
    }
    fit = bj.fit_trend(turn + x, regressors={"x": x}, prior_ranges={"x": (0, 2)}, **options)
    stored = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert load_trend(stored, basis={"root": np.cbrt}).to_dict() == stored
    with pytest.raises(ValueError, match="pass the same ones"):
        load_trend(stored)
    with pytest.raises(ValueError, match="'root' differs"):
        load_trend(stored, basis={"root": np.sin})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "version 3"),
        ({"format": "x"}, "not a saved"),
        ({"data": {}}, "damaged"),
    ],
)
def test_other_files_are_refused(seoul, change, message):
    with pytest.raises(ValueError, match=message):
        load_trend(seoul.to_dict() | change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regressors": {"a": X, "b": 2 * X + 1e9}}, r"\['a', 'b'\] are collinear"),
        ({"regressors": {"year": 1995 + np.arange(12)}}, r"\['slope', 'year'\] are collinear"),
        ({"regressors": {"a": np.full(12, 0.1)}}, "'a' is constant"),
        ({"regressors": {"a": X, "b": -X}, "start": "auto"}, "collinear"),
        ({"regressors": {"slope": X}}, "Two terms are named 'slope'"),
        ({"regressors": X[:5]}, "5 row"),
        ({"regressors": {"a": np.r_[X[:11], np.nan]}}, "'a' is missing or infinite at 11"),
        ({"prior_ranges": [(0, 1), (0.5, -0.5)]}, "'slope', .* is reversed"),
        ({"prior_ranges": [(1, 1), (0, 1)]}, "'level', .* is empty"),
        ({"prior_ranges": [(0, 1)]}, "1 range"),
        ({"prior_ranges": [(0, np.inf), (0, 1)]}, "finite"),
        ({"prior_ranges": {"slop": (0, 1)}}, "did you mean 'slope'"),
        ({"prior_ranges": [], "prior_mean": [0, 0]}, "not both"),
        ({"prior_mean": [0, 0]}, "give both"),
        ({"prior_mean": [0, 0], "prior_cov": [1, 0]}, "'slope' in prior_cov must be positive"),
        ({"prior_mean": [0, 0], "prior_cov": [[1, 2], [2, 1]]}, "positive definite"),
        ({"prior_mean": [0, 0], "prior_cov": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"noise_variance": 0}, "noise_variance must be positive"),
        ({"noise_variance": np.nan}, "noise_variance must be positive"),
        ({"noise_variance": "earlier"}, "needs start"),
        ({"noise_variance": "earlier", "start": 2}, "at least 3 values before 2"),
        ({"noise_df": 3}, "give both"),
        ({"start": -3}, "a label, not a position"),
        ({"start": 40}, "no value at or after"),
        ({"start": "auto", "degree": 2}, "leave degree"),
        ({"start": "auto", "prior_ranges": {"slope": (0, 1)}}, "leave out the prior"),
        ({"start": "auto", "y": [1, 2, 3]}, "at least 4"),
        ({"times": MONTHS, "period": 12}, "time_unit"),
        ({"times": MONTHS[::-1]}, "Times must rise, but row 1"),
        ({"times": list("abcdefghijkl")}, "Cannot read times like 'a'"),
        ({"time_unit": "year"}, "for dates"),
        ({"basis": np.log}, "not finite at t = 0"),
        ({"degree": None}, "no term"),
        ({"y": []}, "no values"),
        ({"y": [np.nan] * 3}, "Every value is missing"),
        ({"y": [1, np.inf, 3]}, "row 1"),
        ({"y": Y * 1e200}, "change their units"),
        ({"y": np.ones((5, 2))}, "one column"),
    ],
)
def test_fits_that_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        bj.fit_trend(**{"y": Y} | options)


@pytest.mark.parametrize(
    ("options", "call", "message"),
    [
        ({"regressors": {"a": X}}, lambda fit: fit.forecast(steps=2), r"\['a'\], so it needs"),
        ({"regressors": {"a": X}}, lambda fit: fit.update(1.0), r"\['a'\], so it needs"),
        ({"regressors": {"a": X}}, lambda fit: fit.forecast(12, regressors={"b": 1}), "lacks"),
        (
            {"regressors": {"a": X}},
            lambda fit: fit.forecast(steps=2, regressors=pd.DataFrame({"a": [1, 2]}, [11, 12])),
            "'a' has no row for 13",
        ),
        ({}, lambda fit: fit.forecast(12, regressors=[1]), "without regressors"),
        ({}, lambda fit: fit.forecast(5), "steps=5"),
        ({}, lambda fit: fit.forecast(), "Give either"),
        ({}, lambda fit: fit.forecast(12, level=95), "between 0 and 1"),
        ({}, lambda fit: fit.update({3: 1.0}), "already has a value for 3"),
        ({}, lambda fit: fit.update({-1: 1.0}), "before the first"),
        ({"times": np.arange(12) * 0.1}, lambda fit: fit.update({0.3: 1.0}), "already has"),
        ({"times": np.arange(12) ** 2}, lambda fit: fit.update(1.0), "no regular step"),
        ({"times": MONTHS}, lambda fit: fit.forecast([2006]), "like '2000-12-01'"),
        ({}, lambda fit: fit.exceedance(1, [14, 13]), "must rise"),
        ({}, lambda fit: fit.exceedance(np.nan, 13), "finite"),
        ({}, lambda fit: fit.best_capacity(13, shortage_cost=0, excess_cost=1), "positive"),
        ({}, lambda fit: fit.best_capacity(13, shortage_cost=1, excess_cost=1e30), "factor"),
        ({"start": "auto"}, lambda fit: fit.forecast([3]), "before the last"),
        ({"start": "auto"}, lambda fit: fit.learning_curve(), "one regime"),
    ],
)
def test_calls_that_are_refused(options, call, message):
    with pytest.raises(ValueError, match=message):
        call(bj.fit_trend(Y, **options))


@pytest.mark.parametrize(("unit", "days"), [("year", 365.2425), ("month", 365.2425 / 12)])
@pytest.mark.parametrize("step", [1, 7, 28])
def test_a_line_through_days_is_straight_in_months_and_years(unit, days, step):
    times = pd.date_range("2023-01-20", periods=60, freq=f"{step}D")
    fit = bj.fit_trend(step * np.arange(60.0), times=times, time_unit=unit, noise_variance=1)
    np.testing.assert_allclose(fit.mean, [0, days], atol=1e-6)
    assert fit.forecast(steps=1)["mean"].item() == pytest.approx(60 * step)


@pytest.mark.parametrize(("step", "period"), [("h", 24), ("h", 168), ("W", 52), ("15min", 96)])
def test_a_period_that_counts_steps_is_reported(step, period):
    y = pd.Series(np.random.default_rng(0).normal(size=60))
    y.index = pd.date_range("2024", periods=60, freq=step)
    with pytest.warns(bj.BayesjaxWarning, match=f"period={period} is in days"):
        bj.fit_trend(y, period=period)
    assert not bj.fit_trend(y, period=period, time_unit="day").warnings
    assert not bj.fit_trend(y, period=365.25 if step == "W" else 7).warnings
