"""The recursions against enumeration, and against published values."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesjax as bj
from tests.enumeration import assert_matches, enumerate_posterior, log_prior
from tests.families.models import MODELS

pytestmark = pytest.mark.filterwarnings("ignore:(?!Numerical):bayesjax.BayesjaxWarning")
MODEL = MODELS["exponential"]
Y = np.array([0.2, 0.5, 0.1, 3.0, 6.0, 2.5, 9.0, 0.3, 0.1, 0.6, 4.0, 1.0])


def both(y, changes, min_size, **options):
    post = bj.detect(y, MODEL.family, changes=changes, min_size=min_size, **options)
    return post, enumerate_posterior(
        lambda i, j: MODEL.evidence(y, i, j), len(y), changes, min_size
    )


@pytest.mark.parametrize("changes", [None, 0, 1, 2, range(3), range(1, 8, 2)], ids=str)
def test_every_short_series_is_enumerated_or_refused(changes):
    for n in range(9):
        for min_size in range(1, 10):
            if n and log_prior(n, changes, min_size):
                post, expected = both(Y[:n], changes, min_size)
                assert_matches(post, expected, 1e-9)
                assert tuple(post.changepoints) == expected.ranked[0]
            else:
                with pytest.raises(ValueError, match=rf"min_size={min_size} needs at least \d+"):
                    bj.detect(Y[:n], MODEL.family, changes=changes, min_size=min_size)


@given(
    st.lists(st.floats(-30, 30).map(np.exp) | st.just(np.nan), min_size=4, max_size=9),
    st.sampled_from([None, 1, range(4)]),
    st.integers(1, 2),
)
def test_any_series_equals_enumeration(values, changes, min_size):
    post, expected = both(np.array([1.0, *values]), changes, min_size)
    assert_matches(post, expected, 1e-9)
    assert expected.probs[tuple(post.changepoints)] == pytest.approx(max(expected.probs.values()))


@pytest.mark.parametrize("changes", [None, 0, 1, 3])
def test_top_lists_every_configuration_in_order(changes):
    post, expected = both(Y, None, 2)
    wanted = [c for c in expected.ranked if changes in (None, len(c))]
    top = post.top(changes=changes, n=1000)
    assert sorted(top.changepoints) == sorted(wanted)
    overall = np.array([expected.probs[c] for c in top.changepoints])
    # Y[:2] and Y[8:10] have one sum, so some configurations tie, and rounding orders those.
    np.testing.assert_allclose(overall, [expected.probs[c] for c in wanted], rtol=1e-13)
    np.testing.assert_allclose(top.probability, overall / overall.sum(), atol=1e-9)
    np.testing.assert_allclose(top.log_posterior, np.log(overall), atol=1e-9)


def test_top_is_right_for_a_count_that_the_posterior_rules_out():
    y = np.repeat([1e-3, 1e250, 1e-3, 1e250], 3) * Y
    post, _ = both(y, None, 2)
    _, given_one = both(y, 1, 2)
    assert post.count_probs[1] < 1e-300
    top = post.top(changes=1, n=2)
    assert top.changepoints.tolist() == given_one.ranked[:2]
    assert top.probability[0] == pytest.approx(max(given_one.probs.values()))


def test_top_refuses_a_count_outside_the_prior():
    with pytest.raises(ValueError, match="call detect with changes=2"):
        both(Y, 1, 2)[0].top(changes=2)


@pytest.mark.parametrize("changes", [None, range(2)], ids=str)
def test_draws_follow_the_posterior(changes):
    post, expected = both(Y, changes, 2)
    draws = Counter(post.sample(50_000, seed=1))
    assert set(draws) <= set(expected.probs)
    common = [c for c in expected.probs if expected.probs[c] > 2e-4]
    counts, probs = np.array([[draws[c], expected.probs[c]] for c in common]).T
    assert stats.chisquare(counts, probs / probs.sum() * counts.sum()).pvalue > 1e-3
    assert post.sample(20, seed=1) == post.sample(20, seed=1) != post.sample(20, seed=2)


def test_intervals_are_quantiles_of_each_change_given_the_count():
    post, expected = both(Y, range(2, 4), 2, level=0.8)
    count = len(post.changepoints)
    for change, row in post.intervals.iterrows():
        places, probs = zip(
            *[(c[change], p) for c, p in expected.probs.items() if len(c) == count], strict=True
        )
        bounds = np.quantile(places, [0.1, 0.9], weights=probs, method="inverted_cdf")
        assert [row.lower, row.upper] == bounds.tolist()


def test_the_default_prior_agrees_with_reweighted_counts_on_a_long_series():
    """The default prior takes another route through the sums, and follows only some counts."""
    y = np.random.default_rng(0).exponential(np.repeat([1, 30] * 20, 6))
    default = bj.detect(y, MODEL.family)
    uniform = bj.detect(y, MODEL.family, changes=range(120))
    reweighted = uniform.count_probs * 0.5 ** np.arange(1, 121)
    followed = len(default.count_probs)
    assert default.count_probs.argmax() > 32
    np.testing.assert_allclose(
        default.count_probs, reweighted[:followed] / reweighted.sum(), atol=1e-9
    )
    assert default.log_evidence == pytest.approx(
        uniform.log_evidence + np.log(120 * reweighted.sum())
    )


def test_coal_mine_disasters():
    family = bj.families.Poisson(shape=1, rate=1)
    post = bj.detect(bj.datasets.load("coal_counts"), family, changes=1, min_size=1)
    assert post.changepoints.tolist() == [41]
    assert post.location_probs[41] == pytest.approx(0.24502, abs=5e-6)
    assert post.log_evidence == pytest.approx(-177.50759, abs=5e-6)
