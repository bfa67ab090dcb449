import json
import pickle
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayesjax as bj
from bayesjax.changepoint._online.hazards import log_odds, mix
from tests.enumeration import enumerate_posterior
from tests.families import models

SAMPLE = Path(__file__).parents[1] / "released/detectors/defaults.npz"
# A regression's prior follows its covariates, so a stream's is not that of the whole series.
NAMES = [
    name
    for name, model in models.MODELS.items()
    if "stream" in model.family.engines and name != "regression"
]
DAYS = pd.date_range("2024-03-01", periods=200, tz="Europe/Berlin", name="day")


def normal(**options):
    return bj.OnlineDetector("normal", **options)


def dense(update):
    return update.start_probs.reindex(range(update.size), fill_value=0).to_numpy()


def assert_same(found, expected):
    pd.testing.assert_series_equal(found.start_probs, expected.start_probs, check_exact=True)
    assert (found.log_evidence, found.change_prob) == (expected.log_evidence, expected.change_prob)


def enumerated(name, y):
    evidence = models.MODELS[name].evidence
    exact = enumerate_posterior(lambda start, end: evidence(y, start, end), len(y), None, 3)
    if name != "autoregressive":
        return exact
    # In a stream, points that lack a lag have the prior's spread, and not the series'.
    densities = stats.norm.logpdf(y[[0, 1, 5, 6], None], models.MEAN, [np.nanstd(y), models.NOISE])
    return exact._replace(log_evidence=exact.log_evidence + np.diff(densities).sum())


def next_on_line(y, start):
    """The density of the last point, with the slope's prior as the earlier points set it."""
    rows = models.seen(y, start, len(y))
    t = models.times(len(y))[rows]
    slopes = (t - t[:-1].mean()) / t[:-1].std() if len(rows) > 2 else 0 * t
    design, weights = np.c_[np.ones(len(t)), slopes], [models.MEAN_WEIGHT, models.SLOPE_WEIGHT]
    before = models.regression_evidence(y[rows[:-1]], design[:-1], weights)
    return np.exp(models.regression_evidence(y[rows], design, weights) - before)


def next_dispersed(y, start):
    """The mean of the count after y, in a run from `start`."""
    (values, exposure, _, _), (a, b) = models.counted(y, start, len(y)), models.beta_shapes(0.25)
    return 4 * models.sizes(len(y) + 1)[-1] * (a + values.sum()) / (b + 4 * exposure.sum() - 1)


@pytest.mark.parametrize("name", NAMES)
def test_every_family_equals_enumeration(name):
    model, rng, y = models.MODELS[name], np.random.default_rng(1), []
    for start, end in [(0, 8), (8, 18)]:
        y += list(model.simulate(rng, y, start, end)[0])
    y, times = np.array(y, float), models.times(18)
    y[4] = np.nan
    detector = bj.OnlineDetector(model.family, min_size=3)
    early = detector.update(y[:10], **model.given(18, slice(10)))
    update, exact = detector.update(y[10:], **model.given(18, slice(10, 18))), enumerated(name, y)

    starts = np.bincount([(0, *c)[-1] for c in exact.probs], list(exact.probs.values()), 18)
    np.testing.assert_allclose(update.start_probs.reindex(times, fill_value=0), starts, 0, 1e-6)
    assert update.change_prob == pytest.approx(exact.location_probs[8], abs=1e-6)
    assert update.log_evidence == pytest.approx(exact.log_evidence, abs=1e-5)

    predictive = early.predict(**{key: x[10] for key, x in model.inputs(18).items()})
    gap = np.full_like(y[:3], np.nan)
    with_it, without = (enumerated(name, np.r_[y[:10], x, gap[1:]]) for x in (y[10:11], gap[:1]))
    density = np.exp(with_it.log_evidence - without.log_evidence)
    if name == "trend":
        density = sum(p * next_on_line(y[:11], (0, *c)[-1]) for c, p in without.probs.items())
    assert predictive.pdf(y[10]) == pytest.approx(density, rel=1e-5)
    lower, upper = predictive.interval(0.9)
    if model.family.discrete:
        masses = predictive.pdf(np.arange(400))
        assert (lower, upper) == tuple(np.searchsorted(masses.cumsum(), [0.05, 0.95]))
        mean = pytest.approx(masses @ np.arange(400))
        if name == "negative_binomial":  # whose tail is too long to add up
            means = [next_dispersed(y[:10], (0, *c)[-1]) for c in without.probs]
            mean = pytest.approx(np.dot(means, list(without.probs.values())), rel=1e-4)
        assert predictive.mean() == mean
        return
    np.testing.assert_allclose(predictive.cdf(upper), 0.95)
    if name != "multivariate_normal":
        assert integrate.quad(predictive.pdf, lower, upper)[0] == pytest.approx(0.9)


def test_a_step_fed_point_by_point(step):
    detector = bj.OnlineDetector()
    updates = [detector.update(value) for value in step]
    probs = pd.concat([update.change_probs for update in updates])
    assert probs.index.tolist() == list(range(191))
    assert probs[100] == updates[109].change_prob > 0.9
    assert probs.drop(100).max() < 0.1
    assert probs.tolist() == bj.OnlineDetector().update(step).change_probs.tolist()
    assert updates[-1]._stream.work is None  # or a list of results would take gigabytes
    assert updates[-1].run_length_probs.idxmax() == 100
    assert [update.provisional for update in updates] == [True] * 99 + [False] * 101
    assert "Change between 99 and 100: probability 0.9" in repr(updates[109])


def test_equals_detect_with_its_family(step):
    y = np.where(np.isin(np.arange(200), [0, 17, 18]), np.nan, step)
    detector = normal()
    update = detector.update(y)
    exact = bj.detect(y, detector.family)
    np.testing.assert_allclose(dense(update), exact.regime_start_probs, 0, 1e-6)
    assert update.change_prob == pytest.approx(exact.location_probs[190], abs=1e-6)
    assert update.log_evidence == pytest.approx(exact.log_evidence, abs=1e-5)
    assert update.moved_mass == 0


@pytest.mark.filterwarnings("ignore:Neighbouring points")
def test_equals_the_batch_filter_after_hundreds_of_changes():
    rng = np.random.default_rng(0)
    y = rng.normal(0, 6, 250).repeat(8) + rng.normal(size=2000)
    detector = normal()
    update = detector.update(y)
    batch = bj.detect(y, detector.family, method="filter")
    assert len(batch.changepoints) > 150
    np.testing.assert_allclose(dense(update), batch.regime_start_probs, 0, 1e-4)
    assert update.change_prob == pytest.approx(batch.location_probs[-10], abs=1e-4)
    assert update.log_evidence == pytest.approx(batch.log_evidence, abs=0.01)


@pytest.mark.parametrize(
    ("size", "changes", "min_size", "tolerance"),
    [(3, 0, 3, 1e-6), (60, 19, 3, 1e-3), (10**6, 1000, 50, 1e-3), (3 * 10**9, 20, 1, 1e-3)],
)
def test_the_rates_mix_to_the_prior(x64, size, changes, min_size, tolerance):
    slack = size - (changes + 1) * min_size
    expected = np.log(slack + changes + 1) + special.betaln(changes + 1, slack + 1)
    expected -= (changes + 1) * np.log(2) + np.log1p(-(0.5 ** (size // min_size)))
    found, _ = jax.jit(mix)(changes * log_odds(min_size), size, min_size)
    assert found == pytest.approx(expected, abs=tolerance)


@pytest.mark.optimised
def test_a_weak_change_is_found_late_in_constant_memory():
    y = np.random.default_rng(1).normal(size=24_000) + 0.1 * (np.arange(24_000) >= 12_000)
    series, detector = pd.Series(y, 5 + np.arange(len(y))), normal()
    quiet = detector.update(series.iloc[:12_000])
    before = len(pickle.dumps(detector))
    update = detector.update(series.iloc[12_000:])
    assert len(pickle.dumps(detector)) < before + 100
    # No change is all but certain at first, so the evidence is one segment's, by a formula.
    family, n = detector.family, 12_000
    gaps = (y[:n] - family.mean) / family.noise
    squares = gaps @ gaps - gaps.sum() ** 2 / (n + family.mean_weight)
    one_run = special.gammaln(1 + n / 2) - (1 + n / 2) * np.log1p(squares / 2)
    one_run -= np.log1p(n / family.mean_weight) / 2 + n * np.log(2 * np.pi * family.noise**2) / 2
    no_change = quiet.log_evidence + np.log(quiet.start_probs[5])
    assert no_change == pytest.approx(one_run - np.log(2), abs=1e-3)
    assert update.start_probs.loc[11_000:13_000].sum() > 0.9
    assert update.moved_mass > 0.5


@settings(max_examples=4)
@given(cuts=st.lists(st.integers(0, 200), max_size=5))
def test_cuts_and_saves_change_no_bit(tmp_path_factory, cuts):
    y = np.random.default_rng(0).normal(size=200) + 3 * (np.arange(200) >= 100)
    y[:3], y[3:9] = np.nan, 0
    series, path = pd.Series(y, DAYS), tmp_path_factory.mktemp("online") / "state"
    whole, detector, pieces = bj.OnlineDetector().update(series), bj.OnlineDetector(), []
    for piece in np.split(np.arange(200), sorted(cuts)):
        pieces.append(detector.update(series.iloc[piece]).change_probs)
        detector.save(path)
        detector = pickle.loads(pickle.dumps(bj.OnlineDetector.load(path)))
    assert_same(detector.update([]), whole)
    assert np.concatenate(pieces).tolist() == whole.change_probs.tolist()
    assert whole.change_probs.idxmax() == DAYS[100]


@pytest.mark.parametrize(
    ("scale", "shift", "origin"), [(1e-6, 0, 0), (1e6, 0, 1.7e9), (1, 1e9, 17 * 10**17)]
)
def test_units_and_origins_change_nothing(step, scale, shift, origin):
    found = bj.OnlineDetector().update(step * scale + shift, times=origin + np.arange(200))
    expected = bj.OnlineDetector().update(step)
    np.testing.assert_allclose(found.change_probs, expected.change_probs, 0, 1e-5)
    assert (found.predictive.mean() - shift) / scale == pytest.approx(expected.predictive.mean())


def test_constant_points_do_not_fix_the_prior(step):
    detector = normal()
    flat = detector.update(np.zeros(150))
    assert flat.provisional
    assert flat.start_probs[0] > 0.99
    assert detector.update(1e-9 * step[:99]).start_probs.idxmax() == 150
    assert 1e-10 < detector.family.noise < 1e-9


@pytest.mark.parametrize("raised", [slice(100, None), slice(50, 51)])
def test_a_prior_that_does_not_suit_the_stream_is_reported_once(step, raised):
    step[raised] += 1000
    detector = normal()
    with pytest.warns(bj.BayesjaxWarning, match=r"far from the prior.*Normal\(mean=\.\.\., noise="):
        detector.update(step)
    assert len(detector.update(step[-1]).warnings) == 1


@pytest.mark.filterwarnings("ignore::bayesjax.BayesjaxWarning")
def test_single_numbers_are_warned_of_at_the_point_that_warrants_it(step):
    detector = normal()
    detector.update(step)
    assert "-999" in detector.update(-999).warnings[0]
    detector.update(step)
    warned = [bool(detector.update(value).warnings) for value in range(1001, 1031)]
    assert warned == [False] * 24 + [True] * 6  # over three quarters of the last 32


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2001-01", periods=40, freq="M"),
        pd.to_timedelta(np.arange(40), unit="h"),
        pd.Index([f"part {number}" for number in range(40)]),
        pd.Index(np.arange(40) / 4),
    ],
)
def test_labels_survive_saving(step, tmp_path, index):
    series, detector = (
        pd.Series(step[:40] + 9 * (np.arange(40) >= 20), index),
        bj.OnlineDetector(warmup=10),
    )
    detector.update(series.iloc[:35])
    detector.save(tmp_path / "state")
    update = bj.OnlineDetector.load(tmp_path / "state").update(series.iloc[35:])
    assert update.start_probs.idxmax() == index[20]
    assert update.change_probs.index.tolist() == index[26:31].tolist()


@pytest.mark.parametrize(
    ("values", "times", "message"),
    [
        ([1, np.inf], DAYS[150:152], r"row 1 \(2024-07-30\) is inf"),
        ([1, 1e200], DAYS[150:152], "row 1, 1e.200, is too far"),
        ([1, "a"], DAYS[150:152], "row 1 is 'a'"),
        (1, DAYS[149], "row 0 .* follows the stream's last"),
        (1, None, "these have none"),
        (1, 150, "new labels are numbers"),
        ([1, 2], DAYS[150], "times has 1 entries"),
        ([[1, 2]], DAYS[150], "takes one column"),
    ],
)
def test_a_refused_update_loses_nothing(step, values, times, message):
    series, detector = pd.Series(step, DAYS), bj.OnlineDetector()
    detector.update(series.iloc[:150])
    with pytest.raises((ValueError, TypeError), match=message):
        detector.update(values, times=times)
    assert_same(detector.update(series.iloc[150:]), bj.OnlineDetector().update(series))


def test_rows_of_several_columns():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 3)), columns=list("abc"))
    family = models.MODELS["multivariate_normal"].family
    detector = bj.OnlineDetector(family)
    detector.update(table.to_numpy()[0])
    for _, row in table.iloc[1:].iterrows():
        update = detector.update(row)
    assert_same(update, bj.OnlineDetector(family).update(table))
    with pytest.raises(ValueError, match="same order"):
        detector.update(table[list("cba")])
    with pytest.raises(ValueError, match="has 3 column"):
        detector.update([1, 2])
    density = update.predictive.pdf
    assert density(table).tolist() == [density(row) for _, row in table.iterrows()]
    for swapped in (table[list("cba")], table.iloc[0, ::-1]):
        with pytest.raises(ValueError, match="columns are a, b, c, but x has c, b, a"):
            density(swapped)
    twin = pickle.loads(pickle.dumps(detector))
    with pytest.warns(bj.BayesjaxWarning, match="only some columns missing"):
        partial = detector.update([1, np.nan, 2])
    assert_same(partial, twin.update([np.nan] * 3))


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(200), pd.RangeIndex(1800, 2000), DAYS, DAYS.strftime("%F")]
)
def test_points_given_twice_are_reported(step, index):
    series, detector = pd.Series(step, index), normal()
    detector.update(series.iloc[:50])
    detector.update(series.iloc[50:60])
    for _ in range(2):  # the suite makes warnings errors, which take no points
        with pytest.raises(bj.BayesjaxWarning, match="counted twice"):
            detector.update(series.iloc[59:70])
    with pytest.warns(bj.BayesjaxWarning, match="counted twice"):
        assert detector.update(series.iloc[59:70]).size == 71


@pytest.mark.parametrize("labels", [None, DAYS[:100].tz_localize(None)])
def test_a_line_is_extended_to_the_time_that_is_given(step, labels):
    update = bj.OnlineDetector().update(0.2 * step[:100] + 0.1 * np.arange(100), times=labels)
    label = (lambda at: at) if labels is None else (lambda at: labels[0] + pd.Timedelta(days=at))
    assert update.predict(times=label(100)).mean() == pytest.approx(update.predictive.mean())
    assert update.predict(times=label(150)).quantile(0.5) == pytest.approx(15, abs=0.3)
    with pytest.raises(ValueError, match="Times must rise"):
        update.predict(times=label(50))


def test_labels_in_no_order_are_only_names(step):
    detector = normal()
    detector.update(step[:3], times=[7, 2, 9])
    assert detector.update(step[3], times=np.array(4)).warnings == ()


def test_a_narrow_prediction_is_printed_with_enough_digits(step):
    predictive = normal().update(1e9 + step).predictive
    words = repr(predictive).split()
    assert [float(words[-3]), float(words[-1])] == pytest.approx(predictive.interval(), abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "weibull"}, "no closed form.*poisson"),
        ({"lag": 2}, "min_size=3 no run has only lag=2"),
        ({"slots": 5}, "slots must be from 32"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        bj.OnlineDetector(**options)


def test_a_stream_with_nothing_observed():
    detector = normal()
    assert repr(detector.update([])) == "A stream of no points"
    update = detector.update([None] * 3)
    assert update.log_evidence == pytest.approx(0, abs=1e-6)
    with pytest.raises(ValueError, match="nothing to predict from"):
        _ = update.predictive


def test_damaged_foreign_and_newer_files(tmp_path):
    content, path = SAMPLE.read_bytes(), tmp_path / "state.npz"
    flipped = bytearray(content)
    flipped[len(content) // 2] ^= 1
    for bad, message in [(content[:-99], "damaged"), (flipped, "damaged"), (b"{}", "not a saved")]:
        path.write_bytes(bad)
        with pytest.raises(ValueError, match=message):
            bj.OnlineDetector.load(path)
    with np.load(SAMPLE) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").item())
    for change, message in [({"format_version": 3}, "upgrade"), ({"slots": 64}, "damaged")]:
        np.savez(path, header=json.dumps(header | change), **arrays)
        with pytest.raises(ValueError, match=message):
            bj.OnlineDetector.load(path)
