import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

from bayesjax.studies._sweep.moments import Moments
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
    moments = Moments(np.array(offset + 1.0), None)
    for part in np.split(x, sorted(cuts)):
        moments.add(part, None)
    found, errors = moments.statistics(), x - offset - 1
    expected = [errors.mean(), errors.var(ddof=1), (errors**2).mean(), stats.sem(errors**2)]
    names = ["bias", "variance", "mse", "mse_se"]
    np.testing.assert_allclose([found[name] for name in names], expected, rtol=1e-9)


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

    sweep()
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
