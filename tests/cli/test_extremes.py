import json

import numpy as np
import pandas as pd
import pytest

import bayesjax as bj
from bayesjax.cli import main


@pytest.fixture
def run(capsys):
    def command(*arguments):
        code = main(["extremes", *map(str, arguments)])
        return code, *capsys.readouterr()

    return command


@pytest.fixture(scope="module")
def rain():
    days, rng = pd.date_range("1985-01-01", "2019-12-31", name="date"), np.random.default_rng(0)
    wet = rng.exponential(8, len(days)).round(1)
    return pd.Series(np.where(rng.random(len(days)) < 0.3, wet, np.nan), days, name="rain")


@pytest.fixture(scope="module")
def daily_file(rain, tmp_path_factory):
    path = tmp_path_factory.mktemp("extremes") / "rain.csv"
    rain.to_csv(path)
    return path


def test_daily_values_give_what_the_functions_give(run, daily_file, rain):
    code, out, _ = run(daily_file, "--blank", "zero", "--months", "6,7", "--periods", 20, "--json")
    fit = bj.fit_extremes(bj.block_maxima(rain, months=[6, 7], blank="zero"))
    assert code == 0
    assert json.loads(out) == fit.to_dict(periods=[20])


def test_only_empty_cells_become_zero(run, rain, tmp_path):
    marked = rain.astype(object)
    marked["1990"], marked["1991"] = "NA", -999
    marked.to_csv(tmp_path / "gaps.csv")
    code, _, err = run(tmp_path / "gaps.csv", "--blank", "zero", "--missing", "-999")
    assert code == 0
    assert "Took the extremes of 33 blocks" in err


def test_mostly_blank_cells_name_the_flag(run, daily_file):
    code, _, err = run(daily_file)
    assert code == 2
    assert "blank" in err
    assert "--blank zero" in err


def test_maxima_with_a_plot_and_maximum_likelihood(run, tmp_path):
    code, out, _ = run("--example", "port_pirie", "--mle", "--plot", tmp_path / "a.png")
    assert code == 0
    assert "65 maxima, 1 a year, 1923 to 1987" in out
    assert "3.87475" in out
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_peaks(run):
    options = "--threshold", 30, "--per-year", 365, "--run", 0, "--mle", "--json"
    values = json.loads(run("--example", "england_rain", *options)[1])
    assert (values["distribution"], values["size"]) == ("gpd", 152)
    estimates = values["maximum_likelihood"]["estimates"]
    assert estimates["scale"]["estimate"] == pytest.approx(7.44, abs=0.005)


def test_a_trend_for_a_stated_year(run):
    values = json.loads(run("--example", "port_pirie", "--loc", "time", "--at", 2030, "--json")[1])
    fit = bj.fit_extremes(bj.datasets.load("port_pirie"), loc="time")
    assert values["at"] == {"time": 2030}
    assert values["return_level"][-1]["median"] == fit.return_level(100, at=2030)["median"].item()


def test_the_current_regime(run, daily_file):
    code, out, _ = run(daily_file, "--blank", "zero", "--regime")
    assert code == 0
    assert "P(no change) 0.9" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--example port_pirie --periods 1", "more than 1 year"),
        ("--example port_pirie --months 7", "--months needs dated values"),
        ("--example port_pirie --run 2", "--run needs a --threshold"),
        ("--example port_pirie --regime --loc time", "--loc does not go with --regime"),
        ("--example port_pirie --loc soi", "no column 'soi'"),
        ("--example england_rain", "--per-year 365.25"),
        ("--example england_rain --threshold 30", "--per-year"),
        ("--example england_rain --threshold 80 --per-year 365", "at least 5 peaks"),
    ],
)
def test_bad_input_exits_2_with_one_sentence(run, arguments, message):
    code, out, err = run(*arguments.split())
    assert (code, out) == (2, "")
    assert message in err.splitlines()[-1]
