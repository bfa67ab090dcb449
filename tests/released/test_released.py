"""Today's code opens what the release stored, and gives the release's numbers."""

import math
import re
import shutil

import pandas as pd
import pytest

import bayesjax as bj
from tests.compiling import FILTER_LOOPS
from tests.released import record
from tests.released.record import HERE, ROUNDING, ROWS, SAMPLED, faults
from tests.studies.normal_mean import sweep

RELEASED = record.released()
# Every sweep, and the kins of families and the samplers that no other test marks.
SLOW_ON_THE_NEWEST = "^(resumed|exact/[wng]|extremes|metropolis/multi|gibbs/fit)|float32"
OPTIMISED = "^filter"  # as in the filter's own tests, which compile the same programs


def marks(name):
    if ROWS[name].slow:
        yield pytest.mark.slow
    if not ROWS[name].slow or re.search(SLOW_ON_THE_NEWEST, name):
        yield pytest.mark.newest
    if re.search(OPTIMISED, name):
        yield pytest.mark.optimised(*FILTER_LOOPS)


@pytest.mark.parametrize("name", [pytest.param(name, marks=[*marks(name)]) for name in ROWS])
def test_row(name):
    assert not faults(RELEASED[name], record.computed(name), ROWS[name].tolerances)


def test_no_row_or_sample_is_left_unchecked():
    assert set(RELEASED) == set(ROWS)
    samples = {f"saved_{path.parent.name[:-1]}/{path.stem}" for path in HERE.glob("[dst]*s/*")}
    tested_below = {"saved_detector/defaults", "saved_trend/seoul", "saved_sweep/normal_mean"}
    assert samples - tested_below == {name for name, row in ROWS.items() if row.write_sample}


@pytest.mark.parametrize(
    ("new", "tolerances", "expected"),
    [
        ({"count_probs": [0.5, 0.5], "label": "a", "added": 1}, ROUNDING, {}),
        ({"count_probs": [0.5, 0.53125], "label": "b"}, SAMPLED, {}),
        ({"count_probs": [0.5, 0.53125], "label": "a"}, ROUNDING, {"count_probs[1]": 0.03125}),
        ({"count_probs": [0.5, "nan"], "label": "a"}, SAMPLED, {"count_probs[1]": math.inf}),
        ({"count_probs": [0.5], "label": "a"}, SAMPLED, {"count_probs": math.inf}),
        ({"count_probs": [0.5, 0.5], "label": "b"}, ROUNDING, {"label": math.inf}),
        ({"count_probs": [0.5, 0.5]}, SAMPLED, {"label": "is gone"}),
    ],
)
def test_the_comparison_finds_what_has_changed(new, tolerances, expected):
    assert faults({"count_probs": [0.5, 0.5], "label": "a"}, new, tolerances) == expected


def test_a_detector_with_the_default_options_goes_on(step):
    """The sample has seen the first 115 points."""
    series = pd.Series(
        step, pd.date_range("2024-03-01", periods=200, tz="Europe/Berlin", name="day")
    )
    found = bj.OnlineDetector.load(HERE / "detectors/defaults.npz").update(series.iloc[115:])
    expected = bj.OnlineDetector().update(series)
    pd.testing.assert_series_equal(found.change_probs, expected.change_probs.iloc[-85:], atol=1e-9)
    assert found.log_evidence == pytest.approx(expected.log_evidence, abs=1e-8)


def test_the_fit_to_seouls_water_takes_next_years_value():
    fit = bj.trend.load_trend(HERE / "trends/seoul.json")
    assert fit.mean.round(6).tolist() == [5.056956, -0.162398]
    values = [*bj.datasets.load("seoul_water"), 4.1]
    whole = bj.fit_trend(values, **record.RANGES, noise_variance=0.0206)
    assert fit.update(4.1).forecast(2006).to_numpy() == pytest.approx(
        whole.forecast(11).to_numpy(), rel=1e-7
    )


@pytest.mark.filterwarnings("ignore:The code or its libraries have changed")
def test_a_sweep_of_the_users_own_functions_opens_and_extends(tmp_path):
    folder = shutil.copytree(HERE / "sweeps/normal_mean", tmp_path / "copy")
    opened = bj.studies.open_sweep(folder)
    pd.testing.assert_frame_equal(opened.table, sweep(replicates=3, seed=7).table)
    with pytest.raises(ValueError, match="holds no functions"):
        opened.replay(0, shift=0)
    assert sweep(out=folder, replicates=5, seed=7).finished == 10
