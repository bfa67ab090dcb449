"""The automatic family: its algebra against dense matrices, and its answers on ordinary series."""

import itertools
import json
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import signal, special, stats

import bayesjax as bj
from bayesjax._data.inputs import NO_INPUTS
from bayesjax.changepoint import exact_posterior, score_configurations
from bayesjax.families import Auto
from bayesjax.families._contract import Series
from benchmarks._external import EXTERNAL
from benchmarks._situations import HARDER, ORDINARY

T = np.arange(200)
E = np.random.default_rng(0).normal(size=200)
WEEK = np.array([9, 12, 12, 9, 3, -21, -24])


def dense_evidence(y, column):
    """Of one segment, from its covariance matrix. `y` may hold NaN."""
    t = np.flatnonzero(~np.isnan(y))
    if not len(t):
        return 0.0
    phi, unit, elapsed = column.memory, column.likelihood.unit, t - t[0]
    first = min(1 / (1 - phi**2), 25)
    variances = first * phi ** (2 * elapsed) + (1 - phi ** (2 * elapsed)) / (1 - phi**2)
    noise = np.minimum.outer(np.arange(len(t)), np.arange(len(t)))
    flat = column.noise * phi ** np.abs(t[:, None] - t) * variances[noise] + column.variance
    x = (elapsed - elapsed[-1] / 2) / max(elapsed[-1] / 12**0.5, 1e-9)
    centre = column.likelihood.centre + unit * column.middle
    logs = [
        stats.multivariate_t(centre + 0 * t, unit**2 * scale, df=2 * column.shape).logpdf(y[t])
        for scale in (flat, flat + column.variance * np.outer(x, x))
    ]
    return special.logsumexp(logs, b=[1 - column.sloped, column.sloped])


def test_the_average_over_modes_equals_enumeration():
    y = np.array([0.3, -0.5, 0.9, np.nan, 1.2, 0.1, 3.3, 4.1, 3.0, 4.9, 5.2])
    family, length = Auto(period=False, outliers=False), len(y)
    post = bj.detect(y, family, changes=range(4))
    with np.errstate(all="ignore"):
        modes = family.find_modes(Series.of(y, np.arange(length) * 1.0, NO_INPUTS), 2)
    assert np.ptp(modes.own.memory) > 0
    assert np.ptp(modes.own.shape) > 0
    joint = {}
    for count in range(4):
        placements = [
            places
            for places in itertools.combinations(range(2, length - 1), count)
            if np.diff([0, *places]).min(initial=2) >= 2
        ]
        for places in placements:
            each = [
                sum(
                    dense_evidence(part, jax.tree.map(lambda x, at=at: x[at, 0], modes.own))
                    for part in np.split(y, places)
                )
                for at in range(len(modes.probs))
            ]
            joint[places] = special.logsumexp(each + modes.log_weights) - np.log(
                4 * len(placements)
            )
    total = special.logsumexp(list(joint.values()))
    assert post.log_evidence == pytest.approx(total, abs=1e-4)
    expected = [sum(np.exp(joint[c] - total) for c in joint if t in c) for t in range(length)]
    np.testing.assert_allclose(post.location_probs, expected, atol=1e-4)
    best, top = sorted(joint, key=joint.get, reverse=True)[:8], post.top(n=8)
    assert top.changepoints.tolist() == best
    np.testing.assert_allclose(top.log_posterior, [joint[c] - total for c in best], atol=1e-4)
    drawn = post.sample(4000)
    assert drawn.count(best[0]) / 4000 == pytest.approx(top.probability[0], abs=0.03)
    np.testing.assert_allclose(post.compare_counts().probability, post.count_probs, atol=1e-9)


def test_flags_have_the_beta_binomial_evidence():
    y = np.array([0, 0, 1, 0, 0, 0, 1, 1, 1, 0, 1, 1.0])
    post = bj.detect(3 + 2 * y, Auto(memory=False, period=False), changes=1)
    logs = [
        sum(special.betaln(1 + part.sum(), 1 + (1 - part).sum()) for part in (y[:c], y[c:]))
        for c in range(2, 11)
    ]
    assert post.log_evidence == pytest.approx(special.logsumexp(logs) - np.log(9))
    np.testing.assert_allclose(post.location_probs[2:11], special.softmax(logs))
    assert post.segments.level.tolist() == pytest.approx(
        3 + 2 * stats.beta([2, 6], [6, 2]).median()
    )


@pytest.mark.parametrize(
    ("y", "changes", "outliers", "kind", "size"),
    [
        (E + (T >= 100), [100], [], "level", 1),
        (E + 3 * (T >= 120) + 900 * (T == 40), [120], [40], "level", 3),
        (E + 0.5 * T + 10 * (T >= 120), [120], [], "level", 10),
        (E + WEEK[T % 7] - 5 * (T >= 120), [120], [], "level", -5),
        (E + 10 * ((T >= 100) & (T < 105)), [100, 105], [], "level", 10),
        (E + 1e6 * (T >= 50) + 3 * (T >= 120), [50, 120], [], "level", 1e6),
        (E * (1 + 2 * (T >= 120)), [120], [], "noise", 2),
        (E + 0.5 * np.maximum(T - 120, 0), [120], [], "slope", 0.5),
        (E.cumsum() + 15 * (T >= 120), [120], [], "level", 15),
        (np.where(T % 7 == 0, np.nan, E + 3 * (T >= 120)), [120], [], "level", 3),
    ],
)
def test_it_says_what_changed(y, changes, outliers, kind, size):
    post = bj.detect(y)
    assert post.changepoints.tolist() == pytest.approx(changes, abs=4)
    assert post.likely_changes().changepoint.tolist() == pytest.approx(changes, abs=5)
    assert post.outliers.tolist() == outliers
    first = post.changes.iloc[0]
    assert (first.kind, first.direction) == (kind, "up" if size > 0 else "down")
    assert first.size_lower < size < first.size_upper
    assert first["size"] == pytest.approx(first.after - first.before)


@pytest.mark.parametrize(
    "name",
    [
        *sorted(set(ORDINARY) - {"step of 1", "bend"}),
        "memory 0.7, heavy tails",
        "season of 17.3, strong",
        "two seasons, step",
        "December peak, step",
        "overdispersed counts",
        "seasonal counts",
        "counts, one burst",
        "flags in spells",
        "solar power",
        "exponential growth",
    ],
)
@pytest.mark.filterwarnings("ignore::bayesjax.BayesjaxWarning")
def test_two_of_three_ordinary_series_are_answered_rightly(name):
    right = []
    for seed in range(3):
        y, truth = (ORDINARY | HARDER)[name](np.random.default_rng(seed))
        right.append(bj.detect(y).changepoints.tolist() == pytest.approx(truth, abs=5))
        if sum(right) == 2:
            return
    pytest.fail(f"Right in {right}")


def test_the_summary_tells_the_story_and_the_curve_has_the_season():
    truth = WEEK[T % 7] - 5.0 * (T >= 120)
    post = bj.detect(pd.Series(E + truth + 50 * (T == 40), pd.date_range("2020", periods=200)))
    assert post.model["period"] == [7]
    assert post.model["probabilities"]["period"] > 0.99
    assert "Learned: a weekly cycle, 1 outlier.\nThe level fell by 5." in str(post)
    fitted = pickle.loads(pickle.dumps(post)).fitted
    assert np.abs(fitted["mean"] - truth).max() < 0.6
    assert np.all((fitted.lower < fitted["mean"]) & (fitted["mean"] < fitted.upper))
    assert json.loads(json.dumps(post.to_dict(), allow_nan=False))["outliers"] == [40]
    assert "outlier" in post.plot().axes[0].get_legend_handles_labels()[1]


def test_draws_for_arviz_follow_each_points_law():
    y = E + 3 * (T >= 120) + 50 * (T == 40)
    tree = bj.detect(y, changes=1).to_datatree()
    levels, logs = tree["posterior"]["level"].values, tree["log_likelihood"]["y"].values
    np.testing.assert_allclose(levels.mean(axis=(0, 1)), [0, 3], atol=0.25)
    np.testing.assert_allclose(levels.std(axis=(0, 1)), np.array([119, 80]) ** -0.5, rtol=0.15)
    assert logs[..., :40].mean() == pytest.approx(stats.norm.logpdf(E[:40]).mean(), abs=0.05)
    again = tree["posterior_predictive"]["y"].values[..., 130:]
    np.testing.assert_allclose(np.quantile(again, [0.16, 0.5, 0.84]), [2, 3, 4], atol=0.25)


def test_a_level_that_drifts_under_the_noise_is_one_model():
    y = HARDER["random walk, in noise"](np.random.default_rng(0))[0][:230]
    post = bj.detect(y)
    assert (post.model["local_level"], post.changepoints.tolist()) == (True, [])
    # The steady-state Kalman filter of variances 1 and 4 has innovations of variance 6.56.
    assert post.segments.noise_lower[0] < 6.56**0.5 < post.segments.noise_upper[0]


def test_a_wandering_level_has_the_error_of_a_correlated_average():
    post = bj.detect(signal.lfilter([1], [1, -0.93], E), Auto(slope=False), changes=0)
    (segment,), memory = post.segments.itertuples(), post.model["memory"]
    assert 0.9 < memory < 0.97
    memory += (1 + 3 * memory) / 200  # the bias of its estimate
    covariance = segment.noise**2 * memory ** np.abs(T[:, None] - T) / (1 - memory**2)
    assert segment.level_upper - segment.level == pytest.approx(
        1.97 * covariance.mean() ** 0.5, rel=0.02
    )
    assert segment.level_lower < 0 < segment.level_upper


def test_a_slope_that_is_not_there_is_not_printed_as_an_estimate():
    level, bend = bj.detect(E + 5 * (T >= 100)), bj.detect(E + np.maximum(T - 100, 0) / 5)
    assert not level.segments[["slope", "slope_lower", "slope_upper"]].any(axis=None)
    assert "slope" not in str(level)
    first, second = str(bend).split("Segments")[1].splitlines()[2:4]
    assert "flat" in first
    assert "flat" not in second


def test_a_last_point_may_be_either():
    post = bj.detect(E + 10 * (T == 199))
    assert (post.changepoints.tolist(), post.outliers.tolist()) == ([], [199])
    assert "an outlier or a new level" in post.notes[0]


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-200), (0, -1e200)])
def test_units_change_only_the_jacobian(shift, scale):
    y = E + 2 * (T >= 120) + 2 * np.sin(T)
    plain, moved = bj.detect(y), bj.detect(shift + scale * y)
    np.testing.assert_allclose(moved.location_probs, plain.location_probs, atol=1e-4)
    assert moved.log_evidence + 200 * np.log(abs(scale)) == pytest.approx(
        plain.log_evidence, abs=0.01
    )


@pytest.mark.parametrize(
    ("y", "changes"),
    [
        ([3.0] * 20, []),
        ([1.0, 2, 4], []),
        ([np.nan, 1, np.nan, np.nan], []),
        (0.1 * T[:30], []),
        (np.repeat([1.5, 7, 2], 10), [10, 20]),
        ([1, 1.1, 0.9, 5, 5.1, 4.9], [3]),
        (np.append(np.zeros(15), E[:15]), [15]),
    ],
)
def test_series_with_no_noise_or_few_points(y, changes):
    post = bj.detect(y)
    assert post.changepoints.tolist() == changes
    assert np.isfinite(post.fitted).all(axis=None)
    assert not post.notes


def test_related_columns_and_a_constant_one():
    common, own = np.random.default_rng(0).normal(size=(2, 30))
    table = pd.DataFrame({"a": common, "b": common + 0.3 * own + 2 * (T[:30] >= 18), "c": 7.0})
    post = bj.detect(table)
    assert post.changes[["changepoint", "parameter"]].to_numpy().tolist() == [[18, "level_b"]]
    assert "The level of b rose by" in str(post)
    assert post.segments.level_c.tolist() == [7, 7]
    assert post.segments.noise_b[0] == pytest.approx(table.b[:18].std(), rel=0.25)
    assert list(post.model) == ["a", "b", "c"]


def test_settings_rule_things_out_or_give_them():
    y = E + 3 * np.sin(np.pi * T / 6) + T / 20 + 30 * (T == 40)
    with pytest.warns(bj.BayesjaxWarning, match="still correlated"):
        bare = bj.detect(y, Auto(slope=False, memory=False, period=False, outliers=False))
    assert (bare.model["period"], bare.model["memory"], len(bare.outliers)) == ([], 0, 0)
    assert not bare.segments.slope.any()
    workdays = pd.Series(E + 4 * (T % 5 == 0), pd.bdate_range("2024-01-01", periods=200))
    assert bj.detect(workdays, period=5).model["period"] == [7]
    assert bj.detect(y, period=12).model["period"] == [12]
    with pytest.raises(ValueError, match="None, which learns it, or False"):
        Auto(memory=0.5)


def test_a_batch_gives_each_series_its_own_answer():
    rows = np.array([E + 3 * (T >= 120), np.full(200, np.nan), E + WEEK[T % 7]])
    with pytest.warns(bj.BayesjaxWarning, match="could not be analysed"):
        batch = bj.detect_many(rows)
    assert batch.ok.tolist() == [True, False, True]
    for row in (0, 2):
        alone = bj.detect(rows[row])
        np.testing.assert_allclose(batch.location_probs[row], alone.location_probs, atol=1e-9)
        assert batch.changepoints[row].tolist() == alone.changepoints.tolist()


@pytest.mark.newest
def test_old_programs_keep_working():
    nile = bj.datasets.load("nile")
    post, old = bj.detect(nile), bj.detect(nile, "trend")
    assert post.segments.columns.tolist() == old.segments.columns.tolist()
    assert post.to_dict().keys() == old.to_dict().keys()
    assert bj.detect(nile, method="exact").log_evidence == old.log_evidence
    with pytest.warns(bj.BayesjaxWarning, match="uses 'trend'"):
        assert bj.OnlineDetector(post.family).family.name == "trend"


def test_real_series():
    if not EXTERNAL.is_dir():
        pytest.skip("set BAYESJAX_DATA to the external data")
    beetle = bj.detect(pd.read_csv(EXTERNAL / "tigerbeetle.csv")[:250])
    assert beetle.outliers.tolist() == [10]
    assert {15, 71} <= set(beetle.changepoints)
    harvest = bj.detect(pd.read_csv(EXTERNAL / "harvest.csv", index_col=0))
    assert harvest.model["period"] == [23]
    assert harvest.labels[0] == pytest.approx(2004.65, abs=0.1)
    assert harvest.changes.direction[0] == "down"
    with pytest.warns(bj.BayesjaxWarning, match="sorted"):
        stagnant = bj.detect(pd.read_csv(EXTERNAL / "stagnant.csv", index_col=0))
    assert (stagnant.labels.tolist(), stagnant.changes.kind[0]) == ([0.11], "slope")


@pytest.mark.slow
@pytest.mark.optimised
def test_a_long_series_is_learned_in_part_and_filtered():
    t, rng = np.arange(6000), np.random.default_rng(0)
    y = rng.normal(size=6000) + 3 * np.sin(2 * np.pi * t / 365.25) + WEEK[t % 7] / 5
    post = bj.detect(y + 1.5 * (t >= 1000) - 2 * (t >= 4500) + 40 * (t == 3000))
    assert (post.method, post.model["period"]) == ("filter", [7, 365.25])
    assert post.changepoints.tolist() == pytest.approx([1000, 4500], abs=5)
    assert 3000 in post.outliers
    assert post.top(n=2).changepoints[0] == tuple(post.changepoints)


@pytest.mark.slow
def test_the_pure_function_agrees_in_float32_under_vmap():
    e, t = E[:60], T[:60]
    rows = np.array(
        [
            e + 3 * (t >= 30) + 20 * (t == 10),
            e + WEEK[t % 7] + 100 * (t >= 40),
            e > np.where(t < 30, 1.5, -1),
            np.full(60, np.nan),
        ]
    )
    found = jax.jit(jax.vmap(lambda y: exact_posterior(y, "auto")))(rows.astype(np.float32))
    assert np.isnan(found.log_evidence[3])
    for row, y in enumerate(rows[:3]):
        post = bj.detect(y)
        assert [c for c in found.changepoints[row].tolist() if c > 0] == post.changepoints.tolist()
        np.testing.assert_allclose(found.location_probs[row], post.location_probs, atol=0.02)
        assert found.log_evidence[row] == pytest.approx(post.log_evidence, abs=0.2)


@pytest.mark.slow
def test_configurations_are_scored_with_a_gradient():
    y = E[:30] + 3 * (T[:30] >= 15)

    def scores(y):
        return score_configurations(y, np.array([[15], [-1], [8]]), Auto(period=False)).log_evidence

    with jax.enable_x64(True):
        found, pull_back = jax.vjp(scores, jax.numpy.asarray(y))
        (gradient,) = pull_back(np.array([1.0, 0, 0]))
    assert np.argmax(found.tolist()) == 0
    assert np.corrcoef(gradient[:15], y[:15])[0, 1] < -0.9
