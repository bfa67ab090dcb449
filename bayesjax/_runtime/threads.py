"""Work on every core, from threads of this process."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import ParamSpec, TypeVar

import jax

from bayesjax._runtime.devices import on_cpu
from bayesjax._runtime.progress import progress

Item = TypeVar("Item")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

# JAX's context managers set these for one thread, so a worker would not see them.
_THREAD_SETTINGS = (
    "enable_x64",
    "default_device",
    "default_matmul_precision",
    "default_prng_impl",
    "threefry_partitionable",
    "numpy_dtype_promotion",
    "numpy_rank_promotion",
    "debug_infs",
    "debug_nans",
)


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def with_callers_settings(work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`work`, to be run in another thread under the JAX settings that this one has now."""
    values = jax.config.values

    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with contextlib.ExitStack() as stack:
            for name in _THREAD_SETTINGS:
                stack.enter_context(getattr(jax, name)(values[f"jax_{name}"]))
            return work(*arguments, **options)

    return run


def at_once(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    """Two results, the second from another thread."""
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(with_callers_settings(second))
        return first(), other.result()


def on_all_cores(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Results in order, with only a few in flight. The first item runs alone, and compiles."""
    with progress("Analysing", len(items) if len(items) > 1 else None) as advance:
        for result in _in_order(work, items):
            advance(1)
            yield result


def _in_order(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    yield work(items[0])
    work, workers = with_callers_settings(work), cores() if on_cpu() else 2
    with ThreadPoolExecutor(workers) as pool:
        running: deque[Future[Result]] = deque()
        for item in items[1:]:
            running.append(pool.submit(work, item))
            if len(running) > 2 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
