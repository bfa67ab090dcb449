import numpy as np
import pandas as pd
import pytest

import bayesjax as bj
from bayesjax._data.containers import as_pandas

DAYS = pd.date_range("2020-01-01", periods=3, name="day")
FRAME = pd.DataFrame({"a": [1.0, np.nan, 3.0], "b": [4.0, 5.0, 6.0]}, DAYS)


def assert_same(converted, expected):
    assert converted.index.tolist() == expected.index.tolist()
    assert converted.index.name == expected.index.name
    np.testing.assert_array_equal(converted, expected)


def test_polars_keeps_its_times_names_and_nulls():
    pl = pytest.importorskip("polars")
    frame = pl.from_pandas(FRAME.reset_index()).with_columns(pl.col("day").cast(pl.Date))
    assert_same(as_pandas(frame), FRAME)
    assert list(as_pandas(frame.lazy())) == ["a", "b"]
    assert as_pandas(frame["a"]).name == "a"
    assert_same(as_pandas(pl.Series([1, None, 3])), FRAME["a"].reset_index(drop=True))
    assert as_pandas(pl.DataFrame({"y": [5], "Year": [2001]})).to_dict() == {"y": {2001: 5}}
    assert list(as_pandas(frame.drop("day"))) == ["a", "b"]
    with pytest.raises(ValueError, match="day, end"):
        as_pandas(frame.with_columns(end=pl.col("day")))


def test_xarray_keeps_its_coordinates():
    pytest.importorskip("xarray")
    data = FRAME.to_xarray().assign_coords(latitude=37.5)
    assert_same(as_pandas(data), FRAME)
    assert_same(as_pandas(data.expand_dims("station")), FRAME)
    assert_same(as_pandas(data["a"]), FRAME["a"])
    assert as_pandas(data["a"]).name == "a"
    assert_same(as_pandas(data.to_dataarray().T), FRAME)
    with pytest.raises(ValueError, match="dimensions"):
        as_pandas(data.expand_dims(station=2))


@pytest.mark.parametrize("library", ["polars", "xarray"])
def test_entry_functions_take_them_as_they_take_pandas(library, searched_once):
    def convert(data):
        if library == "xarray":
            return data.to_xarray()
        return pytest.importorskip("polars").from_pandas(data.reset_index()).lazy()

    nile, sea = bj.datasets.load("nile"), bj.datasets.load("port_pirie")
    days = pd.date_range("2000", "2004-12-31", name="date")
    rain = pd.Series(np.random.default_rng(0).exponential(3, len(days)), days, name="rain")
    for analyse, data in [
        (bj.detect, nile),
        (bj.fit_extremes, sea),
        (bj.block_maxima, rain),
        (lambda y: bj.extremes.peaks_over_threshold(y, 12), rain),
        (bj.fit_trend, sea),
        (bj.fit_trend(sea.iloc[:60]).update, sea.iloc[60:]),
    ]:
        assert str(analyse(convert(data))) == str(analyse(data))


@pytest.mark.parametrize("data", [FRAME, [1, 2], np.zeros(3), None])
def test_anything_else_is_untouched(data):
    assert as_pandas(data) is data
