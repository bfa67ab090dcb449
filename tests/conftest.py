import gc
import os
import pkgutil
import runpy
import sys
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest
from hypothesis import settings
from matplotlib import pyplot

from bayesjax._runtime.cache_folder import tidy
from benchmarks._external import EXTERNAL
from tests import compiling
from tests.remembering import remembered

compiling.compile_quickly()
compiling.optimise_often_run()
compiling.optimise_the_default_model()
compiling.keep_programs()
if "PYTEST_XDIST_WORKER" not in os.environ:
    tidy(compiling.cache_folder(), compiling.MOST_BYTES)
gc.set_threshold(100_000)  # tracing makes many objects that last, and collecting finds few
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # the imported modules stay to the end


def pytest_sessionfinish():
    gc.freeze()  # or pytest and Python would search all of JAX's caches several times on leaving


def pytest_runtest_setup(item):
    compiling.optimise(item.get_closest_marker("optimised"))


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def remember(monkeypatch):
    """Make a pure function, given by its path, compute each result once in a run."""

    def patch(path):
        monkeypatch.setattr(path, remembered(pkgutil.resolve_name(path)))

    return patch


@pytest.fixture
def searched_once(remember):
    """For tests of how a series is read or shown, which give one series in many forms."""
    remember("bayesjax.families.Auto.find_modes")
    remember("bayesjax.changepoint._online.stream.advance")
    remember("bayesjax.extremes._sampling._importance_sample")
    remember("bayesjax.extremes._batch.chunks._fit_chunk")
    remember("bayesjax.changepoint._weibull_fit.gibbs")


@pytest.fixture
def step():
    """200 standard normal points, 3 higher from position 100."""
    y = np.random.default_rng(0).normal(size=200)
    y[100:] += 3
    return y


@pytest.fixture(scope="session")
def external():
    """The path of a data file that is not bundled. The test is skipped without it."""

    def find(name):
        if not (EXTERNAL / name).exists():
            pytest.skip(f"{name} is not bundled; set BAYESJAX_DATA to a folder that has it")
        return EXTERNAL / name

    return find


@pytest.fixture
def run_example(capsys, monkeypatch):
    """Run a script of examples/ with arguments, and give what it printed."""

    def run(name, *arguments):
        script = str(Path(__file__).parents[1] / "examples" / f"{name}.py")
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(script, run_name="__main__")
        pyplot.close("all")
        return capsys.readouterr().out

    return run


@pytest.fixture
def compilations():
    """The names of the functions compiled while the test runs, or fetched from the cache."""
    names = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)
