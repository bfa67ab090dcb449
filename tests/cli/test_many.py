"""Many series in, a table out, and messages that name flags."""

import io
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesjax as bj
from bayesjax.cli import main
from bayesjax.cli._flags import with_flags
from bayesjax.cli._main import build_parser
from bayesjax.cli._shared import read_with_columns
from bayesjax.io._write import write_table

NILE = bj.datasets.load("nile").astype(float)
WIDE = pd.DataFrame({"007": NILE, "=1+1": NILE.to_numpy()[::-1], "bad": NILE.astype(object)})
WIDE.loc[1900, "bad"] = "oops"
LONG = WIDE.melt(var_name="site", value_name="flow", ignore_index=False).to_csv()


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, content=LONG):
        (tmp_path / "data.csv").write_text(content)
        command, *flags = line.split()
        return main([command, "data.csv", *flags]), *capsys.readouterr()

    return run


def test_changes_by_series_in_a_batch_and_one_by_one(run, monkeypatch):
    batches, detect_many = [], bj.detect_many

    def counted(series, family, **options):
        batches.append(list(series))
        return detect_many(series, family, **options)

    monkeypatch.setattr("bayesjax.changepoint.detect_many", counted)
    code, out, err = run("detect --by site --family normal --json")
    together = pd.DataFrame(json.loads(out)["series"]).set_index("site")
    assert (code, batches) == (0, [["007", "=1+1"]])
    assert "1 of 3 series could not be analysed. Series 'bad': Line 231 has 'oops'" in err
    assert together["labels"].tolist() == [[1899], [1943], None]
    assert together["ok"].tolist() == [True, True, False]

    # A batch has no level.
    _, out, _ = run("detect --each --family normal --level 0.9 --json", WIDE.to_csv())
    apart = pd.DataFrame(json.loads(out)["series"]).set_index("column")
    assert len(batches) == 1
    shared = ["labels", "changes", "change_prob", "log_evidence", "ok"]
    pd.testing.assert_frame_equal(apart[shared], together[shared], check_names=False)


def test_return_levels_of_each_column(run):
    sea = bj.datasets.load("port_pirie")
    frame = pd.DataFrame({"a": sea, "b": 2 * sea})
    assert run("extremes --each --periods 100 --out levels.xlsx", frame.to_csv())[0] == 0
    expected = bj.fit_extremes_many(dict(frame), periods=[100]).to_frame().drop(columns="problem")
    found = pd.read_excel("levels.xlsx", index_col="column")[list(expected)]
    pd.testing.assert_frame_equal(found, expected, check_names=False)


@pytest.mark.filterwarnings("ignore:Neighbouring residuals")
def test_forecasts_of_each_series_are_those_of_one(run):
    assert run("trend --by site --steps 2 --out all.parquet")[0] == 0
    assert run("trend --where site==1+1 --steps 2 --out one.csv")[0] == 0
    expected = bj.fit_trend(WIDE["=1+1"]).forecast(steps=2)
    table = pd.read_parquet("all.parquet")
    assert table["site"].tolist() == ["007", "007", "=1+1", "=1+1", "bad"]
    assert "--missing oops" in table["problem"].iloc[-1]
    for found in (table[2:4], pd.read_csv("one.csv")):
        assert found["year"].tolist() == [1971, 1972]
        np.testing.assert_allclose(found[list(expected)], expected)


@pytest.mark.parametrize(
    ("times", "time", "expected"),
    [
        ([2002, 2001], [], [2001, 2002]),
        ([2002, 2001], ["--time", "when"], [2001, 2002]),
        (["2001-01-20", "2001-01-13"], [], [0, 7]),
    ],
)
def test_the_time_may_be_an_input_too(tmp_path, times, time, expected):
    pd.DataFrame({"when": times, "y": [5, 7]}).to_csv(path := tmp_path / "a.csv", index=False)
    options = build_parser().parse_args(["detect", str(path), *time])
    values, inputs = read_with_columns(options, ["when"])
    assert (values.index.name, values.tolist()) == ("when", [7, 5])
    assert inputs["when"].tolist() == expected


@pytest.mark.parametrize(
    ("line", "content", "message"),
    [
        ("detect", LONG, "choose one with --where site=007, or take them all with --by site"),
        ("extremes", "member,year,y\n1,2001,3\n1,2002,4\n2,2001,5\n2,2002,6\n", "--by member"),
        ("detect", "site,2001,2002,2003\na,1,2,3\nb,4,5,7\n", "2 series; choose one with --where"),
        ("detect --by site --plot a.png", LONG, "--plot is for one series"),
        ("detect --by site --min-size 500", LONG, "No series could be analysed. Series '007'"),
        ("detect --out data.csv", LONG, "would overwrite the data"),
        ("trend --where site=007 --noise-df 3", LONG, "--noise-df says how sure --noise-variance"),
        (
            "detect --family regression --covariate quarter",
            "quarter,y\n1961Q1,1\n1961Q2,3\n",
            "'1961Q1' in column 'quarter'.*--period",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(run, line, content, message):
    code, out, err = run(line, content)
    assert (code, out) == (2, "")
    assert re.search(message, err.splitlines()[-1])


def test_text_stays_text(tmp_path):
    names = ["=SUM(A1)", "@x", "007", "-5", "é\x01"]
    days = pd.to_datetime(["1871-01-01", *["2001-01-02"] * 4])
    table = pd.DataFrame(
        {"+a": [-1.5, np.nan, np.inf, 0, 1], "at": days}, pd.Index(names, name="at")
    )
    for ending in ("csv", "xlsx", "parquet"):
        write_table(table, tmp_path / f"out.{ending}")
    text = pd.read_csv(io.BytesIO((tmp_path / "out.csv").read_bytes()), dtype={"at_": str})
    assert text["at_"].tolist() == ["'=SUM(A1)", "'@x", *names[2:]]
    np.testing.assert_array_equal(text["'+a"], table["+a"])
    cells = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.columns)
    assert [(it.value, it.data_type) for it in cells[0][1:5]] == [(it, "s") for it in names[:4]]
    assert [it.value for it in cells[1]] == ["+a", -1.5, None, "inf", 0, 1]
    assert [it.value for it in cells[2][1:3]] == ["1871-01-01", days[1]]
    assert pd.read_parquet(tmp_path / "out.parquet")["at_"].tolist() == names
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    ("python", "command"),
    [
        (
            "give period=[24, 168], or lower min_size.",
            "give --period 24 --period 168, or lower --min-size.",
        ),
        ('use detect(..., method="filter").', "use --method filter."),
        ("call detect with changes=range(4).", "give --changes 0-3."),
        (
            "set Weibull(scale_prior=(0.01, 0.01)) or less.",
            "set --set scale_prior=0.01,0.01 or less.",
        ),
        ("as in at={'SOI': 0.5}; give minima=True.", "as in --at SOI=0.5; give --minima."),
        ("fit with minima=True (--minima).", "fit with --minima."),
        ("name it with the option missing=-9e9 (--missing=-9e9).", "give --missing=-9e9."),
        (
            "period must be positive; a period of 7 at most.",
            "--period must be positive; a period of 7 at most.",
        ),
        ("No 'min_size' in a/min_size.csv; try --where at=3.",) * 2,
    ],
)
def test_messages_name_flags(python, command):
    flags = {"period", "min_size", "method", "changes", "set", "at", "minima", "missing", "where"}
    assert with_flags(python, flags) == command
