"""Start-up.

Whole processes, after `compileall`, beside one that only imports JAX and pandas. No run has a
compilation cache, so each compiles what it needs; the first may also read files from disk. The goal
for `detect` on the Nile is a ratio of at most 4. To keep compiled programs between runs, which
helps most with samplers and the integrated families, set JAX's `JAX_COMPILATION_CACHE_DIR`.
"""

import compileall
import functools
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import bayesjax as bj
from benchmarks._measure import race

PEERS = ["pandas"]
PACKAGE = Path(bj.__file__).parent
NILE = str(PACKAGE / "datasets" / "data" / "nile.csv")
COMMANDS = {
    '`python -c "import jax.numpy, pandas"`': ["-c", "import jax.numpy, pandas"],
    "`bayesjax --help`": ["-m", "bayesjax", "--help"],
    "`bayesjax detect --example nile`": ["-m", "bayesjax", "detect", "--example", "nile"],
    "`bayesjax detect nile.csv`": ["-m", "bayesjax", "detect", NILE],
}
LENGTHS = range(50, 250)


def _processes() -> pd.DataFrame:
    compileall.compile_dir(PACKAGE, quiet=1)
    start = functools.partial(subprocess.run, check=True, capture_output=True)
    timings = race(
        {name: functools.partial(start, [sys.executable, *rest]) for name, rest in COMMANDS.items()}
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
