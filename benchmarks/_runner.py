"""Runs each part in a fresh process, and keeps the latest results of them all."""

import ast
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks._excerpts import EXCERPTS
from benchmarks._page import PLOTTED, Part, render_page, render_tables

FORMAT_VERSION = 1
_NOT_PARTS = {"references"}


def find_parts(folder: Path) -> dict[str, Part]:
    """From the source alone, since a part whose peer is missing cannot be imported."""
    parts = {}
    for path in sorted(folder.glob("[!_]*.py")):
        if path.stem not in _NOT_PARTS:
            tree = ast.parse(path.read_text("utf-8"))
            title, _, method = (ast.get_docstring(tree) or path.stem).partition("\n")
            on_request = "ON_REQUEST = True" in map(ast.unparse, tree.body)
            parts[path.stem] = Part(title.rstrip("."), method.strip(), on_request)
    return parts


def _run_alone(folder: Path, name: str) -> dict[str, Any]:
    """A part's record, or one that has only a `problem`."""
    paths = [folder.parent, Path(__file__).parents[1], os.environ.get("PYTHONPATH", "")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, paths)))}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)  # a cold call must compile
    environment["BAYESJAX_NO_CACHE"] = "1"
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "record.json"
        command = [sys.executable, "-m", "benchmarks._part", f"{folder.name}.{name}", str(out)]
        code = subprocess.run(command, env=environment).returncode
        if code:
            return {"problem": f"failed with exit code {code}"}
        return json.loads(out.read_text("utf-8"))


def load_records(folder: Path) -> dict[str, Any]:
    store = folder / "results.json"
    return json.loads(store.read_text("utf-8"))["parts"] if store.exists() else {}


def _save(path: Path, records: dict[str, Any]) -> None:
    lines = (f"{json.dumps(name)}: {json.dumps(records[name])}" for name in sorted(records))
    body = ",\n".join(lines)
    path.write_text(f'{{"format_version": {FORMAT_VERSION}, "parts": {{\n{body}\n}}}}\n', "utf-8")


def run_parts(folder: Path, names: list[str], page: Path | None) -> list[str]:
    """Run the parts, saving after each so that an interruption loses little. Gives the failed."""
    records, failed = load_records(folder), []
    for name in names:
        print(f"\n{name}", flush=True)
        record = _run_alone(folder, name)
        if "problem" in record:
            print(record["problem"], flush=True)
            failed += [name] if record["problem"].startswith("failed") else []
            record = records.get(name, {}) | record
        else:
            print(render_tables(record), record.pop("took"), sep="\n", flush=True)
        records[name] = record
        if page is not None:
            _save(folder / "results.json", records)
            _publish(folder, records, page, plot=name == PLOTTED)
    if page is not None and not names:
        _publish(folder, records, page, plot=True)
    if failed:
        print(f"\nFailed: {', '.join(failed)}", file=sys.stderr)
    return failed


def _publish(folder: Path, records: dict[str, Any], page: Path, *, plot: bool) -> None:
    page.write_text(render_page(find_parts(folder), records, EXCERPTS, page.stem), "utf-8")
    if plot and (tables := records.get(PLOTTED, {}).get("tables")):
        from benchmarks._plot import plot_scaling

        table = pd.DataFrame(tables[0]["rows"], columns=tables[0]["columns"])
        plot_scaling(table).savefig(page.with_suffix(".png"), dpi=110)
