import runpy
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import special, stats

from bayesjax.cli import main
from bayesjax.studies import run_study
from bayesjax.studies._ready.catalogue import ready_made
from benchmarks.references import weibull_location_probs
from tests.studies.ready import quick_compilation, settings, small_study, stored_data

EXAMPLES = Path(__file__).parents[2] / "examples"


def summary(name):
    table = small_study(name).summary(ready_made(name).truth)
    return table.set_axis(table.index.get_level_values("output"))


def data(name):
    rows = [stored_data(row) for _, row in small_study(name).table.iterrows()]
    return np.stack([row[0] if isinstance(row, tuple) else row for row in rows])


def assert_drawn_from(values, distribution):
    assert stats.kstest(values.ravel(), distribution.cdf).pvalue > 0.001


def assert_near(row, statistic, expected):
    assert abs(row[statistic] - expected) < 3.5 * row[f"{statistic}_se"]


def weibull_fit(y):
    shape, _, scale = stats.weibull_min.fit(y, floc=0)
    return shape, scale, stats.weibull_min.logpdf(y, shape, scale=scale).sum()


def test_weibull_against_scipy():
    series = data("weibull")
    assert_drawn_from(series[:, :14], stats.weibull_min(2, scale=1.5))
    assert_drawn_from(series[:, 14:], stats.weibull_min(1, scale=1.3))
    y, row = series[0], small_study("weibull").table.iloc[0]
    shapes, scales = np.meshgrid(np.linspace(0.1, 8, 400), np.geomspace(0.1, 50, 400))
    for name, part in {"first": y[:14], "second": y[14:], "pooled": y}.items():
        found = row[[f"{name}_shape_mle", f"{name}_scale_mle"]].astype(float)
        np.testing.assert_allclose(found, weibull_fit(part)[:2], rtol=1e-4)
        log_terms = stats.weibull_min.logpdf(part[:, None, None], shapes, scale=scales)
        weights = special.softmax(log_terms.sum(axis=0))  # even in log scale is the prior 1/a
        found = row[[f"{name}_shape_bayes", f"{name}_scale_bayes"]].astype(float)
        np.testing.assert_allclose(
            found, [np.sum(weights * x) for x in (shapes, scales)], rtol=1e-3
        )
    profile = [weibull_fit(y[:place])[2] + weibull_fit(y[place:])[2] for place in range(2, 24)]
    assert row["profile_place"] == 2 + np.argmax(profile)
    assert row["bayes_place"] == np.argmax(weibull_location_probs(y, 2))


def test_noncentral_t_against_enumeration():
    series, table = data("noncentral_t"), small_study("noncentral_t").table
    for segment, noncentrality in zip(np.split(series, 3, axis=1), [4, 7, 2], strict=True):
        assert_drawn_from(segment, stats.nct(4, noncentrality))
    y, nodes = series[0], np.linspace(0.025, 9.975, 200)
    terms = {size: stats.nct.pdf(y[:, None], size - 1, nodes) for size in range(3, 13)}

    def evidences(start, changes):
        ends = range(start + 3, 13) if changes else [15]
        for end in ends:
            own = terms[end - start][start:end].prod(axis=0).mean()
            yield from (own * rest for rest in evidences(end, changes - 1)) if changes else [own]

    by_count = np.array([0, *(np.mean(list(evidences(0, changes))) for changes in (1, 2, 3))])
    np.testing.assert_allclose(table["count_probs"][0], by_count / by_count.sum(), atol=1e-3)
    below = np.cumsum(terms[5][5:10].prod(axis=0))
    median = np.interp(0.5, below / below[-1], nodes + 0.025)
    assert table["noncentrality"][0][1] == pytest.approx(median, abs=2e-3)


@pytest.mark.slow
def test_bivariate_t_finds_its_changes_and_locations():
    centres = np.repeat(settings("bivariate_t")["locations"], 8, axis=0)
    distances = np.sum((data("bivariate_t") - centres) ** 2, axis=2)
    assert_drawn_from(distances / 2, stats.f(2, 7))
    found = summary("bivariate_t")
    assert (found.loc[["changes", "first_place", "second_place"], "hit_rate"] > 0.6).all()
    assert found.loc["exact", "mean"] > 0.5
    assert found.filter(like="location", axis=0)["coverage"].mean() > 0.85


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(
    ("name", "noise"), [("gev", stats.genextreme(-0.1)), ("student_t", stats.t(3))]
)
def test_a_change_in_heavy_tailed_noise(name, noise):
    design = ready_made(f"{name}_change")
    cell = design.complete({"n": 32, "place": 12, "shift": 3, "scale_ratio": 2})
    series = jax.vmap(lambda key: design.simulate(key, **cell))(
        jax.random.split(jax.random.key(0), 64)
    )
    assert_drawn_from(series[:, :12], noise)
    assert_drawn_from((series[:, 12:] - 3) / 2, noise)
    result = run_study(f"{name}_change", grid=[cell], replicates=32, progress=False)
    table = result.table
    assert table["bayes_detected"].mean() > 0.5
    assert ((table["bayes_place_lower"] <= 12) & (table["bayes_place_upper"] >= 12)).mean() > 0.85
    assert table["integration_error"].median() < 1e-2


def test_gev_intervals_cover():
    assert_drawn_from(data("gev"), stats.genextreme(-0.262, 84.34, 34.03))
    found = summary("gev")
    level = stats.genextreme.isf(0.01, -0.262, 84.34, 34.03)
    assert found.loc["return_level", "truth"] == pytest.approx(level)
    for name in ["return_level", "loc_median", "scale_median", "shape_median"]:
        assert abs(found.loc[name, "coverage"] - 0.95) < 3 * (0.95 * 0.05 / 128) ** 0.5


def test_trend_errors_match_closed_forms():
    found, noise = summary("trend"), 0.0206
    design, future = np.column_stack([np.ones(6), np.arange(6)]), np.array([1, 11])
    information = design.T @ design / noise
    assert_near(
        found.loc["least_squares_error"],
        "mse",
        noise + future @ np.linalg.solve(information, future),
    )
    cov = np.linalg.inv(information + 36 * np.eye(2))
    assert_near(found.loc["bayes_error"], "bias", future @ cov @ (36 * np.array([0, 0.16])))
    assert_near(found.loc["bayes_slope"], "variance", (cov @ information @ cov)[1, 1])


def test_a_random_walk_can_be_nowcast_but_not_forecast():
    found = summary("direction")
    assert found.loc["momentum_auc", "truth"] == 0.5
    assert_near(found.loc["momentum_auc"], "bias", 0)
    assert_near(found.loc["forecast_auc"], "mean", 0.5)
    assert found.loc["nowcast_auc", "mean"] > 0.7


@pytest.mark.parametrize(
    ("name", "grid", "message"),
    [
        ("noncentral_t", {"noncentralities": [(4, 7, 25)]}, "widen bounds"),
        ("bivariate_t", {"correlation": 1}, "between -1 and 1"),
        ("gev", {"period": 1}, "more than 1 block"),
        ("trend", {"level_range": [(6, 5)]}, "must rise"),
        ("direction", {"label": "up"}, "Unknown label"),
    ],
)
def test_impossible_settings_are_refused(name, grid, message):
    with pytest.raises(ValueError, match=message):
        run_study(name, grid=grid, replicates=1)


@quick_compilation()
def test_the_examples(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", "500", str(tmp_path / "places.png")])
    table = runpy.run_path(str(EXAMPLES / "weibull_simulation.py"))["table"]
    assert "of 60 lie within" in capsys.readouterr().out
    assert not table.loc[("first_shape_mle", "mse"), "within"]
    assert (tmp_path / "places.png").stat().st_size
    assert main(["sweep", str(EXAMPLES / "weibull_grid.toml"), "--replicates", "2"]) == 0
    assert "20 replicates in 10 cells" in capsys.readouterr().out
