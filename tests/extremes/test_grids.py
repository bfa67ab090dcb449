"""From a grid to a map, on Dask too; and stations whose shapes are pooled."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import special, stats

import bayesjax as bj
from bayesjax._data.batch.inputs import split_inputs
from bayesjax._data.batch.read import read_batch
from bayesjax.extremes._batch import chunks
from bayesjax.extremes._batch.maxima import ManyMaxima
from bayesjax.extremes._core.model import Layout
from tests.extremes.grid import Grid, maxima

Warned = bj.BayesjaxWarning


def daily(calendar="noleap", years=12):
    days = xr.date_range("2001", str(2001 + years), calendar=calendar, inclusive="left")
    values = np.random.default_rng(0).exponential(size=(2, len(days), 3)).astype(np.float32)
    coords = {"lat": [50.0, 40.0], "time": days, "lon": [0.0, 5.0, 10.0]}
    return xr.DataArray(values, coords, name="rain", attrs={"units": "mm"})


@pytest.mark.filterwarnings("ignore::bayesjax.BayesjaxWarning")
@settings(max_examples=8)
@given(
    st.sampled_from(["standard", "360_day"]),
    st.sampled_from([{}, {"block": "season"}, {"months": [12, 1]}, {"blank": "zero"}]),
    st.booleans(),
    st.integers(50, 900),
)
def test_each_cells_blocks_are_those_of_its_series(calendar, options, minima, chunk):
    grid = daily(calendar, 3)[:, 20:]
    grid[0, 400:500, 1], grid[0, 9, 1], grid[1, :, 0] = np.nan, -999, np.nan
    options = {**options, "minima": minima, "missing": -999}
    found = bj.block_maxima(grid, **options)
    assert (found.dims, found.units) == (grid.dims, "mm")
    alone = bj.block_maxima(grid[0, :, 1], **options)
    np.testing.assert_array_equal(found[0, :, 1].dropna("time"), alone)
    lazy = bj.block_maxima(grid[:, ::-1].chunk(time=chunk, lon=2).to_dataset(), **options)
    assert lazy["rain"].chunks
    xr.testing.assert_identical(lazy["rain"].compute(), found)


def test_daily_values_on_dask_give_the_map_that_memory_gives():
    grid, largest = daily(), []
    grid[1, :, 0] = np.nan
    with pytest.warns(Warned, match=r"1 of 6 series .* \(lat=40, lon=0\)"):
        fits = bj.fit_extremes_many(grid, periods=[10, 100])
    alone = bj.fit_extremes(bj.block_maxima(grid[0, :, 2])).return_level(10)["median"].item()
    assert fits.return_levels[2, 0, 0] == pytest.approx(alone, rel=0.01)

    from dask.callbacks import Callback

    watch = Callback(posttask=lambda key, result, *_: largest.append(getattr(result, "size", 0)))
    with watch, pytest.warns(Warned, match=r"1 of 6 series .* \(lat=40, lon=0\)"):
        lazy = bj.fit_extremes_many(grid.chunk(time=1500, lon=1), dim="time", periods=[10, 100])
    xr.testing.assert_identical(lazy.to_xarray(), fits.to_xarray())
    assert 0 < max(largest) < grid.size / 3

    (axes,) = fits.plot(figure=Figure()).axes
    drawn, levels = axes.collections[0].get_array(), fits.to_xarray()["return_level"]
    np.testing.assert_array_equal(drawn.filled(np.nan), levels.sel(period=100).sortby("lat"))
    assert (axes.get_xlabel(), axes.child_axes[0].get_ylabel()) == ("lon", "return_level_100 (mm)")


def test_cells_with_covariates_of_their_own_and_zeros_equal_single_fits():
    years, rng = np.arange(1950, 2020), np.random.default_rng(0)
    warmth = xr.DataArray(
        rng.normal(size=(70, 3)) + np.arange(3), {"year": years, "cell": range(3)}
    )
    warmth[4, 2] = np.nan
    rain = (20 + warmth.fillna(0) + maxima(0.1, 70)[:, None]).where(years[:, None] % 7 > 0, 0)
    data, at = xr.Dataset({"rain": rain, "warmth": warmth}), {"warmth": [0, 2]}
    with pytest.warns(Warned, match="Series 2: The covariate 'warmth' has no finite value"):
        fits = bj.fit_extremes_many(data.chunk(cell=2), loc="warmth", zeros=True, periods=20, at=at)
    assert fits.ok.tolist() == [True, True, False]
    # With the covariate in the place of time, this fit is compiled already.
    alone = bj.fit_extremes(pd.Series(rain[:, 1], warmth[:, 1]), loc="time", zeros=True, per_year=1)
    found = fits.to_xarray().isel(cell=1)
    expected = alone.return_level(20, at=[0, 2])
    np.testing.assert_allclose(found["return_level"][:, 0], expected["median"], atol=0.03)
    np.testing.assert_allclose(found["return_level_upper"][:, 0], expected["upper"], atol=0.15)
    np.testing.assert_allclose(fits.mean[1, 1:], alone.summary()["mean"][1:], atol=0.01)
    assert fits.to_frame().loc[1, "return_level_20_warmth_2"] == found["return_level"][1, 0]


def test_a_cell_whose_covariate_gives_its_values_costs_only_itself():
    y, x = np.random.default_rng(0).gumbel(size=(2, 3, 30))
    x[0] = y[0]
    batch = read_batch(y, None, for_one="")
    options = dict.fromkeys(["minima", "per_year", "resolution"])
    options |= {"positive": False, "zeros": False, "loc": "x"}
    read = ManyMaxima(batch, Layout(loc=("x",)), options, split_inputs(batch, covariates={"x": x}))
    assert list(read.problems) == [0]


def test_seasons_without_snow_are_set_aside_at_once():
    seasons = pd.period_range("2001", periods=60, freq="Q")
    snow = pd.DataFrame({"a": np.exp(maxima(0, 60)) * (seasons.quarter < 3)}, seasons)
    with pytest.warns(Warned) as caught:
        fits = bj.fit_extremes_many(snow)
    assert "zeros=True" in fits.problems[0]
    assert "differ with the time of year" in str(caught[0].message)


def test_pooled_shapes_agree_with_a_grid():
    stations = np.array([maxima(shape, 30, seed) for seed, shape in enumerate([-0.2, 0.1, 0.5])])
    fits = bj.fit_extremes_many(stations, pool="shape", keep_fits=True)
    shapes, evidence = np.linspace(-0.91, 1.39, 70), []  # the grid cannot take a shape of 0
    for y in stations:
        grid = Grid(y, (-1.2, 1.4), (0.35, 2.8), shapes[[0, -1]], sizes=(40, 24, 70))
        evidence.append(grid.weights().reshape(-1, 70).sum(0) / stats.norm(0, 0.5).pdf(shapes))
    mean, sd = np.meshgrid(np.linspace(-0.8, 1.2, 120), np.arange(0.005, 1, 0.01))
    normals = special.softmax(stats.norm(mean, sd).logpdf(shapes[:, None, None]), axis=0)
    each = np.tensordot(evidence, normals, 1)
    weights = each.prod(axis=0) * stats.norm(0, 0.5).pdf(mean) * stats.norm(0, 0.25).pdf(sd)
    expected = (np.tensordot(evidence * shapes, normals, 1) / each * weights).sum(axis=(1, 2))
    np.testing.assert_allclose(fits.mean[:, 2], expected / weights.sum(), atol=0.006)
    for axis, name in [(mean, "mean"), (sd, "sd")]:
        median = np.quantile(axis, 0.5, weights=weights, method="inverted_cdf")
        assert fits.population.loc[name, "median"] == pytest.approx(median, abs=0.012)
    assert fits.fits[2].summary().loc["shape", "mean"] == pytest.approx(fits.mean[2, 2])
    with pytest.raises(ValueError, match="do not fix it"):
        bj.fit_extremes_many(stations, pool="shape", distribution="gumbel")


def test_a_retry_fits_one_series_and_not_its_padding(monkeypatch):
    def work(rows, real):
        return rows[real].tolist(), len(rows)

    assert list(chunks.in_chunks(work, np.array([7]), 1280)) == [([7], 51)]
    values = np.tile(np.append(maxima(0), [np.nan] * 26), (51, 1))
    chunk = chunks.Chunk(np.append(0, [-1] * 50), values, np.zeros((51, 0, 64)))
    fitted = chunks.fit_chunk(chunk, 0, 0, 1, {}, Layout(), 1280, "float64")
    assert np.flatnonzero(jax.device_get(fitted.draws.ess)).tolist() == [0]
    monkeypatch.setattr(chunks, "on_cpu", lambda: False)
    assert list(chunks.in_chunks(work, np.array([7]), 1280)) == [([7], 1)]
