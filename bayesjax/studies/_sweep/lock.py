"""One writer for a folder, known by name.

The system drops a lock when its process dies. On a disk without such locks a marker file stands in,
which outlives a kill, so it can be taken over.
"""

import contextlib
import errno
import json
import os
import socket
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import filelock

from bayesjax._output.text import duration

_LOCK, _MARKER, _OWNER = ".lock", ".lock.marker", ".owner"
_UNSUPPORTED = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP}


def _acquire(path: Path) -> filelock.BaseFileLock:
    lock: filelock.BaseFileLock = filelock.FileLock(path / _LOCK)
    try:
        lock.acquire(blocking=False)
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _UNSUPPORTED:
            raise
        lock = filelock.SoftFileLock(path / _MARKER)
        lock.acquire(blocking=False)
    return lock


def _owner(path: Path) -> str:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        owner, now = json.loads((path / _OWNER).read_bytes()), time.time()
        return (
            f"process {owner['pid']} on {owner['host']}, which began "
            f"{duration(now - owner['began'])} ago and last wrote "
            f"{duration(now - (path / _OWNER).stat().st_mtime)} ago"
        )
    with contextlib.suppress(OSError):
        age = duration(time.time() - (path / _LOCK).stat().st_mtime)
        return f"an unnamed one, whose lock was made {age} ago"
    return "an unnamed one"


@contextlib.contextmanager
def sole_writer(path: Path, *, take_over: bool = False) -> Iterator[Callable[[], None]]:
    """Gives a function to call before each write, which raises if the folder has been taken."""
    if path.exists() and not path.is_dir():
        raise ValueError(f"out must be a folder, but {path} is a file.")
    path.mkdir(parents=True, exist_ok=True)
    for name in (_LOCK, _MARKER) if take_over else ():
        (path / name).unlink(missing_ok=True)
    try:
        lock = _acquire(path)
    except filelock.Timeout:
        raise ValueError(
            f"Another sweep is writing to {path}: {_owner(path)}. Wait for it, or choose another "
            "folder; if it has died, pass take_over=True (--take-over)."
        ) from None
    owner = {"host": socket.gethostname(), "pid": os.getpid(), "began": time.time()}
    record, file = json.dumps(owner | {"token": uuid.uuid4().hex}).encode(), path / _OWNER

    def held() -> bool:
        try:
            return file.read_bytes() == record
        except FileNotFoundError:
            return False

    def confirm() -> None:
        if not held():
            raise ValueError(
                f"This sweep has stopped, since {path} was removed or taken over by another: "
                f"{_owner(path)}."
            )
        file.touch()

    try:
        file.write_bytes(record)
        yield confirm
    finally:
        if held():
            file.unlink()
        lock.release()
