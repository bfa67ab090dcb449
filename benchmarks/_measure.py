"""Timing that treats both sides of a comparison alike."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from bayesjax._runtime.threads import cores

CORES = cores()


class Timing(NamedTuple):
    cold: float  # the first call, compilation included
    warm: float  # the median of the later calls
    result: Any


def race(runners: dict[str, Callable[[], Any]], rounds: int = 3) -> dict[str, Timing]:
    """Time the runners in turns, so that a slow spell of the machine falls on all of them."""
    seconds: dict[str, list[float]] = {name: [] for name in runners}
    results = {}
    for _ in range(1 + rounds):
        for name, runner in runners.items():
            start = time.perf_counter()
            results[name] = jax.block_until_ready(runner())
            seconds[name].append(time.perf_counter() - start)
    return {
        name: Timing(times[0], float(np.median(times[1:])), results[name])
        for name, times in seconds.items()
    }


def on_all_cores(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    with ThreadPoolExecutor(CORES) as pool:
        return list(pool.map(function, items))


def in_fresh_processes(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """One process an item, one at a time, so that each has its own peak and compiles anew."""
    # A fork server is small, so its children do not inherit this process's peak.
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        return list(pool.map(function, items))


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
