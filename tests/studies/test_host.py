"""Ordinary Python in a sweep. Starting processes is slow, so most tests use a thread instead."""

import json
import os
import time

import jax
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayesjax as bj
from bayesjax.studies import open_sweep
from bayesjax.studies._sweep import executors, schedule

GRID = {"step": [0.5, 1.0], "method": ["jump", "fussy"]}
pytestmark = pytest.mark.filterwarnings("ignore:.* replicates failed")


def simulate(key, step, method):
    rng = np.random.default_rng(jax.random.key_data(key).tolist())
    return 5e7 + 0.01 * rng.normal(size=20) + step * (np.arange(20) >= 12)


def analyse(y, step, method):
    if method == "fussy" and y[0] > y[1]:
        raise ArithmeticError("no luck")
    return {"place": np.diff(y).argmax() + 1, "falls": y[0] > y[1], "ends": y[[0, -1]]}


def sweep(simulate=simulate, analyse=analyse, **options):
    defaults = {"grid": GRID, "replicates": 12, "host": True, "paired": "method"}
    return bj.run_sweep(simulate, analyse, **defaults | options)


@pytest.fixture
def on_threads(monkeypatch):
    def threads(experiment):
        return executors.Threads(executors.make_runner(experiment))

    monkeypatch.setattr(executors, "Processes", threads)


@pytest.mark.newest
def test_processes_get_float64_and_keep_each_exception(tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "cores", lambda: 1)
    here = os.getpid()
    with pytest.warns(bj.BayesjaxWarning, match=r"raised ArithmeticError: no luck \(test_host"):
        study = sweep(
            lambda key, **cell: simulate(key, **cell),
            lambda y, **cell: analyse(y, **cell) | {"elsewhere": os.getpid() != here},
            out=tmp_path,
        )
    jump, fussy = (study.table.query(f"method == {name!r}") for name in GRID["method"])
    assert jump["elsewhere"].all()
    assert fussy["exception"].notna().tolist() == jump["falls"].tolist()
    assert fussy["place"].isna().tolist() == jump["falls"].tolist()
    assert study.failed == len(study.failures) == jump["falls"].sum() > 0
    places = study.summary({"place": 12}, drop="output").xs("place", level="output")
    assert places["hit_rate"].tolist() == [1] * 4
    assert places["failed"].sum() == study.failed
    assert_frame_equal(open_sweep(tmp_path).table, study.table)
    assert pd.read_parquet(tmp_path)["exception"].count() == study.failed
    assert json.loads((tmp_path / "_manifest.json").read_text())["format_version"] == 2
    data, outputs = study.replay(5, step=1, method="jump")
    np.testing.assert_array_equal([data[[0, -1]], outputs["ends"]], [jump["ends"].iloc[17]] * 2)


@pytest.mark.slow
def test_a_process_that_dies_is_reported():
    with pytest.raises(RuntimeError, match="A process of the sweep died"):
        sweep(lambda key, **_: os._exit(1), lambda y, **_: {"y": y})


@pytest.mark.parametrize("options", [{"chunk_size": 1}, {"chunk_size": 5}, {}])
def test_rows_do_not_depend_on_chunks_resumes_or_the_clock(
    on_threads, tmp_path, monkeypatch, options
):
    whole = sweep()
    monkeypatch.setattr(schedule._Queue, "_size", lambda *_: 7)
    monkeypatch.setattr(schedule, "_LONGEST", 0)  # so each task hands back all but one replicate
    sweep(out=tmp_path, replicates=3, **options)
    study = sweep(out=tmp_path, **options)
    assert_frame_equal(study.table, whole.table, check_exact=True)
    assert_frame_equal(study.summary(), whole.summary(), atol=1e-7)


def test_a_change_that_the_code_does_not_show_is_found_but_a_time_is_no_change(
    on_threads, tmp_path
):
    settings = {"scale": 1}

    def timed(y, **_):
        return {"first": settings["scale"] * y[0], "clock": time.perf_counter_ns() % 10**9}

    sweep(analyse=timed, out=tmp_path, replicates=3)
    assert sweep(analyse=timed, out=tmp_path, replicates=4).finished == 16
    settings["scale"] = 2
    with pytest.raises(ValueError, match=r"'first' is .* on_change"):
        sweep(analyse=timed, out=tmp_path)


def test_a_column_widens_when_a_later_replicate_needs_it(on_threads, tmp_path):
    def mixed(y, step, method):
        return {"value": 1 if step < 1 else None if method == "jump" else 0.5}

    sweep(analyse=mixed, out=tmp_path, chunk_size=4)
    assert pd.read_parquet(tmp_path)["value"].agg(["count", "sum"]).tolist() == [36, 30]


def test_cells_and_studies_in_which_everything_raises(on_threads, tmp_path):
    with pytest.warns(bj.BayesjaxWarning, match="ZeroDivisionError.*Nothing was stored"):
        assert sweep(analyse=lambda y, **_: 1 / 0, out=tmp_path).summary().empty
    study = sweep(analyse=lambda y, step, **_: {"x": [1 / int(step)] * 2}, out=tmp_path)
    assert_frame_equal(open_sweep(tmp_path).summary(), study.summary())
    assert study.summary()["failed"].tolist() == [12] * 4 + [0] * 4


@pytest.mark.parametrize("seed", [0, None])
def test_a_simulation_that_ignores_its_key_gets_a_warning(on_threads, seed):
    with pytest.warns(bj.BayesjaxWarning, match="does not take its randomness from the key"):
        sweep(lambda key, **_: np.random.default_rng(seed).normal(size=20), replicates=2)


@pytest.mark.parametrize("chunk_size", [1, 12])
@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (lambda y: {"found": [1] * (1 + int(y[0] > y[1]))}, "'found' has shape .* pad it"),
        (lambda y: {"a" if y[0] > y[1] else "b": 1}, "return the same names"),
        (lambda y: {"exception": 1}, "rename yours"),
        (lambda y: {"a": "text"}, "cannot be stored"),
    ],
)
def test_outputs_that_make_no_table_are_refused(on_threads, outputs, message, chunk_size):
    with pytest.raises((TypeError, ValueError), match=message):
        sweep(analyse=lambda y, **_: outputs(y), chunk_size=chunk_size)
