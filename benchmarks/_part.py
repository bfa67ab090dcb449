"""`python -m benchmarks._part MODULE FILE` runs one part and writes its record to a JSON file."""

import importlib
import json
import os
import platform
import re
import sys
import time
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks import Skipped
from benchmarks._page import show

# A smaller lead than this is within the noise of a timing.
_CLEAR_LEAD = 0.02


def machine() -> str:
    """The hardware, with the accelerator if the part has used one."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor() or platform.machine()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    text = f"{cores} cores of {processor}, {memory:.0f} GiB, {platform.system()}"
    jax = sys.modules.get("jax")
    if jax is not None and jax.default_backend() != "cpu":
        text += f", {jax.device_count()} × {jax.devices()[0].device_kind}"
    return text


def peer_wins(table: pd.DataFrame, compared: dict[str, Callable]) -> Iterator[dict[str, Any]]:
    """For each group of rows and each compared column, the best peer if it beats us."""
    outer = table.index.names[:-1]
    cases = [label[:-1] if outer else () for label in table.index]
    for case in dict.fromkeys(cases):
        rows = table[[own == case for own in cases]]
        rows = rows.set_axis(rows.index.get_level_values(-1).astype(str))
        is_ours = rows.index.str.startswith("bayesjax")
        where = ", ".join(f"{name} {show(key)}" for name, key in zip(outer, case, strict=True))
        for column in [name for name in compared if name in rows and is_ours.any()]:
            values, pick = pd.to_numeric(rows[column], errors="coerce"), compared[column]
            ours, peers = values[is_ours].iloc[0], values[~is_ours].dropna()
            if peers.empty or pd.isna(ours):
                continue
            name, best = pick(peers.items(), key=lambda item: item[1])
            noise = _CLEAR_LEAD * abs(ours) if re.search(r"[ /]m?s$", column) else 0
            if pick(best, ours) == best and abs(best - ours) > noise and show(best) != show(ours):
                figures = {"theirs": float(best), "ours": float(ours)}
                yield {"case": where, "measure": column, "peer": name, **figures}


def _as_record(caption: str, table: pd.DataFrame) -> dict[str, Any]:
    unlabelled = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    names = [name or "" for name in table.index.names]
    flat = table if unlabelled else table.rename_axis(names).reset_index(allow_duplicates=True)
    rows = [
        [None if pd.isna(cell) else cell.item() if hasattr(cell, "item") else cell for cell in row]
        for row in flat.itertuples(index=False)
    ]
    return {"caption": caption, "columns": list(map(str, flat.columns)), "rows": rows}


def measure(module_name: str) -> dict[str, Any]:
    start = time.perf_counter()
    try:
        module = importlib.import_module(module_name)
        result = module.run()
    except Skipped as reason:
        return {"problem": f"was skipped: {reason}"}
    tables = result if isinstance(result, dict) else {"": result}
    compared, packages = getattr(module, "COMPARED", {}), getattr(module, "PEERS", [])
    versions = {name: version(name) for name in ["jax", "numpy", *packages]}
    return {
        "machine": machine(),
        "versions": {"Python": platform.python_version(), **versions},
        "tables": [_as_record(caption, table) for caption, table in tables.items()],
        "peer_wins": [win for table in tables.values() for win in peer_wins(table, compared)],
        "took": f"{time.perf_counter() - start:.0f} s, {sum(os.times()[:4]):.0f} s of CPU",
    }


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(measure(sys.argv[1])), "utf-8")
