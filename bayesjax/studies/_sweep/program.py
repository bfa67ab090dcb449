"""The compiled function that simulates and analyses batches of replicates on every device.

Each lane of a batch has its own key and settings, so cells share batches. The width of a batch does
not depend on the chunks or on the number of devices, so neither do the rounding errors.
"""

import contextlib
import itertools
import math
import threading
import time
from collections import OrderedDict
from collections.abc import Mapping, Sequence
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
from bayesjax.studies._sweep.tasks import Computed, Outputs, Pace, Span, Task, origin
from bayesjax.studies._sweep.tracing import Experiment, Trace, precision, trace_cell

# The most in one batch. A CPU wants its arrays in cache, an accelerator wants them large.
_CPU_LIMIT, _ACCELERATOR_LIMIT = Cost(widest=2**21, work=2**31), Cost(widest=2**28, work=2**38)
_CPU_LANES, _ACCELERATOR_LANES = 2**12, 2**16
# An accelerator's batches are narrowed until a study fills this many, but not below so many lanes.
_FEWEST_BATCHES, _FEWEST_LANES = 8, 2**6
_CALL_WORK, _GUESSED_WORK_A_SECOND = 2**29, 2**28
_KEPT_EXECUTABLES = 16


class _Executable(NamedTuple):
    call: Any
    width: int
    batches: int  # the most in one call on one device
    devices: int


_executables: OrderedDict[Any, _Executable] = OrderedDict()
_compiling, _in_split_lapack = threading.Lock(), threading.Lock()


def batch_width(trace: Trace, cells: int = 1, replicates: float = math.inf) -> int:
    if trace.has_effects:
        return 1  # vmap would compile one copy of a jax.debug.print for each lane
    limit, lanes = (
        (_CPU_LIMIT, _CPU_LANES) if on_cpu() else (_ACCELERATOR_LIMIT, _ACCELERATOR_LANES)
    )
    room = min(limit.widest, trace.experiment.memory // 4)
    widest = min(lanes, room / trace.cost.widest, limit.work / trace.cost.work)
    if on_cpu():
        unsplit = [(LAPACK_SPLIT - 1) / max(call.operations, 1) for call in trace.lapack_calls]
        return power_of_two_below(min([widest, *unsplit]))
    filled = replicates * (cells if trace.mixes_cells else 1) / _FEWEST_BATCHES
    return power_of_two_below(min(widest, max(filled, min(_FEWEST_LANES, widest / 4))))


def _lapack_lock(trace: Trace) -> Any:
    """Calls run one at a time if a single replicate's matrices would be split."""
    split = any(
        call.matrices > 1 and call.operations >= LAPACK_SPLIT for call in trace.lapack_calls
    )
    return _in_split_lapack if split and on_cpu() else contextlib.nullcontext()


def _batches_a_call(trace: Trace, width: int) -> int:
    """On one device: enough that calling costs little."""
    room = 1 if trace.has_effects else trace.experiment.memory / 4 / trace.row_bytes
    return power_of_two_below(min(_CALL_WORK / trace.cost.work, _CPU_LANES, room) / width)


def call_function(trace: Trace, width: int, devices: list[Any]) -> Any:
    """(the batches that each device is to compute, their lanes' arguments) -> the outputs."""

    def batch(*lanes: Any) -> dict[str, Array]:
        first = jax.tree.map(lambda part: part[0], lanes)
        if width == 1:  # under vmap both sides of every branch would run
            return jax.tree.map(lambda part: part[None], trace.function(*first))
        if trace.mixes_cells:
            return jax.vmap(trace.function)(*lanes)
        return jax.vmap(trace.function, (None, 0, None))(first[0], lanes[1], first[2])

    def run(counts: Array, batches: tuple[Any, ...]) -> dict[str, Array]:
        def fill(at: Array, outputs: dict[str, Array]) -> dict[str, Array]:
            found = batch(*jax.tree.map(lambda part: part[at], batches))
            return {name: part.at[at].set(found[name]) for name, part in outputs.items()}

        empty = {
            name: jnp.zeros((*batches[1].shape, *form.shape), form.dtype)
            for name, form in trace.outputs.items()
        }
        return jax.lax.fori_loop(0, counts[0], fill, empty)

    if len(devices) == 1:
        return jax.jit(run)
    mesh, split = Mesh(np.array(devices), ("batches",)), PartitionSpec("batches")
    return jax.jit(jax.shard_map(run, mesh=mesh, in_specs=split, out_specs=split, check_vma=False))


def call_arguments(trace: Trace, width: int, devices: int = 1) -> tuple[Any, ...]:
    def stacked(value: Any) -> jax.ShapeDtypeStruct:
        form, lanes = jax.typeof(value), (devices * _batches_a_call(trace, width), width)
        return jax.ShapeDtypeStruct((*lanes, *form.shape), form.dtype, weak_type=form.weak_type)

    return np.zeros(devices, np.int32), jax.tree.map(stacked, trace.example)


def _compile(trace: Trace, width: int, devices: list[Any]) -> _Executable:
    budget = trace.experiment.memory
    while True:
        arguments = call_arguments(trace, width, len(devices))
        call = call_function(trace, width, devices).lower(*arguments).compile()
        usage = call.memory_analysis()
        needed = usage.temp_size_in_bytes + usage.output_size_in_bytes if usage else 0
        if width == 1 or needed <= budget:
            return _Executable(call, width, _batches_a_call(trace, width), len(devices))
        width = power_of_two_below(width * budget / needed)


def _executable(trace: Trace, width: int) -> _Executable:
    """Kept between sweeps. The digest notices a changed global, which `jit` alone would not."""
    devices = usable_devices()
    key = (trace.digest, trace.experiment.memory, width, *devices)
    with _compiling:
        if key not in _executables:
            _executables[key] = _compile(trace, width, devices)
        _executables.move_to_end(key)
        if len(_executables) > _KEPT_EXECUTABLES:
            _executables.popitem(last=False)
        return _executables[key]


def _lay_out(trace: Trace, spans: Sequence[Span], width: int) -> tuple[np.ndarray, Any]:
    """Each span's first lane, and the arguments of whole batches. Spare lanes repeat a row."""
    sizes = np.array([span.size for span in spans])
    sizes += 0 if trace.mixes_cells else -sizes % width
    sizes[-1] += -sizes.sum() % width

    def by_lane(*values: Any) -> np.ndarray:
        return np.repeat(np.array(values, jax.typeof(values[0]).dtype), sizes, axis=0)

    words = by_lane(*(trace.experiment.key_words(span.cell) for span in spans))
    numbers = jax.tree.map(by_lane, *(trace.numbers(span.cell) for span in spans))
    rows = [
        np.minimum(span.start + np.arange(size), span.stop - 1).astype(np.uint32)
        for span, size in zip(spans, sizes, strict=True)
    ]
    lanes = (words, np.concatenate(rows), numbers)
    batches = jax.tree.map(lambda part: part.reshape(-1, width, *part.shape[1:]), lanes)
    return np.cumsum(sizes) - sizes, batches


def _call(executable: _Executable, batches: Any, chosen: np.ndarray) -> Outputs:
    """Deal the chosen batches out evenly, and give their outputs in order."""
    counts = np.array([len(own) for own in np.array_split(chosen, executable.devices)], np.int32)
    used = (np.arange(executable.batches) < counts[:, None]).ravel()
    dealt = chosen[np.cumsum(used) - 1]
    found = executable.call(counts, jax.tree.map(lambda part: part[dealt], batches))
    return {name: np.asarray(part)[used] for name, part in found.items()}


class CompiledRunner:
    """A `Runner` for pure JAX functions, in this process, from any thread."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.stopped = threading.Event()
        self._traces: list[Trace] = []
        self._tracing = threading.Lock()

    def program(self, cell: Cell) -> Trace:
        with self._tracing:
            for trace in reversed(self._traces):
                if trace.serves(cell):
                    return trace
            self._traces.append(trace_cell(self.experiment, cell).checked())
            return self._traces[-1]

    def digest(self, cell: Cell) -> str:
        return self.program(cell).digest

    def form(self, cell: Cell) -> Mapping[str, Any]:
        return self.program(cell).outputs

    def guess_pace(self, task: Task) -> Pace:
        trace = self.program(task.spans[0].cell)
        width = batch_width(trace, task.cells, task.replicates)
        per_call = width * _batches_a_call(trace, width) * len(usable_devices())
        return Pace(width, per_call, _GUESSED_WORK_A_SECOND / trace.cost.work, trace.row_bytes)

    def compute(self, task: Task) -> Computed:
        parts = []
        # There is one group, unless this is a worker whose code is not the caller's.
        for trace, group in itertools.groupby(task.spans, lambda span: self.program(span.cell)):
            with precision(self.experiment.dtype):
                executable = _executable(trace, batch_width(trace, task.cells, task.replicates))
                began, width = time.perf_counter(), executable.width
                parts += self._rows(trace, executable, list(group))
        rows = max(sum(span.size for span in task.spans), width)
        rate = rows / max(time.perf_counter() - began, 1e-6)
        pace = Pace(width, width * executable.batches * executable.devices, rate, trace.row_bytes)
        return Computed(parts, trace.digest, pace, origin())

    def _rows(
        self, trace: Trace, executable: _Executable, spans: Sequence[Span]
    ) -> list[tuple[Span, Outputs]]:
        firsts, batches = _lay_out(trace, spans, executable.width)
        every, step = np.arange(len(batches[1])), executable.batches * executable.devices
        found, lock = [], _lapack_lock(trace)
        for first in every[::step]:
            if self.stopped.is_set():
                raise CancelledError
            with lock:
                found.append(_call(executable, batches, every[first : first + step]))
        lanes = {
            name: np.concatenate([batch for part in found for batch in part[name]])
            for name in trace.outputs
        }
        return [
            (span, {name: part[first : first + span.size].copy() for name, part in lanes.items()})
            for span, first in zip(spans, firsts, strict=True)
        ]
