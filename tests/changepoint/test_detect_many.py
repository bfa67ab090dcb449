import numpy as np
import pandas as pd
import pytest

import bayesjax as bj
from bayesjax.changepoint._exact import driver

pytestmark = pytest.mark.filterwarnings("ignore:Neighbouring")


def assert_row_equals(many, row, post, tolerance=1e-9):
    n, k = len(post.location_probs), len(post.count_probs)
    np.testing.assert_allclose(many.location_probs[row, :n], post.location_probs, atol=tolerance)
    np.testing.assert_allclose(many.count_probs[row, :k], post.count_probs, atol=tolerance)
    assert not many.location_probs[row, n:].any()
    assert many.log_evidence[row] == pytest.approx(post.log_evidence, abs=4 * tolerance)
    assert many.changepoints[row].tolist() == post.changepoints.tolist()


def test_unequal_series_with_their_own_times_equal_single_calls(step):
    rng = np.random.default_rng(0)
    batch = [
        pd.Series(step[100 - n : 100 + n], np.cumsum(rng.uniform(1, 3, 2 * n)))
        for n in (9, 60, 2, 14)
    ]
    many = bj.detect_many(batch, "trend")
    assert many.location_probs.shape == (4, 120)
    for row, series in enumerate(batch):
        assert_row_equals(many, row, bj.detect(series, "trend"))


@pytest.mark.newest
def test_rows_keep_their_order_across_chunks_groups_and_refinements(monkeypatch):
    monkeypatch.setattr(driver, "_CPU_CHUNK", 8 * 32 * 32)
    monkeypatch.setattr("bayesjax._data.batch.read._GROUP_NUMBERS", 64 * 32)
    rng = np.random.default_rng(0)
    batch = np.hstack(
        [rng.weibull(np.exp(rng.normal(0.5, 0.6, (150, 1))), (150, n)) for n in (14, 11)]
    )
    many = bj.detect_many(batch, "weibull", changes=1)
    assert many.changepoints.shape == (150, 1)
    assert many.integration_error.max() < 1e-4
    for row in range(150):
        lone = bj.detect_many(batch[row : row + 1], "weibull", changes=1)
        np.testing.assert_allclose(many.location_probs[row], lone.location_probs[0], atol=1e-12)


def test_bad_series_are_explained_and_the_rest_go_on():
    good = [1.0, 2.0, 1.0, 7.0, 9.0, 8.0]
    batch = [good, [1, 2, 0, 4], [np.nan] * 5, [1.0], [1, "x", 3, 4], [1, np.inf, 2, 3], [], good]
    with pytest.warns(bj.BayesjaxWarning, match="6 of 8 series"):
        many = bj.detect_many(batch, "weibull", changes=1)
    assert np.flatnonzero(many.ok).tolist() == [0, 7]
    causes = ["row 2 is 0", "missing", "at least 4", "'x'", "row 1 is inf", "at least 4"]
    assert all(cause in many.problems[row] for row, cause in enumerate(causes, 1))
    assert np.isnan(many.location_probs[1:7]).all()
    assert (many.changepoints[1:7] == -1).all()
    assert_row_equals(many, 7, bj.detect(good, "weibull", changes=1), 1e-4)


def test_a_batch_with_nothing_usable():
    with pytest.warns(bj.BayesjaxWarning, match="2 of 2"):
        assert not bj.detect_many([[1.0], []], "trend", changes=1).ok.any()


def test_a_row_with_many_changes_widens_only_itself():
    rng = np.random.default_rng(0)
    batch = rng.exponential([np.ones(240), np.repeat([1, 300] * 20, 6)])
    many = bj.detect_many(batch, "exponential")
    np.testing.assert_allclose(many.count_probs.sum(axis=1), 1)
    assert [len(places) for places in many.changepoints] == [0, 39]


@pytest.mark.parametrize(
    ("batch", "options", "message"),
    [
        (np.ones(30), {}, "use detect for one series"),
        ([], {}, "empty"),
        ("abc", {}, "not str"),
        (np.ones((4, 2)), {"family": "trend"}, "at least 3 point"),
        (np.ones((4, 9)), {"dtype": "float16"}, "float64, float32"),
    ],
)
def test_a_bad_batch_is_named(batch, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bj.detect_many(batch, **options)


def test_new_lengths_settings_and_counts_seldom_compile(step, compilations):
    for n in range(40, 200, 2):
        bj.detect(
            step[:n], bj.families.Normal(noise=n / 100), changes=2 + n % 3, min_size=2 + n % 5
        )
    assert compilations.count("jit(_solve_in_turn)") == 3
    assert len(compilations) <= 12
