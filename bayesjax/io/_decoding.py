"""From bytes to text."""

import codecs
import re

from bayesjax.io._request import Request

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The non-ASCII bytes of everyday text. A header is often too short for a detector to tell these
# code pages apart, but read in the wrong one it is made of rare characters.
_EVERYDAY = {
    "cp949": rb"[\xa1-\xa7\xb0-\xc8][\xa1-\xfe]|([\x80-\xff].?)",
    "cp932": rb"[\x81-\x98].|([\xa1-\xdf]|[\x80-\xff].?)",
    "cp1252": rb"([\x80-\xff]{3,}|[\x81-\x90\x98-\x9b])|[\x80-\xff]",
}


def _rarity(sample: bytes, encoding: str) -> float:
    rare = re.findall(_EVERYDAY[encoding], sample, re.DOTALL)
    return sum(map(bool, rare)) / len(rare)


def _code_page(content: bytes) -> str | None:
    from charset_normalizer import from_bytes

    lines = (line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(line for line, _ in zip(lines, range(200), strict=False))
    found = from_bytes(
        sample, cp_isolation=list(_EVERYDAY), threshold=10, preemptive_behaviour=False
    )
    # Pairs that all form common CJK characters are no accident, so those code pages win a tie.
    ranked = sorted(
        (_rarity(sample, match.encoding), match.encoding == "cp1252", match.chaos, match.encoding)
        for match in found
        if match.encoding in _EVERYDAY
    )
    return ranked[0][-1] if ranked and ranked[0][0] < 0.5 else None


def _detect(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:4000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        if not content.isascii():
            content.decode()
    except UnicodeDecodeError:
        return None if 0 in head else _code_page(content)
    return "utf-8"


def as_utf8(content: bytes, name: str, request: Request) -> tuple[bytes, str]:
    """The text in UTF-8, with one kind of line end, and the encoding that it was in."""
    encoding = request.encoding or _detect(content)
    remedy = f"save it as UTF-8 CSV, or name its encoding with {request.spell('encoding')}"
    if encoding is None:
        raise ValueError(f"{name} is not text in UTF-8, UTF-16, CP949, CP932 or CP1252; {remedy}.")
    try:
        if encoding != "utf-8" or not content.isascii():
            content = content.decode(encoding).encode()
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ValueError(f"Line {line} of {name} is not {encoding} text; {remedy}.") from None
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if 0 in content:
        line = content.count(b"\n", 0, content.index(0)) + 1
        raise ValueError(f"Line {line} of {name} holds a NUL byte, so it is not text; {remedy}.")
    return content, encoding
