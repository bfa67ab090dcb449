"""Cutting the missing replicates into tasks, and keeping an executor busy with them."""

import math
import sys
import time
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any

from bayesjax._output.text import duration
from bayesjax._runtime.padding import power_of_two_below
from bayesjax._runtime.warnings import warn
from bayesjax.studies._sweep.chunks import Chunk
from bayesjax.studies._sweep.executors import Executor
from bayesjax.studies._sweep.grid import Cell
from bayesjax.studies._sweep.rows import first_difference
from bayesjax.studies._sweep.tasks import Computed, Pace, Runner, Span, Task

_MOST_ROWS = 2**15
# A task takes this long. It grows with the time spent, so that long studies have few files.
_SHORTEST, _LONGEST, _SHARE_OF_ELAPSED = 2.0, 60.0, 0.01
_POLL, _LONG_SILENCE = 5.0, 600.0  # seconds


def missing_spans(cells: Sequence[Cell], wanted: range, done: Iterable[Chunk]) -> list[Span]:
    """`done` holds each cell's chunks in order, all within `wanted`."""
    edges: dict[str, list[int]] = defaultdict(list)
    for chunk in done:
        edges[chunk.cell.id] += [chunk.start, chunk.stop]
    spans = []
    for cell in cells:
        points = [wanted.start, *edges[cell.id], wanted.stop]
        spans += [Span(cell, *gap) for gap in zip(points[::2], points[1::2], strict=True)]
    return [span for span in spans if span.size > 0]


class _Queue:
    """The spans that no task holds, by program."""

    def __init__(self, work: "Work", spans: Sequence[Span], cells: Sequence[Cell]) -> None:
        self._work, self._began = work, time.monotonic()
        self._programs = {cell.id: work.runner.program(cell) for cell in cells}
        self._served = Counter(self._programs.values())
        self._waiting: dict[Hashable, deque[Span]] = {key: deque() for key in self._served}
        for span in spans:
            self._waiting[self._programs[span.cell.id]].append(span)
        self._paces: dict[Hashable, Pace] = {}
        self.left = sum(span.size for span in spans)

    def _size(self, pace: Pace, seconds: float, slots: int) -> int:
        if self._work.chunk_size:
            return pace.per_call
        # An eighth of the budget, as several tasks are in flight, and writing copies them.
        room = self._work.runner.experiment.memory / 8 / pace.row_bytes
        # The last tasks shrink, so that no core waits long for another to finish.
        fair = max(self.left / max(4, 2 * slots), pace.rate * _SHORTEST / 8)
        rows = min(pace.rate * seconds, _MOST_ROWS, room, fair)
        return pace.per_call * power_of_two_below(rows / pace.per_call)

    def take(self, slots: int) -> Task:
        program, waiting = next(entry for entry in self._waiting.items() if entry[1])
        elapsed, chunk = time.monotonic() - self._began, self._work.chunk_size
        seconds = min(max(_SHARE_OF_ELAPSED * elapsed, _SHORTEST), _LONGEST)
        limit = math.inf if chunk else 2 * seconds
        task = Task([waiting[0]], self._served[program], self._work.replicates, limit)
        pace = self._paces.get(program) or self._work.runner.guess_pace(task)
        spans, rows, size = [], 0, self._size(pace, seconds, slots)
        # Chunks of a given size are taken whole, until the last batch has little padding.
        while waiting and (rows < size or -rows % pace.width > rows / 8):
            cell, start, stop = waiting.popleft()
            end = min(start - start % chunk + chunk if chunk else start + size - rows, stop)
            if end < stop:
                waiting.appendleft(Span(cell, end, stop))
            spans.append(Span(cell, start, end))
            rows += end - start
        self.left -= rows
        return task._replace(spans=spans)

    def settle(self, task: Task, computed: Computed) -> Computed:
        """Take back what was not computed, and name the rest by this process's own cells."""
        program = self._programs[task.spans[0].cell.id]
        self._paces[program] = computed.pace
        parts = [
            (asked._replace(stop=span.stop), outputs)
            for asked, (span, outputs) in zip(task.spans, computed.parts, strict=False)
        ]
        last, *untouched = task.spans[len(parts) - 1 :]
        rest = [span for span in [last._replace(start=parts[-1][0].stop), *untouched] if span.size]
        self._waiting[program].extendleft(reversed(rest))
        self.left += sum(span.size for span in rest)
        return computed._replace(parts=parts)


@dataclass
class Work:
    """One sweep's means of computing rows."""

    runner: Runner
    executor: Executor
    replicates: int  # in each cell
    chunk_size: int | None

    def wait(self, futures: Iterable[Future[Any]], idle: bool = False) -> set[Future[Any]]:
        """Those that are done, and never in silence. If `idle`, also when more could be running."""
        began, slots = time.monotonic(), self.executor.slots()
        patience, deserted = _LONG_SILENCE, False
        while not (done := wait(futures, timeout=_POLL, return_when=FIRST_COMPLETED).done):
            waited, now = time.monotonic() - began, self.executor.slots()
            if idle and now > slots:
                break
            if not now and not deserted:
                warn(
                    f"At {time.strftime('%H:%M:%S')} the Dask cluster has no workers, so the sweep "
                    "waits for one. Start some; or stop it, and with out= the same call resumes."
                )
            if waited >= patience:
                print(
                    f"The sweep has waited {duration(waited)} for rows, from {now} worker "
                    "thread(s) or process(es).",
                    file=sys.stderr,
                )
                patience *= 2
            deserted = not now
        return done

    def ask(self, method: Any, argument: Any) -> Any:
        """One call of the runner's method, where the rows are computed."""
        (done,) = self.wait([self.executor.submit(method, argument)])
        return self.executor.result(done)

    def compute(self, spans: Sequence[Span], cells: Sequence[Cell]) -> Iterator[Computed]:
        """Tasks as they finish, with only a few in flight. `cells` are the whole study's."""
        queue, trusted = _Queue(self, spans, cells), set()
        running: dict[Future[Computed], Task] = {}
        while queue.left or running:
            slots = max(self.executor.slots(), 1)
            while queue.left and len(running) < 2 * slots:
                task = queue.take(slots)
                running[self.executor.submit(type(self.runner).compute, task)] = task
            for future in self.wait(running, idle=queue.left > 0):
                task = running.pop(future)
                computed = queue.settle(task, self.executor.result(future))
                pair = (self.runner.digest(task.spans[0].cell), computed.digest)
                if computed.digest and pair[0] != pair[1] and pair not in trusted:
                    self._require_same_rows(task, computed)
                    trusted.add(pair)
                yield computed

    def _require_same_rows(self, task: Task, computed: Computed) -> None:
        here, dtype = self.runner.compute(task).parts, self.runner.experiment.dtype
        for (span, own), (_, other) in zip(here, computed.parts, strict=True):
            same_names = set(own) == set(other)
            if difference := first_difference(own, other, dtype) if same_names else "other outputs":
                raise ValueError(
                    f"A worker's rows for the cell {span.cell} differ from this process's "
                    f"({difference}). Give the workers the same code and versions, and restart "
                    "them."
                )
