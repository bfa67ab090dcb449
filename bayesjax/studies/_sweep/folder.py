"""A study's folder: the chunks' files, a manifest, and a lock that admits one writer.

The files alone say what is done, so no crash can leave them and the manifest at odds.
"""

import contextlib
import datetime
import importlib
import json
import platform
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import pyarrow as pa

from bayesjax._output.files import PARTIAL_SUFFIX, json_bytes, require_version, write_atomically
from bayesjax._runtime.devices import usable_devices
from bayesjax.studies._sweep import chunks
from bayesjax.studies._sweep.chunks import Chunk
from bayesjax.studies._sweep.grid import Cell, from_stored, to_stored
from bayesjax.studies._sweep.rows import Outputs, to_table

# Readers of Parquet folders skip names that start with an underscore or a dot.
MANIFEST, _LOCK = "_manifest.json", ".lock"


class Identity(NamedTuple):
    study: str | None  # the name of a ready-made study
    seed: int
    dtype: str


class Entry(NamedTuple):
    cell: Cell
    replicates: int  # the most that were asked for
    program: str  # the digest of the last computation that was accepted for this cell


def _identity(record: Mapping[str, Any]) -> Identity:
    return Identity(*(record[name] for name in Identity._fields))


def _foreign_file(file: Path) -> ValueError:
    return ValueError(f"{file} is not part of this study; move it, or use another folder.")


def _this_run() -> dict[str, Any]:
    modules = map(importlib.import_module, ["bayesjax", "jax", "jaxlib", "numpy", "pyarrow"])
    return {
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": {"python": platform.python_version()}
        | {module.__name__: module.__version__ for module in modules},
        "devices": [device.device_kind for device in usable_devices()],
    }


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """The system drops this lock when its process dies, so a kill leaves nothing to clean up."""
    if path.exists() and not path.is_dir():
        raise ValueError(f"out must be a folder, but {path} is a file.")
    path.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path / _LOCK)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(
            f"Another sweep is writing to {path}; wait for it, or choose another folder."
        ) from None
    try:
        yield
    finally:
        lock.release()


class Folder:
    """What a folder holds. Nothing in it changes until `begin`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.identity: Identity | None = None
        self.entries: dict[str, Entry] = {}
        self.chunks: list[Chunk] = []
        self.schemas: dict[Chunk, pa.Schema] = {}
        self.programs: dict[Chunk, str] = {}
        self.unusable: list[Path] = []
        self._unreadable_manifest: list[Path] = []
        self._runs: list[Any] = []
        self._read_manifest()
        files = sorted(file for file in path.glob("*.parquet") if file.name[0] not in "._")
        for file in files:
            self._take(file)
        if not files:  # a start that failed has no claim on the folder
            self.identity, self.entries, self._runs = None, {}, []

    def _read_manifest(self) -> None:
        path = self.path / MANIFEST
        try:
            manifest = json.loads(path.read_bytes())
            require_version(path, manifest["format_version"], chunks.FORMAT_VERSION)
            self.identity, self._runs = _identity(manifest), manifest["runs"]
            for entry in manifest["cells"]:
                cell = from_stored(entry["values"])
                self.entries[cell.id] = Entry(cell, entry["replicates"], entry["program"])
        except (FileNotFoundError, NotADirectoryError):
            return  # each file repeats what matters, so the manifest is rebuilt from them
        except (json.JSONDecodeError, UnicodeDecodeError):
            self._unreadable_manifest = [path]
        except (KeyError, TypeError):
            raise _foreign_file(path) from None

    def _take(self, file: Path) -> None:
        if not chunks.FILE_NAME.fullmatch(file.name):
            raise _foreign_file(file)
        try:
            chunk, label, schema = chunks.inspect(file)
        except chunks.DamagedFileError:
            self.unusable.append(file)
            return
        self.identity = self.identity or _identity(label)
        first = next(iter(self.schemas.values()), schema)
        if _identity(label) != self.identity or set(schema.names) != set(first.names):
            raise _foreign_file(file)
        last = self.chunks[-1] if self.chunks else None
        if last and last.cell.id == chunk.cell.id and last.stop > chunk.start:
            self.unusable.append(file)  # copied in from another run of the same study
            return
        entry = self.entries.get(chunk.cell.id, Entry(chunk.cell, 0, label["program"]))
        self.entries[chunk.cell.id] = entry._replace(replicates=max(entry.replicates, chunk.stop))
        self.chunks.append(chunk)
        self.schemas[chunk], self.programs[chunk] = schema, label["program"]

    def output_forms(self) -> list[dict[str, Any]]:
        """One stored row's outputs for each set of column types."""
        samples = {schema: chunk for chunk, schema in self.schemas.items()}.values()
        return [{name: part[0] for name, part in chunk.outputs().items()} for chunk in samples]

    def begin(self, identity: Identity, entries: Sequence[Entry], schema: pa.Schema) -> None:
        """Record what is asked for, and leave only sound files of one schema for readers."""
        self.identity = identity
        self.entries = {entry.cell.id: entry for entry in entries}
        for leftover in self.path.glob(f".*{PARTIAL_SUFFIX}"):
            target = leftover.name[1:].rsplit(".", 2)[0]
            if target == MANIFEST or chunks.FILE_NAME.fullmatch(target):
                leftover.unlink()
        for file in self.unusable + self._unreadable_manifest:
            file.replace(file.with_name(f".{file.name}.unusable"))
        manifest = {
            "format_version": chunks.FORMAT_VERSION,
            **identity._asdict(),
            "columns": {field.name: str(field.type) for field in schema},
            "cells": [
                {
                    "id": cell.id,
                    "values": to_stored(cell.values),
                    "replicates": count,
                    "program": program,
                }
                for cell, count, program in entries
            ],
            "runs": [*self._runs, _this_run()],
        }
        self._write(MANIFEST, json_bytes(manifest))
        for chunk, stored in self.schemas.items():
            if not stored.equals(schema):  # such as a column of integers that gains a fraction
                self.store(schema, chunk.cell, chunk.start, chunk.outputs())

    def store(self, schema: pa.Schema, cell: Cell, start: int, outputs: Outputs) -> Path:
        assert self.identity is not None
        entry, table = self.entries[cell.id], to_table(schema, cell, start, outputs)
        values = to_stored(entry.cell.values)
        label = self.identity._asdict() | {"cell": values, "program": entry.program}
        name = chunks.file_name(cell, start, start + len(table))
        self._write(name, chunks.encode(table, label))
        return self.path / name

    def _write(self, name: str, content: bytes | memoryview) -> None:
        try:
            write_atomically(self.path / name, content)
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to {self.path}: {error.strerror or error}. The finished rows are "
                "safe, and the same call resumes from them",
            ) from error
