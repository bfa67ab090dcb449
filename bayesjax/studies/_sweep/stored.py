"""Studies from folders alone: opening one, and merging several."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bayesjax._runtime.options import flag, one_of
from bayesjax._runtime.warnings import warn
from bayesjax.studies._sweep.chunks import group_by_cell, rows_within
from bayesjax.studies._sweep.folder import Entry, Folder
from bayesjax.studies._sweep.lock import sole_writer
from bayesjax.studies._sweep.result import Study, make_study
from bayesjax.studies._sweep.resume import CONTINUE, require_same_outputs, require_same_settings
from bayesjax.studies._sweep.rows import output_names
from bayesjax.studies._sweep.schedule import missing_spans

ON_CHANGE = ("refuse", "continue")


def folder_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a folder, not {value!r}.")
    if not str(value) or "://" in str(value):
        raise ValueError(f"{name} must name a folder on a mounted disk, not {value!r}.")
    return Path(value).expanduser().absolute()


def _read(path: Path) -> Folder:
    stored = Folder(path)
    if stored.unusable:
        warn(
            f"{len(stored.unusable)} damaged or overlapping file(s) are left out, such as "
            f"{stored.unusable[0]}; run the sweep again to replace them."
        )
    return stored


def _as_study(stored: Folder) -> Study:
    assert stored.identity is not None
    cells = [entry.cell for entry in stored.entries.values()]
    total = sum(len(entry.replicates) for entry in stored.entries.values())
    schema = stored.columns(cells).schema
    return make_study(stored.identity, cells, stored.chunks, schema, total, stored.path)


def open_sweep(folder: str | os.PathLike[str]) -> Study:
    """Every finished row in a sweep's folder. It needs no functions, and may be still running."""
    stored = _read(folder_path("folder", folder))
    if not stored.chunks:
        raise ValueError(f"{stored.path} holds no rows of a sweep; give the folder that was `out`.")
    return _as_study(stored)


def _joint_entries(parts: Sequence[Folder], on_change: str) -> dict[str, Entry]:
    first, entries = parts[0], dict[str, Entry]()
    assert first.identity is not None
    for part in parts:
        require_same_settings(part, first.identity, first.chunks[0].cell)
        require_same_outputs(part, output_names(first.schemas[first.chunks[0]]))
        for name, entry in part.entries.items():
            known = entries.setdefault(name, entry)
            if known.program != entry.program and on_change != "continue":
                raise ValueError(
                    f"The cell {entry.cell} of {part.path} comes from other code or libraries "
                    f"than in the folders before it. {CONTINUE}."
                )
            entries[name] = known.widened(entry.replicates)
    return entries


def _copy_missing(part: Folder, whole: Folder) -> None:
    held = group_by_cell([entry.cell for entry in whole.entries.values()], whole.chunks)
    for chunk in part.chunks:
        cell = whole.entries[chunk.cell.id].cell
        done = rows_within(held[cell], chunk.start, chunk.stop)
        for span in missing_spans([cell], range(chunk.start, chunk.stop), done):
            (piece,) = rows_within([chunk], span.start, span.stop)
            whole.store(span, piece.outputs(), part.sources[chunk])


def _warn_of_gaps(whole: Folder) -> None:
    held = group_by_cell([entry.cell for entry in whole.entries.values()], whole.chunks)
    gaps = [
        span
        for cell, asked, _ in whole.entries.values()
        for span in missing_spans([cell], range(asked.stop), held[cell])
    ]
    if gaps:
        warn(
            f"{sum(span.size for span in gaps):,} replicates are in none of the folders, such as "
            f"{gaps[0].start} to {gaps[0].stop - 1} of the cell {gaps[0].cell}; run their tasks "
            f"and merge again, or resume the sweep in {whole.path}."
        )


def merge_sweeps(
    folders: Iterable[str | os.PathLike[str]],
    *,
    out: str | os.PathLike[str],
    on_change: str = "refuse",
    take_over: bool = False,
) -> Study:
    """Copy the rows of one study's folders, such as a job array's, into one that can be resumed.

    A replicate that several hold is taken once. The same call can be repeated as more arrive.

    Gaps get a warning, and resuming the sweep in `out` fills them.

    Args:
        folders: they are left as they are.
        out: a new folder, or one of the same study.
        on_change: "continue" accepts folders that different programs computed.
        take_over: as for `run_sweep`.
    """
    one_of("on_change", on_change, ON_CHANGE)
    path = folder_path("out", out)
    given = [folders] if isinstance(folders, str | os.PathLike) else folders
    paths = sorted({folder_path("folders", folder) for folder in given} - {path})
    if absent := [folder for folder in paths if not folder.is_dir()]:
        raise ValueError(f"{absent[0]} is not a folder; for a pattern, pass glob.glob(pattern).")
    if not (parts := [part for part in map(_read, paths) if part.chunks]):
        raise ValueError("None of the folders holds rows of a sweep; give those that were `out`.")
    with sole_writer(path, take_over=flag("take_over", take_over)) as confirm:
        whole, identity = Folder(path, confirm), parts[0].identity
        entries = _joint_entries([whole] * bool(whole.chunks) + parts, on_change)
        assert identity is not None
        whole.begin(identity, list(entries.values()))
        cells = [entry.cell for entry in entries.values()]
        columns = whole.columns(cells)
        for part in parts:
            columns.admit(*part.columns(cells).forms)
        whole.adopt(columns.schema)
        for part in parts:
            _copy_missing(part, whole)
        whole.write_manifest()
    _warn_of_gaps(whole)
    return _as_study(whole)
