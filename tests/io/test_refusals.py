"""What could be misread is refused or flagged, with the place and an option that works."""

import gzip
import io
import re

import numpy as np
import pandas as pd
import pytest

import bayesjax as bj
from bayesjax.io import _cells, _sources
from tests.io.test_twins import CSV, FRAME, ROWS, SHEET, archive, read, workbook

nan = np.nan
LONG = "site,year,y\na,2001,1\na,2002,2\nb,2001,3\nb,2002,4\n"
REPEATED = "date,y\n2020-01-01,1\n2020-01-02,5\n2020-01-02,2\n2020-01-03,\n"


@pytest.mark.parametrize(
    ("content", "message", "options", "first_row"),
    [
        (
            "date,y\n01/02/2020,1\n02/02/2020,2\n",
            "Line 2 has '01/02/2020'.*date_format='%d/%m/%Y' or date_format='%m/%d/%Y'",
            {"date_format": "%m/%d/%Y"},
            (pd.Timestamp("2020-01-02"), 1),
        ),
        (
            "date,y\n1.2.2020 3:04 PM,1\n",
            "date_format='%d.%m.%Y %I:%M %p'",
            {"date_format": "%d.%m.%Y %I:%M %p"},
            (pd.Timestamp("2020-02-01 15:04"), 1),
        ),
        (
            "x,y\n13/02/20,1\n14/02/20,2\n",
            "Line 2.*date_format=",
            {"date_format": "%d/%m/%y"},
            (pd.Timestamp("2020-02-13"), 1),
        ),
        (
            "month,y\n2001.09,1\n2001.10,2\n",
            "date_format='%Y.%m' or date_format='number'",
            {"date_format": "%Y.%m"},
            (pd.Timestamp("2001-09-01"), 1),
        ),
        (
            "date,y\n43831,1\n43832,2\n",
            "date_format='excel'",
            {"date_format": "excel"},
            (pd.Timestamp("2020-01-01"), 1),
        ),
        (
            "year;y\n2001;1.234\n2002;1.567\n",
            "Line 2.*decimal='.' for 1.234 or decimal=',' for 1234",
            {"decimal": ","},
            (2001, 1234),
        ),
        (
            "year\ty\n2001\t1,234\n2002\t5\n",
            "decimal=',' for 1.234",
            {"decimal": ","},
            (2001, 1.234),
        ),
        ("y\n1.120\n963\n874\n", "decimals or thousands", {"decimal": ","}, (0, 1120)),
        ("3,1\n1,2\n2,3\n", "separator='none'", {"separator": "none"}, (0, 3.1)),
        ("y\n1,5\n3,25\n7,1\n", "separator='none'", {"decimal": ","}, (0, 1.5)),
        ("year,y\n2001,T\n2002,2\n", "Line 2 has 'T'.*missing='T'", {"missing": "T"}, (2001, nan)),
        (REPEATED, "Line 4.*same time as line 3.*repeats='keep'", {"repeats": "keep"}, None),
        ("a,b,y\n2001-01,2001-02,1\n2001-02,2001-03,2\n", "'a', 'b'.*time=", {"time": "b"}, None),
        ("y\n1,5\n2,5\n3,25\n", "separator=','", {"separator": "none"}, (0, 1.5)),
        ("month,y\nJan,1\nFeb,2\n", "time='none'", {"time": "none"}, (0, 1)),
        ("year,y\n2000-01,1\n2001-02,2\n", "span two years", {"date_format": "%Y-%m"}, None),
        ("year,y\n2000.4,1\n2001.1,2\n", "quarter", {"date_format": "number"}, (2000.4, 1)),
        ("year,y\n2001,T\n2002,2\n", "replace={'T': 0}", {"replace": {"T": 0}}, (2001, 0)),
        (CSV + "\nyear,z\n1,2\n3,4\n", "second table.*header=7", {"header": 7}, (1, 2)),
        (LONG, "differ in 'site'.*where={'site': 'a'}", {"where": {"site": "B"}}, (2001, 3)),
        (LONG, "by='site'", {"by": "site"}, (2001, 1)),
        (
            "year,week,y\n2020,53,4\n2021,1,5\n2021,2,6\n",
            "'%G-W%V'",
            {"date_format": "%G-W%V"},
            None,
        ),
        (f"год,расход\n{ROWS}".encode("cp1251"), "encoding=", {"encoding": "cp1251"}, None),
        (workbook(a=SHEET, b=SHEET[::2]), "'a', 'b'.*sheet=", {"sheet": "B"}, (1872, 963)),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
def test_the_named_option_settles_it(content, message, options, first_row):
    with pytest.raises(ValueError, match=message):
        read(content)
    table = read(content, **options)
    if first_row is not None:
        assert table.index[0] == first_row[0]
        np.testing.assert_equal(table.iat[0, 0], first_row[1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("year,flow\n", "no rows"),
        (CSV.replace("963", "9x3"), "Line 3 has '9x3' in column 'flow'"),
        (CSV.replace("963", "96,3"), "2 columns, but line 3 has 3"),
        (CSV.replace("963", '"96,3"'), "Line 3 has '96,3'.*decimal mark is '.'"),
        (CSV.replace("1871", "18x1"), "Line 2 has '18x1'"),
        (CSV.replace("1871", "first"), "Line 2 has 'first'"),
        (CSV.replace("1872", ""), "Line 3.*a time is needed"),
        (CSV.replace("1874", ""), "Line 5.*a time is needed"),
        (CSV.replace("1874", "last"), "Line 5 has 'last'"),
        (CSV.replace("1874", "\n1874?"), r"Line 6 has '1874\?'"),
        (ROWS.replace("1871", "18x1"), "Line 1 has '18x1'"),
        (CSV + CSV, "Line 7 has '1871'.*same time as line 2"),
        ("y\n9x3\n1\n2\n", "Line 2 has '9x3'"),
        ("y\n1\n2\n<0.1\n", "Line 4 has '<0.1'"),
        ("y\n1\n2\nT\n", "Line 4 has 'T'"),
        (b"\xfd", "no rows"),
        ("year a b\n2001 1 2\n2002 3\n2003 4 5\n", "3 columns, but line 3 has 2"),
        ("year,y\n2001,5 mm\n2002,5 cm\n", "Line 2 has '5 mm'"),
        ('year,y,note\n2001,1,"a\n2002,2,b\n2003,3,c\n', "Line 2 opens a quote"),
        ('year,y,note\n2001,1,"a\nb"\n2002,x,\n', "Line 4 has 'x'"),
        ("date,y\n2021-02-28,1\n2021-02-30,2\n", "Line 3 has '2021-02-30'"),
        ("date,y\n13/01/2021,1\n14/01/2021,1\n01/15/2021,2\n", "Line 4 has '01/15/2021'"),
        ("date,y\n2021-02-01 01:00Z,1\n2021-02-01 02:00,2\n", "Line 3.*zone"),
        (workbook(a=[*SHEET, [1875, "x"]]), "Row 6 has 'x'"),
        (workbook(a=SHEET)[:900], "as a workbook"),
        (FRAME.to_parquet()[:200], "as Parquet"),
        (gzip.compress(CSV.encode(), mtime=0)[:30], "as a compressed file"),
        (FRAME.to_json()[:-9], "as JSON"),
        ('{"title": "flow"}', "JSON without a list of records"),
        ("year    y\n2001  1 234\n2002    987\n2003  1 100\n", "fixed-width"),
        ("year,x,y\n2001,Ice,1\n2002,Ice,2\n2003,512,4\n", "Line 2 has 'Ice'"),
        (CSV.replace("963", "963k"), "Line 3 has '963k'"),
        (CSV.replace("963", "963 M"), "Line 3 has '963 M'"),
        ("year   a   b\n2001  12  34\n2002 1234567\n2003  56  78\n", "line 3.*fixed-width"),
        (CSV.replace("963", "9\x003"), "Line 3.*NUL"),
    ],
    ids=lambda value: value[:16] if isinstance(value, str) else "",
)
def test_faults_are_located(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message", "values"),
    [
        ('year,y\n2001,"1,234"\n2002,"5,678"\n', "read as 1234.*decimal=','", [1234, 5678]),
        ("year;y\n2001;1,234\n2002;5,678\n", "read as 1.234.*decimal='.'", [1.234, 5.678]),
        ("year,y\n2001,1\n2003,3\n2002,2\n2004,4\n", "Line 4.*out of order", [1, 2, 3, 4]),
        ("year,y\n2001,1\n2002,-999\n2003,2\n", "Line 3.*missing=-999", [1, -999, 2]),
    ],
)
def test_a_likely_reading_comes_with_a_warning(content, message, values):
    with pytest.warns(bj.BayesjaxWarning, match=message):
        assert read(content)["y"].tolist() == values


def test_a_name_that_is_typed_in_two_ways_gets_a_warning():
    with pytest.warns(bj.BayesjaxWarning, match="'a' and 'A' were taken as two series"):
        read(LONG.replace("a,2002", "A,2002"), by="site")


def test_missing_codes_match_by_value():
    table = read("year;y\n2001;-999,0\n2002;-99,9\n2003;M\n2004;9\n", missing=[-999, "-99.9", "m"])
    np.testing.assert_array_equal(table["y"], [nan, nan, nan, 9])


@pytest.mark.parametrize(
    ("rule", "middle"),
    {
        "keep": [5, 2],
        "first": [5],
        "last": [2],
        "min": [2],
        "max": [5],
        "mean": [3.5],
        "sum": [7],
    }.items(),
)
def test_rules_for_repeated_times(rule, middle):
    np.testing.assert_array_equal(read(REPEATED, repeats=rule)["y"], [1, *middle, nan])


def test_a_clock_change_is_not_disorder():
    clocks = ["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"]
    content = "".join(f"2021-11-07 {clock},{n}\n" for n, clock in enumerate(clocks))
    assert read(content, repeats="keep")["2"].tolist() == [0, 1, 3, 2, 4, 5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "flw"}, "did you mean 'flow'"),
        ({"column": "year", "time": "year"}, "named twice"),
        ({"column": {"a": 1}.items()}, "column must be text"),
        ({"repeats": "maximum"}, "did you mean 'max'"),
        ({"decimal": ";"}, "decimal must be"),
        ({"separator": "::"}, "one character"),
        ({"header": 99}, "header=99 is not a line"),
        ({"header": True}, "whole number"),
        ({"encoding": "hex"}, "unknown"),
        ({"sheet": "a"}, "not a workbook"),
        ({"where": "flow"}, "where must be a dict"),
        ({"where": {"year": 1875}}, "No row has '1875' in column 'year'"),
        ({"by": "site"}, "by names no column 'site'"),
        ({"replace": {"T": "0"}}, "must be a number"),
        ({"stack": True}, "not named by years"),
        ({"date_format": "dmy"}, "not a layout"),
        ({"date_format": "%Y-%m"}, "Line 2.*does not fit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read(CSV, **options)


def test_bad_sources(tmp_path):
    for path in (tmp_path, tmp_path / "none.csv"):
        with pytest.raises(ValueError, match=re.escape(f"Cannot read {path}")):
            bj.read_table(path)
    with pytest.raises(TypeError, match="path or an open file"):
        bj.read_table(FRAME)


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(ValueError, match="limit of 200 MB"):
        bj.read_table(tmp_path / "huge.csv")
    with pytest.raises(ValueError, match="limit of 2,000 columns"):
        read("1;" * 100_000)
    monkeypatch.setattr(_cells, "MAX_CELLS", 7)
    for content in (CSV, workbook(a=SHEET), FRAME.to_parquet()):
        with pytest.raises(ValueError, match="limit of 7 cells"):
            read(content)
    monkeypatch.setattr(_sources, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="over the limit"):
        bj.read_table(io.StringIO(CSV))
    monkeypatch.setattr(_sources, "MAX_BYTES", 1000)
    for content in (gzip.compress(100 * CSV.encode()), archive({"a.csv": 100 * CSV})):
        with pytest.raises(ValueError, match="unpacks past the limit"):
            read(content)


def test_running_out_of_memory_is_one_sentence(monkeypatch):
    monkeypatch.setattr("bayesjax.io._read.split_text", lambda *_: bytes(2**62))
    with pytest.raises(MemoryError, match="not enough memory to read the file"):
        read(CSV)


@pytest.mark.parametrize("odd", ["($3.00)", "€3.00", "3.00", "none yet"])
def test_the_odd_one_among_amounts_is_named(odd):
    text = f"year,profit\n2001,$1.50\n2002,$2.50\n2003,{odd}\n2004,$4.50\n"
    with pytest.raises(ValueError, match=r"Line 4 has .* but line 2 has '\$1.50'"):
        bj.read_table(io.StringIO(text))


@pytest.mark.parametrize(
    ("layout", "days"),
    [("%G-W%V", ["2019-12-30", "2020-01-06"]), ("%Y-W%U", ["2020-01-05", "2020-01-12"])],
)
def test_weeks_need_a_layout(layout, days):
    text = "week,cases\n2020-W01,4\n2020-W02,7\n"
    with pytest.raises(ValueError, match="date_format"):
        bj.read_table(io.StringIO(text))
    assert bj.read_table(io.StringIO(text), date_format=layout).index.astype(str).tolist() == days
