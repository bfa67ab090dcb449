"""How the tests compile: quickly, and each program once on a machine."""

import contextlib
import os
from pathlib import Path

import jax

MOST_BYTES = 2**30
OFTEN_RUN = {"jit(graph_scores)", "jit(best_so_far)", "jit(calibrate)"}


def cache_folder():
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    usual = home / "bayesjax-tests" / f"jax-{jax.__version__}"
    return Path(os.environ.get("BAYESJAX_TEST_CACHE") or usual).absolute()


def _set(name, value):
    """Here, and in the processes that tests start."""
    jax.config.update(name, value)
    os.environ[name.upper()] = str(value)


def keep_programs():
    folder = cache_folder()
    with contextlib.suppress(OSError):  # without a folder to write to, the tests only take longer
        folder.mkdir(parents=True, exist_ok=True)
        _set("jax_compilation_cache_dir", str(folder))
        _set("jax_persistent_cache_min_compile_time_secs", 0)  # the many small programs add up


def compile_quickly():
    """These halve the time to compile, and change the last bits. Later versions lack the first."""
    if jax.__version_info__ < (0, 11):
        flags = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
        os.environ.setdefault("XLA_FLAGS", flags)
    _set("jax_disable_most_optimizations", True)
    _set("jax_traceback_in_locations_limit", 0)  # only profilers and dumps read these


def optimise_often_run():
    """A process keeps a program as it was first compiled, so no test's mark can serve these."""
    flag, before = "jax_disable_most_optimizations", []

    def listen(event, duration, fun_name="", **details):
        if fun_name in OFTEN_RUN and event.endswith("jaxpr_to_mlir_module_duration"):
            before.append(jax.config.values[flag])
            jax.config.update(flag, False)
        elif before and event.endswith("backend_compile_duration"):
            jax.config.update(flag, before.pop())

    jax.monitoring.register_event_duration_secs_listener(listen)
