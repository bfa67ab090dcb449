import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesjax as bj
from bayesjax.cli import main

PAPER = "--example seoul_water --range level=4.5,5.5 --range slope=-0.5,0.5 --noise-variance 0.0206"
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "use": np.minimum(np.arange(24), 30 - np.arange(24)) + RNG.normal(0, 0.3, 24),
        "heat": RNG.normal(size=24),
    },
    pd.date_range("2020", periods=24, freq="MS", name="month"),
).round(3)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, rows in {
        "old": TABLE[:20],
        "new": TABLE[20:22],
        "future": TABLE[22:][["heat"]],
    }.items():
        rows.to_csv(f"{name}.csv")

    def run(command):
        try:
            code = main(["trend", *command.split()])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def test_the_paper_with_its_learning_curve_decision_and_plot(run):
    flags = "--until 2006 --learning-curve --capacity 4.2 --shortage-cost 9 --excess-cost 1"
    code, out, _ = run(f"{PAPER} {flags} --plot fan.png")
    assert code == 0
    assert "2006 3.271 0.3075 2.668 3.873" in " ".join(out.split())
    assert "first sure at 1998" in out
    assert Path("fan.png").read_bytes().startswith(b"\x89PNG")

    stored = json.loads(run(f"{PAPER} {flags} --json")[1])
    fit = bj.trend.load_trend(stored)
    assert stored["slope_sure_at"] == stored["learning_curve"][4]["time"] == 1998
    assert stored["exceedance"][-1]["by_then"] == fit.exceedance(4.2, steps=6)["by_then"][2006]
    assert (
        stored["best_capacity"]
        == fit.best_capacity(steps=6, shortage_cost=9, excess_cost=1)._asdict()
    )


def test_next_years_value_is_added_to_a_saved_fit_once(run):
    assert run(f"{PAPER} --save fit.json")[0] == 0
    expected = bj.trend.load_trend("fit.json").update(4.1).to_dict()
    assert run("fit.json --add 2001=4.1 --save fit.json")[0] == 0
    code, _, err = run("fit.json --add 2001=9 --save fit.json")
    assert code == 2
    assert "already has a value for 2001" in err
    assert json.loads(Path("fit.json").read_text()) == expected


def test_regressors_dates_and_a_file_of_new_rows(run):
    model = "--column use --regressor heat --start 2021-04-01 --noise-variance earlier"
    model += " --time-unit month"
    assert run(f"old.csv {model} --degree 2 --future future.csv --save fit.json")[0] == 0
    stored = json.loads(
        run("fit.json --add new.csv --future future.csv --learning-curve --json")[1]
    )
    options = {
        "start": "2021-04-01",
        "noise_variance": "earlier",
        "time_unit": "month",
        "degree": 2,
    }
    fit = bj.fit_trend(TABLE["use"][:22], regressors=TABLE["heat"], **options)
    last = fit.forecast(steps=2, regressors=TABLE).iloc[-1].to_dict()
    assert stored["forecast"][-1] == {"time": "2021-12-01"} | last
    assert stored["learning_curve"][-1]["forecast_mean"] == pytest.approx(last["mean"])


def test_the_start_is_found(run):
    assert "between 2021-04-01 and 2021-05-01" in run("old.csv --column use --start piecewise")[1]


def test_a_planner_gets_words_a_total_and_a_backtest(run):
    line = "old.csv --column use --start auto --positive --steps 3 --total --backtest"
    assert all(words in run(line)[1] for words in ("falling", "Total over", "naive"))
    stored = json.loads(run(f"{line} --json")[1])
    medians = sum(row["median"] for row in stored["forecast"])
    assert 0 < stored["total"]["lower"] < medians < stored["total"]["upper"]
    assert [row["method"] for row in stored["backtest"]][:2] == ["model", "naive"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("old.csv --column use --range slope=1,0", "reversed"),
        ("old.csv --column use --range 0,1", "slope=-0.5,0.5"),
        ("old.csv --column use --noise-variance -1", "positive"),
        ("old.csv --column use --regressor heat", "--future"),
        ("old.csv --column use --column heat", "--regressor"),
        ("old.csv --column use --until 2019", "not after"),
        ("old.csv --column use --shortage-cost 1", "go together"),
        ("old.csv --column use --add 2022-01-01=lots", "2001=4.1"),
        ("old.csv --column use --save old.csv", "must end in .json"),
        ("old.csv --column use --save nowhere/fit.json", "Cannot write"),
        ("absent.json", "Cannot read"),
        ("absent.json --degree 2", "leave out --degree"),
    ],
)
def test_bad_input_exits_2_with_the_cause(run, command, message):
    code, _, err = run(command)
    assert code == 2
    assert message in err.splitlines()[-1]


def test_a_total_until_the_end_of_a_year_counts_december_once(run):
    until, steps = (
        json.loads(run(f"old.csv --column use --total --json {horizon}")[1])
        for horizon in ("--until 2021-12-31", "--steps 4")
    )
    assert until["forecast"][-1]["time"].startswith("2021-12-01")
    assert until["total"] == steps["total"]
