"""The regression family's defaults, seasons, refusals and streams."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesjax as bj
from bayesjax.changepoint import exact_posterior
from bayesjax.cli import main
from bayesjax.families import Regression
from bayesjax.families._gaussian.design import waves
from benchmarks._segmenters import posterior as quietly

N = 120
MONTHS = pd.date_range("2001-01-01", periods=N, freq="MS")
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(N, 2)), MONTHS, ["price", "size"])
NOISE = pd.Series(RNG.normal(0, 0.5, N), MONTHS)
Y = 3 + np.where(np.arange(N) < 70, 1, -1) * X["price"] + 2 * X["size"] + NOISE


def test_a_slope_that_turns_is_found_and_estimated():
    post = bj.detect(Y, "regression", covariates=X.iloc[::-1])
    assert abs(post.changepoints - 70).tolist() <= [1]
    lower, upper = (post.segments[f"price_{side}"] for side in ("lower", "upper"))
    assert (lower < [1, -1]).all()
    assert (upper > [1, -1]).all()
    np.testing.assert_allclose(post.segments["size_coefficient"], 2, atol=0.2)
    np.testing.assert_allclose(post.segments["noise"], 0.5, atol=0.1)
    assert np.std(Y - post._curve[:, 0, 0]) == pytest.approx(0.5, abs=0.1)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(-100, 100))
def test_units_and_mixtures_of_covariates_change_nothing(seed, power):
    rng = np.random.default_rng(seed)
    mixed = (X @ rng.normal(size=(2, 2)) + rng.normal(0, 1e4, 2)).set_axis(X.columns, axis=1)
    plain = quietly(Y, "regression", covariates=X)
    other = quietly(
        (Y + 1e4 + X["size"]) * 10.0**power, "regression", covariates=mixed / 10.0**power
    )
    np.testing.assert_allclose(other.location_probs, plain.location_probs, atol=1e-6)
    assert other.log_evidence == pytest.approx(
        plain.log_evidence - N * power * np.log(10), abs=1e-5
    )


def test_no_change_is_found_where_there_is_none():
    rng = np.random.default_rng(1)
    covariates = X.to_numpy().cumsum(axis=0)
    y = covariates @ [1, 2] + rng.normal(size=(40, N))
    y[0] = covariates @ [1, 2]
    many = bj.detect_many(y, "regression", covariates=covariates)
    assert not len(many.changepoints[0])
    assert sum(map(bool, map(len, many.changepoints))) <= 2


def test_steps_on_a_rising_line_are_not_taken_for_a_steeper_one():
    t = np.arange(N)
    post = bj.detect(t / 2 + NOISE + 5 * (t // 20), "regression", covariates=X.assign(size=t))
    assert post.changepoints.tolist() == [20, 40, 60, 80, 100]


def test_memory_in_the_noise_is_told():
    with pytest.warns(bj.BayesjaxWarning, match="lagged values as a covariate"):
        bj.detect(X["price"] + NOISE.ewm(alpha=0.2).mean(), "regression", covariates=X)


def test_a_season_that_is_left_out_is_told():
    with pytest.warns(bj.BayesjaxWarning, match="give period=12"):
        bj.detect(Y + np.sin(np.arange(N) * np.pi / 6), "regression", covariates=X)


def test_an_outlier_and_a_prior_that_hides_the_noise_are_told():
    with pytest.warns(bj.BayesjaxWarning, match="may only hold an outlier"):
        bj.detect(Y + 20 * (np.arange(N) == 30), "regression", covariates=X)
    with pytest.warns(bj.BayesjaxWarning, match="holds the fitted noise"):
        bj.detect(Y + 1e7 * (np.arange(N) > 30), "regression", covariates=X)


def test_periods_may_share_harmonics():
    assert list(waves((4, 8), None)) == [
        "sin1_4",
        "cos1_4",
        "cos2_4",
        "sin1_8",
        "cos1_8",
        "sin3_8",
        "cos3_8",
    ]


def test_the_pure_entry_reads_pandas_covariates():
    found = jax.eval_shape(
        lambda y: exact_posterior(y, "regression", covariates=X["price"], changes=1), Y.to_numpy()
    )
    assert found.location_probs.shape == (N,)
    with pytest.raises(ValueError, match="'price' varies too little"):
        exact_posterior(Y.to_numpy(), "regression", covariates=X + 1e7)


def test_a_stream_far_from_its_warm_up_finds_a_step_or_warns():
    t = np.arange(N)
    update = bj.OnlineDetector("regression", warmup=30).update(
        X["price"] + NOISE + 15 * (t >= 35) + 2.5 * (t >= 90), covariates=X
    )
    assert update.change_probs.iloc[88:93].sum() > 0.9
    with pytest.warns(bj.BayesjaxWarning, match="far from the prior"):
        bj.OnlineDetector("regression", warmup=30).update(NOISE + 500 * (t >= 35), covariates=X)


@pytest.mark.slow
def test_a_seasonal_stream_does_not_depend_on_its_calls():
    y = NOISE[:40].set_axis(pd.bdate_range("2024-01-05", periods=40))
    whole, single = (
        bj.OnlineDetector(Regression(harmonics=1, period=7), warmup=20) for _ in range(2)
    )
    updates = [single.update(y[at : at + 1]) for at in range(40)]
    assert updates[-1].log_evidence == pytest.approx(whole.update(y).log_evidence, abs=1e-9)


def test_a_stream_refuses_collinear_covariates_and_waits_for_an_idle_one():
    for size, message in [(2 * X["price"], "collinear"), (7, "'size' is constant")]:
        with pytest.raises(ValueError, match=f"{message}.*first warmup=30 points"):
            bj.OnlineDetector("regression", warmup=30).update(Y, covariates=X.assign(size=size))
    late = X["size"] * (np.arange(N) >= 50)
    y, found = Y - 2 * (X["size"] - late), []
    for unit, cut in [(1, 45), (1e-6, 50), (1e6, 51)]:
        detector, x = bj.OnlineDetector("regression", warmup=30), X.assign(size=unit * late)
        assert detector.update(y[:cut], covariates=x).provisional == (cut <= 50)
        found.append(detector.update(y[cut:], covariates=x).change_probs[-60:])
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=1e-8)
    assert abs(MONTHS.get_loc(found[0].idxmax()) - 70) <= 1


def test_monday_follows_friday():
    days = pd.bdate_range("2024-01-01", periods=N)
    y = pd.Series(NOISE.to_numpy() + 10 * np.cos(2 * np.pi * days.day_of_week / 7), days)
    update = bj.OnlineDetector(Regression(harmonics=1, period=7), warmup=20).update(y)
    assert days[-1].day_name() == "Friday"
    assert update.predictive.mean() == pytest.approx(10, abs=0.3)
    thursday = update.predict(times=days[-1] + pd.Timedelta(days=6))
    assert thursday.mean() == pytest.approx(10 * np.cos(6 * np.pi / 7), abs=0.3)


def test_float32_refuses_a_fit_that_is_too_close_for_it():
    y = [Y, Y + 1e4 * (np.arange(N) > 30)]
    with pytest.warns(bj.BayesjaxWarning, match="1 of 2 series could not"):
        many = bj.detect_many(y, "regression", covariates=X, changes=1, dtype="float32")
    exact = bj.detect(Y, "regression", covariates=X)
    assert many.changepoints.tolist() == [exact.changepoints.tolist(), [-1]]


def test_seasons_follow_the_calendar_across_a_gap():
    """A full set of harmonics is a level for each quarter, so dummies give the same posterior."""
    quarters = pd.date_range("1990-01-01", periods=N + 3, freq="QS").delete([20, 50, 51])
    y = pd.Series(NOISE.to_numpy() + np.where(np.arange(N) < 70, 1, 2) * quarters.quarter, quarters)
    dummies = pd.get_dummies(quarters.quarter, drop_first=True).to_numpy()
    seasonal = bj.detect(y, "regression", period=4)
    by_hand = bj.detect(y, "regression", covariates=dummies)
    assert seasonal.changepoints.tolist() == [70]
    np.testing.assert_allclose(seasonal.location_probs, by_hand.location_probs, atol=1e-8)


@pytest.mark.parametrize(
    ("family", "covariates", "message"),
    [
        (Regression(), X.assign(both=X.sum(axis=1)), r"\['price', 'size', 'both'\] are collinear"),
        (Regression(), X.assign(const=1), "'const' is constant"),
        (Regression(), X.shift(1, freq="MS"), "no row for 2001-01-01"),
        (Regression(), X.to_numpy()[1:], "119 row.* for 120"),
        (Regression(), None, "needs covariates or a period"),
        (Regression(fixed="prise"), X, "did you mean 'price'"),
        (Regression(fixed=["intercept", "price", "size"]), X, "Every term is fixed"),
        (Regression(period=2), X.assign(odd=np.arange(N) % 2), "'odd', 'cos1_2'"),
        (Regression(mean=[1, 2]), X, "each of the 3 terms"),
        ("normal", X, "takes no covariates; choose from regression"),
    ],
)
def test_refusals_name_the_cause(family, covariates, message):
    with pytest.raises(ValueError, match=message):
        bj.detect(Y, family, covariates=covariates)


def test_a_stream_equals_detect_with_its_family_and_is_saved(tmp_path):
    detector = bj.OnlineDetector("regression", warmup=40)
    detector.update(Y[:60], covariates=X)
    detector.save(tmp_path / "state")
    detector = bj.OnlineDetector.load(tmp_path / "state")
    before = detector.update(Y[60:-1], covariates=X[["size", "price"]])
    update = detector.update(Y.iloc[-1], times=MONTHS[-1], covariates=X.iloc[-1])
    exact = quietly(Y, detector.family, covariates=X)
    assert update.log_evidence == pytest.approx(exact.log_evidence, abs=1e-5)
    found = update.start_probs.reindex(MONTHS, fill_value=0)
    np.testing.assert_allclose(found, exact.regime_start_probs, atol=1e-6)

    design = np.column_stack([np.ones(N), X])
    line = design[-1] @ np.linalg.lstsq(design[70:-1], Y[70:-1])[0]
    found = before.predict(covariates=X.iloc[-1]).quantile([0.16, 0.84])
    np.testing.assert_allclose(found, stats.norm(line, 0.5).ppf([0.16, 0.84]), atol=0.2)
    with pytest.raises(ValueError, match="has fixed terms"):
        bj.OnlineDetector(Regression(fixed="size"))


@pytest.mark.slow
def test_the_command_finds_the_break_in_german_money_demand(external, capsys):
    names = ["dy2", "dR", "dR1", "dp", "m1", "y1", "R1"]
    flags = ["--covariate", *names[:3], "--covariate", *names[3:]]
    command = ["detect", str(external("german_m1.csv")), "--family", "regression", "--column", "dm"]
    assert main([*command, *flags, "--period", "4", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["labels"] == ["1990-10-01"]
    assert np.argmax(result["location_probs"]) == 119
