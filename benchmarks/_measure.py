"""Timing that treats both sides of a comparison alike."""

import os
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

CORES = os.cpu_count() or 1


class Timing(NamedTuple):
    cold: float  # the first call, compilation included
    warm: float  # the median of the later calls
    result: Any


def race(runners: dict[str, Callable[[], Any]], rounds: int = 5) -> dict[str, Timing]:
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
