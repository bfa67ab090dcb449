import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesjax as bj
from bayesjax.changepoint._averaging.vague import with_vague_changes
from bayesjax.changepoint._result.windows import likely_windows, place_intervals


def test_sharp_and_vague_changes_are_listed_at_their_centres():
    probs = np.zeros(100)
    probs[[2, 3]] = 0.99, 0.001
    probs[40:45] = [0.1, 0.1, 0.3, 0.1, 0.1]
    probs[70:99] = 0.03
    places, masses = likely_windows(probs, 5, 0.5)
    assert places.tolist() == [2, 42]
    np.testing.assert_allclose(masses, [0.991, 0.7])


@given(st.integers(0, 10**6), st.integers(0, 8), st.floats(0.05, 0.95))
def test_no_mass_is_counted_twice_and_no_heavy_window_is_left(seed, within, threshold):
    probs = np.random.default_rng(seed).beta(0.1, 1, 60)
    places, masses = likely_windows(probs, within, threshold)
    covered = (np.abs(np.arange(60)[:, None] - places) <= within).any(axis=1)
    assert masses.sum() == pytest.approx(probs[covered].sum())
    assert (masses > threshold).all()
    assert np.convolve(probs * ~covered, np.ones(2 * within + 1)).max() <= threshold


@pytest.mark.parametrize("gap", [1, 2, 5, 8, 10])
@pytest.mark.parametrize("masses", [(1, 1), (0.9, 0.55), (0.6, 0.6), (1, 1, 1)])
def test_a_window_that_holds_several_changes_lists_each(gap, masses):
    probs, places = np.zeros(50), 10 + gap * np.arange(len(masses))
    probs[places] = masses
    np.testing.assert_allclose(likely_windows(probs, 5, 0.5), [places, masses])


def test_vague_neighbours_are_two_changes_but_two_possible_places_are_one():
    probs = np.zeros(50)
    probs[[9, 10, 11, 13, 14, 15]] = [0.25, 0.5, 0.25] * 2
    probs[[30, 33]] = 0.55, 0.48
    np.testing.assert_allclose(likely_windows(probs, 5, 0.5), [[10, 14, 30], [1, 1, 1.03]])


def test_both_ends_of_a_short_burst():
    y = np.random.default_rng(0).normal(size=200) + 10 * (np.arange(200) // 5 == 20)
    assert bj.detect(y, "trend").likely_changes()["changepoint"].tolist() == [100, 105]


def test_the_niles_change_and_none_in_noise():
    post = bj.detect(bj.datasets.load("nile"), "trend")
    (row,) = post.likely_changes(within=2).itertuples()
    assert abs(row.label - 1899) <= 1
    window = post.location_probs[row.changepoint - 2 : row.changepoint + 3]
    assert row.expected == pytest.approx(window.sum())
    assert (
        bj.detect(pd.Series(np.random.default_rng(0).normal(size=100)), "trend")
        .likely_changes()
        .empty
    )
    with pytest.raises(ValueError, match="threshold"):
        post.likely_changes(threshold=50)


@pytest.mark.parametrize(
    ("masses", "changes", "expected"),
    [
        ({}, [], []),
        ({5: 0.6, 20: 0.1, 21: 0.8, 22: 0.1, 26: 0.4}, [5, 21], [[5, 5], [20, 22]]),
        ({10: 0.5, 12: 0.3, 19: 0.2, 22: 1}, [10, 22], [[10, 19], [22, 22]]),
        ({10: 1, 11: 1}, [10, 11], [[10, 10], [11, 11]]),
    ],
)
def test_each_change_has_an_interval_of_its_own(masses, changes, expected):
    probs = np.zeros(40)
    probs[list(masses)] = list(masses.values())
    assert place_intervals(probs, np.array(changes, int), 0.95).T.tolist() == expected


@pytest.mark.parametrize("gap", range(2, 11))
@pytest.mark.parametrize(("first", "second"), [(0.3, 0.35), (0.35, 0.3)])
def test_a_vague_change_takes_its_likeliest_place_and_not_the_trough(gap, first, second):
    probs = np.full(100, 0.001)
    probs[[40, 40 + gap, 80]] = first, second, 1
    marks = with_vague_changes(np.arange(100) == 80, probs, 2)
    assert np.flatnonzero(marks).tolist() == [40 if first > second else 40 + gap, 80]


def test_a_vague_change_leaves_room_for_its_segments():
    probs = np.zeros(100)
    probs[[7, 12]] = 0.4, 0.3
    assert np.flatnonzero(with_vague_changes(np.zeros(100, bool), probs, 10)).tolist() == [12]
