"""Cutting the missing replicates into chunks, and keeping an executor busy with them."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple

from bayesjax._runtime.padding import power_of_two_below
from bayesjax.studies._sweep.chunks import Chunk
from bayesjax.studies._sweep.executors import Cluster, Threads
from bayesjax.studies._sweep.grid import Cell
from bayesjax.studies._sweep.program import Computed, Runner, batch_width, call_size
from bayesjax.studies._sweep.rows import Outputs, first_difference
from bayesjax.studies._sweep.tracing import Trace

_MOST_ROWS = 2**15
# A chunk takes this long. It grows with the time spent, so that long studies have few files.
_SHORTEST, _LONGEST, _SHARE_OF_ELAPSED = 2.0, 60.0, 0.01
_GUESSED_WORK_A_SECOND = 2**28


class Span(NamedTuple):
    cell: Cell
    start: int
    stop: int


def missing_spans(cells: Sequence[Cell], replicates: int, done: Sequence[Chunk]) -> list[Span]:
    """`done` holds each cell's chunks in order, none past `replicates`."""
    edges: dict[str, list[int]] = defaultdict(list)
    for chunk in done:
        edges[chunk.cell.id] += [chunk.start, chunk.stop]
    spans = []
    for cell in cells:
        points = [0, *edges[cell.id], replicates]
        spans += [Span(cell, *gap) for gap in zip(points[::2], points[1::2], strict=True)]
    return [span for span in spans if span.start < span.stop]


class _ChunkSizer:
    def __init__(self, runner: Runner, chunk_size: int | None) -> None:
        self._runner, self._chunk_size = runner, chunk_size
        self._began = time.monotonic()
        self.paces: dict[Trace, tuple[int, float]] = {}  # the last call size and rate seen

    def _size(self, trace: Trace, left: int) -> int:
        guess = call_size(trace, batch_width(trace)), _GUESSED_WORK_A_SECOND / trace.cost.work
        per_call, rate = self.paces.get(trace, guess)
        elapsed = time.monotonic() - self._began
        seconds = min(max(_SHARE_OF_ELAPSED * elapsed, _SHORTEST), _LONGEST)
        # An eighth of the budget, as several chunks are in flight, and writing copies them.
        rows = min(rate * seconds, _MOST_ROWS, trace.experiment.memory / 8 / trace.row_bytes)
        # The last chunks shrink, so that no core waits long for another to finish.
        rows = min(rows, max(left / 4, rate * _SHORTEST / 8))
        return per_call * power_of_two_below(rows / per_call)

    def cut(self, spans: Sequence[Span]) -> Iterator[Span]:
        left = sum(span.stop - span.start for span in spans)
        for cell, start, stop in spans:
            while start < stop:
                size = self._chunk_size or self._size(self._runner.trace(cell), left)
                end = min(start - start % size + size, stop)
                yield Span(cell, start, end)
                start, left = end, left - (end - start)


def _require_same_rows(runner: Runner, span: Span, outputs: Outputs) -> None:
    here = runner.compute(*span).outputs
    same_names = set(here) == set(outputs)
    dtype = runner.experiment.dtype
    if difference := first_difference(here, outputs, dtype) if same_names else "other outputs":
        raise ValueError(
            f"A worker's rows for the cell {span.cell} differ from this process's ({difference}). "
            "Give the workers the same code and versions, and restart them."
        )


def compute_spans(
    runner: Runner, spans: Sequence[Span], chunk_size: int | None, client: Any
) -> Generator[tuple[Span, Outputs], None, None]:
    """Chunks as they finish, with only a few in flight. Close this to stop the work."""
    sizer = _ChunkSizer(runner, chunk_size)
    waiting = sizer.cut(spans)
    running: dict[Future[Computed], Span] = {}
    trusted = set()
    executor = Threads(runner) if client is None else Cluster(runner, client)
    with contextlib.closing(executor):
        while True:
            room = 2 * executor.slots()
            while len(running) < room and (span := next(waiting, None)):
                running[executor.submit(*span)] = span
            if not running:
                return
            # The timeout lets a cluster that has grown get more work.
            for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
                span, computed = running.pop(future), future.result()
                trace = runner.trace(span.cell)
                if computed.digest != trace.digest and (trace, computed.digest) not in trusted:
                    _require_same_rows(runner, span, computed.outputs)
                    trusted.add((trace, computed.digest))
                sizer.paces[trace] = computed.per_call, computed.rate
                yield span, computed.outputs
