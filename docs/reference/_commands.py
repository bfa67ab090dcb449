"""A MkDocs hook: the reference of the commands is their own help."""

import contextlib
import io
import re
from typing import Any

from bayesjax.cli._main import build_parser


def _help(mark: re.Match[str]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        build_parser().parse_args([mark[1], "--help"])
    return f"## {mark[1]}\n\n```text\n{printed.getvalue()}```"


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"<!-- help: (\w+) -->", _help, markdown)
