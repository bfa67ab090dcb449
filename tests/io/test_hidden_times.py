"""Times and numbers that are easy to take for something else."""

import datetime

import pandas as pd
import pytest

import bayesjax as bj
from tests.io.test_twins import read, workbook

YEARS = [2001, 2002, 2003]
DAYS = list(pd.date_range("2020-01-13", periods=3))
MONTHS = list(pd.date_range("2019-12", periods=3, freq="MS"))
QUARTERS = list(pd.date_range("2019-10", periods=3, freq="QS"))
HOURS = list(pd.date_range("2020-01-13", periods=3, freq="h"))
VALUES = [5, 1.5, 7]


def newest_first(header, row, times):
    rows = [row.format(t=time, y=value) for time, value in zip(times, VALUES, strict=True)]
    return "\n".join([header, *rows[::-1]])


FILES = {
    "after a station": (newest_first("STN;MESS_DATUM;y", "44;{t:%Y%m%d};{y}", DAYS), DAYS),
    "after a name, no header": (newest_first("", "Seoul,{t},{y}", YEARS), YEARS),
    "years come last": (newest_first("y,Water Year", "{y},{t}", YEARS), YEARS),
    "days come last": (newest_first("y,stamp", "{y},{t:%Y%m%d}", DAYS), DAYS),
    "a countdown": (newest_first("t,y", "{t},{y}", [1, 2, 3]), [1, 2, 3]),
    "month.year": (newest_first("Periode;y", "{t:%m.%Y};{y}", MONTHS), MONTHS),
    "seconds": (newest_first("time,y", "{t:%Y%m%d%H%M%S},{y}", HOURS), HOURS),
    "weekdays": (newest_first("seen,y", '"{t:%A, %B %d, %Y}",{y}', DAYS), DAYS),
    "quarters": (newest_first("Year,Quarter,y", "{t.year},{t.quarter},{y}", QUARTERS), QUARTERS),
    "from R": ('"year" "y"\n"1" 2003 7\n"2" 2002 1.5\n"3" 2001 5\n', YEARS),
    "a sheet's day and clock": (
        workbook(
            a=[
                ["Date", "Time", "y"],
                *([DAYS[0], datetime.time(hour), y] for hour, y in enumerate(VALUES)),
            ]
        ),
        HOURS,
    ),
    "an unnamed index of years": (pd.DataFrame({"y": VALUES}, YEARS)[::-1].to_parquet(), YEARS),
}


@pytest.mark.parametrize("name", FILES)
def test_the_times_are_found_and_put_in_order(name):
    content, times = FILES[name]
    table = read(content)
    assert table.index.tolist() == times
    assert table.to_numpy().tolist() == [[value] for value in VALUES]


@pytest.mark.parametrize(
    ("times", "layout", "first"),
    [
        ("30012020 31012020 01022020", "%d%m%Y", "2020-01-30"),
        ("01302020 01312020 02012020", "%m%d%Y", "2020-01-30"),
        ("991230 991231 000101", "%y%m%d", "1999-12-30"),
        ("11.2019 12.2019 1.2020", "%m.%Y", "2019-11-01"),
    ],
)
def test_dates_that_pass_for_numbers_are_asked_about(times, layout, first):
    content = "date,y\n" + "".join(f"{time},{y}\n" for y, time in enumerate(times.split()))
    with pytest.raises(ValueError, match=f"date_format='{layout}'"):
        read(content)
    assert read(content, date_format=layout).index[0] == pd.Timestamp(first)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,y\n20200101,1\n20200102,3\n2020013,2\n", "Line 4 has '2020013'"),
        ("Periode;y\nMärz 2020;1\nJänner 2020;4\nDezember 2019;2\n", "Line 2 has 'März 2020'"),
        ("year,dekad,y\n2020,1,5\n2020,2,3\n", "name every part with time="),
        (workbook(a=[["y"], [1.234], ["2,5"], ["3,5"]]), "Row 2.*write all numbers one way"),
    ],
    ids=["one bad day", "unknown months", "an unknown part", "numbers beside text"],
)
def test_refusal(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_points_that_may_mark_thousands_get_a_note_or_a_warning():
    rows, advice = "1998\t12.345\t1.100\n1999\t9.870\t2.500\n", "give decimal=','"
    assert read("year\ta\tb\n" + rows).attrs["description"].count(advice) == 1
    assert read("Jahr\ta\tb\n" + rows, decimal=",")["a"].tolist() == [12345, 9870]
    for content in [
        "Jahr\ta\tb\n" + rows,
        "day\ta\n30.12.1998\t12.345\n31.12.1998\t9.870\n",
        "year,a\n1998,12.345\n1999,963\n2000,874\n",
    ]:
        with pytest.warns(bj.BayesjaxWarning, match=advice):
            assert read(content)["a"].iloc[0] == 12.345


def test_a_time_that_only_counts_rows_gives_way_to_years_unless_they_repeat():
    assert read("YEAR,y,TIME\n2001,5,1\n2002,1.5,2\n2003,7,3\n").index.tolist() == YEARS
    with pytest.raises(ValueError, match="Cannot tell which"):
        read("YEAR,y,TIME\n2001,5,1\n2001,1.5,2\n2002,7,3\n")
