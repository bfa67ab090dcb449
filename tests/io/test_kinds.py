"""Layouts in which agencies publish. All the files are invented."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesjax as bj
from tests.io.test_twins import CSV, archive, read

KINDS = Path(__file__).with_name("kinds")
EXPECTED = json.loads((KINDS / "expected.json").read_text("utf-8"))
MONTHS = [name[:3] for name in pd.date_range("2001", periods=12, freq="MS").month_name()]
nan = np.nan


def assert_series(column, times, values):
    dated = isinstance(times[0], str)
    assert column.index.tolist() == (list(map(pd.Timestamp, times)) if dated else times)
    np.testing.assert_array_equal(column, np.array(values, float))


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_of_each_kind(name):
    expected = EXPECTED[name]
    if "warning" in expected:
        with pytest.warns(bj.BayesjaxWarning, match=expected["warning"]):
            bj.read_table(KINDS / name)
        return
    table = bj.read_table(KINDS / name, **expected["options"])
    for column, series in expected["series"].items():
        assert_series(table[column], **series)


WIDE = (
    "Country,Code,Series,1990 [YR1990],2000 [YR2000],2001 [YR2001],2002 [YR2002]\n"
    "Chile,CHL,People,13,15,17,18\nChile,CHL,Output,33.1,77.8,..,242.5\n"
    "Peru,PER,People,22,26,30,31\n,,,,,,\nLast updated: 06/28/2024,,,,,,\n"
)
ACROSS = [1990, 2000, 2001, 2002]
PAGED = """\
      Anomalies in 0.01 degrees   base period: 1951-1980

Year   Jan  Feb  DJF  MAM
1880   -19  -25 ****  -12
1881   -20  -15  -18    5

Year   Jan  Feb  DJF  MAM
1882   124-99.9**********
Divide by 100.
"""
DAYS = ["2020-01-01", "2020-01-02"]
LAYOUTS = {
    "rows by two names": (WIDE, {}, "Chile, Output", ACROSS, [33.1, 77.8, nan, 242.5]),
    "a row by where": (WIDE, {"where": {"code": "per"}}, "Peru, People", ACROSS, [22, 26, 30, 31]),
    "a row as a column": (
        "Area,Y1961,Y1961F,Y1962,Y1962F,Y1963\nA,1,E,2,A,3\nB,4,A,5,A,6\n",
        {"column": "b"},
        "B",
        [1961, 1962, 1963],
        [4, 5, 6],
    ),
    "days across": (
        "Place,Lat,1/30/20,1/31/20,2/1/20\nA,33.9,0,1,2\nB,31.8,1,9,15\n",
        {},
        "B",
        ["2020-01-30", "2020-01-31", "2020-02-01"],
        [1, 9, 15],
    ),
    "only years above": ("2001,2002,2003\n5,6,9\n", {}, "2", [2001, 2002, 2003], [5, 6, 9]),
    "packed months across": (
        "x,202011,202012,202101\nA,5,6,9\n",
        {},
        "A",
        ["2020-11", "2020-12", "2021-01"],
        [5, 6, 9],
    ),
    "spans across": (
        "x,2001/02,2002/03,2003/04\nA,5,6,9\n",
        {},
        "A",
        [2001, 2002, 2003],
        [5, 6, 9],
    ),
    "a word after some rows": (
        "year y\n2001 1.5\n2002 2 estimated\n",
        {},
        "y",
        [2001, 2002],
        [1.5, 2],
    ),
    "a day that counts through the year": (
        "year,day,y\n2001,365,1\n2002,1,2\n",
        {},
        "y",
        ["2001-12-31", "2002-01-01"],
        [1, 2],
    ),
    "two digits for the year": (
        "date,y\n28/01/20,1\n31/01/20,2\n03/02/20,3\n",
        {},
        "y",
        ["2020-01-28", "2020-01-31", "2020-02-03"],
        [1, 2, 3],
    ),
    "keys in one cell": (
        "unit,geo\\time\t2020Q3 \t2020Q2 \t2020Q1 \nPC,AT\t4.5 \t4.6 b\t: \n"
        "PC,BE\t: c\t5.1 \t5.2 ep\n",
        {"by": "geo"},
        "BE",
        ["2020-01", "2020-04", "2020-07"],
        [5.2, 5.1, nan],
    ),
    "months down, years across": (
        "Month,2001,2002,2003\n"
        + "".join(f"{m},{n},{n + 12},{n + 24}\n" for n, m in enumerate(MONTHS)),
        {},
        "value",
        list(pd.date_range("2001", periods=36, freq="MS")),
        range(36),
    ),
    "a span above and a code below": (
        " 1948 1949\n"
        + "".join(
            f" {1948 + n}" + "".join(f"{12 * n + m:7.2f}" for m in range(12)) + "\n" for n in (0, 1)
        )
        + "  -99.99\n  An index, in version 5\n",
        {"stack": True},
        "value",
        list(pd.date_range("1948", periods=24, freq="MS")),
        range(24),
    ),
    "days of the month across": (
        f"Year,Month,{','.join(map(str, range(1, 32)))}\n"
        + f"2001,1,{','.join(map(str, range(31)))}\n"
        + f"2001,2,{','.join(map(str, range(31, 59)))},,,\n",
        {"stack": True},
        "value",
        list(pd.date_range("2001", periods=59)),
        range(59),
    ),
    "cells run together": (PAGED, {"missing": -99.9}, "Jan", [1880, 1881, 1882], [-19, -20, 124]),
    "blank cells, and names with spaces": (
        "Station       Year   Rain  Sun\n-----------   ----   ----  ---\n"
        "New York      2001   12.5    1\nNew York      2002           2\n"
        "Los Angeles   2001    3.5    3\n",
        {"by": "Station", "column": "Rain"},
        "New York",
        [2001, 2002],
        [12.5, nan],
    ),
    "groups above the names": (
        "Trade\n,Exports,,Imports,\nYear,Value,Tons,Value,Tons\n2001,1,2,3,4\n2002,5,6,7,9\n",
        {},
        "Imports Tons",
        [2001, 2002],
        [4, 9],
    ),
    "a twin by its number": (
        ",Exports,Imports\nYear,Value,Value\n2001,1,2\n2002,5,6\n",
        {"column": "Value (3)"},
        "Value (3)",
        [2001, 2002],
        [2, 6],
    ),
    "names and units in comments": (
        "#YY  MM DD hh mm WDIR WSPD\n#yr  mo dy hr mn degT m/s\n"
        "2024 03 01 12 50 120  5.0\n2024 03 01 12 40 130   MM\n",
        {"missing": "MM"},
        "WSPD",
        ["2024-03-01 12:40", "2024-03-01 12:50"],
        [nan, 5],
    ),
    "millimetres are no month": ("year,mm\n2001,5\n2002,7\n", {}, "mm", [2001, 2002], [5, 7]),
    "partial dates": (
        "date,y\n1889-00-00,1\n1902,2\n1936-03-00,3\n1937-04-28,4\n1938-01-02,5\n",
        {},
        "y",
        ["1889-01-01", "1902-01-01", "1936-03-01", "1937-04-28", "1938-01-02"],
        [1, 2, 3, 4, 5],
    ),
    "years, quarters and months in one": (
        "Title,CPI\n1988,49.6\n1988 Q1,48.5\n1988 JAN,48.4\n1988 FEB,48.5\n",
        {},
        "CPI",
        ["1988-01", "1988-02"],
        [48.4, 48.5],
    ),
    "a thirteenth month": (
        "year,period,y\n1913,M12,1\n1913,M13,9\n1914,M01,2\n",
        {},
        "y",
        ["1913-12", "1914-01"],
        [1, 2],
    ),
    "a clock without a colon": (
        "date,time,y\n20200101,0000,1\n20200101,0630,2\n",
        {},
        "y",
        ["2020-01-01", "2020-01-01 06:30"],
        [1, 2],
    ),
    "months of a past century": (
        "Month,y\nDec-49,1\nJan-50,2\n",
        {},
        "y",
        ["1949-12", "1950-01"],
        [1, 2],
    ),
    "seconds since 1970": (
        "x,y\n0,1\n86400,2\n",
        {"date_format": "unix"},
        "y",
        ["1970-01-01", "1970-01-02"],
        [1, 2],
    ),
    "a code given a value": (
        "date,y\n20200101,-1.0\n20200102,2\n",
        {"replace": {-1: 0.25}},
        "y",
        DAYS,
        [0.25, 2],
    ),
    "one of several files": (
        archive({"a.csv": CSV, "b.csv": "year,y\n2001,4\n"}),
        {"sheet": "b.csv"},
        "y",
        [2001],
        [4],
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(name):
    content, options, column, times, values = LAYOUTS[name]
    assert_series(read(content, **options)[column], times, values)


def test_a_water_year_starts_in_the_year_before():
    content = f"WY,{','.join(MONTHS[9:] + MONTHS[:9])}\n2001,{','.join(map(str, range(12)))}\n"
    with pytest.warns(bj.BayesjaxWarning, match="the one in which they end"):
        series = read(content, stack=True)["value"]
    assert_series(series, list(pd.date_range("2000-10", periods=12, freq="MS")), range(12))


def test_a_matrix_keeps_its_columns_unless_it_is_stacked():
    table = bj.read_table(KINDS / "year_by_month.csv")
    assert list(table) == [*MONTHS, "Annual"]
    assert "stack=True" in table.attrs["description"]


@pytest.mark.parametrize("order", [["site", "sex", "year"], ["year", "site", "sex"]])
def test_a_long_file_is_its_pivot(order):
    keys = pd.MultiIndex.from_product(
        [["007", "b"], ["f", "m"], range(2001, 2005)], names=["site", "sex", "year"]
    )
    long = pd.DataFrame(np.arange(32.0).reshape(16, 2), keys, ["x", "y"])[1:].reset_index()
    content = long.sort_values(order).to_csv(index=False)
    with pytest.raises(ValueError, match=r"by=\['site', 'sex'\]"):
        read(content)
    wide = long.pivot(index="year", columns=["site", "sex"])
    pd.testing.assert_frame_equal(read(content, by=["site", "sex"]), wide, check_like=True)
    women = read(content, by="site", where={"sex": "f"}, column="y")
    pd.testing.assert_frame_equal(women, wide["y"].xs("f", axis=1, level="sex"), check_like=True)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_a_grid_in_netcdf(engine, tmp_path):
    xarray = pytest.importorskip("xarray")
    days = xarray.date_range("2000-02-28", periods=2, calendar="noleap", use_cftime=True)
    coords = {"time": days, "lat": np.float32([50.1, 50.2]), "lon": [7, 8]}
    grid = xarray.DataArray(np.arange(8.0).reshape(2, 2, 2), coords, name="snow")
    grid.to_netcdf(path := tmp_path / "grid.nc", engine=engine)
    times = ["2000-02-28", "2000-03-01"]
    assert_series(bj.read_table(path)["50.2, 7"], times, [2, 6])
    assert_series(bj.read_table(path, where={"lat": 50.1, "lon": 8})["snow"], times, [1, 5])
