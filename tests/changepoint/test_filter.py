"""The filter against enumeration and the exact engine, and its results' methods."""

import functools
import json
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesjax as bj
from bayesjax.changepoint import f1
from bayesjax.changepoint._filter import tiles
from benchmarks._segmenters import posterior as quietly
from benchmarks._segmenters import simulate
from tests.compiling import FILTER_LOOPS
from tests.enumeration import assert_matches, enumerate_posterior
from tests.families.models import MODELS

with_optimised_loops = pytest.mark.optimised(*FILTER_LOOPS)


def both(y, family="normal", **options):
    return (quietly(y, family, method=method, **options) for method in ("filter", "exact"))


def assert_close(filtered, exact, tolerance=1e-4):
    size = max(len(filtered.count_probs), len(exact.count_probs))
    counts = (
        np.pad(post.count_probs, (0, size - len(post.count_probs))) for post in (filtered, exact)
    )
    np.testing.assert_allclose(*counts, 0, tolerance)
    np.testing.assert_allclose(filtered.location_probs, exact.location_probs, 0, tolerance)
    np.testing.assert_allclose(filtered.regime_start_probs, exact.regime_start_probs, 0, tolerance)
    assert filtered.log_evidence == pytest.approx(exact.log_evidence, abs=10 * tolerance)
    assert filtered.changepoints.tolist() == exact.changepoints.tolist()
    assert filtered.dropped_mass <= 1e-4


def steps(size, gap, height, seed=0):
    return np.random.default_rng(seed).normal(size=size) + height * (np.arange(size) // gap % 2)


@pytest.mark.parametrize(
    "y",
    [simulate(3000)[0], steps(3000, 1100, 0.7), steps(3000, 1, 0), steps(3000, 1500, 0.17)],
    ids=["frequent", "rare", "none", "doubtful"],
)
@pytest.mark.newest
@with_optimised_loops
def test_3000_points_match_the_exact_engine(y):
    filtered, exact = both(y)
    assert_close(filtered, exact)
    assert (filtered.method, exact.dropped_mass) == ("filter", 0)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 11), st.integers(1, 2), st.sampled_from([None, 0, 1]))
def test_tiny_series_match_enumeration(seed, size, min_size, changes):
    y = np.random.default_rng(seed).normal(size=size + 2) + 4 * (np.arange(size + 2) > seed % size)
    post = quietly(y, MODELS["normal"].family, method="filter", changes=changes, min_size=min_size)
    evidence = functools.partial(MODELS["normal"].evidence, y)
    expected = enumerate_posterior(evidence, len(y), changes, min_size)
    held = len(post.count_probs)
    assert expected.count_probs[held:].sum() < 1e-5
    assert_matches(post, expected._replace(count_probs=expected.count_probs[:held]), 1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"changes": 1},
        {"changes": 7},
        {"changes": range(3)},
        {"changes": range(2, 9, 3)},
        {"min_size": 70},
    ],
    ids=str,
)
def test_other_priors_on_the_changes(options):
    y = steps(256, 60, 2.5)
    y[100:140] = np.nan
    assert_close(*both(y, **options))


@pytest.mark.parametrize("seed", [1, 7, 21, 23])
@pytest.mark.slow
@pytest.mark.optimised
def test_a_curve_that_strains_the_prior_loses_no_mass(seed):
    """Here a segment's slope costs so much that an old start can recover from far behind."""
    rng = np.random.default_rng(seed)
    size = rng.integers(1800, 2048)
    noise, curve = rng.normal(size=size), rng.normal(size=size).cumsum().cumsum()
    assert_close(*both(noise + curve * 10 ** rng.uniform(-4, 0), "trend"))


@with_optimised_loops
def test_one_change_in_a_random_walk_is_right():
    rng = np.random.default_rng(112)
    for _ in range(6):
        filtered, exact = both(rng.normal(size=2000).cumsum(), "trend", changes=1)
        error = np.abs(filtered.location_probs - exact.location_probs).max()
        assert error < 1e-4 + filtered.dropped_mass < 1e-3
        assert not any("dropped" in warning for warning in filtered.warnings)


@pytest.mark.parametrize("y", [steps(256, 64, 6), steps(3000, 500, 2)], ids=len)
@with_optimised_loops
def test_a_count_far_below_the_datas_own_says_how_wrong_it_may_be(y):
    filtered, exact = both(y, changes=1)
    error = np.abs(filtered.location_probs - exact.location_probs).max()
    assert 1e-4 < error < filtered.dropped_mass
    assert any("dropped" in text and "other counts" in text for text in filtered.warnings)


def test_a_count_that_no_odds_lead_to_is_refused():
    with pytest.raises(ValueError, match="cannot hold this series to the counts"):
        bj.detect(steps(256, 64, 6), "normal", changes=2, method="filter")


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", ["poisson", "exponential", "autoregressive", "multivariate_normal"]
)
@pytest.mark.optimised
def test_the_other_closed_forms(family):
    rng = np.random.default_rng(0)
    rates = np.repeat(rng.uniform(1, 12, 8), rng.integers(30, 200, 8))
    y = rng.poisson(rates) if family == "poisson" else rng.exponential(rates)
    if family == "multivariate_normal":
        y = np.column_stack([y, y + rng.normal(rates)])
    assert_close(*both(y, family))


@with_optimised_loops
def test_a_narrow_start_widens_itself(monkeypatch):
    monkeypatch.setattr(tiles, "_FIRST_THRESHOLD", 0.05)
    assert_close(*both(steps(3000, 1500, 0.17)), tolerance=1e-3)


@with_optimised_loops
def test_mass_that_must_be_dropped_is_reported(monkeypatch):
    monkeypatch.setattr(tiles, "_FIRST_THRESHOLD", 3e-3)
    monkeypatch.setattr(tiles, "_LAST_THRESHOLD", 3e-3)
    y = steps(3000, 1500, 0.17)
    with pytest.warns(bj.BayesjaxWarning, match="dropped a probability"):
        post = bj.detect(y, "normal", method="filter")
    lost = 1 - np.exp(post.log_evidence - bj.detect(y, "normal").log_evidence)
    assert 1e-3 < lost <= post.dropped_mass < 3 * lost


@with_optimised_loops
def test_a_long_series_is_filtered_unasked():
    y, truth = simulate(8000)
    post = bj.detect(pd.Series(y, pd.date_range("2001", periods=len(y))), "normal")
    assert post.method == "filter"
    assert f1(truth, post.changepoints) > 0.9
    mean_count = post.count_probs @ np.arange(len(post.count_probs))
    assert post.location_probs.sum() == pytest.approx(mean_count, abs=1e-3)
    assert post.labels[0] == pd.Timestamp("2001") + pd.Timedelta(days=post.changepoints[0])


@pytest.mark.newest
@with_optimised_loops
def test_new_lengths_compile_nothing(compilations):
    quietly(steps(700, 100, 3), "normal", method="filter")
    compilations.clear()
    for size in range(300, 4000, 370):
        quietly(steps(size, size // 7 + 1, 3), "normal", method="filter")
    assert len(compilations) <= 2


@pytest.mark.parametrize(
    ("y", "family", "message"),
    [
        (np.ones(100), "weibull", "families with a filter are"),
        (np.broadcast_to(1.0, 10**7 + 1), "normal", "at most 10,000,000 points.*OnlineDetector"),
        (np.broadcast_to(1.0, (200_000, 64)), "multivariate_normal", "filter takes at most"),
    ],
    ids=["family", "length", "columns"],
)
def test_what_the_filter_cannot_take_is_refused(y, family, message, compilations):
    with pytest.raises(ValueError, match=message):
        bj.detect(y, family, method="filter")
    assert not compilations


@pytest.fixture(scope="module")
def posts():
    return tuple(both(steps(256, 70, 1.3)))


class TestResult:
    @pytest.mark.parametrize("changes", [None, 3, 5])
    def test_top(self, posts, changes):
        filtered, exact = (post.top(changes=changes, n=20) for post in posts)
        assert filtered["changepoints"].tolist() == exact["changepoints"].tolist()
        np.testing.assert_allclose(filtered["probability"], exact["probability"], 1e-3)

    def test_compare_counts(self, posts):
        filtered, exact = (post.compare_counts().loc[3:6] for post in posts)
        assert filtered["changepoints"].tolist() == exact["changepoints"].tolist()
        np.testing.assert_allclose(filtered["log_evidence"], exact["log_evidence"], 0, 1e-3)

    def test_a_count_too_faint_to_resolve_is_not_offered(self, posts):
        assert 2 not in posts[0].compare_counts().index
        with pytest.raises(ValueError, match="call detect with changes=2"):
            posts[0].top(changes=2)

    def test_draws_follow_the_exact_posterior(self, posts):
        (filtered, exact), size = posts, 20_000
        draws = filtered.sample(size, seed=1)
        places = np.bincount([place for draw in draws for place in draw], minlength=256)
        counts = Counter(map(len, draws))
        counts = np.array([counts[count] for count in range(len(exact.count_probs))])
        for seen, probs in (places, exact.location_probs), (counts, exact.count_probs):
            assert np.all(np.abs(seen - size * probs) < 4.5 * np.sqrt(size * probs) + 2)
        assert filtered.sample(5, seed=2) == filtered.sample(5, seed=2)

    def test_one_changes_interval_and_segments_are_exact(self):
        filtered, exact = both(steps(256, 128, 1), changes=1)
        pd.testing.assert_frame_equal(filtered.intervals, exact.intervals, atol=1e-5)
        pd.testing.assert_frame_equal(filtered.segments, exact.segments)

    def test_each_interval_is_the_exact_one_between_its_neighbours(self):
        y = steps(400, 64, 1.5) + 6 * (np.arange(400) // 10 == 20)  # also two changes in one block
        y[[70, 71, 150, 300]] = np.nan
        family = bj.families.Normal(mean=0, mean_weight=0.1, noise=1)
        filtered = quietly(y, family, method="filter")
        edges = [0, *filtered.changepoints, len(y)]
        assert len(edges) > 6
        bounds = filtered.intervals[["lower", "upper"]].to_numpy()
        for start, end, found in zip(edges, edges[2:], bounds, strict=False):
            exact = quietly(y[start:end], family, changes=1).intervals
            assert (found - start).tolist() == exact[["lower", "upper"]].iloc[0].tolist()

    def test_it_is_shown_stored_and_plotted(self, posts):
        post = pickle.loads(pickle.dumps(posts[0]))
        assert post.sample(5) == posts[0].sample(5)
        assert json.loads(json.dumps(post.to_dict()))["dropped_mass"] == post.dropped_mass
        assert "filter" in repr(post)
        assert len(post.plot().axes) == 3
        assert len(post.plot_places().axes) == len(post.changepoints)
        assert post.to_datatree()["posterior"].sizes["draw"] == 1000
