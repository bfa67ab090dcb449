"""Work on every core, from threads of this process."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax

from bayesjax._progress import progress

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Results in order, with only a few in flight. The first item runs alone, and compiles."""
    with progress("Analysing", len(items) if len(items) > 1 else None) as advance:
        for result in _in_order(work, items):
            advance(1)
            yield result


def _in_order(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    yield work(items[0])
    workers = cores() if jax.default_backend() == "cpu" else 2
    with ThreadPoolExecutor(workers) as pool:
        running: deque[Future[Result]] = deque()
        for item in items[1:]:
            running.append(pool.submit(work, item))
            if len(running) > 2 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
