"""What can be checked of a GPU without one: lowering, sharding and single precision."""

import functools
import importlib
import json
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import bayesjax as bj
from bayesjax import changepoint, direction, distributions, families, samplers
from bayesjax._runtime import devices
from bayesjax._runtime.devices import on_cpu
from bayesjax.changepoint._mcmc import chains
from bayesjax.changepoint._prior import PartitionPrior
from bayesjax.families._contract import Series, named_families
from bayesjax.studies._ready.catalogue import ready_made
from bayesjax.studies._sweep import program
from bayesjax.studies._sweep.grid import Cell
from bayesjax.studies._sweep.program import batch_width, call_arguments, call_function
from bayesjax.studies._sweep.schedule import Work, _Queue
from bayesjax.studies._sweep.tasks import Span
from bayesjax.studies._sweep.tracing import Experiment, trace_cell
from tests.families.models import MODELS, simulate_series
from tests.studies.normal_mean import analyse, simulate, sweep
from tests.studies.ready import SIZES, quick_compilation, settings, small_study, stored_data

SAMPLED = "multivariate_t"  # its sampler is in the bivariate study
HOST_WORK = re.compile(r"callback|infeed|outfeed|lapack_|stablehlo\.(send|recv)")


def all_distributions(key, y):
    results = []
    for name, arguments in {"gev": y[:3], "gpd": y[:3], "noncentral_t": y[:2]}.items():
        for part, x in {"logpdf": y, "cdf": y, "quantile": y, "sample": key}.items():
            results.append(getattr(distributions, f"{name}_{part}")(x, *arguments))
    return results


def exact(family, key, y):
    data = jnp.column_stack([y, y**2]) if family == "multivariate_normal" else y
    inputs = {"covariates": y**2} if family == "regression" else {}
    return changepoint.exact_posterior(data, family, changes=range(3), key=key, **inputs)


def every_block(key, y):
    blocks = {
        "x": samplers.Continuous(),
        "place": samplers.Integer(0, 5),
        "cov": samplers.PositiveDefinite(),
        "concave": samplers.LogConcave(),
        "exact": samplers.Conditional(lambda key, at: jax.random.normal(key)),
        "own": samplers.Proposal(lambda key, at: ({"x": -at["x"]}, 0.0)),
    }
    kernel = samplers.metropolis_within_gibbs(
        lambda at: -sum(jnp.sum(part**2) for part in at.values()), blocks
    )
    starts = dict.fromkeys(["x", "concave", "exact"], y[:1])
    starts |= {"place": jnp.array([1]), "cov": jnp.eye(2)[None]}
    return samplers.run_chains(kernel, key, starts, draws=5)


def sampled_changes(method, key, y):
    model = chains.build_model(families.Weibull(), Series(y, y, len(y)), key)
    prior, lengths = PartitionPrior(None, 2).as_numbers(), chains.Lengths(5, 5)
    if method == "nuts":
        return chains.sample_collapsed(model, prior, key, 2, jnp.zeros((1, 3, 2)), lengths=lengths)
    return chains.sample_jointly(
        model, prior, key, jnp.array([[4, 8]]), gibbs=True, lengths=lengths
    )


CUSTOM = families.Custom(
    lambda x, rate: jnp.log(rate) - rate * x, priors={"rate": dist.Gamma(2, 1)}
)
CORES = {
    "distributions": all_distributions,
    **{
        f"exact {name}": functools.partial(exact, name)
        for name in named_families()
        if name != SAMPLED
    },
    "exact custom": functools.partial(exact, CUSTOM),
    "default prior": lambda key, y: changepoint.exact_posterior(y, "poisson"),
    "scores": lambda key, y: changepoint.score_configurations(y, jnp.array([[4]]), "poisson"),
    "gibbs": every_block,
    "nuts": lambda key, y: samplers.run_chains(
        samplers.nuts(lambda x: -x @ x), key, y[None], draws=5
    ),
    "weibull gibbs": functools.partial(sampled_changes, "gibbs"),
    "summed out": functools.partial(sampled_changes, "nuts"),
    "autoencoder": lambda key, y: direction.fit_autoencoder(key, y.reshape(4, 3), 1).encode(y[:3]),
    "radius graph": lambda key, y: direction.radius_graph(y.reshape(4, 3), 1.0),
}


def host_work_in_cuda_code(function, *arguments):
    code = jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module()
    return HOST_WORK.findall(re.sub(r"(?m)^#loc.*", "", code))


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Take the branches that are written for an accelerator."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


@pytest.mark.parametrize("name", CORES)
@pytest.mark.newest
def test_every_core_lowers_for_cuda(as_on_a_gpu, name):
    assert not host_work_in_cuda_code(jax.jit(CORES[name]), jax.random.key(0), jnp.arange(1.0, 13))


def is_fused_jit(value):
    return getattr(value, "__qualname__", "").startswith("fused_jit.")


def calls_of_compiled_functions(package, work):
    """The compiled functions in a package's modules that `work` calls, with their arguments."""
    calls = {}

    def record(function, *arguments):
        if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            calls[function] = arguments
        return function(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        for found in pkgutil.iter_modules(importlib.import_module(package).__path__):
            module = importlib.import_module(f"{package}.{found.name}")
            for name, value in vars(module).items():
                if is_fused_jit(value) or isinstance(value, jax.stages.Wrapped):
                    patch.setattr(module, name, functools.partial(record, value))
        work()
    return calls


def assert_lowers_for_cuda(package, work):
    """The host drives the filter and a stream, so their programs are caught as they run."""
    calls = calls_of_compiled_functions(package, work)
    assert any(map(is_fused_jit, calls))
    with (
        jax.enable_x64(True),
        mock.patch.object(jax, "default_backend", return_value="gpu"),
        mock.patch.object(devices, "_has_cpu", return_value=False),
    ):
        for function, arguments in calls.items():
            assert not host_work_in_cuda_code(jax.jit(function), *arguments)


def with_engine(engine, quick):
    return [
        pytest.param(name, marks=pytest.mark.newest if name in quick else pytest.mark.slow)
        for name, model in MODELS.items()
        if engine in model.family.engines
    ]


def twelve_points(name):
    return simulate_series(MODELS[name], np.random.default_rng(0), [5], 12)[0]


@pytest.mark.filterwarnings("ignore::bayesjax.BayesjaxWarning")
@pytest.mark.parametrize("name", with_engine("filter", ["normal"]))
def test_the_filter_lowers_for_cuda(name):
    def work():
        model = MODELS[name]
        bj.detect(twelve_points(name), model.family, method="filter", **model.given(12)).sample(1)

    assert_lowers_for_cuda("bayesjax.changepoint._filter", work)


@pytest.mark.filterwarnings("ignore::bayesjax.BayesjaxWarning")
@pytest.mark.parametrize("name", with_engine("stream", ["trend", "multivariate_normal"]))
def test_a_stream_lowers_for_cuda(name):
    def work():
        model, y = MODELS[name], twelve_points(name)
        update = bj.OnlineDetector(model.family, min_size=3).update(y, **model.given(12))
        update.predict(**{key: x[0] for key, x in model.inputs(12).items()}).pdf(y[0])

    assert_lowers_for_cuda("bayesjax.changepoint._online", work)


def test_alarms_lower_for_cuda(step):
    detector = bj.OnlineDetector()
    update = detector.update(step)
    assert_lowers_for_cuda("bayesjax.changepoint._online.alarms", lambda: update.alarms)


@pytest.mark.parametrize("name", SIZES)
def test_every_ready_made_sweep_lowers_for_cuda(name):
    """These hold the other cores: the papers' estimators, and extremes, trend and direction."""
    design = ready_made(name)
    experiment = Experiment(design.simulate, design.analyse, 0, "float32", design.static, 2**28)
    trace = trace_cell(experiment, Cell(settings(name)))
    assert set(trace.fixed) == set(design.static)
    assert not host_work_in_cuda_code(trace.function, *trace.example)


@pytest.mark.newest
def test_a_block_of_replicates_lowers_for_cuda_at_a_gpus_width(as_on_a_gpu):
    experiment = Experiment(simulate, analyse, 0, "float32", frozenset(), 2**28)
    trace = trace_cell(experiment, Cell({"n": 4, "shift": 0.0}))
    assert batch_width(trace) == 2**16
    block = call_function(trace, batch_width(trace), jax.devices()[:1])
    assert not host_work_in_cuda_code(block, *call_arguments(trace, 2**16))


@pytest.mark.parametrize("device", ["cpu", jax.devices("cpu")[0]], ids=["name", "object"])
@pytest.mark.newest
def test_a_cpu_chosen_beside_a_gpu_counts_as_a_cpu(as_on_a_gpu, device):
    assert not on_cpu()
    with jax.default_device(device):
        assert on_cpu()


@pytest.mark.newest
def test_the_check_would_fail_on_a_host_callback():
    on_host = jax.jit(lambda x: jax.pure_callback(np.sin, x, x))
    with pytest.raises((NotImplementedError, ValueError), match=r"(?i)callback|backend cpu"):
        host_work_in_cuda_code(on_host, jnp.ones(2))


RUNNER = program.CompiledRunner(Experiment(simulate, analyse, 0, "float32", frozenset(), 2**28))
FOUR_DEVICES = """
import json, sys, jax, numpy as np
jax.config.update("jax_num_cpu_devices", 4)
from bayesjax.studies._sweep import program
from tests.studies.normal_mean import sweep
sweep(out=sys.argv[1], replicates=20_000, chunk_size=7000)
(call,) = (executable.call for executable in program._executables.values())
used = lambda call: sorted(device.id for device in call.output_shardings["mean"].device_set)
found = {"sharded": used(call), "talks": "all-" in call.as_text()}

def counting(*arguments):
    executable = compile_plainly(*arguments)
    def call(counts, batches):
        lanes.append(counts * executable.width)
        return executable.call(counts, batches)
    return executable._replace(call=call)

compile_plainly, program._executable, program.on_cpu = program._executable, counting, lambda: False
grid, lanes = {"n": [4], "shift": np.arange(20.0)}, []
spread = sweep(grid=grid, replicates=1000).table
found["lanes"] = sum(lanes).tolist()
with jax.default_device(jax.devices()[2]):
    alone = sweep(grid=grid, replicates=1000).table
found["equal"] = all((np.stack(alone[name]) == np.stack(spread[name])).all() for name in alone)
print(json.dumps(found | {"chosen": used(program._executables.popitem()[1].call)}))
"""


@pytest.mark.newest
def test_four_devices_share_the_cells_with_little_padding_and_give_the_rows_of_one(tmp_path):
    sweep(out=tmp_path)
    command = [sys.executable, "-W", "error::UserWarning", "-c", FOUR_DEVICES, str(tmp_path)]
    on_cpu = os.environ | {"JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=Path(__file__).parents[1], env=on_cpu
    )
    assert not done.returncode, done.stderr
    found = json.loads(done.stdout)
    lanes = found.pop("lanes")  # computed on each device, for 20 cells of 1,000 at a GPU's widths
    assert 20_000 <= sum(lanes) <= 1.25 * 20_000
    assert min(lanes) >= 20_000 / 5
    assert found == {"sharded": [0, 1, 2, 3], "talks": False, "equal": True, "chosen": [2]}
    stored = pd.read_parquet(tmp_path).sort_values(["shift", "replicate"], ignore_index=True)
    pd.testing.assert_frame_equal(stored, sweep(replicates=20_000).table, check_exact=True)


@given(st.integers(1, 300), st.integers(1, 5000), st.sampled_from([None, 10, 1000, 50_000]))
def test_a_gpu_computes_at_most_a_quarter_more_than_is_wanted(cells, replicates, chunk_size):
    assume(256 <= cells * replicates <= 2000 * (chunk_size or 1000))
    grid = [Cell({"n": 4, "shift": float(at)}) for at in range(cells)]
    with mock.patch.object(program, "on_cpu", return_value=False):
        work = Work(RUNNER, None, replicates, chunk_size)
        queue, computed = _Queue(work, [Span(cell, 0, replicates) for cell in grid], grid), 0
        while queue.left:
            task = queue.take(2)
            width = RUNNER.guess_pace(task).width
            computed += -(-sum(span.size for span in task.spans) // width) * width
    assert computed <= 1.25 * cells * replicates


# The largest difference allowed, as a share of the output's standard deviation over replicates.
FLOAT32_TOLERANCES = {
    "weibull": 1e-3,
    "noncentral_t": 1e-3,
    "gev": 1e-2,
    "trend": 1e-3,
    "direction": 5e-2,
}


@pytest.mark.parametrize("name", FLOAT32_TOLERANCES)
@quick_compilation()
def test_float32_agrees_with_float64_on_the_same_data(name):
    double = small_study(name).table.iloc[:24]
    fit = jax.jit(functools.partial(ready_made(name).analyse, **settings(name)))
    single = [fit(stored_data(row, "float32")) for _, row in double.iterrows()]
    for output in single[0]:
        assert single[0][output].dtype.itemsize <= 4
        found, expected = np.stack([row[output] for row in single]), np.stack(double[output])
        allowed = FLOAT32_TOLERANCES[name] * expected.std(axis=0).max()
        np.testing.assert_allclose(found, expected, rtol=0, atol=allowed, err_msg=output)
