import itertools
import os
import pickle
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import bayesjax as bj
from bayesjax.studies._sweep import program, tracing
from bayesjax.studies._sweep.chunks import Chunk
from bayesjax.studies._sweep.grid import Cell, expand_grid
from bayesjax.studies._sweep.schedule import missing_spans
from tests.studies.normal_mean import GRID, analyse, simulate, sweep

pytestmark = pytest.mark.newest


@pytest.fixture(scope="module")
def study():
    return sweep()


def settings_as_outputs(formula, grid, **options):
    study = sweep(
        lambda key, **_: 0,
        lambda _, **cell: {"value": formula(**cell)},
        grid=grid,
        replicates=1,
        **options,
    )
    return study.table["value"].tolist()


def test_the_table_has_the_cell_the_replicate_and_the_outputs_in_order(study):
    outputs = ["mean", "mean_lower", "mean_upper", "largest_at", "ends"]
    assert list(study.table) == ["n", "shift", "replicate", *outputs]
    rows = list(study.table[["shift", "replicate"]].itertuples(index=False))
    assert rows == list(itertools.product([0, 1.5], range(50)))
    assert study.table["mean"].dtype == np.float64
    assert study.table["mean"].nunique() == 100
    assert not jax.config.jax_enable_x64
    assert "100 replicates in 2 cells, 0 failed" in repr(study)


@pytest.mark.parametrize("chunk_size", [1, 7, 10**6])
def test_rows_do_not_depend_on_the_chunk_size(study, chunk_size):
    assert_frame_equal(sweep(chunk_size=chunk_size).table, study.table, check_exact=True)


def test_rows_do_not_depend_on_the_other_cells_or_their_order(study):
    other = sweep(grid={"shift": [7, 1.5, 0], "n": np.array([4])}, replicates=60).table
    same = other.query("shift != 7 and replicate < 50").sort_values(["shift", "replicate"])
    assert_frame_equal(
        same[list(study.table)].reset_index(drop=True), study.table, check_exact=True
    )


def test_seeds_and_cells_get_unrelated_noise(study):
    noise = study.table["mean"] - study.table["shift"]
    other = sweep(seed=1).table["mean"] - study.table["shift"]
    assert pd.concat([noise, other]).round(10).nunique() == 200


def test_one_replicate_is_replayed_alone(study, x64):
    row = study.table.query("shift == 1.5 and replicate == 37").iloc[0]
    data, outputs = study.replay(37, shift=1.5)
    np.testing.assert_array_equal(data, simulate(study.key(37, shift=1.5, n=4), 4, 1.5))
    for name, value in outputs.items():
        np.testing.assert_allclose(value, row[name], rtol=1e-14)
    with pytest.raises(ValueError, match="2 cells match"):
        study.replay(37)
    with pytest.raises(ValueError, match="0 cells match"):
        study.replay(37, shift=9)


def test_only_settings_that_fix_a_shape_compile_again(compilations):
    def formula(n, place, rate, pair):
        return rate * (jnp.arange(n) < place).sum() + pair[1]

    grid = {"n": [3, 5], "place": [1, 2, 4], "rate": [1, 0.5], "pair": [(0.0, 1.0), (0.0, 2.0)]}
    expected = [r * min(n, p) + pair[1] for n, p, r, pair in itertools.product(*grid.values())]
    assert settings_as_outputs(formula, grid) == expected
    assert compilations.count("jit(run)") == 2
    assert settings_as_outputs(formula, grid | {"rate": [3.0]}, seed=5)[0] == 4
    assert compilations.count("jit(run)") == 2


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        (lambda k: 10**-k, [1, 3]),
        (lambda k: k * k * 1.0, [2**20]),
        (lambda k: k * 86400 * 1.0, [36500]),
        (lambda k: jax.lax.fori_loop(0, 3, lambda _, total: total + 2**-k, 0.0), [2]),
        (lambda k: 1.0 if k > 1 else 2.0, [0.5, 1.5]),
        (lambda k: float(len(str(k))) if k is None or k == "auto" else k * 1.0, [None, "auto", 3]),
    ],
)
def test_settings_mean_what_they_mean_in_python(formula, values):
    found = settings_as_outputs(formula, {"k": values}, dtype="float32")
    np.testing.assert_allclose(found, [formula(value) for value in values], rtol=1e-6)


def test_a_simulation_that_ignores_its_key_gets_a_warning():
    with pytest.warns(bj.BayesjaxWarning, match="do not depend on the key"):
        sweep(lambda key, n, shift: jnp.asarray(np.random.default_rng(0).normal(size=n)))


def test_a_setting_can_be_forced_to_stay_a_python_value():
    assert settings_as_outputs(lambda k: isinstance(k, int), {"k": [2]}, static="k") == [True]


@pytest.mark.parametrize("wrap", [lambda inner: inner, jax.jit])
def test_a_changed_constant_is_never_served_from_an_old_compilation(wrap):
    weights, keys = np.ones(300), jax.random.split(jax.random.key(0), 300)

    def formula():
        return wrap(lambda: jnp.sum(weights) + 0 * jax.random.key_data(keys).sum())()

    assert settings_as_outputs(formula, None) == [300]
    weights = np.append(np.ones(299), 2)
    assert settings_as_outputs(formula, None) == [301]


def test_listed_cells_and_outputs_whose_lengths_and_types_vary():
    cells = [{"n": 1, "x": 2}, {"x": "wide", "n": 2}]
    study = sweep(
        lambda key, n, x: jnp.ones((n, 2)),
        lambda y, n, x: {"y": y, "size": 0.5 if x == "wide" else 1},
        grid=cells,
        replicates=1,
    )
    assert study.table["x"].tolist() == ["2", "wide"]
    assert study.table["size"].tolist() == [1, 0.5]
    assert [np.stack(y).shape for y in study.table["y"]] == [(1, 2), (2, 2)]
    assert study.summary().loc[(2, "wide", "y[1, 0]"), "mean"] == 1


@pytest.mark.filterwarnings("ignore:The outputs do not depend on the key")
def test_a_debugging_callback_runs_once_a_replicate():
    seen = []

    def watched(key):
        jax.debug.callback(seen.append, 1)
        return 0.0

    sweep(watched, lambda y: {"y": y}, grid=None, replicates=3)
    assert len(seen) == 3


def test_a_callback_that_would_get_float32_is_refused():
    def found(y, **_):
        return {"at": jax.pure_callback(np.argmax, jax.ShapeDtypeStruct((), "int32"), 5e7 + y)}

    with pytest.raises(ValueError, match=r"float32.*host=True"):
        sweep(analyse=found)


def test_cells_share_no_batch_where_each_lane_would_repeat_their_work():
    def correlated(key, rho):
        covariance = rho ** abs(jnp.arange(30.0) - jnp.arange(30.0)[:, None])
        return jax.random.multivariate_normal(key, jnp.zeros(30), covariance)

    grid = {"rho": [0.1, 0.9]}
    study = sweep(correlated, lambda y, rho: {"last": y[-1]}, grid=grid, replicates=3)
    assert not tracing.trace_cell(study._experiment, Cell({"rho": 0.1})).mixes_cells
    with jax.enable_x64(True):
        alone = jax.jit(correlated)(study.key(2, rho=0.9), 0.9)[-1]
    assert study.table["last"].iloc[-1] == pytest.approx(float(alone))


def test_a_study_goes_to_another_process_with_or_without_its_functions(study):
    assert pickle.loads(pickle.dumps(study)).replay(3, shift=0)[1]["mean"] == pytest.approx(
        study.table["mean"][3]
    )
    copy = pickle.loads(pickle.dumps(sweep(lambda key, **cell: simulate(key, **cell))))
    assert_frame_equal(copy.summary(), study.summary())
    with pytest.raises(ValueError, match="holds no functions"):
        copy.replay(3, shift=0)


def test_float32_runs_without_x64_whatever_the_callers_flag(x64):
    assert sweep(dtype="float32").table["mean"].dtype == np.float32


def test_a_batch_fits_the_memory_budget():
    def many_small_arrays(key):
        parts = [jax.random.key_data(key)[0] * jnp.arange(256.0) + k for k in range(6)]
        parts = jax.lax.fori_loop(0, 3, lambda _, old: [*old[1:], old[0] + old[1]], parts)
        return sum(parts).max()

    memory = 2**20
    functions = many_small_arrays, lambda y: {"y": y}
    trace = tracing.trace_cell(
        tracing.Experiment(*functions, 0, "float32", frozenset(), memory), Cell({})
    )
    width = program.batch_width(trace)
    unchecked = program.call_function(trace, width, jax.devices())
    unchecked = unchecked.lower(*program.call_arguments(trace, width)).compile()
    assert unchecked.memory_analysis().temp_size_in_bytes > memory
    call = program._executable(trace, width).call
    assert memory / 4 < call.memory_analysis().temp_size_in_bytes <= memory


LINEAR_ALGEBRA = """
import jax, jax.numpy as jnp
from tests.studies.normal_mean import sweep

def factorise(x):
    root = jnp.linalg.cholesky(x**2 * jnp.eye(12))
    return {"right": jnp.allclose(root[..., 0, 0], jnp.abs(x[..., 0, 0]))}

for matrices, replicates, chunk_size in [((), 20_000, 2048), ((200,), 100, 10)]:
    simulate = lambda key: jax.random.uniform(key, (*matrices, 1, 1)) + 1
    study = sweep(simulate, factorise, grid=None, replicates=replicates, chunk_size=chunk_size)
    assert study.table["right"].all()
"""


def test_linear_algebra_on_several_threads_does_not_hang():
    """In a process of its own, since `make test` gives XLA one thread."""
    command, root = [sys.executable, "-c", LINEAR_ALGEBRA], Path(__file__).parents[2]
    subprocess.run(command, cwd=root, env=os.environ | {"PJRT_NPROC": "2"}, timeout=240, check=True)


def test_failed_replicates_are_kept_counted_and_reported():
    def fragile(y, **_):
        return {"root": jnp.sqrt(y[0]), "ok": y[1] < 2, "first": y[0], "second": y[1]}

    with pytest.warns(bj.BayesjaxWarning, match=r"\d+ of 100 replicates failed.*'root' is not"):
        study = sweep(analyse=fragile, chunk_size=16)
    bad = (study.table["first"] < 0) | (study.table["second"] >= 2)
    assert (study.finished, study.failed) == (100, bad.sum())
    assert_frame_equal(study.failures, study.table[bad].reset_index(drop=True))
    summary = study.summary().xs("root", level="output")
    assert summary["failed"].tolist() == bad.groupby(study.table["shift"]).sum().tolist()
    np.testing.assert_allclose(summary["mean"], study.table[~bad].groupby("shift")["root"].mean())
    kept = study.table.query("second < 2").groupby("shift")["first"]
    usual, own = (
        study.summary(drop=drop).xs("first", level="output") for drop in ("replicate", "output")
    )
    np.testing.assert_allclose([own["mean"], usual["mean_of_finite"]], [kept.mean()] * 2)
    assert own["replicates"].tolist() == kept.size().tolist()


def test_a_sweep_is_quiet_in_a_pipe(capsys, monkeypatch):
    monkeypatch.setattr("bayesjax._runtime.progress.DELAY", 0)
    sweep(progress=True)
    assert capsys.readouterr() == ("", "")


@given(st.lists(st.booleans(), min_size=1, max_size=30))
def test_missing_spans_are_exactly_what_is_not_done(done):
    cell = Cell({})
    chunks = [Chunk(cell, at, at + 1, 0, {}) for at in np.flatnonzero(done)]
    spans = missing_spans([cell], range(len(done)), chunks)
    missing = [at for span in spans for at in range(span.start, span.stop)]
    assert missing == [at for at, finished in enumerate(done) if not finished]


def test_a_cell_is_known_by_its_values_alone():
    def name(**values):
        return expand_grid([values])[0].id

    assert name(a=1, b=(0.0, "x")) == name(b=[-0.0, "x"], a=np.float32(1))
    assert len({name(a=value) for value in [1, True, "1", (1,), 1 + 1e-15, None]}) == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": {"n": []}}, r"grid\['n'\] is empty"),
        ({"grid": GRID | {"shift": [1, 1.0]}}, "twice"),
        ({"grid": GRID | {"shift": [np.nan]}}, "holds NaN"),
        ({"grid": GRID | {"shift": [len]}}, "cannot be stored"),
        ({"grid": {"replicate": [1]}}, "rename"),
        ({"grid": [1, 2]}, "dict of lists"),
        ({"grid": [{"n": 1}, {"m": 1}]}, "Cell 1 of the grid"),
        ({"grid": {"n": [4]}}, "missing 1 required positional argument: 'shift'"),
        ({"replicates": 1e5}, "replicates must be a whole number"),
        ({"replicates": 0}, "replicates must be from 1"),
        ({"replicates": range(0, 9, 2)}, "consecutive"),
        ({"paired": "method"}, "Unknown paired setting"),
        ({"on_change": "ignore"}, "Unknown on_change"),
        ({"analyse": lambda y, **_: {"a": np.median(y)}}, "host=True"),
        ({"chunk_size": 0}, "chunk_size must be at least 1"),
        ({"dtype": "float16"}, "Unknown dtype"),
        ({"static": ["m"]}, "Unknown static setting 'm'"),
        ({"out": 3}, "path of a folder"),
        ({"out": "s3://bucket/study"}, "mounted disk"),
        ({"out": __file__}, "is a file"),
        ({"simulate": None}, "simulate must be a function"),
        ({"analyse": lambda y, **_: y}, "must return a dict"),
        ({"analyse": lambda y, **_: {"a": "text"}}, "output 'a' cannot be stored"),
        ({"analyse": lambda y, **_: {"a": {"b": 1}}}, "output 'a' cannot be stored"),
        ({"analyse": lambda y, **_: {"shift": y[0]}}, "'shift_estimate'"),
        ({"analyse": lambda y, **_: {"ok": y[0]}}, "must be boolean"),
        ({"analyse": lambda y, n, shift: {"a" if shift else "b": 1}}, "same names in every cell"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(tmp_path, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sweep(**{"out": tmp_path / "study", "analyse": analyse} | options)
    assert not list(tmp_path.iterdir())


def test_the_threads_compute_under_the_callers_jax_settings(study):
    with jax.threefry_partitionable(False):
        other = sweep(replicates=1, grid={"n": [4], "shift": [0.0]})
        _, replayed = other.replay(0)
    assert other.table["mean"][0] == pytest.approx(replayed["mean"])
    assert other.table["mean"][0] != study.table["mean"][0]
