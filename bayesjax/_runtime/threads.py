"""Work on every core and every device, from threads of this process."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

import jax

from bayesjax._runtime.devices import chosen_device, on_cpu, usable_devices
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
    return _with_progress(work, items, [chosen_device()])


def on_all_devices(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Like `on_all_cores`, with the items dealt in turn to the usable devices.

    An accelerator holds two items at a time: one that it computes, and one that the host prepares.
    """
    devices = usable_devices()
    if on_cpu() and len(devices) == 1:  # JAX compiles again for a device that is named
        return on_all_cores(work, items)
    return _with_progress(work, items, devices)


def _with_progress(
    work: Callable[[Item], Result], items: Sequence[Item], devices: list[Any]
) -> Iterator[Result]:
    with progress("Analysing", len(items) if len(items) > 1 else None) as advance:
        for result in _in_order(work, items, devices):
            advance(1)
            yield result


def _in_order(
    work: Callable[[Item], Result], items: Sequence[Item], devices: list[Any]
) -> Iterator[Result]:
    def work_on(device: Any, item: Item) -> Result:
        with jax.default_device(device):
            return work(item)

    yield work_on(devices[0], items[0])
    if len(items) == 1:
        return
    in_thread = with_callers_settings(work_on)
    each = -(-cores() // len(devices)) if on_cpu() else 2
    with contextlib.ExitStack() as stack:
        pools = [stack.enter_context(ThreadPoolExecutor(each)) for _ in devices]
        running: deque[Future[Result]] = deque()
        for number, item in enumerate(items[1:], 1):
            turn = number % len(devices)
            running.append(pools[turn].submit(in_thread, devices[turn], item))
            if len(running) > 2 * each * len(devices):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
