import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesjax.changepoint import covering, f1, hausdorff

LENGTH = 40
places = st.lists(st.integers(1, LENGTH - 1), max_size=6, unique=True)


def scores(truth, found):
    return f1(truth, found, margin=2), hausdorff(truth, found), covering(truth, found, LENGTH)


compiled = jax.jit(scores)


def segments(changes):
    return [set(range(*ends)) for ends in itertools.pairwise([0, *sorted(changes), LENGTH])]


def by_definition(truth, found):
    free = sorted(found)
    for place in sorted(truth):
        if near := [other for other in free if abs(other - place) <= 2]:
            free.remove(min(near, key=lambda other: abs(other - place)))
    gaps = [
        min((abs(a - b) for b in others), default=np.inf)
        for own, others in [(truth, found), (found, truth)]
        for a in own
    ]
    overlaps = [
        len(a) * max(len(a & b) / len(a | b) for b in segments(found)) for a in segments(truth)
    ]
    score = 2 * (len(found) - len(free)) / len(gaps) if gaps else 1
    return score, max(gaps, default=0), sum(overlaps) / LENGTH


@given(places, places)
def test_scores_of_lists_and_of_padded_arrays_follow_their_definitions(truth, found):
    expected = by_definition(truth, found)
    assert scores(truth, found) == pytest.approx(expected)
    padded = [np.array(row + [-1] * (6 - len(row))) for row in (truth, found)]
    np.testing.assert_allclose(compiled(*padded), expected, rtol=1e-6)


@pytest.mark.parametrize("marks", [[[10], []], np.array([[10], [-1]])])
def test_several_annotators(marks):
    assert covering(marks, [12], 20) == pytest.approx(((10 / 12 + 0.8) / 2 + 0.6) / 2)
    assert f1(marks, [12], count_start=True) == 1
    assert f1(marks, [16], count_start=True) == pytest.approx(2 * 0.5 * 0.75 / 1.25)


def test_labels_and_tables_are_refused():
    with pytest.raises(ValueError, match="1899 is beyond length=100"):
        covering([28], [1899], 100)
    with pytest.raises(TypeError, match="whole numbers"):
        f1([28], [0.28])
    with pytest.raises(ValueError, match="one series"):
        hausdorff([28], [[28], [29]])
