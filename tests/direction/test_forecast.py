"""Every panel here has the macro panel's padded shape, so that all share one compilation."""

import dataclasses
import json
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.signal import lfilter
from sklearn import metrics

import bayesjax as bj

MACRO = bj.datasets.load("us_macro")
START = "1985Q1"


def backtest(panel=MACRO, **options):
    return bj.forecast_direction(panel, "unemp", **{"test_start": START} | options)


def walks(seed=0):
    steps = np.random.default_rng(seed).normal(size=MACRO.shape)
    return pd.DataFrame(100 + steps.cumsum(axis=0), MACRO.index, MACRO.columns)


def altered(first, columns=MACRO.columns):
    panel = MACRO.copy()
    panel.loc[first:, columns] = 1e3 * (walks() - 100).loc[first:, columns]
    return panel


@pytest.fixture(scope="module")
def run():
    return backtest()


@pytest.mark.parametrize(
    ("first", "options"),
    [
        (START, {}),
        ("1993Q3", {}),
        ("1993Q3", {"label": "change", "reduction": "none"}),
        (START, {"reduction": "network"}),
        (START, {"compare": True, "test_end": "1987Q4", "label": "change"}),
    ],
)
def test_no_forecast_moves_when_its_period_and_all_later_ones_are_altered(first, options):
    before, after = (backtest(panel, **options) for panel in (MACRO, altered(first)))
    for table in ("probabilities", "graph"):
        kept = (getattr(result, table).loc[:first] for result in (before, after))
        pd.testing.assert_frame_equal(*kept, check_exact=True)
    following = pd.Period(first) + 1
    assert (before.probabilities.loc[following] != after.probabilities.loc[following]).all()


def test_a_nowcast_sees_the_other_series_in_its_period_and_nothing_else():
    before = backtest(mode="nowcast").scores
    blind = altered("1993Q4")
    blind.loc["1993Q3", "unemp"] = 99
    after = backtest(blind, mode="nowcast").scores
    pd.testing.assert_series_equal(before[:"1993Q3"], after[:"1993Q3"], check_exact=True)
    after = backtest(altered("1993Q3", MACRO.columns.drop("unemp")), mode="nowcast").scores
    assert before["1993Q3"] != after["1993Q3"]


def test_next_is_what_the_backtest_says_once_that_period_arrives(run):
    cut, waiting = MACRO[:"2003Q1"], MACRO[:"2003Q2"].copy()
    waiting.loc["2003Q2", "unemp"] = np.nan
    for result in (backtest(cut), backtest(waiting), backtest(cut, mode="nowcast")):
        assert result.next == pytest.approx(run.scores["2003Q2"])
        assert "Forecast for the period after 2003Q1" in str(result)
    nowcast = backtest(waiting, mode="nowcast")
    assert nowcast.next == pytest.approx(backtest(mode="nowcast").scores["2003Q2"])
    assert "Nowcast for the period after 2003Q1" in str(nowcast)
    assert "ends 1 period before the panel" in nowcast.notes[0]


@pytest.mark.parametrize("label", ["average", "change"])
def test_the_report_equals_scikit_learns_on_labels_from_pandas(label):
    result, x = backtest(label=label), MACRO["unemp"]
    move = x.diff() if label == "change" else x - x.ewm(alpha=1 / 3, adjust=False).mean()
    up, p = move[START:] > 0, result.scores
    pd.testing.assert_series_equal(result.outcomes, up, check_names=False)
    row = result.report.loc["combined"]
    baseline = metrics.roc_auc_score(up, (move / x).shift()[START:])
    assert row["auc"] == pytest.approx(metrics.roc_auc_score(up, p))
    assert row["difference"] == pytest.approx(row["auc"] - baseline)
    assert row["brier"] == pytest.approx(metrics.brier_score_loss(up, p))
    assert row["accuracy"] == pytest.approx(metrics.accuracy_score(up, p > 0.5))
    counts = row[["true_down", "false_up", "false_down", "true_up"]]
    assert counts.tolist() == metrics.confusion_matrix(up, p > 0.5).ravel().tolist()


def test_the_explanation_adds_up_to_a_direct_solve(run):
    table, setting = run.explain("2001Q2"), run.graph.loc["2001Q2"]
    gaps = MACRO - MACRO.ewm(alpha=1 / 3, adjust=False).mean()
    labels = np.sign(gaps.loc["2001Q1"])
    assert table["label"].to_dict() == labels.to_dict()
    weights = run._weights(run._row("2001Q2"))
    system = np.eye(12) + setting["mu"] * (np.diag(weights.sum(axis=1)) - weights)
    direct = np.linalg.solve(system, labels)[MACRO.columns.get_loc("unemp")]
    assert [table["contribution"].sum(), setting["score"]] == pytest.approx([float(direct)] * 2)
    assert (table["weight"] > 0).sum() >= setting["neighbours"]
    with pytest.raises(ValueError, match=r"covers 4 of the periods tested.*1985Q1 to 2009Q3"):
        run.explain("2001")


def test_random_walks_show_no_skill_and_a_leading_series_does():
    panel = walks()
    assert "No skill beyond momentum" in str(backtest(panel))
    panel["m1"] = panel["unemp"].shift(-1)
    led = backtest(panel, label="change", compare=True, test_start="2000Q1", test_end="2005Q4")
    assert (led.report.loc[["logistic", "mlp", "svm_rbf", "svm_polynomial"], "auc"] > 0.9).all()
    assert led.report.loc["ar", "lower"] < 0.5
    panel["m1"] = 2 * panel["unemp"]
    assert "beats momentum, but it sees the period" in str(backtest(panel, mode="nowcast"))


def test_a_cycle_is_skill_but_mere_reversal_is_not():
    panel, noise = walks(), np.random.default_rng(1).normal(size=len(MACRO))
    panel["unemp"] = 50 + np.sin(np.arange(len(MACRO)) * 0.8) + 0.05 * noise
    assert "combined model beats momentum" in str(backtest(panel))
    panel["unemp"] = 50 + lfilter([1], [1, 0.7], noise).cumsum()
    assert "tends to reverse" in str(backtest(panel, label="change"))


@pytest.mark.parametrize("rival", ["scaled_momentum", "seasonal"])
def test_what_the_label_gives_away_is_no_skill(rival):
    panel, t = walks(), np.arange(len(MACRO))
    steps = np.random.default_rng(0).normal(size=len(t))
    if rival == "seasonal":
        panel["unemp"] = 1000 + steps.cumsum() + 5 * (t % 4 == 0)
    else:
        panel["unemp"] = 1000 + (steps * np.exp(2 * np.sin(t / 40))).cumsum()
    result = backtest(panel, test_start="1970")
    assert result.baselines["auc"][rival] > result.baselines["auc"]["momentum"]
    # Even were its lead over plain momentum sure, as it is in a longer series.
    sure = dataclasses.replace(result, report=result.report.assign(difference_lower=0.01))
    assert "No skill" in str(sure)


def test_the_baselines_and_the_record_on_the_change_equal_pandas(run):
    x = MACRO["unemp"]
    gap, step = x - x.ewm(alpha=1 / 3, adjust=False).mean(), x.diff()
    scaled = gap / (step.fillna(0) ** 2).ewm(alpha=1 / 12, adjust=False).mean() ** 0.5
    for name, ranking in {"scaled_momentum": scaled.shift(), "last_year": gap.shift(4)}.items():
        area = metrics.roc_auc_score(run.outcomes, ranking[START:])
        assert run.baselines.loc[name, "auc"] == pytest.approx(area)
        assert run.baselines.loc[name, "lead"] == pytest.approx(run.report["auc"].iloc[0] - area)
    rose = step[START:] > 0
    assert run.on_change["auc"] == pytest.approx(metrics.roc_auc_score(rose, run.scores))
    assert run.on_change["rose_when_sure"] == pytest.approx(rose[run.scores > 0.8].mean())
    assert "Up does not mean that unemp rises" in str(run)


def test_units_column_order_and_containers_change_nothing(run):
    rescaled = (MACRO * np.logspace(-200, 200, 12)).iloc[:, ::-1]
    np.testing.assert_allclose(backtest(rescaled).scores, run.scores, atol=1e-9)
    bare = bj.forecast_direction(MACRO.to_numpy(), 8, test_start=104)
    np.testing.assert_array_equal(bare.scores, run.scores)
    dates = MACRO.index.to_timestamp()
    for index, start in [
        (dates, 1985),
        (dates.tz_localize("Asia/Seoul"), "1984-11"),
        (dates.date, dates.date[104]),
        (dates.strftime("%Y-%m"), "1985"),
        (dates.strftime("%d/%m/%Y"), "1984-11"),
        (dates.strftime("%Y%m").astype(int), 198501),
        (dates.year + dates.month / 12 - 1 / 12, "1984.9"),
        ([f"row {row}" for row in range(203)], "row 104"),
    ]:
        result = backtest(MACRO.set_axis(index), test_start=start)
        np.testing.assert_array_equal(result.scores, run.scores)
        assert result.explain(index[105]).equals(run.explain("1985Q2"))


def test_flat_ragged_and_zero_crossing_series_give_finite_forecasts():
    panel = walks() - 100
    panel["cpi"], panel["m1"], panel["pop"] = 7.0, np.nan, 0.0
    panel.loc["1988Q1":"1995Q2", "unemp"] = panel.loc["1988Q1", "unemp"]
    panel.loc[:"1990Q4", "infl"] = panel.loc["2000Q1":, "realint"] = np.nan
    panel.loc["1998Q1":"1998Q2", "unemp"] = np.nan
    result = backtest(panel)
    assert result.probabilities.stack().between(0, 1, inclusive="neither").all()
    assert np.isfinite(result.report.to_numpy()).all()
    assert len(result.scores) == 97
    assert result.graph.query("isolated").index.astype(str).tolist() == ["1998Q3"]
    assert [note.partition(": ")[2] for note in result.notes] == ["m1.", "unemp, infl, realint."]
    # Its thirteenth value, in 1994Q1, makes a late series a node of the next forecast.
    assert ["infl" in result.explain(at).index for at in ("1994Q1", "1994Q2")] == [False, True]
    assert result.plot(period="1998Q3", figure=Figure()).axes


def test_a_target_without_neighbours_gets_the_base_rate_and_a_flag():
    with pytest.warns(bj.BayesjaxWarning, match="no labelled neighbour in 99 of 99"):
        result = backtest(radius=1e-6, mode="nowcast")
    x = MACRO["unemp"]
    ups = (x > x.ewm(alpha=1 / 3, adjust=False).mean()).iloc[13:]
    np.testing.assert_allclose(result.scores, ups.expanding().mean().shift()[START:])
    assert result.graph["isolated"].all()
    assert not result.explain()["contribution"].any()


def test_unanimous_neighbours_give_exact_ties():
    same = walks()[["unemp"]].to_numpy()
    panel = pd.DataFrame(same + np.logspace(0, 3, 12), MACRO.index, MACRO.columns)
    result = backtest(panel)
    assert set(result.graph["score"]) == {-1, 1}
    assert np.ptp(result.grid.to_numpy()) == 0


def test_a_target_that_always_rises_has_no_auc():
    with pytest.warns(bj.BayesjaxWarning, match="up in every test period"):
        result = bj.forecast_direction(MACRO, "pop", compare=True)
    assert (result.probabilities > 0.9).all(axis=None)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["report"][0]["auc"] is None
    assert "Too few test periods of one kind" in str(result)
    assert not result.plot(figure=Figure()).axes[0].get_legend()


def test_rows_that_skip_periods_are_warned_of_but_weekends_are_not():
    with pytest.warns(bj.BayesjaxWarning, match="jump from 1970Q4 to 1971Q2"):
        backtest(MACRO.drop(pd.Period("1971Q1")))
    weekdays = MACRO.set_axis(pd.bdate_range("2020-01-01", periods=len(MACRO)))
    assert not backtest(weekdays, test_start=None).warnings


def test_the_plot_draws_the_reported_numbers(run):
    curves, grid, graph, drivers = run.plot(period="2008Q4", figure=Figure()).axes
    for line in curves.lines[1:]:
        name = line.get_label().split()[0]
        area = np.trapezoid(line.get_ydata(), line.get_xdata())
        assert area == pytest.approx(run.report.loc[name, "auc"])
    np.testing.assert_array_equal(grid.images[0].get_array(), run.grid)
    leading = run.explain("2008Q4").head(7)
    assert {text.get_text() for text in graph.texts} == set(leading.index)
    parts = leading["contribution"].drop("unemp").abs()
    np.testing.assert_allclose([bar.get_width() for bar in drivers.patches], parts)


def test_another_length_compiles_nothing(run, compilations):
    assert len(backtest(MACRO[:"1999Q4"], label="change", seed=3).scores) == 60
    assert not compilations


def test_comparing_without_scikit_learn_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(ImportError, match=r"pip install .scikit-learn>="):
        backtest(compare=True)


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        (MACRO.rename(columns={"unemp": "Unemp"}), {}, "target 'unemp' .did you mean 'Unemp'"),
        (MACRO[:48], {"test_start": None}, "too short: 'unemp' has 48 values, and needs 49"),
        (MACRO.assign(unemp=np.nan), {}, "has 0 values"),
        (MACRO["unemp"], {}, "203 rows of 1 column"),
        (MACRO[:0], {}, "0 rows"),
        (MACRO[::-1], {}, "2009Q2 follows 2009Q3"),
        (MACRO.set_axis(MACRO.index.astype(str))[::-1], {}, "2009Q2 follows 2009Q3"),
        (MACRO.set_axis(MACRO.index.strftime("%b %d, %Y"))[::-1], {}, "2009 follows Sep 30, 2009"),
        (
            MACRO[50:].set_axis(MACRO.index[50:].strftime("%b-%y"))[::-1],
            {},
            "Jun-09 follows Sep-09",
        ),
        (MACRO.set_axis(MACRO.index.strftime("%b %Y"))[::-1], {}, "Jun 2009 follows Sep 2009"),
        (MACRO.iloc[[0, *range(203)]], {}, "Two rows have the label 1959Q1"),
        (MACRO.rename(columns={"m1": "cpi"}), {}, "Two columns are named 'cpi'"),
        (MACRO.reset_index(), {}, r"set_index\('quarter'\)"),
        (MACRO.replace(2710.349, np.inf), {}, "'realgdp' is inf at 1959Q1"),
        (MACRO.replace(2778.801, 1e300), {}, r"1e\+300 at 1959Q2"),
        ("panel.csv", {}, "not str"),
        (np.ones((60, 2, 2)), {}, r"shape \(periods, series\)"),
        (MACRO, {"test_start": "1965"}, "leaves 11 periods.*start at 1968Q2"),
        (MACRO, {"test_start": "2020"}, "after the last value"),
        (MACRO, {"test_start": "soon"}, "not a period of this panel"),
        (MACRO, {"test_end": "1980"}, "no value from the test's start, 1985Q1"),
        (MACRO, {"mode": "now"}, "forecast, nowcast"),
        (MACRO, {"components": 7}, "from 1 to 6"),
        (MACRO, {"neighbours": 2.5}, "whole numbers"),
        (MACRO, {"neighbours": 2, "radius": 1}, "only one"),
        (MACRO, {"mu": [1, -1]}, "above 0"),
        (MACRO, {"mu": "1"}, "a number or a list"),
    ],
)
def test_bad_input_names_its_cause(panel, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        backtest(panel, **options)
