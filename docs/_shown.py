"""What the manual shows its code to print and to draw.

A `text` block straight after a `python` block is what that prints, and a `console` block is a
command with its output. An output that ends in a line `...` is only the start. A picture straight
after either is its plot. tests/test_docs.py checks the outputs, and
`python docs/_shown.py PAGE ...` writes outputs and pictures anew.
"""

import contextlib
import io
import math
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import pyplot
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
_BODY = r"(?:(?!```).*\n)*"
_PICTURE = r"(?:\n\n!\[[^]]*\]\((?P<picture>[^)]+)\))?"
PYTHON = re.compile(
    rf"```python\n(?P<code>{_BODY})```(?:\n\n```text\n(?P<shown>{_BODY})```)?{_PICTURE}"
)
CONSOLE = re.compile(rf"```console\n\$ (?P<code>.*)\n(?P<shown>{_BODY})```{_PICTURE}")
_DECIMAL = re.compile(r"-?\d+\.(\d+)(e[-+]\d+)?")
_MORE = "...\n"
_WIDTH = 760  # pixels


def agrees(shown: str, printed: str) -> bool:
    """Word for word; but another machine may move a decimal by 1%, or by one in its last place."""
    expected, found = (" ".join(text.split()) for text in (shown.removesuffix(_MORE), printed))
    words, all_words = (_DECIMAL.sub("#", text) for text in (expected, found))
    if not (all_words.startswith(words) if shown.endswith(_MORE) else all_words == words):
        return False
    return all(
        math.isclose(
            float(ours[0]),
            float(theirs[0]),
            rel_tol=0.01,
            abs_tol=float(f"1.01{ours[2] or ''}") / 10 ** len(ours[1]),
        )
        for ours, theirs in zip(_DECIMAL.finditer(expected), _DECIMAL.finditer(found), strict=False)
    )


def _shrink(source: Any, target: Path) -> None:
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((_WIDTH, 2 * _WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(64, Image.Quantize.FASTOCTREE).save(target, optimize=True)


def _with_output(block: re.Match[str], printed: str) -> str:
    if (shown := block["shown"]) is None:
        return block[0]
    lines = [line.rstrip() + "\n" for line in printed.strip("\n").splitlines()]
    if shown.endswith(_MORE):
        lines = [*lines[: shown.count("\n") - 1], _MORE]
    start, stop = (at - block.start() for at in block.span("shown"))
    return block[0][:start] + "".join(lines) + block[0][stop:]


def refresh(page: Path) -> None:
    names: dict[str, Any] = {}

    def run_python(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block["code"], names)
        if block["picture"]:
            pyplot.savefig(drawn := io.BytesIO())
            _shrink(drawn, page.parent / block["picture"])
        pyplot.close("all")
        return _with_output(block, printed.getvalue())

    def run_command(block: re.Match[str]) -> str:
        program, *arguments = shlex.split(block["code"])
        start = ["-m", program] if program == "bayesjax" else [str(ROOT / arguments.pop(0))]
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, *start, *arguments]
            printed = subprocess.check_output(command, cwd=folder, encoding="utf-8")
            if picture := block["picture"]:
                _shrink(Path(folder) / Path(picture).name, page.parent / picture)
        return _with_output(block, printed)

    text = PYTHON.sub(run_python, page.read_text("utf-8"))
    page.write_text(CONSOLE.sub(run_command, text), "utf-8")


if __name__ == "__main__":
    matplotlib.use(os.environ.setdefault("MPLBACKEND", "Agg"))
    for name in sys.argv[1:]:
        refresh(Path(name))
