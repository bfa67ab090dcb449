"""The compiled function that simulates and analyses a run of replicates on every device.

A replicate always sits in the same lane of a batch of the same width, however the work is cut into
chunks or spread over devices. So even its rounding errors are the same.
"""

import contextlib
import threading
import time
from collections import OrderedDict
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from bayesjax._runtime.devices import on_cpu, usable_devices
from bayesjax._runtime.jaxprs import Cost
from bayesjax._runtime.padding import power_of_two_below
from bayesjax._runtime.versions import LAPACK_SPLIT
from bayesjax.studies._sweep.grid import Cell
from bayesjax.studies._sweep.tracing import Experiment, Trace, precision, trace_cell

# The most in one batch. A CPU wants its arrays in cache, an accelerator wants them large.
_CPU_LIMIT, _ACCELERATOR_LIMIT = Cost(widest=2**21, work=2**31), Cost(widest=2**28, work=2**38)
_CPU_LANES, _ACCELERATOR_LANES = 2**12, 2**16
_CALL_WORK = 2**29
_KEPT_EXECUTABLES = 16


class Computed(NamedTuple):
    outputs: dict[str, np.ndarray]
    digest: str
    per_call: int  # replicates
    rate: float  # replicates a second, compilation apart


class _Executable(NamedTuple):
    call: Any
    width: int
    per_call: int


_executables: OrderedDict[Any, _Executable] = OrderedDict()
_compiling, _in_split_lapack = threading.Lock(), threading.Lock()


def batch_width(trace: Trace) -> int:
    if trace.has_effects:
        return 1  # vmap would compile one copy of a jax.debug.print for each lane
    limit, lanes = (
        (_CPU_LIMIT, _CPU_LANES) if on_cpu() else (_ACCELERATOR_LIMIT, _ACCELERATOR_LANES)
    )
    room = min(limit.widest, trace.experiment.memory // 4)
    widths = [lanes, room / trace.cost.widest, limit.work / trace.cost.work]
    if on_cpu():
        widths += [(LAPACK_SPLIT - 1) / max(call.operations, 1) for call in trace.lapack_calls]
    return power_of_two_below(min(widths))


def _lapack_lock(trace: Trace) -> Any:
    """Calls run one at a time if a single replicate's matrices would be split."""
    split = any(
        call.matrices > 1 and call.operations >= LAPACK_SPLIT for call in trace.lapack_calls
    )
    return _in_split_lapack if split and on_cpu() else contextlib.nullcontext()


def call_size(trace: Trace, width: int) -> int:
    """The replicates of one call on one device: enough batches that calling costs little."""
    room = 1 if trace.has_effects else trace.experiment.memory / 4 / trace.row_bytes
    return width * power_of_two_below(min(_CALL_WORK / trace.cost.work, _CPU_LANES, room) / width)


def call_function(trace: Trace, width: int, devices: list[Any]) -> Any:
    """(key words, [first, stop], numbers) -> the outputs. Batches past `stop` are skipped."""
    size = call_size(trace, width)

    def batch(words: Array, replicates: Array, numbers: dict[str, Any]) -> dict[str, Array]:
        if width > 1:
            return jax.vmap(trace.function, (None, 0, None))(words, replicates, numbers)
        # Under vmap both sides of every branch run, so a lone replicate goes without it.
        return jax.tree.map(lambda part: part[None], trace.function(words, replicates[0], numbers))

    def share(words: Array, replicates: Array, stop: Array, numbers: Any) -> dict[str, Array]:
        batches = replicates.reshape(-1, width)

        def fill(at: Array, outputs: dict[str, Array]) -> dict[str, Array]:
            found = batch(words, batches[at], numbers)
            return {name: part.at[at].set(found[name]) for name, part in outputs.items()}

        empty = {
            name: jnp.zeros((*batches.shape, *form.shape), form.dtype)
            for name, form in trace.outputs.items()
        }
        filled = jax.lax.fori_loop(0, jnp.sum(batches[:, 0] < stop), fill, empty)
        return {name: part.reshape(size, *part.shape[2:]) for name, part in filled.items()}

    shared, split = PartitionSpec(), PartitionSpec("replicates")
    spread = jax.shard_map(
        share,
        mesh=Mesh(np.array(devices), ("replicates",)),
        in_specs=(shared, split, shared, shared),
        out_specs=split,
        check_vma=False,
    )

    def run(words: Array, span: Array, numbers: dict[str, Any]) -> dict[str, Array]:
        replicates = span[0] + jnp.arange(size * len(devices), dtype=jnp.uint32)
        return (spread if len(devices) > 1 else share)(words, replicates, span[1], numbers)

    return jax.jit(run)


def call_arguments(trace: Trace) -> tuple[Any, ...]:
    return np.zeros(2, np.uint32), np.zeros(2, np.uint32), trace.example[2]


def _compile(trace: Trace, devices: list[Any]) -> _Executable:
    width, budget = batch_width(trace), trace.experiment.memory
    while True:
        call = call_function(trace, width, devices).lower(*call_arguments(trace)).compile()
        usage = call.memory_analysis()
        needed = usage.temp_size_in_bytes + usage.output_size_in_bytes if usage else 0
        if width == 1 or needed <= budget:
            return _Executable(call, width, call_size(trace, width) * len(devices))
        width = power_of_two_below(width * budget / needed)


def _executable(trace: Trace) -> _Executable:
    """Kept between sweeps. The digest notices a changed global, which `jit` alone would not."""
    devices = usable_devices()
    key = (trace.digest, trace.experiment.memory, *devices)
    with _compiling:
        if key not in _executables:
            _executables[key] = _compile(trace, devices)
        _executables.move_to_end(key)
        if len(_executables) > _KEPT_EXECUTABLES:
            _executables.popitem(last=False)
        return _executables[key]


class Runner:
    """Computes the rows of one experiment in this process, from any thread."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.stopped = threading.Event()
        self._traces: list[Trace] = []
        self._tracing = threading.Lock()

    def trace(self, cell: Cell) -> Trace:
        with self._tracing:
            for trace in reversed(self._traces):
                if trace.serves(cell):
                    return trace
            self._traces.append(trace_cell(self.experiment, cell))
            return self._traces[-1]

    def compute(self, cell: Cell, start: int, stop: int) -> Computed:
        trace = self.trace(cell)
        outputs = {
            name: np.empty((stop - start, *output.shape), output.dtype)
            for name, output in trace.outputs.items()
        }
        with precision(self.experiment.dtype):
            call, width, per_call = _executable(trace)
            lock, began = _lapack_lock(trace), time.perf_counter()
            words, numbers = jax.device_put(
                (cell.key_words(self.experiment.seed), trace.numbers(cell))
            )
            for first in range(start - start % width, stop, per_call):
                if self.stopped.is_set():
                    raise CancelledError
                low, high = max(first, start), min(first + per_call, stop)
                with lock:
                    for name, part in call(
                        words, np.array([first, stop], np.uint32), numbers
                    ).items():
                        wanted = np.asarray(part)[low - first : high - first]
                        outputs[name][low - start : high - start] = wanted
        rate = max(stop - start, width) / max(time.perf_counter() - began, 1e-6)
        return Computed(outputs, trace.digest, per_call, rate)
