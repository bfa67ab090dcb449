"""A run of one cell's replicates, in memory or as a Parquet file that describes itself."""

import dataclasses
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bayesjax._output.files import require_version
from bayesjax.studies._sweep.grid import Cell, from_stored
from bayesjax.studies._sweep.rows import failed_rows, output_names, to_outputs
from bayesjax.studies._sweep.tasks import Outputs

FORMAT_VERSION = 2
FILE_NAME = re.compile(r"[0-9a-f]{16}-\d{10}-\d{10}\.parquet")
_METADATA_KEY = b"bayesjax"


class DamagedFileError(ValueError):
    """A file is cut short, or fails its checksums."""


@dataclass(frozen=True, eq=False)
class Chunk:
    cell: Cell
    start: int
    stop: int
    failed: int
    source: Path | Outputs
    skipped: int = 0  # rows at the start of the source

    def outputs(self) -> Outputs:
        whole = to_outputs(_read(self.source)) if isinstance(self.source, Path) else self.source
        rows = slice(self.skipped, self.skipped + self.stop - self.start)
        return {name: values[rows] for name, values in whole.items()}


def rows_within(chunks: Iterable[Chunk], start: int, stop: int) -> Iterator[Chunk]:
    for chunk in chunks:
        low, high = max(start, chunk.start), min(stop, chunk.stop)
        if low < high:
            skipped = chunk.skipped + low - chunk.start
            part = dataclasses.replace(chunk, start=low, stop=high, skipped=skipped)
            recount = chunk.failed and high - low < chunk.stop - chunk.start
            yield (
                dataclasses.replace(part, failed=count_failed(part.outputs())) if recount else part
            )


def count_failed(outputs: Outputs) -> int:
    return int(np.count_nonzero(failed_rows(outputs)))


def group_by_cell(cells: Sequence[Cell], chunks: Sequence[Chunk]) -> dict[Cell, list[Chunk]]:
    groups: dict[str, list[Chunk]] = {cell.id: [] for cell in cells}
    for chunk in sorted(chunks, key=lambda chunk: chunk.start):
        groups[chunk.cell.id].append(chunk)
    return {cell: groups[cell.id] for cell in cells}


def file_name(cell: Cell, start: int, stop: int) -> str:
    return f"{cell.id}-{start:010d}-{stop:010d}.parquet"


def encode(table: pa.Table, label: dict[str, Any]) -> memoryview:
    """The bytes of a file. `label` says which study and cell its rows belong to."""
    metadata = {_METADATA_KEY: json.dumps(label)}
    varying = {"replicate", *output_names(table.schema)}
    sink = pa.BufferOutputStream()
    pq.write_table(
        table.replace_schema_metadata(metadata),
        sink,
        use_dictionary=[name for name in table.schema.names if name not in varying],
        write_page_checksum=True,
    )
    return memoryview(sink.getvalue())


def _read(path: Path) -> pa.Table:
    # Reading first keeps a fault of the disk, such as a lack of permission, apart from damage.
    content = path.read_bytes()
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        return file.read(use_threads=False)
    except (pa.ArrowException, OSError, UnicodeDecodeError):
        raise DamagedFileError(f"{path} is damaged; run the sweep again to replace it.") from None


def inspect(path: Path) -> tuple[Chunk, dict[str, Any], pa.Schema]:
    """Read a whole file to check it, and give its chunk, its label and its columns."""
    table = _read(path)
    try:
        label = json.loads(table.schema.metadata[_METADATA_KEY])
        require_version(path, label["format_version"], FORMAT_VERSION)
        cell, start = from_stored(label["cell"]), table["replicate"][0].as_py()
        whole = path.name == file_name(cell, start, start + len(table))
    except (KeyError, TypeError, IndexError, json.JSONDecodeError, UnicodeDecodeError):
        whole = False
    if not whole:
        raise DamagedFileError(f"{path} does not hold the rows that its name says.")
    chunk = Chunk(cell, start, start + len(table), count_failed(to_outputs(table)), path)
    return chunk, label, table.schema.remove_metadata()
