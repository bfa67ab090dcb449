"""The cells of a grid, and the random key of each replicate.

The names and keys made here are part of the stored format: they must never change.
"""

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesjax._runtime.options import whole_number

Grid = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None
MAX_REPLICATES = 4_000_000_000  # a replicate's number is folded into its key as 32 bits
_RESERVED = ("replicate", "output")


@dataclass(frozen=True, eq=False)
class Cell:
    """One combination of settings. It is known by its values, never by its place in a grid."""

    values: dict[str, Any]

    @cached_property
    def _text(self) -> str:
        values = {name: _canonical(value) for name, value in self.values.items()}
        return json.dumps(values, sort_keys=True, separators=(",", ":"))

    @cached_property
    def id(self) -> str:
        return hashlib.sha256(self._text.encode()).hexdigest()[:16]

    def without(self, names: Sequence[str]) -> "Cell":
        kept = {name: value for name, value in self.values.items() if name not in names}
        return Cell(kept) if names else self

    def key_words(self, seed: int) -> np.ndarray:
        digest = hashlib.sha256(f"{seed}:{self._text}".encode()).digest()
        return np.frombuffer(digest[:8], ">u4").astype(np.uint32)

    def __str__(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.values.items()) or "(no grid)"


def replicate_key(words: ArrayLike, replicate: ArrayLike) -> Array:
    cell_key = jax.random.wrap_key_data(jax.numpy.asarray(words), impl="threefry2x32")
    return jax.random.fold_in(cell_key, replicate)


def replicate_range(replicates: Any) -> range:
    if not isinstance(replicates, range):
        return range(whole_number("replicates", replicates, lowest=1, highest=MAX_REPLICATES))
    if replicates.step != 1 or not 0 <= replicates.start < replicates.stop <= MAX_REPLICATES:
        raise ValueError(
            f"replicates={replicates} must hold consecutive numbers from 0 to {MAX_REPLICATES}, "
            "such as range(1000, 2000)."
        )
    return replicates


def _canonical(value: Any) -> Any:
    """1 and 1.0 are one setting."""
    if isinstance(value, tuple):
        return [_canonical(part) for part in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(_canonical(value))


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype.kind not in "mM":
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(_plain(name, part) for part in value)
    if isinstance(value, float) and math.isnan(value):
        raise ValueError(f"grid[{name!r}] holds NaN; use None for a setting that is absent.")
    if type(value) is int and abs(value) >= 2**63:
        raise ValueError(f"grid[{name!r}] holds {value}, too large to store; write it as a float.")
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise TypeError(
        f"grid[{name!r}] holds a {type(value).__name__}, which cannot be stored. Use numbers, "
        "text, booleans, None or tuples of them, and look other objects up by name."
    )


def as_cell(values: Mapping[str, Any]) -> Cell:
    for name in values:
        if not isinstance(name, str):
            raise TypeError(f"The grid's names must be text, not {name!r}.")
        if name in _RESERVED:
            raise ValueError(f"The results use the name {name!r}; rename that setting of the grid.")
    return Cell({name: _plain(name, value) for name, value in values.items()})


def to_stored(value: Any) -> Any:
    """Settings in strict JSON, which has no infinity. No setting is a dict, so none is mistaken."""
    if isinstance(value, dict):
        return {name: to_stored(part) for name, part in value.items()}
    if isinstance(value, tuple):
        return [to_stored(part) for part in value]
    return {"float": str(value)} if isinstance(value, float) and math.isinf(value) else value


def from_stored(values: Mapping[str, Any]) -> Cell:
    def restore(value: Any) -> Any:
        if isinstance(value, list):
            return [restore(part) for part in value]
        return float(value["float"]) if isinstance(value, dict) else value

    return as_cell({name: restore(values[name]) for name in values})


def _axis(name: str, values: Any) -> list[Any]:
    single = isinstance(values, str | Mapping) or getattr(values, "ndim", 1) == 0
    listed = [values] if single or not isinstance(values, Iterable) else list(values)
    if not listed:
        raise ValueError(f"grid[{name!r}] is empty; give it at least one value.")
    return listed


def expand_grid(grid: Grid) -> list[Cell]:
    """Every combination of a dict's lists, the last name varying fastest; or the listed cells."""
    rows: Any = [{}] if grid is None else grid
    if isinstance(rows, Mapping):
        axes = [_axis(name, values) for name, values in rows.items()]
        rows = [dict(zip(rows, values, strict=True)) for values in itertools.product(*axes)]
    if not (isinstance(rows, Sequence) and rows and all(isinstance(r, Mapping) for r in rows)):
        raise TypeError(
            "grid must be a dict of lists, such as {'n': [25, 50]}, or a list with one dict a cell."
        )
    names = list(rows[0])
    for at, row in enumerate(rows):
        if set(row) != set(names):
            raise ValueError(
                f"Cell {at} of the grid has the settings {list(row)}, but cell 0 has {names}; "
                "give every cell the same ones."
            )
    cells = [as_cell({name: row[name] for name in names}) for row in rows]
    for name in names:
        if any(type(cell.values[name]) is float for cell in cells):
            # Among floats 0 means 0.0, so that one compiled function serves the whole axis.
            for cell in cells:
                if type(cell.values[name]) is int:
                    cell.values[name] = float(cell.values[name])
    seen = set()
    for cell in cells:
        if cell.id in seen:
            raise ValueError(f"The grid holds the cell {cell} twice; list each value once.")
        seen.add(cell.id)
    return cells
