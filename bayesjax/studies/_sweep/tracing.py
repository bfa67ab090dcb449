"""One replicate as a traced function, with as many settings as possible left as arguments."""

import hashlib
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._runtime import jaxprs
from bayesjax.studies._sweep.grid import Cell, replicate_key


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that a process needs to compute any row."""

    simulate: Callable[..., Any]
    analyse: Callable[..., Any]
    seed: int
    dtype: str
    static: frozenset[str]
    memory: int  # bytes
    paired: tuple[str, ...] = ()
    host: bool = False

    def key_words(self, cell: Cell) -> np.ndarray:
        return cell.without(self.paired).key_words(self.seed)


def precision(dtype: str) -> Any:
    return jax.enable_x64(dtype == "float64")


def _x64_everywhere() -> bool:
    with ThreadPoolExecutor(1) as pool:
        return bool(pool.submit(lambda: jax.config.values["jax_enable_x64"]).result())


def checked_outputs(outputs: Any, *, host: bool = False) -> dict[str, Any]:
    if not isinstance(outputs, Mapping) or not outputs:
        found = "an empty one" if isinstance(outputs, Mapping) else type(outputs).__name__
        raise TypeError(f"analyse must return a dict such as {{'mean': data.mean()}}, not {found}.")
    arrays = {}
    for name, value in outputs.items():
        try:
            arrays[name] = (
                np.array(np.nan if value is None else value) if host else jnp.asarray(value)
            )
            kinds = (jnp.bool_, jnp.integer, jnp.floating)
            storable = any(jnp.issubdtype(arrays[name].dtype, kind) for kind in kinds)
        except (TypeError, ValueError):
            storable = False
        if not (storable and isinstance(name, str)):
            raise TypeError(
                f"analyse's output {name!r} cannot be stored. Give each output a name as text, "
                "and real numbers or booleans as its value, with no dict inside."
            )
    return arrays


def _form(value: Any) -> Any:
    return tuple(map(_form, value)) if isinstance(value, tuple) else type(value)


def _is_numeric(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_numeric, value))
    return type(value) is float or (type(value) is int and abs(value) < 2**31)


class Trace:
    """Serves every cell that has the same `fixed` settings, whatever its other numbers."""

    def __init__(self, experiment: Experiment, cell: Cell, free: list[str]) -> None:
        self.experiment = experiment
        self.fixed = {name: value for name, value in cell.values.items() if name not in free}
        self._forms = {name: _form(cell.values[name]) for name in free}
        self.outputs: dict[str, jax.ShapeDtypeStruct] = {}

        def replicate(words: Array, number: Array, numbers: dict[str, Any]) -> dict[str, Array]:
            values = cell.values | numbers
            data = experiment.simulate(replicate_key(words, number), **values)
            outputs = checked_outputs(experiment.analyse(data, **values))
            # Noted here because jit sorts a dict, and the columns keep the user's order.
            self.outputs = {
                name: jax.ShapeDtypeStruct(array.shape, array.dtype)
                for name, array in outputs.items()
            }
            return outputs

        self.function = jax.jit(replicate, keep_unused=True)
        self.example = (np.zeros(2, np.uint32), np.uint32(0), self.numbers(cell))
        with precision(experiment.dtype):
            self._traced = self.function.trace(*self.example)

    def numbers(self, cell: Cell) -> dict[str, Any]:
        return {name: cell.values[name] for name in self._forms}

    def serves(self, cell: Cell) -> bool:
        values = cell.values
        return all(repr(values[name]) == repr(value) for name, value in self.fixed.items()) and all(
            _is_numeric(values[name]) and _form(values[name]) == form
            for name, form in self._forms.items()
        )

    @property
    def differs_from_python(self) -> bool:
        jaxpr = self._traced.jaxpr.jaxpr
        return jaxprs.has_integer_powers(jaxpr, jaxpr.invars[2:])

    @property
    def uses_key(self) -> bool:
        jaxpr = self._traced.jaxpr.jaxpr
        return jaxprs.reaches_outputs(jaxpr, jaxpr.invars[0])

    @property
    def has_effects(self) -> bool:
        return bool(self._traced.jaxpr.effects)

    @cached_property
    def mixes_cells(self) -> bool:
        """Not if each lane would repeat much work that a batch of one cell does once."""
        jaxpr = self._traced.jaxpr.jaxpr
        shared = jaxprs.shared_work(jaxpr, jaxpr.invars[2:], jaxpr.invars[:2])
        return shared < self.cost.work / 4

    def checked(self) -> "Trace":
        if jaxprs.calls_back_with_float64(self._traced.jaxpr.jaxpr) and not _x64_everywhere():
            raise ValueError(
                "A callback such as jax.pure_callback would get the data rounded to float32, since "
                "JAX runs it on another thread. Pass host=True, and call the function directly."
            )
        return self

    @property
    def row_bytes(self) -> int:
        return 8 * (1 + sum(form.size for form in self.outputs.values()))

    @cached_property
    def cost(self) -> jaxprs.Cost:
        return jaxprs.estimate_cost(self._traced.jaxpr)

    @cached_property
    def lapack_calls(self) -> list[jaxprs.LapackCall]:
        return list(jaxprs.lapack_calls(self._traced.jaxpr))

    @cached_property
    def digest(self) -> str:
        """Equal digests mean the same computation, whatever its comments and variables' names."""
        with precision(self.experiment.dtype):
            text = self._traced.lower(lowering_platforms=("cpu",)).as_text()
        if "python_cpu_callback" in text:
            return uuid.uuid4().hex[:16]  # what the host does cannot be seen
        digest = hashlib.sha256(f"{sorted(self._forms)}{text}".encode())
        for array in jaxprs.constant_arrays(self._traced.jaxpr):
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]


def _attempt(experiment: Experiment, cell: Cell, free: list[str]) -> Trace | None:
    try:
        trace = Trace(experiment, cell, free)
    except Exception:  # any use of a tracer as a Python number; a real fault comes up again
        return None
    return None if trace.differs_from_python else trace


def trace_cell(experiment: Experiment, cell: Cell) -> Trace:
    """Find by trial which settings must be Python values, such as those that fix a shape."""
    numeric = sorted(
        name
        for name, value in cell.values.items()
        if _is_numeric(value) and name not in experiment.static
    )
    if numeric and (best := _attempt(experiment, cell, numeric)):
        return best
    free = [name for name in numeric if int not in map(type, jax.tree.leaves(cell.values[name]))]
    best = _attempt(experiment, cell, free) if free and free != numeric else None
    if best is None:
        free = []
        try:
            best = Trace(experiment, cell, free)
        except Exception as error:
            error.add_note(
                f"This came up while tracing the cell {cell}. For functions that are not pure "
                "JAX, pass host=True."
            )
            raise
    for name in numeric:
        wider = [*free, name]
        untried = name not in free and len(wider) < len(numeric)
        if untried and (trace := _attempt(experiment, cell, wider)):
            best, free = trace, wider
    return best
