"""Progress on standard error: only for long work, and only where somebody is watching."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

DELAY, REDRAW = 2.0, 0.2  # seconds

_COUNTED = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
_UNCOUNTED = "{desc}: {elapsed}"
_line = threading.Lock()


@dataclass
class _Task:
    label: str
    total: int | None
    done: int
    started: float = field(default_factory=time.time)
    ended: threading.Event = field(default_factory=threading.Event)

    def advance(self, steps: int) -> None:
        self.done += steps

    def draw(self) -> None:
        """Runs in its own thread, so that the clock moves during one long compiled call."""
        first = self.done
        if self.ended.wait(DELAY):
            return
        from tqdm import tqdm

        # A terminal that has gone away must not spoil the work.
        with (
            contextlib.suppress(OSError, ValueError),
            tqdm(
                desc=self.label,
                total=self.total,
                initial=first,
                bar_format=_COUNTED if self.total else _UNCOUNTED,
                dynamic_ncols=True,
                leave=False,
                delay=DELAY,
            ) as bar,
        ):
            bar.start_t = self.started
            while not self.ended.is_set():
                bar.n = self.done
                bar.refresh()
                self.ended.wait(REDRAW)


def _watched() -> bool:
    try:
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no standard error, or it is closed
        return False


@contextlib.contextmanager
def progress(
    label: str, total: int | None = None, *, done: int = 0, shown: bool = True
) -> Iterator[Callable[[int], None]]:
    """Show a bar while the body runs, and give the function that adds finished steps to it.

    Without a total it shows the time so far. Inside another bar it shows nothing.
    """
    task = _Task(label, total, done)
    if not (shown and _watched() and _line.acquire(blocking=False)):
        yield task.advance
        return
    painter = threading.Thread(target=task.draw, name="bayesjax-progress", daemon=True)
    try:
        painter.start()
        yield task.advance
    finally:
        task.ended.set()
        _line.release()
        if painter.is_alive():
            painter.join()


def show_no_progress() -> None:
    """For a worker process, whose bars would be drawn over its parent's."""
    _line.acquire(blocking=False)
