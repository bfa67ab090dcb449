"""Labels as times: their spellings, their calendars and their order."""

import decimal
import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesjax as bj
from bayesjax._data.series import read_series
from bayesjax._data.times import read_labels
from bayesjax.cli._main import main
from bayesjax.trend import load_trend

NOISE = np.random.default_rng(0).normal(size=30)
DAYS = np.r_[0:15, 200:215]
DAILY = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%B %d, %Y", "%Y%m%d"]
MONTHLY = ["%Y-%m", "%b %Y", "%m/%Y", "%YM%m", "%Y%m"]


def in_calendar(calendar, start="2001", **options):
    return xr.date_range(start, calendar=calendar, use_cftime=True, **options)


@given(
    start=st.dates(pd.Timestamp("1700").date(), pd.Timestamp("2100").date()),
    steps=st.lists(st.integers(1, 40), min_size=2, max_size=20),
    layout=st.sampled_from(DAILY + MONTHLY),
    number=st.sampled_from([str, int, float]),
)
def test_spelled_dates_come_back_or_the_doubt_is_named(start, steps, layout, number):
    unit = "D" if layout in DAILY else "M"
    dates = pd.DatetimeIndex((np.datetime64(start, unit) + np.cumsum(steps)).astype("M8[s]"))
    text = dates.strftime(layout)
    labels = text.astype(number) if text[0].isdigit() else text
    timeline = read_labels(labels)
    assert timeline.index.equals(labels)
    if timeline.ambiguity:
        assert dates.day.max() <= 12
    else:
        assert timeline.stamps.tolist() == dates.tolist()
        table = bj.read_table(io.StringIO(pd.Series(1.0, text).to_csv(index_label="date")))
        assert table.index.tolist() == dates.tolist()


@given(
    start=st.integers(0, 3 * 10**7) | st.sampled_from([200001, 20010101]), size=st.integers(32, 99)
)
def test_a_counter_is_not_dates(start, size):
    series = read_series(np.zeros(size), times=start + np.arange(size), order="times")
    assert (series.times.tolist(), series.warnings) == (list(range(size)), ())


def test_a_counter_that_starts_like_months_stays_a_counter_in_a_stream():
    detector = bj.OnlineDetector()
    for count, value in enumerate(NOISE):
        update = detector.update(value, times=200001 + count)
    assert update.log_evidence == pytest.approx(bj.OnlineDetector().update(NOISE).log_evidence)


def test_a_stream_keeps_the_order_of_day_and_month_that_it_began_with():
    hours = pd.date_range("2001-02-01", periods=51, freq="h")
    text, y = hours.strftime("%d/%m/%Y %H:%M"), np.resize(NOISE, 51)
    detector = bj.OnlineDetector()
    with pytest.warns(bj.BayesjaxWarning, match="day or the month"):
        updates = [
            detector.update(y[rows], times=text[rows])
            for rows in np.split(np.arange(51), [24, 25, 48])
        ]
    expected = bj.OnlineDetector().update(y, times=hours).log_evidence
    assert updates[-1].log_evidence == pytest.approx(expected)


@pytest.mark.parametrize("layout", ["%Y.%m", "%y%m%d", "%Y%j", "%G-W%V"])
def test_dates_that_cannot_be_read_are_reported(layout):
    labels = pd.date_range("2020-11-02", periods=30, freq="7D" if "m" not in layout[-2:] else "MS")
    series = read_series(NOISE, times=labels.strftime(layout), order="times")
    assert "pandas.to_datetime" in series.warnings[0]


def test_a_line_with_a_gap_has_no_change_and_keeps_its_labels():
    text = (np.datetime64("2024-01-01") + DAYS).astype(str)
    line = pd.Series(DAYS + 0.1 * NOISE, text)
    post = bj.detect(line, "trend")
    assert post.count_probs[0] > 0.99
    assert "slope a day" in str(post)
    stepped = bj.detect(pd.Series(NOISE + 9 * (DAYS > 205), text), "normal")
    assert stepped.labels.tolist() == stepped.to_dict()["labels"] == ["2024-07-25"]


def test_a_trend_gives_packed_dates_back(tmp_path):
    months = pd.date_range("2001-05", periods=30, freq="MS")
    fit = bj.fit_trend(NOISE, times=months.strftime("%Y%m").astype(int), start=200107)
    fit.save(tmp_path / "fit.json")
    ahead = load_trend(tmp_path / "fit.json").update({200311: 1.0}).forecast(steps=2)
    assert ahead.index.tolist() == [200312, 200401]
    dated = bj.fit_trend(NOISE, times=months, start="Jul 2001").update(1.0)
    np.testing.assert_allclose(ahead, dated.forecast([200312, 200401]))
    with pytest.raises(ValueError, match="write them like 200310"):
        fit.forecast([200313])


def test_packed_months_that_were_saved_as_numbers_are_measured_in_months():
    months = pd.date_range("2001-05", periods=30, freq="MS").strftime("%Y%m").astype(int)
    stored = bj.fit_trend(NOISE, period=12).to_dict()
    stored["data"]["times"]["labels"] = months.tolist()
    np.testing.assert_allclose(load_trend(stored).mean, stored["mean"])


def test_a_stream_that_counted_its_text_dates_goes_on_counting(tmp_path):
    months = pd.date_range("2001", periods=30, freq="MS").strftime("%Y-%m")
    detector = bj.OnlineDetector()
    detector.update(NOISE[:20], times=[f"row {row}" for row in range(20)])
    detector.save(tmp_path / "state.npz")
    with np.load(tmp_path / "state.npz") as archive:
        arrays = dict(archive) | {"labels": months[:20].to_numpy(str)}
    np.savez(tmp_path / "state.npz", **arrays)
    update = bj.OnlineDetector.load(tmp_path / "state.npz").update(NOISE[20:], times=months[20:])
    assert update.log_evidence == bj.OnlineDetector().update(NOISE).log_evidence
    assert update.change_probs.index[-1] == months[20]


@pytest.mark.parametrize("start", ["0001", "2003", "2401"])
@pytest.mark.parametrize(
    ("calendar", "year"), [("noleap", 365), ("360_day", 360), ("all_leap", 366)]
)
def test_a_model_calendar_has_its_own_days_and_years(calendar, year, start):
    values = np.random.default_rng(0).gumbel(size=6 * year)
    days = xr.DataArray(values, {"time": in_calendar(calendar, start, periods=len(values))})
    np.testing.assert_array_equal(read_series(days, order="times").times, np.arange(len(values)))
    yearly = bj.block_maxima(days, coverage=1)
    assert yearly.to_dict() == dict(enumerate(values.reshape(6, -1).max(axis=1), int(start)))
    monthly = bj.block_maxima(days, block="month", coverage=1)
    np.testing.assert_array_equal(monthly, days.resample(time="MS").max())
    dated = bj.extremes.peaks_over_threshold(days, 1, run=2)
    counted = bj.extremes.peaks_over_threshold(days, 1, run=2, per_year=year)
    assert dated.years == counted.years == 6
    assert dated.values.index.tolist() == days.time.values[counted.values.index].tolist()


@pytest.mark.parametrize("step", ["6h", "D", "MS", "ME", "middles", "YS"])
@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_a_trend_goes_on_in_its_calendar(calendar, step):
    times = in_calendar(calendar, "0850-01-29", periods=34, freq=step.replace("middles", "MS"))
    times = times.to_numpy()[:-1] + np.diff(times) / 2 * (step == "middles")
    fit = load_trend(bj.fit_trend(NOISE, times=times[:30], start=times[1]).to_dict())
    assert fit.update(0.0).forecast(steps=2).index.tolist() == times[31:].tolist()
    assert fit.forecast([str(times[31])]).index[0] == times[31]


def test_a_slope_is_per_year_of_the_calendar():
    fit = bj.fit_trend(
        DAYS, times=in_calendar("360_day", periods=215)[DAYS], time_unit="year", noise_variance=1
    )
    assert fit.mean[1] == pytest.approx(360)


def test_decimals_are_numbers():
    times = [decimal.Decimal(text) for text in ("1.5", "2", "9")]
    assert read_series(np.zeros(3), times=times, order="times").times.tolist() == [0, 0.5, 7.5]


def test_an_x_in_no_order_is_sorted_with_its_inputs():
    x = np.array([0.3, 0.1, 0.3, 0.2])
    series = read_series([1, 2, 3, 4], times=x, order="times", trials=[5, 6, 7, 8])
    assert (series.values.tolist(), series.inputs.trials.tolist()) == ([2, 4, 1, 3], [6, 8, 5, 7])
    assert "positions refer to the sorted series" in series.warnings[0]


@pytest.mark.parametrize("start", [None, "auto"])
def test_a_trend_takes_repeated_x(start):
    x = np.tile(np.arange(10) / 2, 3)
    with pytest.warns(bj.BayesjaxWarning, match="sorted"):
        fit = bj.fit_trend(2 * x + NOISE / 10, times=x, start=start)
    expected = np.polyval(np.polyfit(x, 2 * x + NOISE / 10, 1), 5)
    ahead = fit.forecast(steps=1)
    assert ahead["mean"][5] == pytest.approx(expected, abs=0.1 if start else 1e-6)


@pytest.mark.parametrize("analyse", [bj.detect, bj.fit_trend])
def test_old_row_numbers_and_falling_years_are_not_sorted(analyse):
    with pytest.raises(ValueError, match="reset_index"):
        analyse(pd.Series(NOISE).sample(frac=1, random_state=0))
    with pytest.raises(ValueError, match=r"\[::-1\]"):
        analyse(pd.Series(NOISE, range(2020, 1990, -1)))


def test_falling_years_are_reported_where_numbers_are_only_names():
    with pytest.warns(bj.BayesjaxWarning, match="look like years"):
        bj.detect(pd.Series(NOISE, range(2020, 1990, -1)), "normal")


@pytest.mark.filterwarnings("ignore::bayesjax.BayesjaxWarning")
def test_stagnant_band_heights_bend_once(external, capsys):
    path = external("stagnant.csv")
    table = pd.read_csv(path)
    for post in (
        bj.detect(table.y, "trend", times=table.x),
        bj.detect(table.set_index("x"), "trend"),
    ):
        assert post.labels.tolist() == [0.11]  # the first x after the bend at 0.04
    main(["detect", str(path), "--time", "x"])
    assert "between 0.01 and 0.11" in capsys.readouterr().out
