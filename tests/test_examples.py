"""The longer examples. Those that read an agency's file get a simulated one."""

import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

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
    assert (powers[-1] > powers[0] + 0.5).all()
    assert (tmp_path / "power.png").read_bytes().startswith(b"\x89PNG")


def test_the_sampler_benchmark_passes_two_right_samplers(run_example):
    printed = run_example("sampler_benchmark")
    assert printed.count("NUTS, 40,000 draws") == 2
    assert not re.search("wrong|disagree|stuck|unreliable", printed)


def hierarchical_posterior(series, noises, hazards):
    """On a grid, by a forward recursion in NumPy over segments of two points or more."""
    size, variance, odds = series.shape[1], noises[:, None, None] ** 2, hazards / (1 - hazards)
    sums, totals = {0: 0.0}, {0: 1.0}
    for end in range(2, size + 1):
        terms = []
        for start in (start for start in sums if start <= end - 2):
            part, count = series[:, start:end], end - start
            spread = variance + 9 * count
            squares = count * (part.var(axis=1) / variance + part.mean(axis=1) ** 2 / spread)
            logs = (count - 1) * np.log(variance) + np.log(spread)
            terms.append(sums[start] + np.log(odds)[:, None] - (squares + logs) / 2)
        totals[end] = odds * sum(totals[start] for start in sums if start <= end - 2)
        sums[end] = special.logsumexp(terms, axis=0)
    log_prior = stats.lognorm.logpdf(noises, 1)[:, None] + stats.beta.logpdf(hazards, 1, 9)
    return special.softmax((sums[size] - np.log(totals[size])[:, None]).sum(axis=2) + log_prior)


@pytest.mark.optimised
def test_nuts_over_a_shared_noise_and_a_hazard_matches_a_grid():
    ran = runpy.run_path(str(Path(__file__).parents[1] / "examples/hierarchical_changes.py"))
    axes = {"noise": np.linspace(0.5, 1, 60), "hazard": np.linspace(0.002, 0.2, 80)}
    chances = hierarchical_posterior(ran["series"], *axes.values())
    for axis, (name, nodes) in enumerate(axes.items()):
        weights, drawn = chances.sum(axis=1 - axis), np.asarray(ran["mcmc"].get_samples()[name])
        mean = weights @ nodes
        spread = np.sqrt(weights @ (nodes - mean) ** 2)
        assert drawn.mean() == pytest.approx(mean, abs=0.15 * spread)
        assert drawn.std() == pytest.approx(spread, rel=0.12)
