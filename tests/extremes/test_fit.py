import functools
import json

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import bayesjax as bj
from bayesjax.extremes import Hierarchical, _sampling
from bayesjax.extremes._data.read import read_record
from tests.extremes.grid import Grid, maxima, weak_priors

METHODS = ["auto", "nuts", "metropolis"]
# By first year: mean loc, scale and shape; the predictive's mode, median, interval and P(> 301.5).
SEOUL = {
    1973: [80.71, 35.74, 0.484, 67.2, 94.6, 30.0, 327.4, 0.0568],
    1977: [84.07, 34.96, 0.630, 68.1, 98.0, 34.9, 402.7, 0.0766],
    1991: [81.06, 36.43, 1.000, 60.8, 96.4, 25.8, 813.5, 0.1266],
}


@functools.cache
def gridded(shape):
    y = maxima(shape, 40, seed=1)
    grid = Grid(y, (-1, 1), (0.45, 2.4), (shape - 0.75, shape + 0.9))
    return y, *grid.moments(), grid.log_evidence()


@pytest.mark.parametrize("shape", [-0.8, 0.5])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_agrees_with_a_grid(method, shape):
    y, mean, sd, log_evidence = gridded(shape)
    fit = bj.fit_extremes(
        y, method=method, draws={"nuts": 12_000, "metropolis": 40_000}.get(method)
    )
    np.testing.assert_allclose((fit.summary()["mean"] - mean) / sd, 0, atol=0.06)
    np.testing.assert_allclose(fit.summary()["sd"], sd, rtol=0.05)
    if method == "auto":
        assert fit.method == "importance"
        assert fit.log_evidence == pytest.approx(log_evidence, abs=0.02)
    else:
        assert fit.diagnostics.divergences == 0
        assert fit.to_datatree().posterior["shape"].mean() == pytest.approx(mean[2], abs=0.02)


@pytest.mark.parametrize(
    "method", ["auto", *(pytest.param(name, marks=pytest.mark.slow) for name in METHODS[1:])]
)
def test_seouls_windows(july, method):
    for start in SEOUL if method == "auto" else [1991]:  # the hardest
        expected = SEOUL[start]
        fit = bj.fit_extremes(july.loc[start:2010], prior="hierarchical", method=method)
        mean, predictive = fit.summary()["mean"].to_numpy(), fit.predictive
        np.testing.assert_allclose(mean[:2], expected[:2], rtol=0.01)
        assert mean[2] == pytest.approx(expected[2], abs=0.02)
        np.testing.assert_allclose([predictive.mode(), predictive.median()], expected[3:5], 0.01)
        np.testing.assert_allclose([*predictive.hpd(), predictive.sf(301.5)], expected[5:], 0.03)


def test_other_hierarchical_settings_agree_with_a_grid():
    y = 5 + 2 * maxima(0.3)
    prior = Hierarchical(scale_prior=(4, 3), shape_prior=(5, 0.1), loc_mean=3, loc_spread=0.7)
    flat = stats.uniform(0, 10)
    priors = flat, stats.invgamma(4, scale=3), stats.gamma(5, scale=0.1)
    grid = Grid(y, (3.5, 7), (0.8, 4), (0.01, 1.2), priors=priors)
    grid.log_prior += stats.norm(3, 0.7 * grid.nodes[1]).logpdf(grid.nodes[0]) + np.log(10)
    fit = bj.fit_extremes(y, prior=prior)
    np.testing.assert_allclose(fit.summary()["mean"], grid.moments()[0], atol=0.005)
    assert fit.log_evidence == pytest.approx(grid.log_evidence(), abs=0.01)


@pytest.mark.parametrize("width", [0.5, 1e-4])
@pytest.mark.newest
def test_numpyro_priors_agree_with_a_grid_even_where_the_first_attempt_fails(width):
    y = 50 + 3 * maxima(0.3)
    given = {"loc": dist.Normal(51.0, width), "shape": dist.Uniform(-0.25, 0.25)}
    priors = stats.norm(51, width), weak_priors(y)[1], stats.uniform(-0.25, 0.5)
    ends = -0.25 + 0.25 / 44, 0.25 - 0.25 / 44
    grid = Grid(y, (51 - 6 * width, 51 + 6 * width), (1.5, 7), ends, priors=priors)
    fit, (mean, sd) = bj.fit_extremes(y, prior=given), grid.moments()
    np.testing.assert_allclose((fit.summary()["mean"] - mean) / sd, 0, atol=0.03)
    assert fit.log_evidence == pytest.approx(grid.log_evidence(), abs=0.02)


def test_failed_checks_lead_to_nuts_or_to_a_warning(monkeypatch):
    honest = _sampling._importance_sample

    def heavy_tailed(model, key, draws, anchored):
        return honest(model, key, draws, True)._replace(pareto_k=np.float64(0.9))

    monkeypatch.setattr(_sampling, "_importance_sample", heavy_tailed)
    monkeypatch.setitem(_sampling.DEFAULT_DRAWS, "nuts", 12_000)
    y, mean, sd, _ = gridded(0.5)
    fit = bj.fit_extremes(y)
    assert fit.method == "nuts"
    np.testing.assert_allclose((fit.summary()["mean"] - mean) / sd, 0, atol=0.06)
    with pytest.warns(bj.BayesjaxWarning, match="Pareto k is 0.90"):
        assert bj.fit_extremes(y, method="importance").warnings


def test_divergences_are_reported(monkeypatch):
    honest = _sampling._nuts

    def marked(*arguments):
        chains = honest(*arguments)
        return chains._replace(info=chains.info._replace(diverged=chains.info.evaluations > 3))

    monkeypatch.setattr(_sampling, "_nuts", marked)
    with pytest.warns(bj.BayesjaxWarning, match="diverged"):
        assert bj.fit_extremes(maxima(0), method="nuts", draws=12_000).diagnostics.divergences


@pytest.mark.parametrize(("origin", "unit"), [(5000, 800), (1e9, 1), (0, 1e-150), (0, 1e150)])
def test_units_change_nothing(fit, origin, unit):
    moved = bj.fit_extremes(origin + unit * maxima(0.1))
    np.testing.assert_allclose(moved.summary().loc["shape"], fit.summary().loc["shape"], atol=1e-5)
    np.testing.assert_allclose((moved.return_level() - origin) / unit, fit.return_level(), 1e-5)
    assert moved.summary().loc["loc", "sd"] / unit == pytest.approx(
        fit.summary()["sd"]["loc"], 1e-5
    )
    assert moved.log_evidence + 38 * np.log(unit) == pytest.approx(fit.log_evidence, abs=1e-4)
    shapes = [one.maximum_likelihood().estimates.loc["shape"] for one in (moved, fit)]
    np.testing.assert_allclose(*shapes, atol=1e-5)


def test_minima_mirror_maxima(fit):
    low = bj.fit_extremes(-maxima(0.1), minima=True)
    np.testing.assert_allclose(low.summary()["mean"] * [-1, 1, 1], fit.summary()["mean"])
    mirrored = -low.return_level()[["median", "upper", "lower", "predictive"]]
    np.testing.assert_allclose(mirrored, fit.return_level(), rtol=1e-8)
    assert low.predictive.cdf(-2) == pytest.approx(fit.predictive.sf(2))
    assert low.predictive.quantile(0.1) == pytest.approx(-fit.predictive.quantile(0.9))
    assert low.predictive.mode() == pytest.approx(-fit.predictive.mode())
    days = pd.date_range("2000", "2010", inclusive="left")
    minima = bj.block_maxima(pd.Series(np.sin(range(len(days))), days), minima=True)
    with pytest.raises(ValueError, match="minima=True"):
        bj.fit_extremes(minima)


def test_gaps_order_and_the_x64_flag_change_nothing_and_new_lengths_do_not_compile(
    fit, compilations
):
    gappy = np.insert(maxima(0.1)[::-1], [3, 9], np.nan)
    np.testing.assert_allclose(bj.fit_extremes(gappy).summary(), fit.summary(), atol=1e-8)
    assert not jax.config.jax_enable_x64
    with jax.enable_x64(True):
        np.testing.assert_array_equal(bj.fit_extremes(maxima(0.1)).summary(), fit.summary())
    for size in (5, 70, 300):
        assert bj.fit_extremes(maxima(0, size)).ess > 1000
    assert not compilations
    assert not bj.fit_extremes(gappy, seed=1).summary().equals(fit.summary())


def test_monthly_maxima_give_levels_in_years():
    gumbel = stats.gumbel_r.ppf((np.arange(1200) + 0.5) / 1200)
    months = pd.Series(gumbel, pd.period_range("1871-01", periods=1200, freq="M"))
    fit = bj.fit_extremes(months)
    assert fit.return_level(100)["median"].item() == pytest.approx(7.085056, abs=0.03)
    assert read_record(gumbel, per_year=12).per_year == 12
    exact = fit._forecaster._replace(theta=np.zeros((3, 1)), weights=np.ones(1))
    exact = exact._replace(units=exact.units._replace(centre=0.0, unit=1.0))
    assert exact.predictive(1, None).quantile(0.99) == pytest.approx(7.085056, abs=1e-6)
    summers = months[months.index.month.isin([6, 7, 8])][::-1][:30]
    assert "30 maxima, 3 a year" in str(bj.fit_extremes(summers))


def test_maximum_likelihood_of_port_pirie():
    best = bj.fit_extremes(bj.datasets.load("port_pirie")).maximum_likelihood()
    np.testing.assert_allclose(best.estimates["estimate"], [3.8748, 0.1981, -0.050], atol=2e-4)
    # The standard errors in Coles (2001), section 3.4.1.
    np.testing.assert_allclose(best.estimates["se"], [0.028, 0.020, 0.098], atol=5e-4)
    assert best.return_level(100).item() == pytest.approx(4.688, abs=5e-4)


def test_maximum_likelihood_of_seoul(july):
    seoul = bj.fit_extremes(july.loc[:2010]).maximum_likelihood().estimates["estimate"]
    np.testing.assert_allclose(seoul, [84.34, 34.03, 0.262], rtol=4e-4)


def test_a_likelihood_without_a_maximum_is_refused():
    with pytest.raises(ValueError, match="no maximum"):
        bj.fit_extremes(maxima(-1.5)).maximum_likelihood()


def test_peaks_of_englands_rain(rain_fit):
    best = rain_fit.maximum_likelihood()
    assert rain_fit.to_dict()["size"] == 152
    np.testing.assert_allclose(best.estimates["estimate"][:2], [7.44, 0.184], atol=1e-3)
    years, excess = 17531 / 365, rain_fit._forecaster.record.series.to_numpy() - 30
    scale, shape = np.meshgrid(np.linspace(4, 13, 50), np.linspace(-0.2, 0.8, 40))
    log_weights = stats.genpareto(shape, scale=scale).logpdf(excess[:, None, None]).sum(axis=0)
    log_weights += stats.lognorm(1.5, scale=np.median(excess)).logpdf(scale) - 2 * shape**2
    weights = np.exp(log_weights) / np.exp(log_weights).sum()
    means = [(weights * scale).sum(), (weights * shape).sum(), 152.5 / years]
    np.testing.assert_allclose(rain_fit.summary()["mean"], means, rtol=3e-3)

    level = rain_fit.return_level(100)["predictive"].item()
    each = stats.genpareto(shape, 30, scale).sf
    assert (weights * (1 - (1 + each(level) / years) ** -152.5)).sum() == pytest.approx(0.01, 0.01)
    assert rain_fit.predictive.sf(50) == pytest.approx((weights * each(50)).sum(), rel=0.01)
    assert rain_fit.predictive.mode() == 30
    assert rain_fit.predictive.hpd(0.9) == pytest.approx((30, rain_fit.predictive.quantile(0.9)))
    with pytest.raises(ValueError, match=r"once in 1\.04 years"):
        rain_fit.return_level(1.02)


def test_the_report(fit):
    values = json.loads(json.dumps(fit.to_dict(periods=[20]), allow_nan=False))
    assert values["format_version"] == 1
    assert values["return_level"] == [{"period": 20, **fit.return_level(20).loc[20]}]
    assert values["summary"]["shape"]["mean"] == fit.summary().loc["shape", "mean"]
    assert "GEV fit to flow: 38 maxima, 1 a year, 1980 to 2017" in str(fit)
    assert "drift" not in str(fit)
    assert "drift" in str(bj.fit_extremes(maxima(0) + np.arange(38)))
    drawn, summary = fit.sample(8000), fit.summary()
    np.testing.assert_allclose((drawn.mean() - summary["mean"]) / summary["sd"], 0, atol=0.04)


@pytest.mark.parametrize(
    ("y", "message"),
    [([*maxima(0), -999], "-999 at row 38"), ([*maxima(0, 20).round(), *[1] * 4], "equal [01],")],
)
def test_doubtful_data_get_a_warning(y, message):
    with pytest.warns(bj.BayesjaxWarning) as caught:
        fit = bj.fit_extremes(y, method="importance")
    assert caught[0].filename == __file__
    assert pd.Series(fit.warnings).str.contains(message).any()


Y = maxima(0)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (Y[:4], {}, "at least 5 maxima, but there are 4"),
        ([], {}, "there are 0"),
        ([np.nan] * 9, {}, "there are 0"),
        ([3.0] * 20, {}, "all 3, and constant"),
        ([*Y, np.inf], {}, "row 38 is inf"),
        ([*Y, "a"], {}, "not a number"),
        (np.ones((9, 9)), {}, "fit_extremes_many"),
        (pd.Series(Y, pd.date_range("2000", periods=38)), {}, "block_maxima"),
        (pd.Series(Y, 2000 + np.arange(38) / 12), {}, "give per_year"),
        (pd.Series(Y, pd.date_range("2000", periods=38).astype(str)), {}, "block_maxima"),
        (pd.Series(Y, [f"week {n} of 2000" for n in range(38)]), {}, "not be read as times"),
        (pd.Series(Y, pd.MultiIndex.from_product([range(19), [1, 2]])), {}, "several levels"),
        (pd.Series(Y, range(5, 43)), {"per_year": 12, "loc": "time"}, "time has no unit"),
        (Y, {"prior": "hierarchal"}, "did you mean 'hierarchical'"),
        (Y, {"prior": {"xi": dist.Normal()}}, "Unknown parameter 'xi'"),
        (Y, {"prior": {"scale": dist.Normal()}}, "allows negative"),
        (Y, {"prior": dist.Normal()}, "dict of NumPyro"),
        (Y, {"method": "mle"}, "maximum_likelihood"),
        (Y, {"per_year": 0}, "per_year must be positive"),
        (Y, {"minima": "yes"}, "True or False"),
        (Y, {"loc": "soi"}, "Unknown covariate"),
        (Y, {"loc": dist.Normal()}, "priors go in prior="),
        (Y, {"covariates": {"a": Y}}, "No covariate is used"),
        (Y, {"loc": "a", "covariates": {"a": Y}}, "exactly"),
        (Y, {"scale": "a", "covariates": {"a": np.ones(38)}}, "constant"),
        (Y, {"loc": "a", "covariates": {"a": Y[:5]}}, "has 5 row"),
        (Y, {"loc": "a", "covariates": {"a": [np.nan, *range(37)]}}, "value at row 0"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bj.fit_extremes(data, **options)


@pytest.mark.parametrize("period", [1, 0.5, -10, np.nan, np.inf, [], "long"])
def test_impossible_periods(fit, period):
    with pytest.raises((TypeError, ValueError), match=r"[Rr]eturn period"):
        fit.return_level(period)
