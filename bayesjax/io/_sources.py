"""From a path or a stream to bytes, unpacked if they are compressed."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from bayesjax._runtime.options import one_of
from bayesjax.io._cells import listing, name_key
from bayesjax.io._request import Request

MAX_BYTES = 200_000_000
ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_ABOUT = re.compile(
    r"(?i)meta_?dat|read_?me|licen[cs]e|(^|/)(\.|__MACOSX)|\.(pdf|html?|xml|md)$|/$"
)


@contextlib.contextmanager
def opening(name: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles, which do not matter here
            yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in its library
        cause = " ".join(str(error).split())[:100]
        raise ValueError(f"Cannot read {name} as {kind} ({cause}); save it again.") from error


def check_unpacked(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"{name} unpacks past the limit of {MAX_BYTES // 10**6} MB; split it.")


def _limited(file: Any) -> Any:
    """Up to just past the limit. Asking for that much at once would reserve it all."""
    parts, size = [file.read(2**20)], 0
    while parts[-1] and (size := size + len(parts[-1])) <= MAX_BYTES:
        parts.append(file.read(2**20))
    return parts[0][:0].join(parts)


def load(source: Any) -> tuple[bytes | str, str]:
    """The content, and what to call it in a message."""
    if isinstance(source, str) and source == "-":
        name, source = "Standard input", getattr(sys.stdin, "buffer", sys.stdin)
    elif isinstance(source, str | os.PathLike):
        name = str(source)
    elif hasattr(source, "read"):
        name = "The file"
    else:
        raise TypeError(f"source must be a path or an open file, not {type(source).__name__}.")
    too_big = ValueError(f"{name} is over the limit of {MAX_BYTES // 10**6} MB; split it.")
    try:
        if hasattr(source, "read"):
            content = _limited(source)
        elif (size := (path := Path(os.path.expanduser(source))).stat().st_size) > MAX_BYTES:
            raise too_big
        else:
            with path.open("rb") as file:
                content = file.read(size) + _limited(file)  # a pipe has no size
    except OSError as error:
        raise ValueError(f"Cannot read {name}: {error.strerror or error}.") from None
    if len(content) > MAX_BYTES:
        raise too_big
    return content, name


def choose_sheet(wanted: str, titles: list[str]) -> str:
    alike = [title for title in titles if name_key(title) == name_key(wanted)]
    return alike[0] if len(alike) == 1 else one_of("sheet", wanted, titles)


def _member(names: list[str], name: str, request: Request) -> str:
    if "content.xml" in names and "mimetype" in names:
        raise ValueError(f"{name} is an OpenDocument file; save the table as xlsx or CSV.")
    tables = [member for member in names if not _ABOUT.search(member)] or names
    if request.sheet is not None and (len(tables) > 1 or request.sheet in names):
        member, request.sheet = choose_sheet(request.sheet, names), None
        return member
    if len(tables) != 1:
        raise ValueError(
            f"Cannot tell which of the files {listing(tables)} in {name} holds the table; "
            f"name it with {request.spell('sheet')}, or unpack it."
        )
    return tables[0]


def unpack(content: bytes, name: str, request: Request) -> tuple[bytes, list[str]]:
    """What a compressed file or an archive holds, and remarks. Anything else stays as it is."""
    remarks = []
    if opener := next((it for start, it in _COMPRESSED.items() if content.startswith(start)), None):
        with opening(name, "a compressed file"):
            content = _limited(opener(io.BytesIO(content)))
    elif content.startswith(ZIP):
        with opening(name, "a workbook or a zip archive"):
            archive = zipfile.ZipFile(io.BytesIO(content))
        if "[Content_Types].xml" not in archive.namelist():
            member = _member(archive.namelist(), name, request)
            with opening(name, "a zip archive"):
                content = _limited(archive.open(member))
            remarks.append(f"File {member!r}.")
    check_unpacked(name, len(content))
    if content[257:263] in (b"ustar\0", b"ustar ") and 0 in content[:257]:
        raise ValueError(f"{name} is a tar archive; unpack it first.")
    return content, remarks
