"""Every container gives, for each series, what the function for one series gives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesjax as bj
from bayesjax._data.batch.read import read_batch
from bayesjax._data.checks import holds_codes
from bayesjax._data.series import read_series
from bayesjax.changepoint._online.input import read_arrivals
from bayesjax.extremes._batch.maxima import ManyMaxima
from bayesjax.extremes._core.model import Layout

xr = pytest.importorskip("xarray")
pytestmark = [
    pytest.mark.filterwarnings("ignore:Neighbouring"),
    pytest.mark.usefixtures("searched_once"),
]

# Uneven, so that a batch which drops the dates gets other numbers.
DAYS = pd.DatetimeIndex(np.datetime64("2001-01-01") + np.r_[:15, 200:215], name="date")
MONTHS = pd.date_range("2001-01-01", periods=36, freq="MS", name="time")


def stepped(index=DAYS):
    values = np.random.default_rng(0).normal(size=(30, 3))
    values[10:, 0] += 9
    values[20:, 2] -= 9
    return pd.DataFrame(values, index, pd.Index(["a", "b", "c"], name="station"))


def maxima(index=MONTHS):
    values = np.random.default_rng(0).gumbel([50, 70, 90], 8, size=(len(index), 3))
    return pd.DataFrame(values, index, pd.Index(["a", "b", "c"], name="station"))


def assert_each_equals_detect(many, each, family="trend", **options):
    frame = many.to_frame()
    assert frame.index.tolist() == list(each)
    for row, series in enumerate(each.values()):
        post = bj.detect(series, family, **options)
        length = len(post.location_probs)
        np.testing.assert_allclose(
            many.location_probs[row, :length], post.location_probs, atol=1e-9
        )
        assert frame["labels"].iloc[row] == tuple(post.labels)
        assert frame["changepoints"].iloc[row] == tuple(post.changepoints)
        assert frame["change_prob"].iloc[row] == pytest.approx(1 - post.count_probs[0], abs=1e-9)


def assert_each_equals_fit(fits, frame):
    table = fits.to_frame()
    for name, column in frame.items():
        alone = bj.fit_extremes(column).return_level(2)["median"].item()
        assert table.loc[name, "return_level_2"] == pytest.approx(alone, rel=0.02)


def assert_read_as_monthly_maxima(data):
    """What the fits are made from."""
    options = dict.fromkeys(["minima", "per_year", "resolution"]) | {
        "positive": False,
        "zeros": False,
    }
    read = ManyMaxima(read_batch(data, None, for_one=""), Layout(), options, {})
    np.testing.assert_array_equal(read.chunk(np.arange(3), True, 36).values, maxima().T)
    assert read.per_year.tolist() == [12, 12, 12]
    assert not read.problems
    assert not read.doubtful.any()


CONTAINERS = {
    "frame": lambda frame: frame,
    "dict": lambda frame: dict(frame.items()),
    "list": lambda frame: [frame[name] for name in frame],
    "wide": lambda frame: frame.T,
    "wide with a column of names": lambda frame: frame.T.reset_index(),
    "column of dates": lambda frame: frame.reset_index(),
    "nullable": lambda frame: frame.astype("Float64"),
    "groupby": lambda frame: frame.stack().reset_index("station").groupby("station")[0],
    "polars": lambda frame: pytest.importorskip("polars").from_pandas(frame.reset_index()),
    "dataset": lambda frame: frame.to_xarray(),
    "variable of dates": lambda frame: frame.reset_index().to_xarray(),
    "time first": xr.DataArray,
    "time last": lambda frame: xr.DataArray(frame.T),
    "dask": lambda frame: pytest.importorskip("dask") and xr.DataArray(frame).chunk(station=2),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_keeps_its_names_and_dates(container):
    many = bj.detect_many(CONTAINERS[container](stepped()), "trend")
    assert_each_equals_detect(many, dict(stepped().items()))
    assert many.to_frame().loc["c", "labels"] == (DAYS[20],)
    assert many.to_xarray()["location_probs"].idxmax("date")[0] == DAYS[10]
    assert_read_as_monthly_maxima(CONTAINERS[container](maxima()))


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d %b %Y", "packed", "noleap"])
def test_dates_in_any_form_are_dates(form):
    def written(dates):
        dates = dates.rename("time")
        if form == "noleap":
            make = pytest.importorskip("cftime").DatetimeNoLeap
            return xr.CFTimeIndex([make(day.year, day.month, day.day) for day in dates])
        return dates.strftime("%Y%m%d").astype(int) if form == "packed" else dates.strftime(form)

    def grid(frame):
        return xr.DataArray(
            frame.to_numpy(), {"time": written(frame.index), "station": frame.columns}
        )

    many = bj.detect_many(grid(stepped()), "trend")
    np.testing.assert_allclose(
        many.location_probs, bj.detect_many(stepped(), "trend").location_probs
    )
    assert many.to_frame().loc["a", "labels"] == (written(DAYS)[10],)
    assert many.to_xarray().indexes["time"].equals(grid(stepped()).indexes["time"])
    assert_read_as_monthly_maxima(grid(maxima()))


def test_a_dict_gives_the_fits_of_an_array():
    fits = bj.fit_extremes_many(dict(maxima().items()), periods=2)
    plain = bj.fit_extremes_many(maxima().to_numpy().T, periods=2, per_year=12)
    np.testing.assert_allclose(fits.to_frame()["return_level_2"], plain.return_levels[:, 0, 0])


def test_the_blocks_in_a_year_follow_each_series_own_dates():
    frame = maxima()
    frame.loc[frame.index.month > 4, "b"] = np.nan
    frame.iloc[:12, 2] = np.nan
    assert_each_equals_fit(bj.fit_extremes_many(xr.DataArray(frame), periods=2), frame)


def test_a_dict_of_other_lengths_and_dates():
    each = {"short": stepped()["a"][:20], "late": stepped()["c"].shift(400, "D")}
    many = bj.detect_many(each, "trend")
    assert_each_equals_detect(many, each)
    found = many.to_xarray()
    assert found["labels"].sel(series="late") == each["late"].index[20]
    np.testing.assert_array_equal(found["time"].sel(series="late"), each["late"].index)
    assert found["time"].sel(series="short").isnull().sum() == 10


@pytest.mark.filterwarnings("ignore:The rows were sorted")
def test_an_unsorted_x_and_a_late_start():
    frame = stepped(pd.Index(np.arange(30) / 7, name="x")).sample(frac=1, random_state=0)
    frame.loc[frame.index < 0.5, "c"] = np.nan
    many = bj.detect_many(xr.DataArray(frame), "trend", dim="x")
    assert_each_equals_detect(many, dict(frame.items()))
    assert many.to_xarray()["location_probs"].idxmax("x")[0] == 10 / 7


@given(st.permutations(["time", "lat", "lon", "member"]), st.data())
def test_any_order_of_dimensions_is_read_without_a_copy(dims, data):
    sizes = {dim: data.draw(st.integers(1, 3)) for dim in dims}
    values = np.arange(np.prod([*sizes.values()]), dtype="f4").reshape(*sizes.values())
    array = xr.DataArray(values, {dim: 10.0 - np.arange(size) for dim, size in sizes.items()})
    batch = read_batch(array, None, for_one="")
    assert np.shares_memory(batch.values, values)
    taken = batch.take(np.arange(len(batch)))
    frame = batch.layout.to_frame({"first": taken[:, 0]})
    for row, place in enumerate(frame.index):
        alone = array.sel(dict(zip(frame.index.names, place, strict=True)))
        assert batch[row].to_dict() == alone.to_pandas().to_dict()
    back = batch.layout.to_xarray({"values": (("time",), taken)}, {})["values"]
    xr.testing.assert_equal(back.transpose(*dims), array)


def test_a_grid_keeps_its_coordinates_and_units_and_sets_empty_cells_aside():
    values = np.random.default_rng(0).gumbel(size=(2, 40, 3)) + 10 * np.arange(6).reshape(2, 1, 3)
    values[1, :, 0] = np.nan
    coords = {"lat": ("lat", [50, 40], {"units": "degrees_north"}), "year": range(1981, 2021)}
    coords["height"] = ("lon", "lat"), np.arange(6).reshape(3, 2)
    grid = xr.DataArray(values, coords, ("lat", "year", "lon"), attrs={"units": "mm"})
    with pytest.warns(bj.BayesjaxWarning, match=r"1 of 6 series .* \(lat=40, lon=0\)"):
        fits = bj.fit_extremes_many(grid.to_dataset(name="rain"), periods=[10, 100])
    found = fits.to_xarray()
    assert found["return_level"].dims == ("lat", "lon", "period")
    assert (found["return_level"].units, found["lat"].units) == ("mm", "degrees_north")
    assert "units" not in found["shape"].attrs
    np.testing.assert_allclose(found["loc"], [[0, 10, 20], [np.nan, 40, 50]], atol=0.5)
    assert "there are 0" in found["problem"].sel(lat=40, lon=0).item()
    row = fits.to_frame().loc[40, 2]
    assert row["height"] == 5
    assert row["return_level_100_upper"] == fits.return_levels[5, 1, 2]
    assert row["return_level_100_upper"] == found["return_level_upper"].sel(period=100)[1, 2]


def test_a_climate_models_file(external):
    pytest.importorskip("netCDF4")
    with xr.open_dataset(external("prsn_day_CanESM5.nc")) as snow:
        monthly = snow["prsn"][:, -2:, :2].resample(time="YS").max(keep_attrs=True)
    found = bj.fit_extremes_many(monthly, periods=2).to_xarray()["return_level"]
    alone = bj.fit_extremes(monthly[:, 1, 0]).return_level(2)["median"].item()
    assert found[1, 0].item() == pytest.approx(alone, rel=0.02)
    assert found.units == "kg m-2 s-1"


def test_a_dataarray_with_no_sign_of_time_is_read_like_an_array():
    rows = stepped().to_numpy().T
    expected = bj.detect_many(rows, "trend").location_probs
    np.testing.assert_array_equal(
        bj.detect_many(xr.DataArray(rows), "trend").location_probs, expected
    )
    for dims in [("well", "depth"), ("day", "sample"), ("year", "dayofyear")]:
        with pytest.warns(bj.BayesjaxWarning, match=f"along '{dims[1]}'.* dim="):
            many = bj.detect_many(xr.DataArray(rows, dims=dims), "trend")
        np.testing.assert_array_equal(many.location_probs, expected)


def test_times_that_are_not_the_dimensions_own_labels():
    values = stepped().to_numpy()
    bare = bj.detect_many(xr.DataArray(values, dims=("time", "well")), "trend").to_xarray()
    assert bare["labels"][0] == 10


@pytest.mark.parametrize("dim", [None, "obs", "date"])
@pytest.mark.parametrize("counted", [{}, {"obs": range(30)}])
def test_a_coordinate_of_times_serves_a_batch_and_one_series_alike(counted, dim):
    data = xr.DataArray(stepped().to_numpy(), {"date": ("obs", DAYS), **counted}, ("obs", "well"))
    many = bj.detect_many(data, "trend", dim=dim)
    assert_each_equals_detect(many, {well: data[:, well] for well in range(3)})
    assert many.to_frame()["labels"][0] == (DAYS[10],)
    assert read_series(data.T).index.equals(DAYS)
    assert read_arrivals(data[3, 0], None, bj.families.Normal(), 0).labels.tolist() == [DAYS[3]]


def test_a_time_of_each_station_is_not_the_time_of_its_points():
    grid = xr.DataArray(np.ones((3, 30)), {"time": ("well", DAYS[:3])}, ("well", "year"))
    assert read_batch(grid, None, for_one="").shape == (30,)


def test_a_series_named_like_a_time_stays_a_series():
    states = stepped(range(30)).set_axis(["KS", "MO", "NE"], axis=1)
    assert len(read_batch(states, None, for_one="")) == 3
    assert len(read_batch(states.assign(MO=range(1, 31)), None, for_one="")) == 2


def test_several_columns_in_each_series():
    each = {"p": stepped()[["a", "b"]], "q": stepped()[["c", "b"]].set_axis(["a", "b"], axis=1)}
    dataset = pd.concat(each, names=["site"]).to_xarray()
    many = bj.detect_many(each, "multivariate_normal")
    assert_each_equals_detect(many, each, "multivariate_normal")
    array = dataset.to_dataarray("variable")
    for data in (dataset, array, array.rename(variable="k").transpose("site", "date", "k")):
        found = bj.detect_many(data, "multivariate_normal")
        np.testing.assert_allclose(found.location_probs, many.location_probs, atol=1e-9)
        assert found.to_xarray()["location_probs"].dims == ("site", "date")
    with pytest.raises(ValueError, match="to_dataset"):
        bj.detect_many(array.rename(variable="k"), "multivariate_normal")


@pytest.mark.parametrize("code", [-999, 1e20, 9.96921e36])
@pytest.mark.parametrize("container", ["frame", "dict"])
@pytest.mark.parametrize("analyse", [bj.detect_many, bj.fit_extremes_many])
def test_a_code_gives_one_warning_that_names_the_series(analyse, container, code):
    frame = maxima(pd.RangeIndex(1991, 2021))
    frame.loc[1995, ["b", "c"]] = code
    with pytest.raises(bj.BayesjaxWarning, match="2 of 3 series") as caught:
        analyse(CONTAINERS[container](frame))
    text = str(caught.value)
    assert f"Series 'b': The value {code:g} at row 4 (1995)" in text
    assert f"missing={code:g}" in text
    assert text.endswith("See also 'c'.")


def test_the_screen_of_a_batch_finds_the_codes_of_each_series():
    pool = [np.nan, -999, -5, 0, 3, 50, 99, 100, 500, 999, 1e20]
    for shape in [(100, 3), (100, 12), (100, 4, 2)]:
        batch = np.random.default_rng(0).choice(pool, shape)
        alone = [bool(read_series(series).warnings) for series in batch]
        assert 0 < sum(alone) < 100
        assert holds_codes(batch).tolist() == alone


def test_many_series_with_one_fault_do_not_hide_another():
    rows = np.tile(maxima()["a"].to_numpy(), (60, 1))
    rows[:-1, :9], rows[-1, 3] = 50, -999
    with pytest.raises(bj.BayesjaxWarning, match=r"60 of 60 .* 9 of the 36 .* 59: The value -999"):
        bj.fit_extremes_many(rows)


def test_a_declared_fill_value_is_missing():
    frame = stepped()
    frame.iloc[3, 1] = np.nan
    coded = xr.DataArray(frame.fillna(-5), attrs={"_FillValue": -5})
    with pytest.warns(bj.BayesjaxWarning, match="_FillValue"):
        assert_each_equals_detect(bj.detect_many(coded, "trend"), dict(frame.items()))


def test_text_and_repeated_names_cost_only_their_own_series():
    frame = stepped().set_axis(["a", "a", "c"], axis=1).assign(note="dry")
    with pytest.warns(bj.BayesjaxWarning, match="1 of 4 series .* Series 'note'"):
        table = bj.detect_many(frame, "trend").to_frame()
    assert table["changepoints"].tolist() == [(10,), (), (20,), ()]
    assert table["ok"].tolist() == [True, True, True, False]
    assert "'dry'" in table.loc["note", "problem"]


def test_columns_of_several_levels_and_years_across():
    frame = stepped(pd.RangeIndex(1991, 2021))
    frame.columns = pd.MultiIndex.from_arrays([list("xxy"), list("abc")], names=["basin", "gauge"])
    for many in (
        bj.detect_many(frame, "trend"),
        bj.detect_many(frame.T.reset_index(), "trend", dim="columns"),
    ):
        assert many.to_frame().loc[("y", "c"), "labels"] == (2011,)
        assert many.to_xarray()["labels"].sel(basin="x", gauge="a") == 2001


LONG = stepped().stack().rename("flow")


@pytest.mark.parametrize(
    ("data", "dim", "message"),
    [
        (xr.DataArray(np.ones((9, 9, 9)), dims=list("xyz")), None, "name it with dim="),
        (xr.DataArray(stepped()), "time", "one of the dimensions"),
        (xr.DataArray(stepped()["a"]), "date", "for one series"),
        (xr.Dataset({"a": ("time", [1]), "b": (("x", "time"), [[1]])}), None, "same dimensions"),
        (np.ones((9, 9)), "time", "leave it out"),
        (stepped(), "time", "'index', 'columns'"),
        (stepped(pd.RangeIndex(1991, 2021)).T, None, "dim='columns'"),
        (stepped(range(30)).assign(year=2001, month=1), None, "year, month"),
        (LONG, None, r"unstack\('station'\)"),
        (LONG.to_frame(), None, r"unstack\('station'\)"),
        (LONG.reset_index(), None, r"pivot\(columns='station'"),
        ({"a": 1, "b": 2}, None, "single values"),
        ({}, None, "empty"),
    ],
)
@pytest.mark.parametrize("analyse", [bj.detect_many, bj.fit_extremes_many])
def test_a_batch_that_cannot_be_read_is_refused(analyse, data, dim, message):
    with pytest.raises(ValueError, match=message):
        analyse(data, dim=dim)


def test_block_minima_must_be_called_so():
    frame = maxima()
    frame.attrs["minima"] = True
    with pytest.warns(bj.BayesjaxWarning, match="3 of 3 series.*minima=True"):
        bj.fit_extremes_many(frame)
