import pickle
from collections import OrderedDict
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayesjax as bj
from bayesjax._data.inputs import Inputs
from bayesjax.changepoint._online.alarms.monitor import no_watch
from bayesjax.changepoint._online.alarms.residuals import Fit, next_residuals, no_fit
from bayesjax.changepoint._online.options import read_options
from bayesjax.changepoint._online.step import Points

T = np.arange(200)
LATER = T >= 100


def noise(seed, size=200):
    return np.random.default_rng(seed).normal(size=size)


def alarms(y, family="trend", rate=1e-4, **inputs):
    """Without the filter, which they do not depend on."""
    options = read_options(family, None, None, 100, 256, rate)
    points = Points(np.asarray(y, float), np.arange(len(y), dtype=float), Inputs(**inputs))
    return no_watch(options, points).then(points, len(y)).alarms()


def test_residuals_are_those_of_least_squares_on_the_earlier_points(x64):
    rng = np.random.default_rng(0)
    x, sizes = np.c_[np.ones(9), 1e6 * rng.normal(size=9)], rng.uniform(1, 9, 9)
    y, shift = rng.normal(size=9), 1.0 * (np.arange(9) >= 4)
    (fit, moments), step = no_fit(2, 1, 1), jax.jit(next_residuals)
    for n in range(9):
        point = Fit(x[n], y[n : n + 1], np.full((2, 1), shift[n]))
        fit, moments, new = step(fit, moments, point, sizes[n], np.inf, 0.0)
        assert new.usable == (n >= 2)
        if n >= 2:
            gain = x[n] @ np.linalg.inv(x[:n].T * sizes[:n] @ x[:n])
            errors = [z[n] - gain @ (x[:n].T * sizes[:n] @ z[:n]) for z in (y, shift)]
            expected = np.array(errors) / np.sqrt(1 / sizes[n] + gain @ x[n])
            np.testing.assert_allclose([new.raw[0], new.others[0, 0]], expected, atol=1e-9)


@pytest.mark.parametrize("family", ["trend", "normal"])
def test_a_step_of_2_sd_gives_one_alarm_soon_after(family):
    found = [alarms(noise(seed) + 2 * LATER, family) for seed in range(20)]
    assert [len(own) for own in found] == [1] * 20
    raised_at, start, probability = np.concatenate(found).T
    assert raised_at.min() >= 100
    assert np.median(raised_at) <= 110
    assert np.mean(np.abs(start - 100) <= 5) >= 0.9
    assert probability.min() > 0.9


@pytest.mark.parametrize("family", ["trend", "normal", "autoregressive"])
@pytest.mark.parametrize("at", [0, 3, 40, 199])
def test_a_lone_spike_raises_none_and_hides_no_step(family, at):
    for height in (8, -900, 1e30):
        y = noise(0) + height * (at == T)
        assert alarms(y, family) == []
        assert [alarm.start for alarm in alarms(y + 8 * (T >= 120), family)] == [120]


@pytest.mark.parametrize("y", [0 * T, 0.1 * T, T % 2, T == 100, 1e9 + 100 * T + noise(0)])
def test_none_where_nothing_changes(y):
    assert alarms(y) == []


def test_each_of_many_changes_raises_one():
    found = alarms(noise(0, 1000) + 5 * (np.arange(1000) // 50 % 2))
    np.testing.assert_allclose([alarm.start for alarm in found], np.arange(50, 1000, 50), atol=2)


def changed(rng):
    """By family: values that change at 100, and their inputs."""
    e, x, sizes = rng.normal(size=200), rng.normal(size=(200, 3)), rng.integers(5, 50, 200)
    dispersed = rng.negative_binomial(5, 5 / (5 + sizes * (1 + 3 * LATER)))
    covariates = OrderedDict(x=x[:, 0])
    return {
        "slope": ("trend", e + 0.5 * (T - 100) * LATER, {}),
        "noise": ("normal", e * (1 + 5 * LATER), {}),
        "no noise": ("normal", LATER, {}),
        "memory": ("autoregressive", np.where(LATER, signal.lfilter([1], [1, 0.95], e), e), {}),
        "one column": ("multivariate_normal", x + np.outer(LATER, [0, 3, 0]), {}),
        "coefficient": ("regression", e + 4 * LATER * x[:, 0], {"covariates": covariates}),
        "waits": ("exponential", rng.exponential(1 + 9 * LATER), {}),
        "flags": ("binomial", rng.binomial(1, 0.05 + 0.7 * LATER), {}),
        "trials": ("binomial", rng.binomial(sizes, 0.9 - 0.2 * LATER), {"trials": sizes}),
        "counts": ("poisson", rng.poisson(sizes * (1 + LATER)), {"exposure": sizes}),
        "dispersed": ("negative_binomial", dispersed, {"exposure": sizes}),
    }


@pytest.mark.parametrize("kind", changed(np.random.default_rng(0)))
def test_every_kind_of_change(kind):
    family, y, inputs = changed(np.random.default_rng(0))[kind]
    (alarm,) = alarms(y, family, **inputs)
    assert 100 <= alarm.raised_at < 140
    assert abs(alarm.start - 100) <= 10


@pytest.mark.parametrize("law", ["standard_normal", "standard_cauchy", "lognormal"])
def test_the_rate_of_false_alarms_is_kept_and_not_wasted(law):
    y = getattr(np.random.default_rng(0), law)(size=5000)
    assert 5 <= len(alarms(y, rate=0.01)) <= 50


def test_cuts_gaps_and_saves_change_no_alarm(tmp_path):
    y = np.where(T % 9 == 4, np.nan, noise(0) + 8 * (T >= 40) + 8 * (T >= 150))
    series = pd.Series(y, pd.date_range("2024-01-01", periods=200))
    update = bj.OnlineDetector(false_alarm_rate=1e-3).update(series)
    assert update.alarms["start"].tolist() == series.index[[41, 150]].tolist()
    assert "a change from 2024-05-30" in repr(update)
    detector, pieces = bj.OnlineDetector(false_alarm_rate=1e-3), []
    for piece in np.split(T, [1, 15, *range(38, 62), 120, 152]):
        pieces.append(detector.update(series.iloc[piece]).alarms)
        if piece[0] in (0, 42, 50, 120):
            detector.save(tmp_path / "state")
            detector = pickle.loads(pickle.dumps(bj.OnlineDetector.load(tmp_path / "state")))
    unread = bj.OnlineDetector(false_alarm_rate=1e-3)
    unread.update(series.iloc[:120])
    assert (
        unread.update(series.iloc[120:]).alarms.values.tolist() == update.alarms.values[1:].tolist()
    )
    found = pd.concat(pieces, ignore_index=True)
    pd.testing.assert_frame_equal(found, update.alarms, check_exact=True)
    assert detector.update([]).alarms.columns.tolist() == ["raised_at", "start", "probability"]


def test_a_detector_of_format_1_raises_them():
    detector = bj.OnlineDetector.load(Path(__file__).parents[1] / "released/detectors/defaults.npz")
    days = detector.update([]).start_probs.index[0] + pd.to_timedelta(116 + T, unit="D")
    update = detector.update(pd.Series(3 + noise(0) + 6 * LATER, days))
    assert update.alarms["start"].iloc[-1] == days[100]


@pytest.mark.parametrize("rate", [0, 0.5, 1000])
def test_a_rate_is_for_each_point(rate):
    with pytest.raises(ValueError, match="for one in 10,000 points give 1e-4"):
        bj.OnlineDetector(false_alarm_rate=rate)
