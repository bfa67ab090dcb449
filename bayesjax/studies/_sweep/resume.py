"""Telling an honest resume from a different study.

Source text would be the wrong test: it changes with a comment, and misses a changed global. So the
traced computation is compared. Where that differs, as after an upgrade, stored rows are computed
again and decide.
"""

import itertools
from collections.abc import Sequence

import pyarrow as pa

from bayesjax._runtime.warnings import warn
from bayesjax.studies._sweep.chunks import Chunk
from bayesjax.studies._sweep.folder import Entry, Folder, Identity
from bayesjax.studies._sweep.grid import Cell
from bayesjax.studies._sweep.program import Runner, batch_width
from bayesjax.studies._sweep.rows import first_difference, make_schema, output_names

_RECOMPUTED_BATCHES, _RECOMPUTED_ROWS = 16, 4096  # the most in each cell


def _refusal(folder: Folder, reason: str) -> ValueError:
    return ValueError(
        f"{folder.path} holds a different study: {reason}. Choose another folder, or restore what "
        "was changed."
    )


def _require_same_settings(folder: Folder, identity: Identity, cell: Cell) -> None:
    for name, stored, asked in zip(Identity._fields, folder.identity or (), identity, strict=False):
        if stored != asked:
            raise _refusal(folder, f"its {name} is {stored!r}, not {asked!r}")
    for entry in folder.entries.values():
        if set(entry.cell.values) != set(cell.values):
            names = list(entry.cell.values)
            raise _refusal(folder, f"its grid has {names}, not {list(cell.values)}")


def _recompute(folder: Folder, runner: Runner, cell: Cell, chunks: Sequence[Chunk]) -> int:
    """Compute a cell's first stored rows again, and give how many."""
    wanted = min(_RECOMPUTED_ROWS, _RECOMPUTED_BATCHES * batch_width(runner.trace(cell)))
    checked = 0
    for whole in chunks:
        chunk = whole.until(whole.start + wanted - checked)
        fresh = runner.compute(cell, chunk.start, chunk.stop).outputs
        if difference := first_difference(chunk.outputs(), fresh, runner.experiment.dtype):
            raise _refusal(folder, f"when a stored row of the cell {cell} is redone, {difference}")
        checked += chunk.stop - chunk.start
        if checked == wanted:
            break
    return checked


def _require_same_computation(folder: Folder, runner: Runner) -> None:
    """Cells outside today's grid are checked too, or new cells could come from other code."""
    checked = 0
    for name, group in itertools.groupby(folder.chunks, lambda chunk: chunk.cell.id):
        chunks, cell = list(group), folder.entries[name].cell
        try:
            trace = runner.trace(cell)
        except Exception as error:
            raise _refusal(folder, f"these functions fail on its cell {cell}") from error
        stored = output_names(folder.schemas[chunks[0]])
        if set(stored) != set(trace.outputs):
            raise _refusal(folder, f"its outputs are {stored}, not {list(trace.outputs)}")
        if by_other_code := [chunk for chunk in chunks if folder.programs[chunk] != trace.digest]:
            checked += _recompute(folder, runner, cell, by_other_code)
    if checked:
        warn(
            f"The code or its libraries have changed since {folder.path} was written. "
            f"{checked:,} stored rows were computed again and agree, so the study goes on; if "
            "the change alters rarer rows, use a new folder."
        )


def resume(
    folder: Folder, runner: Runner, identity: Identity, cells: Sequence[Cell], replicates: int
) -> pa.Schema:
    """Refuse a different study, or ready the folder for these cells and give its columns."""
    _require_same_settings(folder, identity, cells[0])
    _require_same_computation(folder, runner)
    asked = {cell.id: cell for cell in cells}
    started = {chunk.cell.id for chunk in folder.chunks}
    kept = {name: entry.cell for name, entry in folder.entries.items() if name in started}
    entries = []
    for name, cell in (kept | asked).items():
        before = folder.entries[name].replicates if name in kept else 0
        count = max(before, replicates if name in asked else 0)
        entries.append(Entry(cell, count, runner.trace(cell).digest))
    every = [entry.cell for entry in entries]
    forms = [*folder.output_forms(), *(runner.trace(cell).outputs for cell in every)]
    schema = make_schema(every, forms, identity.dtype)
    order = next(iter(folder.schemas.values()), schema).names
    schema = pa.schema([schema.field(name) for name in order])
    folder.begin(identity, entries, schema)
    return schema
