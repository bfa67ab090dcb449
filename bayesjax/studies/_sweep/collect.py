"""Keeping rows as they arrive, in memory or in a folder."""

import datetime
import socket
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bayesjax.studies._sweep.chunks import Chunk, count_failed, rows_within
from bayesjax.studies._sweep.folder import Folder, Source
from bayesjax.studies._sweep.grid import Cell
from bayesjax.studies._sweep.resume import require_same_outputs
from bayesjax.studies._sweep.rows import Columns, blank_row, raised
from bayesjax.studies._sweep.tasks import Computed, Outputs, Runner, Span, require_same_form


class Collector:
    """On the host, the columns are learned from the rows.

    A chunk in which every replicate raised shows none. It is held until its cell's are known, or
    until the end; and if no replicate ever succeeds, nothing is written.
    """

    def __init__(
        self, runner: Runner, cells: Sequence[Cell], wanted: range, folder: Folder | None
    ) -> None:
        self._runner, self._folder = runner, folder
        self._run = {
            "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds"),
            "machine": socket.gethostname(),
        }
        self._held: dict[str, list[tuple[Span, Outputs, Source]]] = defaultdict(list)
        self._blanks: dict[str, Outputs] = {}  # a row of zeros for each cell
        self.chunks: list[Chunk] = []
        self.columns = self._stored = Columns(cells, runner.experiment.dtype)
        if folder is not None:
            asked = {cell.id for cell in cells}
            own = [chunk for chunk in folder.chunks if chunk.cell.id in asked]
            self.chunks = list(rows_within(own, wanted.start, wanted.stop))
            every = [entry.cell for entry in folder.entries.values()]
            self._stored = folder.columns(every)
            self._stored.admit(*filter(None, map(runner.form, every)))
            if runner.experiment.host:
                self.columns.admit(*self._stored.forms)
                for chunk in own:
                    if (
                        chunk.cell.id not in self._blanks
                        and chunk.failed < chunk.stop - chunk.start
                    ):
                        self._blanks[chunk.cell.id] = blank_row(chunk.outputs())
            if self._stored.forms:
                folder.adopt(self._stored.schema)
        self.columns.admit(*filter(None, map(runner.form, cells)))

    def _learn(self, cell: Cell, blank: Outputs) -> None:
        require_same_form(cell, self._blanks.setdefault(cell.id, blank), blank)
        self.columns.admit(blank)
        if self._folder is not None:
            require_same_outputs(self._folder, list(blank))
            if self._stored.admit(blank):
                self._folder.adopt(self._stored.schema)

    def add(self, computed: Computed) -> None:
        for span, outputs in computed.parts:
            source = Source(self._runner.digest(span.cell), self._run | computed.origin)
            self._held[span.cell.id].append((span, outputs, source))
            if not self._runner.experiment.host:
                self._release(span.cell.id, {})
                continue
            if not raised(outputs).all():
                self._learn(span.cell, blank_row(outputs))
            if span.cell.id in self._blanks:
                self._release(span.cell.id, self._blanks[span.cell.id])

    def _release(self, cell: str, blank: Outputs) -> None:
        for span, outputs, source in self._held.pop(cell):
            zeros = {
                name: np.zeros((span.size, *part.shape), part.dtype) for name, part in blank.items()
            }
            whole = {**zeros, **outputs}
            if self._folder is not None and self._stored.forms:
                self.chunks.append(self._folder.store(span, whole, source))
            else:
                self.chunks.append(Chunk(*span, count_failed(whole), whole))

    def finish(self) -> None:
        for cell in list(self._held):
            self._release(cell, next(iter(self._stored.forms), {}))
        if self._folder is not None and self._stored.forms:
            self._folder.write_manifest()
        if not self.columns.forms:
            self.columns.admit(blank_row(self.chunks[0].outputs()))
