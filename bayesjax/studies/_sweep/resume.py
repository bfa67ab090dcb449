"""Telling an honest resume from a different study.

Source text would be the wrong test: it changes with a comment, and misses a changed global. So the
traced computation is compared. Where that differs, as after an upgrade, or cannot be seen, as on
the host, stored rows are computed again and decide.
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

from bayesjax._runtime.warnings import warn
from bayesjax.studies._sweep.chunks import Chunk, group_by_cell, rows_within
from bayesjax.studies._sweep.folder import Entry, Folder, Identity
from bayesjax.studies._sweep.grid import Cell
from bayesjax.studies._sweep.rows import first_difference, output_names, raised
from bayesjax.studies._sweep.schedule import Work
from bayesjax.studies._sweep.tasks import Outputs, Span, Task

# The most that is computed again in each cell.
_BATCHES, _ROWS, _ROWS_OF_THE_SAME_PYTHON = 16, 4096, 2
CONTINUE = (
    'To go on regardless, as after an upgrade or on another device, pass on_change="continue" '
    "(--on-change continue), and the manifest records which program computed which rows"
)


def _refusal(folder: Folder, reason: str, other_remedy: str = "") -> ValueError:
    return ValueError(
        f"{folder.path} holds a different study: {reason}. Choose another folder, or restore what "
        f"was changed.{other_remedy}"
    )


def require_same_settings(folder: Folder, identity: Identity, cell: Cell) -> None:
    for name, stored, asked in zip(Identity._fields, folder.identity or (), identity, strict=False):
        if stored != asked:
            raise _refusal(folder, f"its {name} is {stored!r}, not {asked!r}")
    for entry in folder.entries.values():
        if set(entry.cell.values) != set(cell.values):
            names = list(entry.cell.values)
            raise _refusal(folder, f"its grid has {names}, not {list(cell.values)}")


def require_same_outputs(folder: Folder, names: Sequence[str]) -> None:
    for schema in list(folder.schemas.values())[:1]:
        if set(stored := output_names(schema)) != set(names):
            raise _refusal(folder, f"its outputs are {stored}, not {list(names)}")


def _first_rows(cell: Cell, chunks: Sequence[Chunk], count: int) -> Iterator[Span]:
    for chunk in chunks:
        if count > 0:
            yield Span(cell, chunk.start, min(chunk.stop, chunk.start + count))
        count -= chunk.stop - chunk.start


def _spans_to_check(
    folder: Folder, work: Work, stored: Mapping[Cell, Sequence[Chunk]]
) -> tuple[list[Span], bool]:
    """And whether the code has changed."""
    runner, spans, changed = work.runner, list[Span](), False
    for cell, chunks in stored.items():
        try:
            form, digest = runner.form(cell), runner.digest(cell)
        except Exception as error:
            raise _refusal(folder, f"these functions fail on its cell {cell}") from error
        if form is not None:
            require_same_outputs(folder, list(form))
        if by_other_code := [chunk for chunk in chunks if folder.sources[chunk].program != digest]:
            task = Task([Span(cell, 0, 1)], len(stored), work.replicates, 0)
            count = min(_ROWS, _BATCHES * runner.guess_pace(task).width)
            spans, changed = [*spans, *_first_rows(cell, by_other_code, count)], True
        elif runner.experiment.host:
            spans += _first_rows(cell, chunks, _ROWS_OF_THE_SAME_PYTHON)
    return spans, changed


def _difference(work: Work, span: Span, old: Outputs, new: Outputs) -> str | None:
    dtype = work.runner.experiment.dtype
    if (difference := first_difference(old, new, dtype)) and work.runner.experiment.host:
        # An output that never repeats, such as a time taken, says nothing of the code.
        task = Task([span], 1, work.replicates, float("inf"))
        ((_, again),) = work.ask(type(work.runner).compute, task).parts
        steady = [
            name
            for name in new.keys() & again.keys()
            if not first_difference({name: new[name]}, {name: again[name]}, dtype)
        ]
        return first_difference({name: old[name] for name in old if name in steady}, new, dtype)
    return difference


def _require_same_computation(folder: Folder, work: Work, on_change: str) -> None:
    """Cells outside today's grid are checked too, or new cells could come from other code."""
    every = group_by_cell([entry.cell for entry in folder.entries.values()], folder.chunks)
    stored = {cell: chunks for cell, chunks in every.items() if chunks}
    (spans, changed), differences = _spans_to_check(folder, work, stored), []
    for computed in dataclasses.replace(work, chunk_size=None).compute(spans, list(stored)):
        for span, fresh in computed.parts:
            (old,) = (chunk.outputs() for chunk in rows_within(stored[span.cell], *span[1:]))
            if not raised(fresh).all():
                require_same_outputs(folder, list(fresh))
            if difference := _difference(work, span, old, fresh):
                reason = f"when a stored row of the cell {span.cell} is redone, {difference}"
                if any(old[name].shape != part.shape for name, part in fresh.items()):
                    raise _refusal(folder, reason)
                if on_change != "continue":
                    raise _refusal(folder, reason, f" {CONTINUE}.")
                differences.append(reason)
    if differences:
        warn(
            f"{folder.path} goes on with another program: {differences[0]}. Its manifest records "
            "which program computed which rows."
        )
    elif changed:
        warn(
            f"The code or its libraries have changed since {folder.path} was written. "
            f"{sum(span.size for span in spans):,} stored rows were computed again and agree, so "
            "the study goes on; if the change alters rarer rows, use a new folder."
        )


def resume(
    folder: Folder,
    work: Work,
    identity: Identity,
    cells: Sequence[Cell],
    wanted: range,
    on_change: str,
) -> None:
    """Refuse a different study, or ready the folder for these cells."""
    require_same_settings(folder, identity, cells[0])
    _require_same_computation(folder, work, on_change)
    started = {chunk.cell.id for chunk in folder.chunks}
    entries = {name: entry for name, entry in folder.entries.items() if name in started}
    for cell in cells:
        entry = entries.get(cell.id, Entry(cell, wanted, ""))
        entries[cell.id] = entry.widened(wanted)._replace(cell=cell)
    accepted = [
        entry._replace(program=work.runner.digest(entry.cell)) for entry in entries.values()
    ]
    folder.begin(identity, accepted)
