"""The exact engine over tiles, against a recursion in NumPy and against the whole table."""

import pickle

import numpy as np
import pytest
from scipy import special

import bayesjax as bj
from bayesjax.changepoint import Hazard, _one_series
from bayesjax.changepoint._tiled.partitions import CountedPartitions, TiledPartitions
from tests.families.models import MODELS, simulate_series

pytestmark = [pytest.mark.optimised, pytest.mark.filterwarnings("ignore::bayesjax.BayesjaxWarning")]
FAMILY, POINTS = bj.families.Exponential(shape=1.5, rate=2), 288


def waits(*means, seed=0):
    return np.random.default_rng(seed).exponential(np.repeat(means, POINTS // len(means)))


def by_plain_sums(y, changes, min_size):
    """The log evidence, the probabilities of counts and places, and the best configuration."""
    n, seen = len(y), ~np.isnan(y)
    count, total = (np.append(0, np.cumsum(part)) for part in (seen, np.where(seen, y, 0)))
    starts, ends = np.triu_indices(n + 1, min_size)
    shape, table = 1.5 + count[ends] - count[starts], np.full((n + 1, n + 1), -np.inf)
    table[starts, ends] = special.gammaln(shape) - shape * np.log(2 + total[ends] - total[starts])
    table += 1.5 * np.log(2) - special.gammaln(1.5)
    k = np.arange(min(n // min_size, 72 if changes is None else 20))
    weights = -special.gammaln(n - (k + 1) * min_size + k + 1)
    weights += special.gammaln(k + 1) + special.gammaln(n - (k + 1) * min_size + 1)
    if isinstance(changes, Hazard):
        odds = k * special.logit(changes.probability)
        weights = odds - special.logsumexp(odds - weights)
    else:
        chances = 0.5**k if changes is None else np.isin(k, changes)
        weights += special.xlogy(1, chances / chances.sum())
    before, after, best = [table[0]], [table[:, n]], [table[0]]
    for _ in k[1:]:
        before.append(np.logaddexp.reduce(before[-1][:, None] + table))
        after.append(np.logaddexp.reduce(table + after[-1], axis=1))
        best.append(np.max(best[-1][:, None] + table, axis=0))
    by_count = np.array(before)[:, n] + weights
    log_total, places = special.logsumexp(by_count), [n]
    location_probs = sum(
        np.exp(before[j] + after[count - 1 - j] + weights[count] - log_total)
        for count in k
        for j in range(count)
    )
    for row in best[: np.argmax(np.array(best)[:, n] + weights)][::-1]:
        places.append(int(np.argmax(row + table[:, places[-1]])))
    return log_total, np.exp(by_count - log_total), location_probs[:n], places[:0:-1]


def with_gap(y):
    return np.where((np.arange(POINTS) > 100) & (np.arange(POINTS) < 190), np.nan, y)


@pytest.mark.parametrize(
    ("y", "changes", "min_size"),
    [
        (waits(1), None, 2),
        (waits(1, 300, 1, 2), None, 1),
        (waits(*[1, 30] * 18), None, 4),
        (with_gap(waits(1, 50)), None, 2),
        (waits(1, 300, 1), None, 70),
        (waits(1, 300, 1), range(2, 5), 2),
        (waits(1, 9, 1), Hazard(1e-7), 2),
    ],
    ids=["none", "clear", "many", "gap", "long segments", "range", "hazard"],
)
@pytest.mark.newest
def test_tiles_give_the_sums_over_all_segments(y, changes, min_size):
    post = bj.detect(y, FAMILY, changes=changes, min_size=min_size)
    log_total, count_probs, location_probs, best = by_plain_sums(y, changes, min_size)
    assert isinstance(post._configurations, TiledPartitions)
    assert post.log_evidence == pytest.approx(log_total, abs=1e-9)
    np.testing.assert_allclose(post.location_probs, location_probs, 0, 1e-10)
    held = min(len(post.count_probs), len(count_probs))
    np.testing.assert_allclose(post.count_probs[:held], count_probs[:held], 0, 1e-10)
    assert count_probs[held:].sum() < 1e-12
    assert post.changepoints.tolist() == best


@pytest.mark.parametrize(
    ("y", "changes", "min_size"),
    [
        (waits(1, 300, 1, 300), 2, 2),
        (waits(*[1, 1000] * 12), range(17, 19), 1),
        (with_gap(waits(*[1, 1000] * 3)), range(3), 33),
    ],
    ids=["two", "many", "gap"],
)
def test_counts_that_the_data_reject_get_tiles_of_their_own(y, changes, min_size):
    post = bj.detect(y, FAMILY, changes=changes, min_size=min_size)
    log_total, count_probs, location_probs, best = by_plain_sums(y, changes, min_size)
    assert isinstance(post._configurations, CountedPartitions)
    assert post.log_evidence == pytest.approx(log_total, abs=1e-9)
    np.testing.assert_allclose(post.location_probs, location_probs, 0, 1e-10)
    np.testing.assert_allclose(post.count_probs, count_probs[: len(post.count_probs)], 0, 1e-10)
    assert post.changepoints.tolist() == best
    ranked = pickle.loads(pickle.dumps(post)).top(n=1)
    assert ranked.log_posterior[0] == pytest.approx(post._configurations.log_posterior(best))


def test_a_pickled_result_answers_as_the_whole_table_does(monkeypatch):
    y = waits(1, 300, 1, 300)
    tiled = pickle.loads(pickle.dumps(bj.detect(y, FAMILY, changes=range(5))))
    monkeypatch.setattr(_one_series, "LONGEST_TABLE", POINTS)
    whole = bj.detect(y, FAMILY, changes=range(5))
    assert tiled.intervals[["lower", "upper"]].equals(whole.intervals[["lower", "upper"]])
    assert tiled.sample(50) == whole.sample(50)
    np.testing.assert_allclose(tiled.regime_start_probs, whole.regime_start_probs, 0, 1e-10)
    assert "_counted" not in vars(tiled._configurations)
    ours, theirs = tiled.compare_counts(), whole.compare_counts()
    assert ours.changepoints.equals(theirs.changepoints)
    np.testing.assert_allclose(ours.log_evidence, theirs.log_evidence, 1e-10)
    ours, theirs = tiled._configurations, whole._configurations
    np.testing.assert_allclose(ours.place_probs(2), theirs.place_probs(2), 0, 1e-10)
    assert ours.log_posterior([9, 200]) == pytest.approx(theirs.log_posterior([9, 200]))


def test_a_batch_of_long_series_passes_over_the_bad_ones():
    batch = np.array([waits(1, 9), -waits(1), waits(1, 9, 1), waits(1) * np.nan])
    many = bj.detect_many(batch, FAMILY)
    assert many.ok.tolist() == [True, False, True, False]
    for row in (0, 2):
        post = bj.detect(batch[row], FAMILY)
        np.testing.assert_array_equal(many.location_probs[row], post.location_probs)
        np.testing.assert_array_equal(many.changepoints[row], post.changepoints)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in MODELS if "filter" in MODELS[name].family.engines]
)
def test_every_closed_form_gives_the_numbers_of_the_whole_table(name, monkeypatch):
    model = MODELS[name]
    y, _ = simulate_series(model, np.random.default_rng(1), [150, 290, 500, 610], 760)
    tiled = bj.detect(y, model.family, **model.given(760))
    assert isinstance(tiled._configurations, TiledPartitions)
    monkeypatch.setattr(_one_series, "LONGEST_TABLE", 760)
    whole = bj.detect(y, model.family, **model.given(760))
    assert tiled.log_evidence == pytest.approx(whole.log_evidence, rel=1e-10)
    np.testing.assert_allclose(tiled.location_probs, whole.location_probs, 0, 1e-9)
    assert tiled.changepoints.tolist() == whole.changepoints.tolist()
