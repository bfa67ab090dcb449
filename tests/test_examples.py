"""The longer examples. Those that read an agency's file get a simulated one."""

import re

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.slow


def test_the_rainfall_study_finds_no_change_in_steady_rain(run_example, tmp_path):
    days = pd.date_range("1973", "2011-12-31", name="date")
    rain = 40 * np.random.default_rng(0).weibull(0.8, len(days))
    pd.Series(rain.round(1), days, name="rain").to_csv(tmp_path / "rain.csv")
    figure = tmp_path / "rain.png"
    printed = run_example("seoul_rainfall", tmp_path / "rain.csv", "--quick", "--figure", figure)
    chances = np.array(re.findall(r"P\(no change\) (\S+);", printed), float)
    assert len(chances) == 2
    assert (chances > 0.5).all()
    assert figure.read_bytes().startswith(b"\x89PNG")


def test_the_oil_study_nowcasts_a_price_that_its_drivers_share(run_example, tmp_path):
    rng = np.random.default_rng(0)
    months = pd.date_range("1992", periods=312, freq="MS", name="date")
    steps = rng.normal(size=(312, 1)) + 0.3 * rng.normal(size=(312, 16))
    names = ["wti", *(f"driver_{number}" for number in range(15))]
    pd.DataFrame(100 + steps.cumsum(axis=0), months, names).to_csv(tmp_path / "panel.csv")
    printed = run_example("oil_price_direction", tmp_path / "panel.csv", "--variant", "pca 3")
    *_, nowcast, forecast = map(float, re.search(r"pca 3 (.*)", printed)[1].split())
    assert nowcast > max(forecast, 0.9)


def test_the_power_study_draws_curves_that_rise(run_example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = run_example("power_study")
    powers = np.array(re.findall(r"power +(\S+)", printed), float).reshape(5, 2)
    assert (powers[0] < 0.3).all()
    assert (powers[-1] > 0.9).all()
    assert (tmp_path / "power.png").read_bytes().startswith(b"\x89PNG")


def test_the_sampler_benchmark_passes_two_right_samplers(run_example):
    printed = run_example("sampler_benchmark")
    assert printed.count("NUTS, 40,000 draws") == 2
    assert not re.search("wrong|disagree|stuck|unreliable", printed)
