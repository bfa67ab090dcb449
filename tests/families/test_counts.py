"""Binomial, Poisson with exposure and negative binomial, as users meet them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import betaln

import bayesjax as bj
from benchmarks._segmenters import posterior as quietly
from benchmarks.false_changes import approximation_errors, integrated

N = 120
LATER = np.arange(N) >= 80


def test_a_steady_conversion_rate_has_no_change_and_a_fall_is_found():
    rng = np.random.default_rng(0)
    trials = rng.integers(200, 5001, (40, N))
    steady, falling = (
        bj.detect_many(rng.binomial(trials, rate), "binomial", trials=trials)
        for rate in (0.05, 0.05 - 0.01 * LATER)
    )
    assert not any(map(len, steady.changepoints))
    assert (falling.location_probs[:, 75:86].sum(axis=1) > 0.9).all()


def test_overdispersed_counts_have_no_change_and_a_doubling_is_found():
    rng = np.random.default_rng(0)
    size, mean = rng.choice([0.5, 2, 10, 1e6], (60, 1)), rng.choice([0.5, 5, 50, 5000], (60, 1))
    exposure = rng.uniform(1, 3, (60, N))
    size[40:], mean[40:] = 10, 50
    exposure[:20] = np.geomspace(1, 150, N)
    size = size * np.where(np.arange(60)[:, None] < 8, exposure / 12, 1)  # sums of counts
    means = mean * exposure * np.where((np.arange(60)[:, None] >= 40) & LATER, 2, 1)
    counts = rng.negative_binomial(size, size / (size + means))
    many = bj.detect_many(counts, "negative_binomial", exposure=exposure)
    assert sum(map(bool, map(len, many.changepoints[:40]))) <= 2
    told = [integrated(counts[at], exposure[at], 0.1)[0] for at in range(40, 60)]
    found, expected = (
        np.sum(own, 1, where=abs(np.arange(N) - 80) <= 5)
        for own in (many.location_probs[40:], told)
    )
    assert (found > expected - 0.05).all()
    assert np.median(found) > 0.95


def test_huge_counts_keep_their_accuracy_in_float32():
    rng, trials = np.random.default_rng(0), 1e8
    y = rng.binomial(int(trials), 0.3 + 4e-5 * LATER)[None].astype(float)
    wide, narrow = (
        bj.detect_many(y, "binomial", trials=trials, changes=1, dtype=dtype)
        for dtype in ("float64", "float32")
    )
    before, tried = y.cumsum()[1:-2], trials * np.arange(2, N - 1)
    after = y.sum() - before
    logs = betaln(0.5 + before, 0.5 + tried - before)
    logs += betaln(0.5 + after, 0.5 + trials * N - tried - after)
    expected = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    np.testing.assert_allclose(wide.location_probs[0, 2:-1], expected, atol=1e-4)
    np.testing.assert_allclose(narrow.location_probs, wide.location_probs, atol=1e-4)


def test_the_unit_of_exposure_changes_only_the_rate():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(1, 9, N)
    counts = rng.poisson(exposure * (2 + LATER))
    people, millions = (quietly(counts, "poisson", exposure=exposure * k) for k in (1e6, 1))
    np.testing.assert_allclose(people.location_probs, millions.location_probs, atol=1e-9)
    assert people.log_evidence == pytest.approx(millions.log_evidence)
    np.testing.assert_allclose(people.segments["rate"] * 1e6, [2, 3], rtol=0.1)


def test_no_exposure_is_a_missing_point():
    rng = np.random.default_rng(0)
    exposure = rng.integers(0, 4, N).astype(float)
    counts = rng.poisson(exposure * (2 + 3 * LATER))
    closed = quietly(counts, "poisson", exposure=exposure)
    missing = quietly(np.where(exposure > 0, counts, np.nan), "poisson", exposure=exposure.clip(1))
    assert closed.log_evidence == pytest.approx(missing.log_evidence)


@pytest.mark.parametrize(
    ("values", "family", "inputs", "message"),
    [
        ([1, 7, 2, 0], "binomial", {"trials": 5}, "row 1 is 7 with trials 5"),
        ([1, 2, 0, 0], "binomial", {}, "1 unless trials is given"),
        ([0.2, 0.4, 0, 0], "binomial", {"trials": 5}, "whole numbers of successes"),
        ([1, 2, 0, 0], "poisson", {"exposure": [1, 0, 1, 1]}, "row 1 is 2 with exposure 0"),
        ([1, 2, 0, 0], "poisson", {"trials": 5}, "takes no trials; choose from binomial"),
        ([1, 2, 0, 0], "trend", {"exposure": 5}, "choose from poisson, negative_binomial"),
    ],
)
def test_counts_that_cannot_be_are_refused(values, family, inputs, message):
    for analyse in (
        bj.detect,
        lambda y, family, **given: bj.OnlineDetector(family).update(y, **given),
    ):
        with pytest.raises(ValueError, match=message):
            analyse(values, family, **inputs)


def test_overdispersion_is_told_with_a_remedy():
    rng = np.random.default_rng(0)
    with pytest.warns(bj.BayesjaxWarning, match="binomial counts would"):
        bj.detect(rng.binomial(1000, rng.beta(50, 50, N)), "binomial", trials=1000, changes=0)
    with pytest.warns(bj.BayesjaxWarning, match="'negative_binomial' allows"):
        bj.detect(rng.negative_binomial(5, 0.2, N), "poisson", exposure=2, changes=0)


@pytest.mark.parametrize("exponent", [0, 1])
def test_the_exponent_is_learned(exponent):
    exposure = 1000 ** np.random.default_rng(0).uniform(size=200)
    sizes = 3 * (exposure / 30) ** exponent
    counts = np.random.default_rng(0).negative_binomial(sizes, sizes / (sizes + 5 * exposure))
    detector = bj.OnlineDetector("negative_binomial")
    assert detector.update(counts, exposure=exposure).start_probs[0] > 0.5
    assert detector.family.exponent == pytest.approx(exponent, abs=0.2)


@pytest.mark.parametrize(
    ("rates", "widest", "tolerances"),
    [((1, 2), 1, (1e-4, 1e-6)), ((20, 40), 150, (0.05, 0.01)), ((0.05, 20), 150, (0.5, 0.01))],
)
def test_unequal_exposures_against_numerical_integration(rates, widest, tolerances):
    exposure = 3 * np.geomspace(1, widest, N)
    errors = approximation_errors(*rates, exposure, np.random.default_rng(0))
    np.testing.assert_array_less(errors, tolerances)


def test_the_next_count_has_the_dispersion_at_any_exposure():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(1, 2, 200)
    counts = rng.negative_binomial(5, 1 / (1 + exposure))
    detector = bj.OnlineDetector("negative_binomial")
    update, size = detector.update(counts, exposure=exposure), 1 / detector.family.dispersion
    for own in (0.1, 300):
        law = stats.nbinom(size, size / (size + own * counts.sum() / exposure.sum()))
        points = law.ppf([0.1, 0.5, 0.9])
        np.testing.assert_allclose(
            update.predict(exposure=own).cdf(points), law.cdf(points), 0, 0.02
        )


def test_a_stream_may_begin_with_no_exposure():
    closed, missing = (
        bj.OnlineDetector("poisson").update([first, 5, 4], exposure=[size, 1, 1])
        for first, size in [(0, 0), (np.nan, 1)]
    )
    assert closed.log_evidence == pytest.approx(missing.log_evidence)


def test_down_syndrome_by_age(external):
    """The risk is flat until about 30, and rises from there (Muggeo, 2008)."""
    table = pd.read_csv(external("down.csv"), index_col="age")
    post = quietly(table["cases"], "binomial", trials=table["births"])
    assert 30 <= post.labels[0] <= 36
    assert post.segments["probability"].is_monotonic_increasing


def test_a_stream_of_overdispersed_counts_learns_its_dispersion_and_is_saved(tmp_path):
    rng = np.random.default_rng(0)
    exposure = rng.uniform(1, 2, 200)
    counts = rng.negative_binomial(5, 5 / (5 + exposure * np.where(np.arange(200) < 150, 20, 60)))
    detector = bj.OnlineDetector("negative_binomial")
    detector.update(counts[:130], exposure=exposure[:130])
    assert detector.family.dispersion == pytest.approx(0.2, rel=0.3)
    detector.save(tmp_path / "state")
    update, resumed = (
        each.update(counts[130:], exposure=exposure[130:])
        for each in (detector, bj.OnlineDetector.load(tmp_path / "state"))
    )
    assert update.log_evidence == resumed.log_evidence
    assert abs(update.start_probs.idxmax() - 150) <= 3
    with pytest.raises(ValueError, match=r"call predict\(exposure="):
        _ = update.predictive
    with pytest.raises(ValueError, match="have exposure, but these have only values"):
        detector.update(3)
    following = pickle.loads(pickle.dumps(update.predict(exposure=1000)))
    assert following.quantile(0.5) == pytest.approx(56_000, rel=0.15)
    assert following.mean() == np.inf


def test_a_predictive_of_many_trials_is_the_beta_binomial():
    update = bj.OnlineDetector(bj.families.Binomial(), min_size=3).update([40, 55], trials=1000)
    exact = stats.betabinom(10**6, 95.5, 1905.5)
    following, points = update.predict(trials=10**6), np.array([40_000, 47_000, 60_000])
    np.testing.assert_allclose(following.pdf(points), exact.pmf(points), rtol=1e-6)
    np.testing.assert_allclose(following.cdf(points), exact.cdf(points), atol=1e-6)
    assert following.mean() == pytest.approx(exact.mean(), rel=1e-6)
