"""What changed, and the fitted curve, for the named families."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesjax as bj

T = np.arange(200)
E = np.random.default_rng(0).normal(size=200)


def test_a_steps_interval_is_that_of_the_difference_of_two_means(step):
    post = bj.detect(step, bj.families.Normal(noise=1, mean_weight=1e-6))
    (change,) = post.changes.itertuples()
    welch = stats.ttest_ind(step[100:], step[:100], equal_var=False).confidence_interval()
    assert (change.kind, change.parameter, change.direction) == ("level", "mean", "up")
    assert (change.size_lower, change.size_upper) == pytest.approx(tuple(welch), abs=0.005)
    assert change.probability == pytest.approx(post.location_probs[95:106].sum(), abs=0.02)


@pytest.mark.parametrize(
    ("y", "kind", "size"),
    [
        (E + T / 10 - 8 * (T >= 120), "level", -8),
        (E + np.maximum(T - 120, 0) / 5, "slope", 0.2),
        (E * (1 + 3 * (T >= 120)), "noise", 3),
    ],
)
def test_a_lines_step_is_measured_where_the_segments_meet(y, kind, size):
    (change,) = bj.detect(y, bj.families.Trend(noise=1)).changes.itertuples()
    assert change.kind == kind
    assert change.size_lower < size < change.size_upper


def test_a_rate_is_told_in_words():
    post = bj.detect(bj.datasets.load("coal_counts"), "poisson")
    assert post.changes[["kind", "direction"]].to_numpy().tolist()[0] == ["rate", "down"]
    assert "The rate fell by 2." in str(post)


def test_the_fitted_curve_is_averaged_over_the_places():
    y = E + 0.9 * (T >= 100)
    post = bj.detect(y, bj.families.Normal(noise=1, mean_weight=1e-6), changes=1)
    expected = sum(
        post.location_probs[c] * np.where(c > T, y[:c].mean(), y[c:].mean()) for c in range(2, 199)
    )
    np.testing.assert_allclose(post.fitted["mean"], expected, atol=0.08)
    width = (post.fitted.upper - post.fitted.lower).to_numpy()
    assert width[post.changepoints[0]] > 2 * width[20]
    places = ["lower", "upper", "lower_label", "upper_label"]
    pd.testing.assert_frame_equal(post.changes[places], post.intervals[places])


def test_a_sentence_claims_no_direction_or_date_that_is_open():
    post = bj.detect(
        np.tile([-1.0, 1], 100), bj.families.Normal(noise=1, mean_weight=1e-6), changes=1
    )
    (change,) = post.changes.itertuples()
    assert change.size_lower < 0 < change.size_upper
    assert "Something may have changed around" in str(post)
    assert not any(verb in str(post) for verb in ("rose", "fell", "risen", "fallen"))


@pytest.mark.parametrize(
    ("times", "unit", "steps"),
    [
        (pd.period_range("1960Q1", periods=200, freq="Q"), "a year", 4),
        (pd.date_range("2020", periods=200, freq="W"), "a week", 1),
        (pd.date_range("2020", periods=200, freq="h"), "a day", 24),
        (pd.to_timedelta(T, "min"), "an hour", 60),
        (1800 + T, "a year", 1),
    ],
)
def test_a_slope_is_spoken_of_in_a_unit_that_suits_the_series(times, unit, steps):
    post = bj.detect(pd.Series(E + 5 * np.maximum(T - 120, 0), times), bj.families.Trend(noise=1))
    told = re.search(rf"The slope rose by (\S+) \(.*?\) {unit} ", str(post))
    assert float(told[1]) == pytest.approx(5 * steps, rel=0.01)
    table = str(post).split(f"slope {unit}")[1].splitlines()
    assert float(re.findall(r"(\S+) \(", table[2])[1]) == pytest.approx(5 * steps, rel=0.01)


@pytest.mark.parametrize(
    ("y", "cause"),
    [(E + 900 * (T == 40), "far from their neighbours"), (1.0 * (E > 1.2), "values are equal")],
)
def test_a_named_family_that_does_not_fit_names_auto(y, cause):
    with pytest.warns(bj.BayesjaxWarning, match=f"{cause}.*'auto'"):
        bj.detect(y, "trend")


@pytest.mark.filterwarnings("ignore::bayesjax.BayesjaxWarning")
def test_a_count_of_no_probability_still_has_the_right_places():
    y = np.repeat([1000, 3000, 1000, 3000, 20000], [10, 30, 20, 40, 12])
    post = bj.detect(y, "poisson")
    assert post.count_probs[1] == 0
    (place,) = post._configurations.place_probs(1).argmax(axis=1)
    # At such counts the prior hardly matters, so the best place has the highest likelihood.
    fits = [
        sum(part.sum() * np.log(part.mean()) for part in np.split(y, [c])) for c in range(2, 111)
    ]
    assert place == 2 + np.argmax(fits)
