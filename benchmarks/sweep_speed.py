"""Speed of a sweep.

The Weibull study runs through `run_sweep` into a folder, and in a bare compiled loop that stores
nothing.
"""

import tempfile

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesjax.studies import run_study
from bayesjax.studies._ready.catalogue import ready_made
from bayesjax.studies._sweep.grid import Cell, replicate_key
from benchmarks._measure import CORES, on_all_cores, race

COMPARED = {"replicates/s": max}
ON_CPU = jax.default_backend() == "cpu"
REPLICATES = 2**17 if ON_CPU else 2**23
BATCHES = [64, 512] if ON_CPU else [2**13, 2**16]
OURS = "bayesjax, run_sweep"
DESIGN = ready_made("weibull")
CELL = Cell(DESIGN.complete({}))


@jax.jit(static_argnames="batch")
def _loop(numbers: jax.Array, batch: int) -> dict[str, jax.Array]:
    def replicate(number: jax.Array) -> dict[str, jax.Array]:
        data = DESIGN.simulate(replicate_key(CELL.key_words(0), number), **CELL.values)
        return DESIGN.analyse(data, **CELL.values)

    return jax.lax.map(replicate, numbers, batch_size=batch)


def _bare(batch: int) -> np.ndarray:
    """Every setting is a constant, nothing is stored, and each core or device has a share."""
    devices = jax.local_devices() * (CORES if ON_CPU else 1)
    shares = np.array_split(np.arange(REPLICATES, dtype=np.uint32), len(devices))

    def compute(job: tuple[np.ndarray, jax.Device]) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(_loop(jnp.asarray(job[0], device=job[1]), batch)["first_shape_mle"])

    return np.concatenate(on_all_cores(compute, zip(shares, devices, strict=True)))


def _sweep(folder: str) -> object:
    return run_study(
        "weibull", replicates=REPLICATES, out=tempfile.mkdtemp(dir=folder), progress=False
    )


def run() -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        runners = {f"bare loop, batches of {batch}": lambda b=batch: _bare(b) for batch in BATCHES}
        timings = race(runners | {OURS: lambda: _sweep(folder)}, rounds=1)
        stored = timings[OURS].result.table["first_shape_mle"].to_numpy()
    table = pd.DataFrame(
        {
            name: {
                "replicates": REPLICATES,
                "cold s": cold,
                "warm s": warm,
                "replicates/s": REPLICATES / warm,
                "largest difference": np.abs(result - stored).max() if name in runners else 0,
            }
            for name, (cold, warm, result) in timings.items()
        }
    ).T
    best = table["replicates/s"].drop(OURS).max()
    return table.assign(ratio=table["replicates/s"] / best)
