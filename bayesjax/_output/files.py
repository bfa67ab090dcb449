"""Stored files: writing one whole, and the header that says what it is."""

import json
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

PARTIAL_SUFFIX = ".partial"


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """A crash leaves the old file or the new one, never a part."""
    # The leading dot hides a leftover from readers of Parquet folders.
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def json_bytes(record: Mapping[str, Any]) -> bytes:
    return json.dumps(record, allow_nan=False, indent=1).encode() + b"\n"


def require_version(place: object, found: Any, newest: int) -> None:
    if found not in range(1, newest + 1):
        raise ValueError(
            f"{place} has format version {found!r}, but this release reads up to {newest}; "
            "upgrade bayesjax."
        )


class Format(NamedTuple):
    """A kind of file that `save` writes, and that every later release must open."""

    name: str
    version: int
    holds: str
    remedy: str  # for a damaged file that cannot be restored

    def header(self) -> dict[str, Any]:
        return {"format": self.name, "format_version": self.version}

    def check(self, place: object, header: Any) -> None:
        if not isinstance(header, Mapping) or header.get("format") != self.name:
            raise self.foreign(place)
        require_version(place, header.get("format_version"), self.version)

    def foreign(self, place: object) -> ValueError:
        return ValueError(f"{place} is not a saved {self.holds}; give a file that `save` wrote.")

    def damaged(self, place: object, error: Exception) -> ValueError:
        return ValueError(f"{place} is damaged ({error!r}); restore it, or {self.remedy}.")
