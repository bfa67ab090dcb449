"""What passes between the scheduler and whatever computes rows."""

import importlib
import platform
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayesjax._runtime.devices import usable_devices
from bayesjax.studies._sweep.grid import Cell
from bayesjax.studies._sweep.tracing import Experiment

# An array for each output, whose first axis is the replicate.
Outputs = Mapping[str, np.ndarray]
EXCEPTION = "exception"  # on the host, the output that holds a message, or "" for none


class Span(NamedTuple):
    cell: Cell
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


class Task(NamedTuple):
    """Spans that one program computes together."""

    spans: list[Span]
    cells: int  # that the program serves in the whole study
    replicates: int  # in each of them
    seconds: float  # after which ordinary Python hands back what it has


class Pace(NamedTuple):
    width: int  # replicates in a batch
    per_call: int  # replicates in one call, on all the devices
    rate: float  # replicates a second, compilation apart
    row_bytes: int


class Computed(NamedTuple):
    parts: list[tuple[Span, Outputs]]  # of the task's spans, from the first; they may stop short
    digest: str
    pace: Pace
    origin: dict[str, Any]


class Runner(Protocol):
    """Computes the rows of one experiment."""

    experiment: Experiment

    def program(self, cell: Cell) -> Hashable:
        """Equal for cells that may share a task."""

    def digest(self, cell: Cell) -> str: ...

    def form(self, cell: Cell) -> Mapping[str, Any] | None:
        """The shape and type of each output, if they are known before any row is computed."""

    def guess_pace(self, task: Task) -> Pace: ...

    def compute(self, task: Task) -> Computed: ...


def require_same_form(cell: Cell, first: Outputs, other: Outputs) -> None:
    """Of two replicates."""
    if set(first) != set(other):
        raise ValueError(
            f"In the cell {cell}, analyse returns {list(first)} for one replicate, but "
            f"{list(other)} for another; return the same names, with NaN for what is absent."
        )
    for name, part in first.items():
        if other[name].shape != part.shape:
            raise ValueError(
                f"In the cell {cell}, analyse's output {name!r} has shape {part.shape} for one "
                f"replicate, but {other[name].shape} for another; pad it to one length, or return "
                "a score such as bayesjax.changepoint.f1."
            )


def origin() -> dict[str, Any]:
    """The libraries and devices of this process."""
    modules = map(importlib.import_module, ["bayesjax", "jax", "jaxlib", "numpy", "pyarrow"])
    return {
        "versions": {"python": platform.python_version()}
        | {module.__name__: module.__version__ for module in modules},
        "devices": [device.device_kind for device in usable_devices()],
    }
