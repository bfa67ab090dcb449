"""Covariates, trials and exposure are matched to the points by label."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import bayesjax as bj
from bayesjax._data.series import read_series
from bayesjax.changepoint._online.input import read_arrivals
from bayesjax.extremes._data.read import read_record

DAYS = pd.date_range("2000-01-20", periods=40, freq="45D", name="date")
Y = pd.Series(np.random.default_rng(0).gumbel(size=40), DAYS)
REGRESSION = bj.families.Regression()
READERS = {
    "series": lambda y, x: read_series(y, covariates=x).inputs.covariates["x"],
    "stream": lambda y, x: read_arrivals(y, None, REGRESSION, 0, covariates=x).inputs.covariates[
        "x"
    ],
    "extremes": lambda y, x: read_record(y, loc="x", covariates=x, per_year=8).covariates[0],
    "trend": lambda y, x: bj.fit_trend(y, regressors=x).to_dict()["data"]["regressors"]["x"],
}


def table(frequency, relabel=lambda periods: periods):
    """The squares of the periods' ordinals, for more years than the series has, shuffled."""
    periods = pd.period_range("1998", "2006-12-31", freq=frequency)
    x = pd.DataFrame({"x": periods.asi8**2.0}, relabel(periods))
    return x.sample(frac=1, random_state=0), DAYS.to_period(frequency).asi8 ** 2.0


TABLES = {
    "years": table("Y", lambda periods: periods.year),
    "years as text": table("Y", lambda periods: periods.astype(str)),
    "ends of years": table("Y", lambda periods: periods.end_time.normalize()),
    "years from October": table("Y-SEP"),
    "quarters as text": table("Q", lambda periods: periods.astype(str)),
    "packed months": table("M", lambda periods: periods.strftime("%Y%m").astype(int)),
    "middles of months": table("M", lambda periods: periods.start_time + pd.Timedelta(days=14)),
    "days as text": table("D", lambda periods: periods.strftime("%d %b %Y")),
    "noons": table("D", lambda periods: periods.start_time + pd.Timedelta(hours=12)),
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("labels", TABLES)
def test_covariates_are_matched_by_label(labels, reader):
    x, expected = TABLES[labels]
    for index in (DAYS, DAYS.strftime("%Y-%m-%d"), DAYS.tz_localize("Asia/Seoul")):
        np.testing.assert_array_equal(READERS[reader](Y.set_axis(index), x), expected)


@pytest.mark.parametrize("reader", READERS)
def test_every_container_of_covariates(reader):
    x, expected = TABLES["years"]
    x = x.rename_axis("year")
    for given in (
        x["x"],
        dict(x),
        x.to_xarray(),
        x["x"].to_xarray(),
        pl.from_pandas(x.reset_index()),
    ):
        np.testing.assert_array_equal(READERS[reader](Y, given), expected)
    for unlabelled in ({"x": expected}, pd.DataFrame({"x": expected})):
        np.testing.assert_array_equal(READERS[reader](Y, unlabelled), expected)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("y", "x", "message"),
    [
        (Y, Y.shift(1, "D"), "'x' has no row for 2000-01-20 and 39 more"),
        (Y, TABLES["years"][0]["x"].drop(2002), "no row for 2002-01-09"),
        (Y, pd.Series(1.0, pd.date_range("1999", periods=9, freq="YS-OCT")), "no row"),
        (Y, pd.Series(1.0, [2000, 2000, 2001, 2002, 2003, 2004]), "several rows for 2000"),
        (Y.set_axis(range(1966, 2006)), TABLES["noons"][0]["x"], "several rows for"),
        (Y.reset_index(drop=True), Y.set_axis(range(1, 41)), "no row for 0"),
        (Y.to_numpy(), Y[::-1], "not in order of time"),
        (Y, np.arange(39), "39 row.* for 40 point"),
        (Y, Y.mask(Y > 2, np.inf), "is inf at row"),
        (Y, ["a", "b"] * 20, "get_dummies"),
    ],
)
def test_misaligned_and_unusable_covariates_are_refused(y, x, message, reader):
    with pytest.raises((ValueError, TypeError), match=message):
        READERS[reader](y, {"x": x})


def test_yearly_covariates_serve_fractional_years_and_other_calendars():
    x = {"x": pd.Series([1, 2], [2000, 2001])}
    model_days = xr.date_range("2000-12-30", periods=2, calendar="360_day", use_cftime=True)
    for times in ([2000.9, 2001.0], model_days):
        assert read_series([0, 0], times=times, covariates=x).inputs.covariates["x"].tolist() == [
            1,
            2,
        ]


def test_columns_of_one_table_stay_together_when_times_replace_its_index():
    rows = pd.DataFrame({"t": [1, 2, 3], "y": [0, 0, 0], "n": [5, 6, 7]}, [2, 0, 1])
    for trials in (rows.n, rows.n.sort_index()):
        assert read_series(rows.y, times=rows.t, trials=trials).inputs.trials.tolist() == [5, 6, 7]


def test_row_numbers_are_never_taken_for_years_or_for_x():
    rows = pd.Series(np.arange(3000))
    days = pd.Series(0.0, pd.date_range("2001", periods=3000))
    doses = pd.Series(0.0, pd.Index(np.arange(3000) // 1000, name="dose"))
    for y in (days, doses):
        np.testing.assert_array_equal(read_series(y, trials=rows).inputs.trials, rows)
    for y in (days, pd.Series(0.0, [2001, 2002])):
        with pytest.raises(ValueError, match="no row for 2001"):
            read_series(y, trials=rows[1:])


def test_bare_values_of_a_stream_are_at_their_positions():
    x = pd.DataFrame({"x": np.arange(20.0)})
    for given, warned in ((x, 1), (x[7:9], 0), (x[7:9].reset_index(drop=True), 0)):
        arrivals = read_arrivals([0, 0], None, REGRESSION, 7, covariates=given)
        assert (arrivals.inputs.covariates["x"].tolist(), len(arrivals.warnings)) == (
            [7, 8],
            warned,
        )


def test_labels_in_single_precision_find_their_rows():
    y, trials = pd.Series([0, 0], np.float32([0.1, 0.2])), pd.Series([4, 5], [0.2, 0.1])
    assert read_series(y, trials=trials).inputs.trials.tolist() == [5, 4]


def test_unnamed_columns_booleans_and_single_numbers():
    inputs = read_series([1, 2], covariates=[[True, 3], [False, 4]], trials=9, exposure=0.5).inputs
    assert {name: x.tolist() for name, x in inputs.covariates.items()} == {
        "x0": [1, 0],
        "x1": [3, 4],
    }
    assert (inputs.trials.tolist(), inputs.exposure.tolist()) == ([9, 9], [0.5, 0.5])


@pytest.mark.parametrize(
    "row", [{"x0": 3, "x1": 4}, [3, 4], pd.Series({"x0": 3, "x1": 4}), pd.DataFrame([[3, 4]], [7])]
)
def test_one_point_of_a_stream_takes_a_row(row):
    covariates = read_arrivals(1.0, None, REGRESSION, 7, covariates=row).inputs.covariates
    assert {name: x.tolist() for name, x in covariates.items()} == {"x0": [3], "x1": [4]}


@pytest.mark.parametrize(
    "inputs", [{"trials": [1, 1.5]}, {"trials": [1, -1]}, {"exposure": [1, -1]}]
)
def test_impossible_trials_and_exposure(inputs):
    with pytest.raises(ValueError, match=r"at row 1; give .*numbers from 0 up"):
        read_series([0, 0], **inputs)


def test_missing_inputs_are_reported_where_there_is_a_value():
    x = Y.mask(DAYS[3] == DAYS).mask(DAYS[5] == DAYS, -999)
    coded, missing = read_series(Y, covariates={"x": x}).warnings
    assert "-999 of the covariate 'x' at row 5" in coded
    assert "'x' is missing at row 3" in missing
    assert not read_series(x.mask(x < -9), covariates={"x": x.dropna()}).warnings
