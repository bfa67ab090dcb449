"""Where work runs beside an accelerator, and how much of a batch is padding."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesjax as bj
from bayesjax._runtime import devices
from bayesjax._runtime.compiling import SizedJit
from bayesjax._runtime.loops import fused_jit
from bayesjax.changepoint import _detect
from bayesjax.changepoint._exact import driver
from bayesjax.changepoint._online import detector
from bayesjax.changepoint._partitions import Solution
from bayesjax.changepoint._prior import PartitionPrior


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        pytest.param("changes", 9001, marks=pytest.mark.newest),
        pytest.param("extremes", 30, marks=pytest.mark.slow),
        pytest.param("trends", 65, marks=pytest.mark.slow),
    ],
)
def test_four_devices_share_a_batch_and_give_the_rows_of_one(name, wanted):
    done = subprocess.run(
        [sys.executable, "-m", "tests.four_devices", name],
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[1],
        env=os.environ | {"JAX_PLATFORMS": "cpu"},
    )
    assert not done.returncode, done.stderr
    found = json.loads(done.stdout)
    rows = found.pop("rows")
    assert wanted <= sum(rows) <= 1.25 * wanted
    assert min(rows) >= wanted / 5
    assert found == {"equal": True, "chosen": [2]}


@given(st.integers(1, 10**6), st.integers(1, 2**16))
def test_chunks_are_within_the_budget_and_mostly_full(count, widest):
    width = devices.chunk_width(count, widest)
    calls = -(-count // width)
    assert width <= widest
    assert calls * width <= 1.125 * count
    assert calls >= min(count, 8)


@pytest.mark.parametrize(("count", "short"), [(513, 1), (5000, 3), (5000, 700)])
def test_a_retry_computes_little_more_than_the_series_that_fell_short(
    as_on_a_gpu, monkeypatch, count, short
):
    widths = []

    def solve(family, rows, *_, **__):
        widths.append(len(numbers := rows.values[:, 0]))
        return Solution(*[numbers] * 4, 0 * numbers, 40 * (numbers < short), None), None

    monkeypatch.setattr(driver, "_solve_chunk", solve)
    job = driver.Job(bj.families.Normal(), PartitionPrior(None, 1), "float64", 0)
    values = np.arange(count * 1.0)[:, None] + np.zeros(128)
    done = driver.solve_rows(job, driver.Rows(values, np.arange(128.0), np.array(128)))
    assert sorted(row for part in done for row in part.rows) == list(range(count))
    assert count + short <= sum(widths) <= 1.125 * (count + short)
    assert max(widths) * 4 * 128**2 <= driver._ACCELERATOR_CHUNK


class Reached(Exception):
    pass


def device_at(module, name, work):
    """The default device at the time that `work` calls a function."""

    def stop(*_):
        raise Reached(devices.chosen_device())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, name, stop)
        with pytest.raises(Reached) as caught:
            work()
    return caught.value.args[0]


Y = np.arange(1.0, 21)
STEPWISE = {
    "filter": (_detect, "by_filter", lambda: bj.detect(Y, "normal", method="filter")),
    "closed form": (_detect, "by_recursion", lambda: bj.detect(Y, "normal")),
    "auto": (_detect, "by_modes", lambda: bj.detect(Y)),
    "sampler": (_detect, "by_sampler", lambda: bj.detect(Y, "normal", method="metropolis")),
    "stream": (detector, "_advanced", lambda: bj.OnlineDetector().update(Y)),
}


@pytest.mark.parametrize("name", STEPWISE)
@pytest.mark.newest
def test_stepwise_work_stays_on_the_cpu_unless_a_device_is_chosen(as_on_a_gpu, name):
    assert device_at(*STEPWISE[name]) == "cpu"
    with jax.default_device(chosen := jax.devices()[0]):
        assert device_at(*STEPWISE[name]) == chosen


def test_numerical_integration_takes_the_accelerator(as_on_a_gpu):
    assert device_at(_detect, "by_recursion", lambda: bj.detect(Y, "gev")) is None


def test_loops_and_brief_programs_stay_on_the_cpu_wherever_they_are_called(as_on_a_gpu):
    seen = []

    def look(x):
        seen.append(devices.on_cpu())
        return x + 1

    fused_jit(look)(Y)
    SizedJit(look)(Y, brief=True)
    SizedJit(look)(Y)
    assert seen == [True, True, False]


def test_with_no_cpu_backend_the_work_stays_where_it_is(as_on_a_gpu, monkeypatch):
    def lacking(backend):
        raise RuntimeError(f"Unknown backend {backend}")

    monkeypatch.setattr(jax, "local_devices", lacking)
    with devices.latency_bound():
        assert devices.chosen_device() is None
