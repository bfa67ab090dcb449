"""Replicates of ordinary Python functions, one at a time."""

import functools
import hashlib
import threading
import time
import traceback
import types
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from bayesjax.studies._sweep.grid import Cell, replicate_key
from bayesjax.studies._sweep.tasks import (
    EXCEPTION,
    Computed,
    Outputs,
    Pace,
    Span,
    Task,
    origin,
    require_same_form,
)
from bayesjax.studies._sweep.tracing import Experiment, checked_outputs, precision

_LONGEST_MESSAGE = 1000
_key = jax.jit(replicate_key)


def _fingerprint(value: Any, seen: set[int]) -> Iterator[str]:
    """A function's bytecode, and the constants and functions of its own module that it names."""
    if isinstance(value, bool | int | float | str | bytes | None):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif id(value) not in seen:
        seen.add(id(value))
        for part in _parts(value):
            yield from _fingerprint(part, seen)


def _parts(value: Any) -> Sequence[Any]:
    if isinstance(value, tuple):
        return value
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, types.CodeType):
        return [value.co_code, *value.co_names, *value.co_consts]
    if isinstance(value, types.FunctionType):
        named = [value.__globals__.get(name) for name in value.__code__.co_names]
        own = [x for x in named if getattr(x, "__module__", value.__module__) == value.__module__]
        closed = [
            cell.cell_contents for cell in value.__closure__ or () if cell != types.CellType()
        ]
        return [value.__code__, value.__defaults__, *own, *closed]
    return []


def _message(error: BaseException) -> str:
    last = traceback.extract_tb(error.__traceback__)[-1]
    text = f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE]
    whole = f"{text} ({Path(last.filename).name}, line {last.lineno})"
    return whole.encode(errors="replace").decode()


def _stack(cell: Cell, rows: Sequence[dict[str, np.ndarray] | str]) -> Outputs:
    """A row that raised holds zeros, which are never shown."""
    sound = [row for row in rows if not isinstance(row, str)]
    for other in sound[1:]:
        require_same_form(cell, sound[0], other)
    blank = {name: np.zeros_like(part) for name, part in (sound or [{}])[0].items()}
    if EXCEPTION in {*blank, *cell.values}:
        raise ValueError(f"With host=True the results use the name {EXCEPTION!r}; rename yours.")
    filled = [blank if isinstance(row, str) else row for row in rows]
    messages = np.array([row if isinstance(row, str) else "" for row in rows], object)
    return {name: np.stack([row[name] for row in filled]) for name in blank} | {EXCEPTION: messages}


class HostRunner:
    """A `Runner` for functions that JAX does not trace."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.stopped = threading.Event()

    def program(self, cell: Cell) -> None:
        return None

    @functools.cached_property
    def _digest(self) -> str:
        parts = _fingerprint((self.experiment.simulate, self.experiment.analyse), set())
        return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]

    def digest(self, cell: Cell) -> str:
        """It misses changes in other modules, so stored rows are always checked too."""
        return self._digest

    def form(self, cell: Cell) -> None:
        return None

    def guess_pace(self, task: Task) -> Pace:
        return Pace(width=1, per_call=1, rate=0, row_bytes=1)

    def _row(self, cell: Cell, key: jax.Array) -> dict[str, np.ndarray] | str:
        try:
            data = self.experiment.simulate(key, **cell.values)
            outputs = self.experiment.analyse(data, **cell.values)
        except (Exception, SystemExit) as error:
            return _message(error)
        return checked_outputs(outputs, host=True)

    def compute(self, task: Task) -> Computed:
        parts: list[tuple[Span, Outputs]] = []
        began, late = time.perf_counter(), False
        with precision(self.experiment.dtype):
            for cell, start, stop in task.spans:
                words, rows = self.experiment.key_words(cell), []
                for replicate in range(start, stop):
                    rows.append(self._row(cell, _key(words, np.uint32(replicate))))
                    if late := time.perf_counter() - began > task.seconds:
                        break
                parts.append((Span(cell, start, start + len(rows)), _stack(cell, rows)))
                if late:
                    break
        rate = sum(span.size for span, _ in parts) / (time.perf_counter() - began)
        row_bytes = sum(part[:1].nbytes for part in parts[-1][1].values())
        return Computed(parts, "", Pace(1, 1, rate, row_bytes), origin())

    def follows_key(self, cell: Cell) -> bool:
        """False if one key gives two data sets, or two keys one."""
        words, drawn = self.experiment.key_words(cell), []
        try:
            with precision(self.experiment.dtype):
                for replicate in np.array([0, 0, 1, 2, 3], np.uint32):
                    data = self.experiment.simulate(_key(words, replicate), **cell.values)
                    drawn.append([np.asarray(leaf) for leaf in jax.tree.leaves(data)])
        except (Exception, SystemExit):  # the replicates will report it
            return True
        floats = [b"".join(x.tobytes() for x in data if x.dtype.kind == "f") for data in drawn]
        whole = [b"".join(x.tobytes() for x in data if x.dtype.kind in "biuf") for data in drawn]
        # Whole numbers may well repeat by chance.
        return whole[0] == whole[1] and not (floats[0] and len(set(whole)) == 1)
