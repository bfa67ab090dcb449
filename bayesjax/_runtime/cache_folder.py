"""The folder of compiled programs: where it is, that it is private, and that it stays small.

Loading a compiled program runs it, so whoever can write to the folder can act as its user.
"""

import contextlib
import importlib
import os
import stat
import sys
import zlib
from pathlib import Path

_ZSTANDARD = b"\x28\xb5\x2f\xfd"  # JAX prefers it to zlib where it is installed


class SharedFolderError(OSError):
    """Someone else could put a program in the folder."""


def usual_folder() -> Path:
    if named := os.environ.get("BAYESJAX_CACHE_DIR"):
        return Path(named).expanduser()
    for variable in ["XDG_CACHE_HOME", *(["LOCALAPPDATA"] if sys.platform == "win32" else [])]:
        if os.path.isabs(named := os.environ.get(variable, "")):
            return Path(named, "bayesjax")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "bayesjax"


def _is_own_group(number: int) -> bool:
    """Many systems give each user a group to themselves, and let it write by default."""
    import grp
    import pwd

    try:
        group, user = grp.getgrgid(number), pwd.getpwuid(os.geteuid())
    except KeyError:
        return False
    return number == user.pw_gid and {group.gr_name, *group.gr_mem} == {user.pw_name}


def _require_private(folder: Path, *, is_above: bool) -> None:
    status = folder.stat()
    if status.st_uid != os.geteuid() and not (is_above and status.st_uid == 0):
        raise SharedFolderError(f"{folder} belongs to another user")
    by_group = status.st_mode & stat.S_IWGRP and not _is_own_group(status.st_gid)
    # In a sticky folder, such as /tmp, others can add names but cannot replace ours.
    is_sticky = is_above and status.st_mode & stat.S_ISVTX
    if (by_group or status.st_mode & stat.S_IWOTH) and not is_sticky:
        raise SharedFolderError(f"other users can write to {folder}")


def private_folder(folder: Path) -> Path:
    """Make the folder if need be, and give its path without links, which could be turned."""
    folder = Path(os.path.realpath(folder))
    for own in [*reversed(folder.parents), folder]:
        if not own.is_dir():
            own.mkdir(mode=0o700, exist_ok=True)
        if sys.platform != "win32":  # whose folders take their rights from the user's profile
            _require_private(own, is_above=own != folder)
    if sys.platform != "win32" and folder.stat().st_mode & 0o077:
        folder.chmod(0o700)  # a program can hold data, and JAX writes it with the user's umask
    return folder


def _is_whole(content: bytes) -> bool:
    readers = ["compression.zstd", "zstandard"] if content.startswith(_ZSTANDARD) else []
    for name in readers:
        with contextlib.suppress(ImportError):
            reader = importlib.import_module(name)
            try:
                return bool(reader.decompress(content))
            except reader.ZstdError:
                return False
    try:
        return bool(readers or zlib.decompress(content))  # another Python may have the reader
    except zlib.error:
        return False


def tidy(folder: Path, most_bytes: float) -> None:
    """Delete damaged entries, which JAX never replaces, and those unused for longest.

    JAX's own bound reads the whole folder at every write. Any step may fail, since the disk may be
    full or read-only, or another process may be tidying too.
    """
    stamp, begun = folder / "checked", folder / "checking"
    checked, entries = 0, {}
    with contextlib.suppress(OSError):
        begun.touch()
        checked = stamp.stat().st_mtime_ns
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):
            status = path.stat()
            changed = max(status.st_mtime_ns, status.st_ctime_ns)  # a copy keeps the first
            if changed >= checked and not _is_whole(path.read_bytes()):
                path.unlink()
            else:
                entries[path] = status
    for path in sorted(entries, key=lambda path: -entries[path].st_atime):
        most_bytes -= entries[path].st_size
        if most_bytes < 0:
            with contextlib.suppress(OSError):
                path.unlink()
    with contextlib.suppress(OSError):
        begun.replace(stamp)
