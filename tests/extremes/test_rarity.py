"""Return periods, attribution, and the choice of a model."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesjax as bj
from bayesjax.extremes import compare
from tests.extremes.grid import Grid, gev_draws, maxima

ENDS = [0.5, 0.025, 0.975]


@settings(max_examples=6)
@given(st.floats(1.5, 1e4), st.booleans())
def test_a_return_period_undoes_a_return_level(fit, rain_fit, period, recurrence):
    for one in (fit, rain_fit):
        levels = one.return_level(period, mean_recurrence=recurrence).iloc[0]
        periods = one.return_period(levels, mean_recurrence=recurrence)
        found = np.diag(periods[["median", "upper", "lower", "predictive"]])
        np.testing.assert_allclose(found, period, rtol=0.01)


def test_levels_by_mean_recurrence(rain_fit):
    best = rain_fit.maximum_likelihood()
    scale, shape, rate = best.estimates["estimate"]
    found = best.return_level([1, 100], mean_recurrence=True)
    np.testing.assert_allclose(found, 30 + scale / shape * ((rate * found.index) ** shape - 1))
    assert found[100] == pytest.approx(106.3, abs=0.05)  # Coles (2001), section 4.4.1
    with pytest.raises(ValueError, match="mean_recurrence=True"):
        rain_fit.return_level(1)
    with pytest.raises(ValueError, match="does not reach the threshold"):
        rain_fit.return_period(20)


def test_attribution_of_a_shift_equals_scipys(rising):
    drawn = rising.sample(20_000)
    now, then = (
        stats.genextreme(-drawn["shape"], drawn["loc"] + years * drawn["loc_time"], drawn["scale"])
        for years in (70, 10)
    )
    table = rising.attribution(6, at=2020, against=1960)
    with np.errstate(all="ignore"):
        ratio = np.quantile(now.sf(6) / then.sf(6), ENDS, method="nearest")
    np.testing.assert_allclose(table.loc["probability_ratio"], ratio, rtol=0.03)
    np.testing.assert_allclose(
        table.loc["intensity_change"], np.quantile(60 * drawn["loc_time"], ENDS), 0.01
    )
    several = rising.attribution(6, against=[1960, 2020])
    pd.testing.assert_frame_equal(several.loc[2020, 1960], table)
    assert several.loc[2020, 2020]["upper"].tolist() == pytest.approx([1, 0])


def test_an_event_that_could_not_have_happened_has_an_infinite_ratio(fit):
    years = np.arange(1950, 2020)
    y = pd.Series(0.05 * (years - 1950) + maxima(-0.4, 70), years)
    bounded = bj.fit_extremes(y, loc="time")
    assert bounded.attribution(4.5, against=1950).loc["probability_ratio", "median"] == np.inf
    assert bounded.return_period(4.5, at=1950)["median"].item() == np.inf
    with pytest.warns(bj.BayesjaxWarning, match="under both conditions"):
        bounded.attribution(9, against=1950)
    with pytest.raises(ValueError, match="this fit has none"):
        fit.attribution(3, against=1950)


def test_the_published_attribution(external):
    table = pd.read_csv(external("attribution_example.csv"), index_col=0)
    prior, now = {"shape": dist.Normal(0, 0.15)}, table.loc[2022, "gmst"]
    fit = bj.fit_extremes(table["index"], loc="gmst", covariates=table[["gmst"]], prior=prior)
    found = fit.attribution(7.664, at={"gmst": now}, against={"gmst": now - 1.2})
    np.testing.assert_allclose(found, [[2.53, 1.26, 6.90], [1.47, 0.39, 2.55]], rtol=0.025)


def test_a_scale_fit_agrees_with_plain_importance_sampling_in_scipy():
    x = np.linspace(0, 1.3, 40)
    y = (50 + 12 * maxima(0.1, 40)) * np.exp(0.3 * x)
    fit = bj.fit_extremes(y, scale="x", covariates={"x": x}, fixed_dispersion=True)
    drawn = fit.sample(10_000)
    proposal = stats.multivariate_t(drawn.mean(), 1.2 * drawn.cov(), df=5, seed=0)
    nodes = proposal.rvs(10_000)
    loc, scale, shape, slope = nodes[nodes[:, 1] > 0].T
    growth, middle = np.exp(slope * x[:, None]), np.exp(slope * x.mean())
    centre, unit = np.median(y), stats.median_abs_deviation(y)
    weights = np.exp(
        stats.genextreme.logpdf(y[:, None], -shape, loc * growth, scale * growth).sum(axis=0)
        + stats.cauchy(centre / middle, 3 * unit / middle).logpdf(loc)
        + stats.lognorm(1.5, scale=unit / middle).logpdf(scale)
        + stats.norm(0, 0.5).logpdf(shape)
        + stats.norm(0, 1 / x.std()).logpdf(slope)
        - proposal.logpdf(nodes[nodes[:, 1] > 0])
    )
    mean = np.average([loc, scale, shape, slope], axis=1, weights=weights)
    np.testing.assert_allclose((fit.summary()["mean"] - mean) / fit.summary()["sd"], 0, atol=0.04)
    assert fit.log_evidence == pytest.approx(np.log(weights.sum() / 10_000), abs=0.03)

    found = fit.attribution(130, at={"x": 1.3}, against={"x": 0})
    each, ratio = gev_draws(fit, 10_000)[0], np.exp(1.3 * drawn["log_scale_x"])
    with np.errstate(all="ignore"):
        expected = [each.sf(130 / ratio) / each.sf(130), 130 - 130 / ratio, ratio]
    np.testing.assert_allclose(found["median"], np.nanmedian(expected, axis=1), rtol=0.02)


def test_the_gumbel_of_port_pirie():
    sea = bj.datasets.load("port_pirie")
    gumbel, gev = bj.fit_extremes(sea, distribution="gumbel"), bj.fit_extremes(sea)
    best = gumbel.maximum_likelihood()
    np.testing.assert_allclose(best.estimates["estimate"], [3.8694, 0.1949], atol=5e-5)
    assert best.log_likelihood == pytest.approx(4.218, abs=5e-4)
    assert bj.fit_extremes(sea, prior={"shape": dist.Delta(0.0)}).to_dict() == gumbel.to_dict()
    # Savage and Dickey: the Bayes factor is the shape's posterior density at 0 over its prior's.
    grid = Grid(sea.to_numpy(), (3.7, 4.05), (0.12, 0.35), (-0.5999, 0.6001), sizes=(24, 24, 41))
    factor = grid.weights().reshape(-1, 41).sum(axis=0)[20] / 0.03 / stats.norm(0, 0.5).pdf(0)
    table = compare({"gev": gev, "gumbel": gumbel})
    assert table.loc["gumbel", "probability"] == pytest.approx(factor / (1 + factor), abs=0.003)
    with pytest.raises(ValueError, match="differ in their values"):
        compare({"all": gev, "late": bj.fit_extremes(sea[1:])})
    with pytest.raises(ValueError, match="differ in their resolution"):
        compare({"exact": gev, "rounded": bj.fit_extremes(sea, resolution=0.01)})
    with pytest.raises(ValueError, match="shape is 0"):
        bj.fit_extremes(sea, distribution="gumbel", prior="hierarchical")


def test_the_summary_tells_of_an_implausible_shape_and_a_poor_fit(fit):
    assert fit.to_dict()["notes"] == []
    assert "infinite variance" in " ".join(str(bj.fit_extremes(maxima(1.0))).split())
    mixed = maxima(0, 60) + 8 * (np.arange(60) % 2)
    assert "fits the maxima poorly" in str(bj.fit_extremes(mixed))
    assert "poorly" in str(bj.fit_extremes(maxima(0.6, 60), distribution="gumbel"))


@pytest.mark.newest
def test_arviz_gets_each_values_likelihood_and_replicates():
    y = np.insert(np.exp(maxima(0.1)), [3, 9], 0)
    tree = bj.fit_extremes(y, zeros=True, positive=True).to_datatree()
    loc, scale, shape, zero = (draws.to_numpy().T for draws in tree.posterior.data_vars.values())
    each, wet = stats.genextreme(-shape, loc, scale), y > 0
    terms, logs = tree.log_likelihood["y"][0].to_numpy(), np.log(y[wet])
    np.testing.assert_allclose(terms[:, wet], each.logpdf(logs) - logs + np.log1p(-zero))
    np.testing.assert_allclose(terms[:, [3]], np.log(zero))
    below = (tree.posterior_predictive["y"] <= 2).mean()
    assert below == pytest.approx(np.mean(zero + (1 - zero) * each.cdf(np.log(2))), abs=0.005)
    np.testing.assert_array_equal(tree.observed_data["y"], y)
