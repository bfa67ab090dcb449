import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import bayesjax as bj
from bayesjax.extremes._core.coordinates import to_parameters
from bayesjax.extremes._core.model import Layout, build_model, in_user_units
from tests.extremes.grid import maxima


def test_fremantle_by_maximum_likelihood(external):
    sea = pd.read_csv(external("fremantle.csv"), index_col=0)["SeaLevel"]
    best = bj.fit_extremes(sea, loc="time").maximum_likelihood()
    loc, scale, shape, slope = best.estimates["estimate"]
    # Our time is 0 in 1897, and the reference's in 1896.
    np.testing.assert_allclose([loc - slope, scale, shape], [1.380, 0.124, -0.125], atol=5e-4)
    assert slope == pytest.approx(0.00203, abs=5e-6)
    assert best.log_likelihood == pytest.approx(49.913, abs=5e-4)
    expected = stats.genextreme(-shape, loc + slope * (2030 - 1897), scale).ppf(0.99)
    assert best.return_level(100, at=2030).item() == pytest.approx(expected)


def test_a_trend_agrees_with_plain_importance_sampling_in_scipy(rising):
    y, time = rising._forecaster.record.series.to_numpy(), np.arange(70)
    drawn = rising.sample(2000)
    proposal = stats.multivariate_t(drawn.mean(), 1.2 * drawn.cov(), df=5, seed=0)
    nodes = proposal.rvs(20_000)
    nodes = nodes[nodes[:, 1] > 0]
    loc, scale, shape, slope = nodes.T
    centre, unit = np.median(y), stats.median_abs_deviation(y)
    log_weights = (
        stats.genextreme.logpdf(y[:, None], -shape, loc + slope * time[:, None], scale).sum(axis=0)
        + stats.cauchy(centre, 3 * unit).logpdf(loc + slope * time.mean())
        + stats.cauchy(0, 3 * unit / time.std()).logpdf(slope)
        + stats.lognorm(1.5, scale=unit).logpdf(scale)
        + stats.norm(0, 0.5).logpdf(shape)
        - proposal.logpdf(nodes)
    )
    weights, summary = np.exp(log_weights), rising.summary()
    mean = np.average(nodes, axis=0, weights=weights)
    np.testing.assert_allclose((summary["mean"] - mean) / summary["sd"], 0, atol=0.04)
    assert rising.log_evidence == pytest.approx(np.log(weights.sum() / 20_000), abs=0.03)

    decade = stats.genextreme.cdf(9, -shape, loc + slope * np.arange(80, 90)[:, None], scale)
    expected = np.average(decade.prod(axis=0), weights=weights)
    assert rising.predict(years=10, at=2030).cdf(9) == pytest.approx(expected, abs=0.005)


def test_levels_for_a_stated_year(rising):
    pd.testing.assert_frame_equal(rising.return_level(), rising.return_level(at={"time": 2020}))
    rise = (rising.return_level(2, at=2070) - rising.return_level(2, at=1970))["median"].item()
    assert rise == pytest.approx(100 * rising.summary().loc["loc_time", "median"], rel=0.02)
    assert "at time 2020" in str(rising)
    series = rising._forecaster.record.series
    dated = series.set_axis(pd.to_datetime([f"{year}-07-02" for year in series.index]))
    np.testing.assert_allclose(
        bj.fit_extremes(dated, loc="time").return_level(at=2030), rising.return_level(at=2030), 0.01
    )


def test_at_takes_several_values(rising):
    table = rising.return_level([10, 100], at=[2000, 2050])
    assert table.index.names == ["time", "period"]
    pd.testing.assert_frame_equal(table.loc[2050], rising.return_level([10, 100], at=2050))
    assert rising.to_dict(at=[2000, 2050])["return_level"][-1]["time"] == 2050


def test_a_year_means_nothing_to_undated_maxima(rising):
    undated = bj.fit_extremes(rising._forecaster.record.series.to_numpy(), loc="time")
    with pytest.warns(bj.BayesjaxWarning, match="no dates.* 2030 is no calendar year"):
        undated.return_level(100, at=2030)
    with pytest.warns(bj.BayesjaxWarning, match="time 80 lies far outside the data's 1950 to"):
        rising.predict(at=80)
    pd.testing.assert_frame_equal(undated.return_level(at=80), rising.return_level(at=2030))


def test_what_at_cannot_mean(rising, fit):
    with pytest.raises(ValueError, match="no covariates"):
        fit.return_level(at=2030)
    with pytest.raises(ValueError, match="Unknown covariate 'soi'"):
        rising.return_level(at={"soi": 1})
    with pytest.raises(ValueError, match="whole number"):
        rising.predict(years=2.5)


@pytest.mark.parametrize("layout", [Layout(False, ("a",), ("b",)), Layout(True, (), ("b",))])
def test_with_scale_covariates_the_density_is_scipys_and_the_jacobian_is_right(layout, x64):
    rng, slopes = np.random.default_rng(0), len(layout.rows) - 3
    y, x = 10 + 3 * abs(maxima(0.1, 20)), rng.normal(5, 2, (slopes, 20))
    given = {name: dist.LogNormal() if name == "scale" else dist.Normal() for name in layout.names}
    free = np.array([-1.0, 1.5, 0.4, 0.2, -0.3])[layout.pareto : 3 + slopes]

    @jax.jit
    def evaluate(free):
        model = build_model(jnp.asarray(y), x, 1, 9.0, given, layout)

        def user(at):
            theta = to_parameters(model, at, True)[0]
            return in_user_units(theta, model.units, layout)[layout.pareto :]

        theta, log_jacobian = to_parameters(model, free, True)
        of_draws = model.log_likelihood(theta[:, None])[0] - 20 * jnp.log(model.units.unit)
        return user(free), jax.jacfwd(user)(free), model.log_prior(theta) + log_jacobian, of_draws

    values, jacobian, log_prior, log_likelihood = jax.device_get(evaluate(free))
    named = dict(zip(layout.names, values, strict=True))
    scale = named["scale"] * np.exp(named["log_scale_b"] * x[-1])
    if layout.pareto:
        points = stats.genpareto(named["shape"], 9, scale)
    else:
        points = stats.genextreme(-named["shape"], named["loc"] + named["loc_a"] * x[0], scale)
    assert log_likelihood == pytest.approx(points.logpdf(y).sum())
    priors = [stats.lognorm(1) if name == "scale" else stats.norm() for name in named]
    stated = sum(prior.logpdf(value) for prior, value in zip(priors, values, strict=True))
    assert log_prior == pytest.approx(stated + np.linalg.slogdet(jacobian)[1])
