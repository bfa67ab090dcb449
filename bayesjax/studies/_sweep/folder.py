"""A study's folder: the chunks' files, and a manifest.

The files alone say what is done, so no crash can leave them and the manifest at odds.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from bayesjax._output.files import PARTIAL_SUFFIX, json_bytes, require_version, write_atomically
from bayesjax.studies._sweep import chunks
from bayesjax.studies._sweep.chunks import Chunk
from bayesjax.studies._sweep.grid import Cell, from_stored, to_stored
from bayesjax.studies._sweep.rows import Columns, blank_row, to_table
from bayesjax.studies._sweep.tasks import Outputs, Span

# Readers of Parquet folders skip names that start with an underscore or a dot.
MANIFEST = "_manifest.json"


class Identity(NamedTuple):
    study: str | None  # the name of a ready-made study
    seed: int
    dtype: str
    paired: tuple[str, ...] = ()
    host: bool = False

    @classmethod
    def read(cls, record: Mapping[str, Any]) -> "Identity":
        later = tuple(record.get("paired", ())), record.get("host", False)
        return cls(record["study"], record["seed"], record["dtype"], *later)

    def header(self) -> dict[str, Any]:
        """With the oldest format that holds such a study."""
        return {"format_version": 2 if self.paired or self.host else 1, **self._asdict()}


class Entry(NamedTuple):
    cell: Cell
    replicates: range  # from the first to the last that was asked for
    program: str  # the digest of the last computation that was accepted for this cell

    def widened(self, other: range) -> "Entry":
        own = self.replicates
        return self._replace(
            replicates=range(min(own.start, other.start), max(own.stop, other.stop))
        )


class Source(NamedTuple):
    """What computed a file's rows."""

    program: str
    run: dict[str, Any] | None  # the first release did not record it


def _foreign_file(file: Path, other_remedy: str = "") -> ValueError:
    return ValueError(
        f"{file} is not part of this study; move it, or use another folder.{other_remedy}"
    )


class Folder:
    """What a folder holds. Nothing in it changes until `begin`."""

    def __init__(self, path: Path, confirm: Callable[[], None] = lambda: None) -> None:
        """`confirm` is called before each write."""
        self.path, self._confirm = path, confirm
        self.identity: Identity | None = None
        self.entries: dict[str, Entry] = {}
        self.chunks: list[Chunk] = []
        self.schemas: dict[Chunk, pa.Schema] = {}
        self.sources: dict[Chunk, Source] = {}
        self.unusable: list[Path] = []
        self.runs: list[Any] = []
        self._unreadable_manifest: list[Path] = []
        self._read_manifest()
        files = sorted(file for file in path.glob("*.parquet") if file.name[0] not in "._")
        for file in files:
            self._take(file)
        if not files:  # a start that failed has no claim on the folder
            self.identity, self.entries, self.runs = None, {}, []

    def _read_manifest(self) -> None:
        path = self.path / MANIFEST
        try:
            manifest = json.loads(path.read_bytes())
            require_version(path, manifest["format_version"], chunks.FORMAT_VERSION)
            self.identity, self.runs = Identity.read(manifest), manifest["runs"]
            for entry in manifest["cells"]:
                cell = from_stored(entry["values"])
                asked = range(entry.get("first", 0), entry["replicates"])
                self.entries[cell.id] = Entry(cell, asked, entry["program"])
        except (FileNotFoundError, NotADirectoryError):
            return  # each file repeats what matters, so the manifest is rebuilt from them
        except (json.JSONDecodeError, UnicodeDecodeError):
            self._unreadable_manifest = [path]
        except (KeyError, TypeError):
            raise _foreign_file(path, " If a later release wrote it, upgrade bayesjax.") from None

    def _take(self, file: Path) -> None:
        if not chunks.FILE_NAME.fullmatch(file.name):
            raise _foreign_file(file)
        try:
            chunk, label, schema = chunks.inspect(file)
        except chunks.DamagedFileError:
            self.unusable.append(file)
            return
        self.identity = self.identity or Identity.read(label)
        first = next(iter(self.schemas.values()), schema)
        if Identity.read(label) != self.identity or set(schema.names) != set(first.names):
            raise _foreign_file(file)
        last = self.chunks[-1] if self.chunks else None
        if last and last.cell.id == chunk.cell.id and last.stop > chunk.start:
            self.unusable.append(file)  # copied in from another run of the same study
            return
        entry = self.entries.get(chunk.cell.id, Entry(chunk.cell, range(0), label["program"]))
        self.entries[chunk.cell.id] = entry.widened(range(chunk.start, chunk.stop))
        self._keep(chunk, schema, Source(label["program"], label.get("run")))

    def _keep(self, chunk: Chunk, schema: pa.Schema, source: Source) -> None:
        self.chunks.append(chunk)
        self.schemas[chunk], self.sources[chunk] = schema, source
        if source.run is not None and source.run not in self.runs:
            self.runs.append(source.run)

    def columns(self, cells: Sequence[Cell]) -> Columns:
        """For these cells, and for every type of output that is stored."""
        assert self.identity is not None
        order = next(iter(self.schemas.values())).names if self.schemas else None
        columns = Columns(cells, self.identity.dtype, order)
        for chunk in {schema: chunk for chunk, schema in self.schemas.items()}.values():
            columns.admit(blank_row(chunk.outputs()))
        return columns

    def begin(self, identity: Identity, entries: Sequence[Entry]) -> None:
        """Note what is asked for, and leave only sound files for readers."""
        self.identity = identity
        self.entries = {entry.cell.id: entry for entry in entries}
        for leftover in self.path.glob(f".*{PARTIAL_SUFFIX}"):
            target = leftover.name[1:].rsplit(".", 2)[0]
            if target == MANIFEST or chunks.FILE_NAME.fullmatch(target):
                leftover.unlink()
        for file in self.unusable + self._unreadable_manifest:
            file.replace(file.with_name(f".{file.name}.unusable"))

    def adopt(self, schema: pa.Schema) -> None:
        """Give every file these columns, as when one of integers gains a fraction."""
        self._schema = schema
        self.write_manifest()
        for chunk, stored in self.schemas.items():
            if not stored.equals(schema):
                span = Span(chunk.cell, chunk.start, chunk.stop)
                self._write_rows(span, chunk.outputs(), self.sources[chunk])
                self.schemas[chunk] = schema

    def _row_ranges(self, own: Sequence[Chunk]) -> Iterator[dict[str, Any]]:
        """Neighbouring files of one source make one range."""
        start = own[0].start if own else 0
        for chunk, following in zip(own, [*own[1:], None], strict=False):
            source = self.sources[chunk]
            if following and (following.start, self.sources[following]) == (chunk.stop, source):
                continue
            run = None if source.run is None else self.runs.index(source.run)
            yield {"start": start, "stop": chunk.stop, "program": source.program, "run": run}
            start = following.start if following else 0

    def write_manifest(self) -> None:
        assert self.identity is not None
        groups = chunks.group_by_cell([entry.cell for entry in self.entries.values()], self.chunks)
        manifest = self.identity.header() | {
            "columns": {field.name: str(field.type) for field in self._schema},
            "cells": [
                {
                    "id": cell.id,
                    "values": to_stored(cell.values),
                    "first": asked.start,
                    "replicates": asked.stop,
                    "program": program,
                    "rows": list(self._row_ranges(groups[cell])),
                }
                for cell, asked, program in self.entries.values()
            ],
            "runs": self.runs,
        }
        self._write(MANIFEST, json_bytes(manifest))

    def store(self, span: Span, outputs: Outputs, source: Source) -> Chunk:
        path = self._write_rows(span, outputs, source)
        chunk = Chunk(*span, chunks.count_failed(outputs), path)
        self._keep(chunk, self._schema, source)
        return chunk

    def _write_rows(self, span: Span, outputs: Outputs, source: Source) -> Path:
        assert self.identity is not None
        values = to_stored(self.entries[span.cell.id].cell.values)
        label = self.identity.header() | {"cell": values, **source._asdict()}
        name, table = (
            chunks.file_name(*span),
            to_table(self._schema, span.cell, span.start, outputs),
        )
        self._write(name, chunks.encode(table, label))
        return self.path / name

    def _write(self, name: str, content: bytes | memoryview) -> None:
        try:
            self._confirm()
            write_atomically(self.path / name, content)
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to {self.path}: {error.strerror or error}. The finished rows are "
                "safe, and the same call resumes from them",
            ) from error
