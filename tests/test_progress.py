"""Long work shows progress on a terminal, and nothing else does."""

import io
import queue
import sys
import threading

import pytest

from bayesjax._runtime import progress as _progress
from bayesjax._runtime.progress import progress
from bayesjax._runtime.threads import on_all_cores


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = queue.Queue()

    def isatty(self):
        return True

    def write(self, text):
        self.written.put(text)
        return super().write(text)

    def wait_for(self, text):
        for _ in range(2000):
            if text in self.written.get(timeout=30):
                return
        pytest.fail(f"{text!r} was never shown")


@pytest.fixture
def watch(monkeypatch):
    """Called inside a test, since pytest replaces standard error after the fixtures run."""

    def start(delay=0.001):
        monkeypatch.setattr(_progress, "DELAY", delay)
        monkeypatch.setattr(_progress, "REDRAW", 0.005)
        monkeypatch.setattr(sys, "stderr", Terminal())
        return sys.stderr

    return start


def test_a_bar_counts_from_what_was_done_and_is_wiped_at_the_end(watch):
    terminal = watch()
    with progress("Sweep", 10, done=2) as advance:
        terminal.wait_for("Sweep:  20%")
        advance(3)
        terminal.wait_for("Sweep:  50%")
    assert terminal.getvalue().endswith(" \r")


def test_work_without_steps_shows_its_time_and_hides_inner_bars(watch):
    terminal = watch()
    with progress("Sampling"), progress("Inner", 3):
        terminal.wait_for("Sampling: 00:")
    assert "Inner" not in terminal.getvalue()


def test_batches_report_their_chunks(watch):
    terminal = watch()

    def work(item):
        if item == 1:
            terminal.wait_for("25%")
        return item

    assert list(on_all_cores(work, range(4))) == [0, 1, 2, 3]


def test_short_work_is_quiet(watch):
    terminal = watch(delay=600)
    with progress("Sweep", 2) as advance:
        advance(2)
    assert terminal.getvalue() == ""


def test_an_interruption_stops_the_bar_and_frees_the_line(watch):
    terminal = watch()
    with pytest.raises(KeyboardInterrupt), progress("First"):
        raise KeyboardInterrupt
    assert "bayesjax-progress" not in [thread.name for thread in threading.enumerate()]
    with progress("Second"):
        terminal.wait_for("Second")


@pytest.mark.parametrize("stream", [io.StringIO(), None])
def test_nothing_draws_into_a_pipe_or_a_missing_stream(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    with progress("Sweep", 2):
        assert "bayesjax-progress" not in [thread.name for thread in threading.enumerate()]
