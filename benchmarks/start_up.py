"""Start-up.

Whole processes are timed. A command's first run has an empty
[cache](command-line.md#compiled-programs), and later runs have what it kept.

The source has been through `compileall`. The ratio is of the later runs, to a process that only
imports JAX and pandas, and the goal for `detect` is at most 2.5.
"""

import compileall
import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import bayesjax as bj
from benchmarks._measure import race

PEERS = ["pandas"]
PACKAGE = Path(bj.__file__).parent
NILE = str(PACKAGE / "datasets" / "data" / "nile.csv")
IMPORT = "import jax.numpy, pandas"
COMMANDS = [
    "--help",
    "detect --example nile",
    "detect --example nile --no-cache",
    "detect nile.csv",
    "detect --example nile --family student_t",
    "extremes --example port_pirie",
    "trend --example nile --start auto",
    "direction --example us_macro --target unemp",
]
LENGTHS = range(50, 250)


def _start(arguments: list[str], cache: Path) -> None:
    kept = {name: x for name, x in os.environ.items() if name != "BAYESJAX_NO_CACHE"}
    environment = kept | {"BAYESJAX_CACHE_DIR": str(cache)}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)


def _processes() -> pd.DataFrame:
    compileall.compile_dir(PACKAGE, quiet=1)
    lines = {f'`python -c "{IMPORT}"`': ["-c", IMPORT]}
    for command in COMMANDS:
        words = [NILE if word == "nile.csv" else word for word in command.split()]
        lines[f"`bayesjax {command}`"] = ["-m", "bayesjax", *words]
    with tempfile.TemporaryDirectory() as caches:
        timings = race(
            {
                name: functools.partial(_start, arguments, Path(caches, str(number)))
                for number, (name, arguments) in enumerate(lines.items())
            }
        )
    rows = {
        name: {"first run s": cold, "later runs s": warm}
        for name, (cold, warm, _) in timings.items()
    }
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table["later runs s"] / table["later runs s"].iloc[0])


def _many_lengths() -> pd.DataFrame:
    rng, events, rows = np.random.default_rng(0), [], {}
    batch = [rng.normal(3.0 * (np.arange(n) > n // 2)) for n in LENGTHS]
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    calls = {
        "`detect` on each": lambda: [bj.detect(y, "trend") for y in batch],
        "`detect_many`": lambda: bj.detect_many(batch, "trend"),
    }
    for name, call in calls.items():
        events.clear()
        cold, warm, _ = race({name: call}, rounds=1)[name]
        count = sum(event.endswith("backend_compile_duration") for event in events)
        rows[name] = {"compilations": count, "cold s": cold, "warm s": warm}
    return pd.DataFrame(rows).T


def run() -> dict[str, pd.DataFrame]:
    caption = (
        f"{len(LENGTHS)} series, one of each length from {LENGTHS[0]} to {LENGTHS[-1]}, by `trend`:"
    )
    return {"": _processes(), caption: _many_lengths()}
