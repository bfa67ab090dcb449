"""The plots, and the examples."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayesjax as bj
from tests.extremes.grid import maxima

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_return_level_plot_shows_the_fit_and_the_data(fit):
    levels, _, qq, time = fit.plot(figure=Figure()).axes
    np.testing.assert_allclose(time.lines[0].get_xydata().T, [range(1980, 2018), maxima(0.1)])
    np.testing.assert_allclose(
        time.lines[2].get_ydata(), fit.return_level(100)["median"].item(), 0.03
    )
    traces = fit.plot(figure=Figure(), panels="trace").axes
    median, _, data = levels.lines
    np.testing.assert_allclose(data.get_xydata()[-1], [39, maxima(0.1).max()])
    period, level = median.get_xydata()[-1]
    assert level == pytest.approx(fit.return_level(period)["median"].item())
    assert np.corrcoef(qq.lines[1].get_xydata().T)[0, 1] > 0.95
    assert [axes.get_ylabel() for axes in traces] == ["loc", "scale", "shape"]
    with pytest.raises(ValueError, match="did you mean 'density'"):
        fit.plot(panels="densty")


def test_exact_gpd_peaks_have_a_flat_shape_and_modified_scale():
    values = stats.genpareto(0.2, scale=2).ppf((np.arange(250) + 0.5) / 250)
    peaks = bj.extremes.peaks_over_threshold(values, 0, run=0, per_year=10)
    mean, shape, scale = (axes.lines[0].get_xydata().T for axes in peaks.plot(figure=Figure()).axes)
    np.testing.assert_allclose(mean[1], [np.mean(values[values > at] - at) for at in mean[0]])
    np.testing.assert_allclose(shape[1], 0.2, atol=0.08)
    np.testing.assert_allclose(scale[1][:8], 2, rtol=0.1)


def run_example(name, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    return runpy.run_path(str(EXAMPLES / name))


@pytest.mark.slow
def test_the_seoul_study(external, monkeypatch, tmp_path, capsys):
    arguments = external("seoul_rain_1907_2021.csv"), "--quick", "--figure", tmp_path / "a.png"
    with pytest.warns(bj.BayesjaxWarning, match="1951"):
        windows = run_example("seoul_rainfall.py", monkeypatch, *arguments)["windows"]
    assert len(windows) == 19
    expected = [
        [80.71, 35.74, 0.484, 327.4],
        [84.07, 34.96, 0.630, 402.7],
        [81.06, 36.43, 1, 813.5],
    ]
    found = windows.loc[[1973, 1977, 1991], ["loc", "scale", "shape", "upper"]]
    np.testing.assert_allclose(found, expected, rtol=0.01)
    assert (
        "1973-2010, weak prior, regimes of 10+ years: P(no change) 0.9" in capsys.readouterr().out
    )
    assert (tmp_path / "a.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.optimised
def test_the_coverage_study(monkeypatch):
    rows = run_example("regime_coverage.py", monkeypatch, "--replicates", 4)["rows"]
    means = pd.DataFrame(rows).groupby(["fit", "case"]).mean()
    regime, halved = means.loc["current regime"], "location and scale halved"
    # Intervals of 95% miss more than 3 of 12 records once in 450 studies.
    assert regime["coverage"].mean() > 0.7
    assert regime["median / truth"].between(0.75, 1.33).all()
    assert means.loc[("stationary", halved), "coverage"] < 0.3
    assert regime.loc[halved, "P(change)"] > 0.9
    assert regime.loc["no change", "P(change)"] < 0.2
