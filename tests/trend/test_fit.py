"""One regime: the paper's table, other closed forms, updates and the learning curve."""

import runpy
import sys
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesjax as bj

TABLE = {
    2: ([4.979315, 0.006709], [0.009504, -0.005457, 0.014962], [5.0531, 1.7204]),
    4: ([5.011001, -0.106027], [0.008958, -0.003646, 0.002881], [3.8447, 0.2980]),
    6: ([5.056956, -0.162398], [0.007615, -0.002049, 0.000921], [3.2706, 0.0946]),
}
RNG = np.random.default_rng(0)
T = np.arange(24.0)
Y, X = 0.5 * T + RNG.normal(size=24), RNG.normal(size=24)


def least_squares(design, y, row):
    """The coefficients, and the classical prediction for `row`."""
    coefficients, squares = np.linalg.lstsq(design, y)[:2]
    df, leverage = len(y) - len(row), row @ np.linalg.inv(design.T @ design) @ row
    return coefficients, stats.t(df, row @ coefficients, np.sqrt(squares[0] / df * (1 + leverage)))


@pytest.mark.parametrize("points", TABLE)
def test_the_papers_table_to_its_last_digit(points, water, paper_prior):
    fit = bj.fit_trend(water[:2], **paper_prior)
    for first in range(2, points, 2):
        fit = fit.update(water[first : first + 2])
    forecast, (mean, cov, target) = fit.forecast([2006]).loc[2006], TABLE[points]
    assert fit.mean.round(6).tolist() == mean
    assert fit.cov[np.triu_indices(2)].round(6).tolist() == cov
    assert [round(forecast["mean"], 4), round(forecast["sd"] ** 2, 4)] == target
    assert forecast["upper"] - forecast["mean"] == pytest.approx(1.959964 * forecast["sd"])


@pytest.mark.parametrize(
    ("options", "columns"),
    [
        ({}, lambda t: [t**0, t]),
        ({"degree": 2, "basis": np.sqrt}, lambda t: [t**0, t, t**2, t**0.5]),
        ({"degree": None, "basis": lambda t: np.c_[t, t**2]}, lambda t: [t, t**2]),
        (
            {"degree": 0, "period": 4, "harmonics": 2},
            lambda t: [t**0, np.sin(np.pi * t / 2), np.cos(np.pi * t / 2), np.cos(np.pi * t)],
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Neighbouring residuals", "ignore:The forecast reaches")
def test_the_default_prior_gives_least_squares_with_its_t_intervals(options, columns):
    fit = bj.fit_trend(Y, **options)
    mean, new = least_squares(np.column_stack(columns(T)), Y, np.array(columns(np.float64(29))))
    np.testing.assert_allclose(fit.mean, mean)
    expected = [new.mean(), new.std(), *new.interval(0.9)]
    np.testing.assert_allclose(fit.forecast(29, level=0.9).iloc[0], expected)


def test_regressors_are_matched_by_name_and_label():
    table = pd.DataFrame({"a": X, "b": X**2}, range(2000, 2024))
    series = pd.Series(Y, table.index)
    fit = bj.fit_trend(series[:20], regressors=table[::-1])
    fit = fit.update(series[20:23], regressors=table[["b", "a"]].assign(unused="text"))
    design = np.c_[T**0, T, table]
    mean, new = least_squares(design[:23], Y[:23], design[23])
    np.testing.assert_allclose(fit.summary()["mean"][["level", "slope", "a", "b"]], mean)
    for future in (table, [table.iloc[-1].tolist()], table.iloc[-1].to_dict()):
        assert fit.forecast(steps=1, regressors=future)["upper"][2023] == pytest.approx(
            new.ppf(0.975)
        )


def test_a_correlated_prior_with_uncertain_noise_is_the_conjugate_posterior():
    mean, cov, design = np.array([1, 0.2]), np.array([[2, -0.1], [-0.1, 0.01]]), np.c_[T**0, T]
    fit = bj.fit_trend(Y, prior_mean=mean, prior_cov=cov, noise_variance=2, noise_df=3)

    def evidence(rows, y):
        shape = rows @ cov @ rows.T + 2 * np.eye(len(y))
        return stats.multivariate_t(rows @ mean, shape, 3).logpdf(y)

    new = fit.forecast(30).iloc[0]
    density = stats.t(27, new["mean"], new["sd"] * np.sqrt(25 / 27)).logpdf(11)
    assert fit.noise_df == 27
    assert density == pytest.approx(
        evidence(np.r_[design, [[1, 30]]], np.r_[Y, 11]) - evidence(design, Y)
    )


def test_a_range_for_one_coefficient_leaves_the_other_weak():
    fit = bj.fit_trend(Y, prior_ranges={"slope": (-0.3, 0.3)}, noise_variance=1)
    design = np.c_[T**0, T]
    cov = np.linalg.inv(design.T @ design + np.diag([0, 100]))
    np.testing.assert_allclose(fit.cov, cov)
    np.testing.assert_allclose(fit.mean, cov @ design.T @ Y)


def test_noise_from_the_earlier_regime(turn):
    old, new = (np.polyfit(T[: len(y)], y, 1, full=True) for y in (turn[:18], turn[18:]))
    as_known = bj.fit_trend(turn, start=18, noise_variance="earlier", noise_df=np.inf)
    pooled = bj.fit_trend(turn, start=18, noise_variance="earlier")
    assert as_known.noise_variance == pytest.approx(old[1][0] / 16)
    assert (pooled.noise_df, pooled.origin) == (22, 18)
    assert pooled.noise_variance == pytest.approx((old[1][0] + new[1][0]) / 22)
    np.testing.assert_allclose(pooled.mean, new[0][::-1])


def test_a_raw_unix_time_as_a_regressor_agrees_with_fifty_digits():
    stamps, sds = 1.7e9 + T, np.array([1e9, 0.1])
    options = {"prior_mean": [0, 0], "prior_cov": sds**2, "noise_variance": 1}
    fit = bj.fit_trend(Y, degree=0, regressors=stamps, **options)
    with mpmath.workdps(50):
        design = mpmath.matrix(np.c_[T**0, stamps].tolist())
        cov = (design.T * design + mpmath.diag((sds**-2).tolist())) ** -1
        mean = cov * design.T * mpmath.matrix(Y.tolist())
        ahead = float(mean[0] + mean[1] * (1.7e9 + 24))
    np.testing.assert_allclose(fit.mean, np.array(list(mean), float), rtol=1e-9)
    np.testing.assert_allclose(fit.cov, np.array(cov.tolist(), float), rtol=1e-9)
    assert fit.forecast(24, regressors=[1.7e9 + 24])["mean"][24] == pytest.approx(ahead, rel=1e-9)


@settings(max_examples=15)
@given(st.integers(0, 17 * 10**17), st.floats(-8, 8), st.floats(-1e6, 1e6))
def test_units_and_origins_change_nothing(first, power, offset):
    unit, times = 10.0**power, np.arange(24) ** 2
    plain = bj.fit_trend(Y, times=times).forecast(600).iloc[0]
    moved = bj.fit_trend((Y + offset) * unit, times=first + times).forecast(first + 600).iloc[0]
    np.testing.assert_allclose(moved / unit - offset * np.array([1, 0, 1, 1]), plain, rtol=1e-7)


def test_every_way_of_updating_equals_one_fit(water):
    whole, fit = bj.fit_trend(water), bj.fit_trend(water[:3])
    with_holes = bj.fit_trend(water.drop(1997).mask(lambda y: y.index == 1999))
    for other in (
        fit.update(4.580).update([4.361]).update(4.171, times=2000),
        fit.update(water[3:].to_numpy()),
        with_holes.update({1997: 4.886, 1999: 4.361}),
    ):
        assert other.to_dict() == whole.to_dict()
    assert len(fit.to_dict()["data"]["values"]) == 3


def test_the_fit_keeps_its_own_copy_of_the_data():
    y = Y.copy()
    fit = bj.fit_trend(y)
    y[:] = 0
    np.testing.assert_allclose(fit.update(9).mean, np.polyfit(np.r_[T, 24], np.r_[Y, 9], 1)[::-1])


def test_new_lengths_do_not_compile(compilations):
    bj.fit_trend(Y).forecast(steps=1)
    compilations.clear()
    for length in range(5, 12):
        bj.fit_trend(Y[:length]).forecast(steps=length)
    assert not compilations


def test_the_learning_curve_of_seoul(seoul):
    curve = seoul.learning_curve(2006)
    np.testing.assert_allclose(
        curve.loc[0, ["level", "level_sd", "slope_sd"]].astype(float), [5, 1 / 6, 1 / 6]
    )
    for points, (mean, _, target) in TABLE.items():
        row = curve.loc[points]
        assert [round(row["level"], 6), round(row["slope"], 6)] == mean
        assert round(row["forecast_sd"] ** 2, 4) == target[1]
    assert curve["rising_prob"][4] == pytest.approx(stats.norm.cdf(-0.106027 / 0.002881**0.5), 1e-3)
    assert curve["time"][4] == seoul.slope_sure_at() == 1998
    assert seoul.slope_sure_at(level=0.99) == 1999
    assert seoul.slope_sure_at(level=1 - 1e-9) is None


def test_each_row_of_the_curve_uses_only_the_points_so_far():
    curve = bj.fit_trend(Y, degree=3).learning_curve(30)
    assert curve.loc[:4, "forecast_mean"].isna().all()
    for points in (5, 11, 24):
        design, last = np.vander(T[:points], 4, increasing=True), T[points - 1]
        mean, new = least_squares(design, Y[:points], 30.0 ** np.arange(4))
        assert curve["forecast_lower"][points] == pytest.approx(new.ppf(0.025))
        row = np.array([0, 1, 2 * last, 3 * last**2])
        variance = np.sum((Y[:points] - design @ mean) ** 2) / (points - 4)
        t = row @ mean / np.sqrt(variance * row @ np.linalg.inv(design.T @ design) @ row)
        assert curve["rising_prob"][points] == pytest.approx(stats.t.cdf(t, points - 4))


def test_a_missed_turn_is_noted_and_too_few_points_warn(turn, water):
    with pytest.warns(bj.BayesjaxWarning, match="residuals are correlated.*'auto'"):
        missed = bj.fit_trend(turn)
    assert repr(missed).count("'auto'") == len(missed.notes) == 1
    assert not bj.fit_trend(Y).notes + bj.fit_trend(T).notes
    with pytest.warns(bj.BayesjaxWarning, match="too few"):
        bj.fit_trend(water[:2])


def test_the_example_draws_the_papers_figures(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["water_demand.py", str(tmp_path / "figures.png")])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "water_demand.py"))
    assert "2006: mean 3.2706, variance 0.0946" in capsys.readouterr().out
    assert (tmp_path / "figures.png").read_bytes().startswith(b"\x89PNG")
