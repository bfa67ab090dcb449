"""With no options, the answers that anyone would give by eye."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayesjax as bj
from benchmarks import annotated


def found(y, *arguments, **options):
    return bj.detect(y, *arguments, **options).changepoints.tolist()


def test_a_step(step):
    assert found(step, "trend") == [100]


def test_the_nile():
    post = bj.detect(bj.datasets.load("nile"), "trend")
    assert post.labels.tolist() == [1899]
    assert post.segments[["start", "end", "size"]].to_numpy().tolist() == [
        [1871, 1898, 28],
        [1899, 1970, 72],
    ]


def test_noise_seldom_has_a_change():
    many = bj.detect_many(np.random.default_rng(0).normal(size=(400, 100)), "trend")
    assert np.mean([len(places) == 0 for places in many.changepoints]) >= 0.95


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-6), ("float32", 1e-3)])
def test_units_and_origins_do_not_matter(step, dtype, tolerance):
    timed = pd.Series(step, 1.7e9 + np.arange(200))
    many = bj.detect_many([step * 1e-6, step * 1e6, step + 1e9, timed], "trend", dtype=dtype)
    for probs in many.location_probs:
        np.testing.assert_allclose(probs, bj.detect(step, "trend").location_probs, atol=tolerance)


def test_missing_values_keep_their_positions(step):
    step[[0, 30, 31, 150, 199]] = np.nan
    post = bj.detect(step, "trend")
    assert post.changepoints.tolist() == [100]
    assert post.location_probs.shape == (200,)


def test_zeros_then_noise():
    noise = np.random.default_rng(0).normal(size=(8, 60))
    many = bj.detect_many(np.hstack([np.zeros((8, 60)), noise]), "trend")
    for row, places in zip(noise, many.changepoints, strict=True):
        # The noise prior cannot tell a first value this near to 0 from the zeros.
        assert places.tolist() in [[60 + late] for late in range(np.argmax(abs(row) > 0.3) + 1)]


def test_flat_and_rounded_series(step):
    assert (
        found(np.full(100, 7), "trend")
        == found(np.full(100, 0.1), "trend")
        == found(np.zeros(100), "trend")
        == []
    )
    assert found(np.round(step), "trend") == [100]
    assert found(np.repeat([1.0, 2.0], 50), "trend") == [50]


def test_a_change_point_is_the_first_position_of_the_new_segment(step):
    post = bj.detect(step[:20] / 10 + np.repeat([0, 5], [12, 8]), "trend")
    assert post.changepoints.tolist() == post.intervals.changepoint.tolist() == [12]
    assert post.location_probs.argmax() == post.segments.start[1] == 12
    assert post.top(n=1).changepoints[0] == post.sample(1)[0] == (12,)
    assert "between 11 and 12" in str(post)
    assert found(np.random.default_rng(0).normal(size=200) + 6 * (np.arange(200) >= 103)) == [103]


def test_more_changes_than_are_first_followed():
    rng = np.random.default_rng(0)
    y = rng.normal(size=1000) + 30 * (np.arange(1000) // 20 % 2)
    assert found(y, "trend") == list(range(20, 1000, 20))


def test_autocorrelated_noise_is_warned_of_and_has_no_change_given_its_memory():
    for y in lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(20, 250)))[:, 50:]:
        with pytest.warns(bj.BayesjaxWarning, match="'auto' family") as caught:
            bj.detect(y, "trend")
        assert caught[0].filename == __file__
        assert found(y, "autoregressive") == []


def test_a_wild_point_is_no_change_for_student_t(step):
    for wild in (12, 1e3, -1e9):
        y = step[:60].copy()
        y[30] = wild
        assert found(y, "student_t") == []


def test_a_small_step_beside_a_huge_one_needs_a_lower_noise_prior(step):
    step[150:] += 1000
    post = bj.detect(step, "trend")
    assert post.changepoints.tolist() == [150]
    assert "Trend(noise=...)" in str(post)
    assert found(step, bj.families.Trend(noise=1)) == [100, 150]


def test_the_trend_uses_the_real_times():
    rng = np.random.default_rng(0)
    days = np.concatenate([np.arange(50), 300 + np.arange(50)])
    y = 0.02 * days + rng.normal(0, 1, 100)
    post = bj.detect(pd.Series(y, pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")), "trend")
    assert post.changepoints.tolist() == []
    assert post.segments.slope_lower[0] < 0.02 < post.segments.slope_upper[0]
    assert found(y, "trend") == [50]


def test_overdispersed_counts_are_reported():
    counts = np.random.default_rng(0).negative_binomial(2, 0.1, 30)
    with pytest.warns(bj.BayesjaxWarning, match="times as much as Poisson"):
        bj.detect(counts, "poisson", changes=range(2))


def test_the_annotated_series():
    if not annotated.FOLDER.is_dir():
        pytest.skip("the Turing Change Point Dataset is absent; set BAYESJAX_DATA")
    scores = annotated.scores_of("trend")
    assert len(scores) == 13
    assert scores.covering.mean() >= 0.68
    assert scores.f1.mean() >= 0.75


def test_a_step_inside_a_gap_raises_no_warning(step):
    y = np.concatenate([step[:8], np.full(14, np.nan), step[22:30] + 5])
    (place,) = found(y, "normal")
    assert 8 <= place <= 22
