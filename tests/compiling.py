"""How the tests compile: quickly, and each program once on a machine."""

import contextlib
import os
from pathlib import Path

import jax

MOST_BYTES = 2**30
OFTEN_RUN = {"graph_scores", "best_so_far", "calibrate", "_search"}
FILTER_LOOPS = (
    *("run_pass", "prune", "_evidence_to_blocks"),
    *("_survey_on", "_follow", "_advance_sums", "_advance_maxima", "_retreat_sums"),
)
_named_by_the_test = set()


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


def optimise(mark):
    """Unoptimised code compiles three times as fast, and runs several times as slowly."""
    jax.config.update("jax_disable_most_optimizations", not mark or bool(mark.args))
    _named_by_the_test.clear()
    _named_by_the_test.update(mark.args if mark else ())


def optimise_often_run():
    """A process keeps a program as it was first compiled, so no test's mark can serve these."""
    flag, before = "jax_disable_most_optimizations", []

    def listen(event, duration, fun_name="", **details):
        wanted = fun_name[len("jit(") : -1] in OFTEN_RUN | _named_by_the_test
        if wanted and event.endswith("jaxpr_to_mlir_module_duration"):
            before.append(jax.config.values[flag])
            jax.config.update(flag, False)
        elif before and event.endswith("backend_compile_duration"):
            jax.config.update(flag, before.pop())

    jax.monitoring.register_event_duration_secs_listener(listen)


def optimise_the_default_model():
    """Its longest table is filled a thousand times, by a program with the name of many others."""
    from bayesjax.changepoint._exact import driver

    solver_for = driver._solver_in_turn

    def solver(size, plan):
        def solve(family, problems):
            often = size == driver.LONGEST_TABLE and family.name == "auto"
            if often and len(problems.valid) == 1 and plan.rescaled and plan.most == 32:
                OFTEN_RUN.add("_solve_in_turn")
            try:
                return solver_for(size, plan)(family, problems)
            finally:
                OFTEN_RUN.discard("_solve_in_turn")

        return solve

    driver._solver_in_turn = solver
