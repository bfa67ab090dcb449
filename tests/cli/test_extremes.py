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
    code, out, _ = run(daily_file, "--blank", "zero", "--regime", "--compare")
    assert code == 0
    assert "P(no change) 0.9" in out
    assert [line.split()[0] for line in out.splitlines()[-4:]] == [
        "gev",
        "gumbel",
        "trend",
        "regime",
    ]


def test_old_floods_as_rows_with_their_ranges(run, tmp_path):
    gauged = pd.Series(np.random.default_rng(0).gumbel(80, 30, 30), range(1990, 2020), name="flow")
    table = pd.concat(
        [pd.DataFrame({"flow": 300, "low": [250, None]}, [1800, 1850]), gauged.to_frame()]
    )
    table.to_csv(path := tmp_path / "floods.csv", index_label="year")
    assert "--historical" in run(path, "--column", "flow")[2]
    flags = "--column flow --historical 1700,1989,250 --lower low --range 1995=,90 --json"
    values = json.loads(run(path, *flags.split(), "--return-period", 200)[1])
    events = {1800: (250, None), 1850: 300}
    history = bj.extremes.Historical(start=1700, end=1989, threshold=250, events=events)
    fit = bj.fit_extremes(gauged, historical=history, ranges={1995: (None, 90)})
    assert values["return_period"] == [
        pytest.approx({"value": 200, **fit.return_period(200).loc[200]})
    ]


def test_a_list_of_events_with_a_rate_and_an_attribution(run, rain, tmp_path):
    (storms := rain[rain > 35]).to_csv(tmp_path / "storms.csv")
    flags = "--events 35 --threshold 35 --rate time --attribution 60 --against 1990 --json"
    values = json.loads(
        run(tmp_path / "storms.csv", *flags.split(), "--mean-recurrence", "--periods", 1)[1]
    )
    fit = bj.fit_extremes(bj.extremes.peaks_from_events(storms, 35, years=35), rate="time")
    assert values["attribution"][0]["median"] == fit.attribution(60, against=1990).iloc[0, 0]
    assert (
        values["return_level"][0]["median"] == fit.return_level(1, mean_recurrence=True).iloc[0, 0]
    )


def test_the_members_of_an_ensemble_are_not_merged(run, tmp_path):
    index = pd.MultiIndex.from_product([[1, 2], range(1990, 2020)], names=["member", "year"])
    values = pd.Series(np.random.default_rng(0).gumbel(size=60), index, name="value")
    values.to_csv(tmp_path / "members.csv")
    code, _, err = run(tmp_path / "members.csv", "--column", "value")
    assert code == 2
    assert "--by member" in err


def test_pooled_columns(run, tmp_path):
    table = pd.DataFrame(
        np.random.default_rng(0).gumbel(size=(30, 2)), range(1990, 2020), ["a", "b"]
    )
    table.to_csv(tmp_path / "stations.csv", index_label="year")
    values = json.loads(
        run(tmp_path / "stations.csv", "--pool", "shape", "--periods", 10, "--json")[1]
    )
    fits = bj.fit_extremes_many(table, pool="shape", periods=10)
    assert values["series"][1]["return_level_10"] == pytest.approx(fits.return_levels[1, 0, 0])


def test_a_climate_models_file_becomes_a_map(run, external, tmp_path):
    pytest.importorskip("netCDF4")
    import xarray as xr

    source, saved = external("prsn_day_CanESM5.nc"), tmp_path / "levels.nc"
    assert run(source, "--grid", "--periods", 10, "--save", saved)[0] == 0
    with xr.open_dataset(source) as snow, xr.open_dataset(saved) as levels:
        alone = bj.fit_extremes(snow["prsn"][:, 4, 1].groupby("time.year").max()).return_level(10)
        assert levels["return_level"][4, 1].item() == pytest.approx(alone.iloc[0, 0], rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--example port_pirie --periods 1", "more than 1 year"),
        ("--example port_pirie --months 7", "--months needs dated values"),
        ("--example port_pirie --run 2", "--run needs a --threshold"),
        ("--example port_pirie --regime --loc time", "--loc does not go with --regime"),
        ("--example port_pirie --loc soi", "no column 'soi'"),
        ("--example port_pirie --attribution 4", "--attribution and --against go together"),
        ("--example port_pirie --pool shape --mle", "--mle is for one series"),
        ("--example port_pirie --rate time", "rate is for peaks"),
        ("--example england_rain", "--per-year 365.25"),
        ("--example england_rain --threshold 30", "--per-year"),
        ("--example england_rain --threshold 80 --per-year 365", "at least 5 peaks"),
    ],
)
def test_bad_input_exits_2_with_one_sentence(run, arguments, message):
    code, out, err = run(*arguments.split())
    assert (code, out) == (2, "")
    assert message in err.splitlines()[-1]
