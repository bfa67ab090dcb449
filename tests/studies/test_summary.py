import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

from bayesjax.studies import open_sweep
from bayesjax.studies._sweep.moments import Tally, score
from tests.studies.normal_mean import sweep

TRUTH = {"mean": "shift", "largest_at": 0, "ends": lambda n, shift: [shift, shift + 1]}
COUNT = 20_000


@pytest.fixture(scope="module")
def study():
    return sweep(replicates=COUNT, chunk_size=3000)


def test_statistics_equal_those_of_the_whole_table(study):
    rows = study.table.query("shift == 1.5")
    found = study.summary(TRUTH, within={"mean": 0.5}).loc[(4, 1.5, "mean")]
    x, errors = rows["mean"], rows["mean"] - 1.5
    expected = {
        "replicates": COUNT,
        "mean": x.mean(),
        "mean_se": stats.sem(x),
        "variance": x.var(),
        "bias": errors.mean(),
        "mse": (errors**2).mean(),
        "mse_se": stats.sem(errors**2),
        "coverage": ((rows["mean_lower"] <= 1.5) & (rows["mean_upper"] >= 1.5)).mean(),
        "hit_rate": (errors.abs() <= 0.5).mean(),
        "min": x.min(),
        "max": x.max(),
    }
    np.testing.assert_allclose(found[list(expected)], list(expected.values()), rtol=1e-10)


@pytest.mark.parametrize(
    ("output", "statistic", "exact", "spread"),
    [
        ("mean", "bias", 0, 0.5),
        ("mean", "variance", 0.25, 0.25 * 2**0.5),
        ("mean", "mse", 0.25, 0.25 * 2**0.5),
        ("mean", "coverage", 0.95, (0.95 * 0.05) ** 0.5),
        ("largest_at", "hit_rate", 0.25, (0.25 * 0.75) ** 0.5),
        ("ends[1]", "bias", -1, 1),
        ("ends[1]", "mse", 2, 6**0.5),
    ],
)
def test_statistics_and_their_errors_match_closed_forms(study, output, statistic, exact, spread):
    rows = study.summary(TRUTH).xs(output, level="output")
    np.testing.assert_allclose(rows[f"{statistic}_se"], spread / COUNT**0.5, rtol=0.05)
    np.testing.assert_allclose(rows[statistic], exact, atol=3.5 * spread / COUNT**0.5)


@given(st.integers(0, 99), st.lists(st.integers(0, 40), max_size=4), st.sampled_from([0, 1e9]))
def test_moments_ignore_the_cuts_and_survive_a_huge_offset(seed, cuts, offset):
    x = offset + np.random.default_rng(seed).exponential(size=40)
    moments = Tally()
    for part in np.split(x, sorted(cuts)):
        moments.add(score(np.append(part, np.nan), np.array(offset + 1.0), None, None))
    found, errors = moments.statistics(), x - offset - 1
    expected = [errors.mean(), errors.var(ddof=1), (errors**2).mean(), stats.sem(errors**2)]
    names = ["bias", "variance", "mse", "mse_se"]
    np.testing.assert_allclose([found[name] for name in names], expected, rtol=1e-9)


def test_a_true_value_may_be_another_output(study):
    rows = study.table.query("shift == 1.5")
    found = study.summary({"mean": "largest_at", "ends": "mean"}).loc[(4, 1.5)]
    errors, place = rows["mean"] - rows["largest_at"], rows["largest_at"]
    covered = (rows["mean_lower"] <= place) & (place <= rows["mean_upper"])
    expected = [place.mean(), errors.mean(), stats.sem(errors), (errors**2).mean(), covered.mean()]
    names = ["truth", "bias", "bias_se", "mse", "coverage"]
    np.testing.assert_allclose(found.loc["mean", names], expected, rtol=1e-10)
    assert found.loc["ends[1]", "variance"] == pytest.approx(1, abs=0.03)
    assert found.loc["ends[1]", "mse"] == pytest.approx(0.75, abs=0.03)


def test_paired_cells_share_their_noise_and_are_compared_row_by_row(tmp_path):
    sweep(paired="shift", out=tmp_path, grid={"n": 4, "shift": 0.0}, replicates=40, chunk_size=7)
    study = sweep(paired="shift", out=tmp_path, chunk_size=16)
    first, second = (rows["mean"].to_numpy() for _, rows in study.table.groupby("shift"))
    np.testing.assert_allclose(second - first, 1.5)
    assert study.key(3, shift=0) == study.key(3, shift=1.5)
    found = open_sweep(tmp_path).summary({"mean": 1.0}).xs("mean", level="output")
    gains = (second - 1) ** 2 - (first - 1) ** 2
    names = ["pairs", "difference", "difference_se", "mse_difference", "mse_difference_se"]
    expected = [50, 1.5, 0, gains.mean(), stats.sem(gains)]
    np.testing.assert_allclose(found[names].iloc[1], expected, atol=1e-12)
    turned = study.summary(against={"shift": 1.5}).xs("mean", level="output")
    np.testing.assert_allclose(turned["difference"], [-1.5, np.nan])
    with pytest.raises(ValueError, match=r"its paired is \('shift',\)"):
        sweep(out=tmp_path)


def test_what_cannot_be_known_is_nan_and_null():
    single = sweep(replicates=1)
    row = single.summary().iloc[0]
    assert row[["variance", "mean_se", "bias", "coverage", "hit_rate"]].isna().all()
    record = json.loads(json.dumps(single.to_dict(), allow_nan=False))
    assert record["summary"][0]["cell"] == {"n": 4, "shift": 0.0}
    assert record["summary"][0]["mean"] == single.table["mean"][0]
    assert record["summary"][0]["variance"] is None


@pytest.mark.filterwarnings("ignore:The outputs do not depend on the key")
def test_a_study_with_no_grid_and_a_plain_interval():
    study = sweep(lambda key: 1.0, lambda y: {"x": y, "lower": 0, "upper": 2}, grid=None)
    assert study.summary({"x": 1.5}).loc["x", ["coverage", "mse"]].tolist() == [1, 0.25]
    assert len(study.plot({"x": 1.5}, figure=Figure()).axes) == 3


def test_neither_a_stored_sweep_nor_its_summary_holds_the_rows(tmp_path):
    def peak(replicates):
        tracemalloc.start()
        sweep(out=tmp_path / str(replicates), replicates=replicates, chunk_size=4096).summary()
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(20_001)  # the first such sweep imports and compiles
    assert peak(200_000) < 1.5 * peak(20_000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"truth": 0.0}, "truth must be a dict"),
        ({"truth": {"maen": 0}}, "did you mean 'mean'"),
        ({"truth": {"mean": "shfit"}}, "did you mean 'shift'"),
        ({"truth": {"ends": [1, 2, 3]}}, r"array of shape \(2,\)"),
        ({"within": -1}, "0 or more"),
    ],
)
def test_bad_arguments(study, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        study.summary(**options)


def test_the_plot_draws_the_summary_across_the_grid(study):
    figure = study.plot(TRUTH, figure=Figure(layout="constrained"))
    panels = {(axes.get_title(), axes.get_ylabel()): axes for axes in figure.axes}
    assert len(panels) == 3 + 3 + 2
    drawn = panels["mean", "coverage"].containers[0][0].get_xydata()
    coverage = study.summary(TRUTH).xs("mean", level="output")["coverage"]
    np.testing.assert_array_equal(drawn, np.column_stack([[0, 1.5], coverage]))
    assert [text.get_text() for text in figure.legends[0].texts] == ["shift = 0.0", "shift = 1.5"]
    with pytest.raises(ValueError, match="need truth="):
        study.plot(statistics="bias", figure=Figure())
