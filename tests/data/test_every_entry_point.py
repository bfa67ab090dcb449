"""Each odd input through every entry point, against the clean input's result."""

import datetime
import functools
import io
import warnings

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesjax as bj

pytestmark = pytest.mark.usefixtures("searched_once")
PANEL = bj.datasets.load("us_macro")  # whose shape the tests of direction compile
MONTHS = pd.date_range("1991-01", periods=len(PANEL), freq="MS", name="time")
NOISE = np.random.default_rng(0).gumbel(size=len(MONTHS))
CLEAN = pd.Series(20 + NOISE + np.arange(len(MONTHS)) / 200, MONTHS, name="y")
QUICKLY = {"method": "importance", "draws": 2000}


def one_at_a_time(y):
    detector = bj.OnlineDetector()
    for row in range(14):
        detector.update(y[row : row + 1] if isinstance(y, xr.DataArray) else y.iloc[row : row + 1])
    return detector.update(y[14:] if isinstance(y, xr.DataArray) else y.iloc[14:]).log_evidence


def updated_trend(y):
    first, rest = (
        (y[:150], y[150:]) if isinstance(y, xr.DataArray) else (y.iloc[:150], y.iloc[150:])
    )
    return bj.fit_trend(first).update(rest).mean


def direction(y):
    others = PANEL.iloc[:, 1:].set_axis(y.get_index("time") if hasattr(y, "dims") else y.index)
    panel = others.to_xarray().assign(y=y) if hasattr(y, "dims") else others.assign(y=y.to_numpy())
    return bj.forecast_direction(panel, "y").scores


def through_a_file(y):
    table = bj.read_table(io.StringIO(y.to_csv(index_label="time")))
    return np.c_[(table.index - table.index[0]).days, table["y"]]


def as_batch(y):
    return y.expand_dims(station=1) if hasattr(y, "dims") else y.to_frame()


def peaks(y):
    found = bj.extremes.peaks_over_threshold(y, 22, run=31)
    return [found.years, *found.values]


SEQUENCES = {
    "detect": lambda y: bj.detect(y).log_evidence,
    "stream": lambda y: bj.OnlineDetector().update(y).log_evidence,
    "stream, a point at a time": one_at_a_time,
    "fit_trend": lambda y: bj.fit_trend(y).forecast(steps=14),
    "trend's update": updated_trend,
    "direction": direction,
    "detect_many": lambda y: bj.detect_many(as_batch(y)).log_evidence,
}
SAMPLES = {
    "fit_extremes": lambda y: bj.fit_extremes(y, loc="time", **QUICKLY).return_level(100),
    "block_maxima": bj.block_maxima,
    "peaks": peaks,
    "fit_extremes_many": lambda y: (
        bj.fit_extremes_many(as_batch(y), periods=[100], **QUICKLY).return_levels
    ),
}
ENTRY_POINTS = SEQUENCES | SAMPLES
LABELS = {
    "ISO": MONTHS.strftime("%Y-%m-%d"),
    "2001-01": MONTHS.strftime("%Y-%m"),
    "Jan 2001": MONTHS.strftime("%b %Y"),
    "15/01/2001": MONTHS.strftime("%d/%m/%Y"),
    "with a zone": MONTHS.strftime("%Y-%m-%dT00:00+09:00"),
    "200101": MONTHS.strftime("%Y%m").astype(int),
    "200101 as text": MONTHS.strftime("%Y%m"),
    "20010101.0": MONTHS.strftime("%Y%m%d").astype(float),
    "date objects": pd.Index([datetime.date(day.year, day.month, 1) for day in MONTHS]),
    "cftime": pd.Index([cftime.DatetimeJulian(day.year, day.month, 1) for day in MONTHS]),
}


def run(analyse, y):
    """The numbers, and the text of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bj.BayesjaxWarning)
        numbers = np.asarray(analyse(y), float)
    return numbers, [str(warning.message) for warning in caught]


@functools.cache
def clean(entry):
    return run(ENTRY_POINTS[entry], CLEAN)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("labels", LABELS)
def test_every_form_of_date_gives_the_result_of_real_dates(labels, entry):
    numbers, messages = run(ENTRY_POINTS[entry], CLEAN.set_axis(LABELS[labels]))
    np.testing.assert_allclose(numbers, clean(entry)[0], 1e-9)
    if (labels, entry) == ("15/01/2001", "stream, a point at a time"):
        assert "whether the day or the month comes first" in messages.pop(0)
    assert len(messages) == len(clean(entry)[1])


@pytest.mark.parametrize("labels", LABELS)
def test_a_file_gives_the_same_dates(labels):
    found = through_a_file(CLEAN.set_axis(LABELS[labels]))
    np.testing.assert_allclose(found, np.c_[(MONTHS - MONTHS[0]).days, CLEAN])


ORDERED = SEQUENCES | {
    "detect, by rows": lambda y: bj.detect(y, "normal"),
    "fit_current_regime": bj.extremes.fit_current_regime,
}


@pytest.mark.filterwarnings("ignore:The dates so far do not show")
@pytest.mark.parametrize("entry", ORDERED)
@pytest.mark.parametrize("labels", LABELS)
def test_dates_newest_first_are_refused_where_order_matters(labels, entry):
    with pytest.raises(ValueError, match="Times must rise"):
        ORDERED[entry](CLEAN.set_axis(LABELS[labels]).iloc[::-1])


@pytest.mark.parametrize("entry", ["block_maxima", "peaks"])
@pytest.mark.parametrize("labels", LABELS)
def test_blocks_and_peaks_take_any_order(labels, entry):
    shuffled = CLEAN.set_axis(LABELS[labels]).sample(frac=1, random_state=0)
    np.testing.assert_allclose(run(SAMPLES[entry], shuffled)[0], clean(entry)[0])


@pytest.mark.parametrize("entry", [*ENTRY_POINTS, "file"])
@pytest.mark.parametrize(
    ("code", "text"),
    [
        (-999, "-999"),
        (1e20, "1e+20"),
        (np.float32(9.96921e36), "9.96921e+36"),
        (-9.99e8, "-999000000"),
    ],
)
def test_a_code_for_a_missing_value_is_named_with_the_option(code, text, entry):
    y = CLEAN.mask(np.arange(len(CLEAN)) == 12, float(code))
    with pytest.raises(bj.BayesjaxWarning) as caught:  # the suite makes warnings errors
        ENTRY_POINTS.get(entry, through_a_file)(y)
    assert f"missing={text}" in str(caught.value)


def test_input_warnings_come_before_the_engine(monkeypatch):
    monkeypatch.setattr("bayesjax.changepoint._detect.by_recursion", None)
    with pytest.raises(bj.BayesjaxWarning, match="missing=-999"):
        bj.detect(CLEAN.mask(CLEAN > 24, -999))


@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_a_declared_fill_value_is_missing(entry):
    gap = np.arange(len(CLEAN)) == 12
    undecoded = CLEAN.mask(gap, -1.0).to_xarray().assign_attrs(_FillValue=-1.0)
    numbers, messages = run(ENTRY_POINTS[entry], undecoded)
    np.testing.assert_allclose(numbers, run(ENTRY_POINTS[entry], CLEAN.mask(gap))[0])
    assert "-1 is the data's _FillValue" in messages[0]


@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_a_guess_at_the_order_of_day_and_month_is_reported(entry):
    days = pd.to_datetime(
        [f"{year}-{month}-{month + 1}" for year in range(1950, 2020) for month in (1, 5, 9)]
    )
    y = CLEAN.set_axis(days[: len(CLEAN)].strftime("%d/%m/%Y"))
    with pytest.raises(bj.BayesjaxWarning, match="whether the day or the month comes first"):
        ENTRY_POINTS[entry](y)
