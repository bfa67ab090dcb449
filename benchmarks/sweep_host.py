"""Speed of a sweep of ordinary Python.

Replicates of about 10 ms of NumPy through `run_sweep(host=True)`, stored in a folder, beside a bare
pool of spawned processes that imports only NumPy and stores nothing. Both start their processes
anew in every call, and that is in the times.
"""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd

COMPARED = {"replicates/s": max}
REPLICATES_A_CORE, SECONDS = 3000, 0.01


def _analyse(y: np.ndarray, sorts: int) -> dict[str, float]:
    return {"median": np.mean([np.sort(np.roll(y, at))[len(y) // 2] for at in range(sorts)])}


def _replicate(seed: int, sorts: int) -> dict[str, float]:
    return _analyse(np.random.default_rng(seed).normal(size=1000), sorts)


def _bare(cores: int, replicates: int, sorts: int) -> int:
    with (
        mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"),
        ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool,
    ):
        return len(
            list(pool.map(_replicate, range(replicates), [sorts] * replicates, chunksize=50))
        )


def _sweep(replicates: int, sorts: int) -> int:
    import jax  # not at the top, or the bare pool's processes would pay for it too

    import bayesjax as bj

    def simulate(key: jax.Array, sorts: int) -> np.ndarray:
        return np.random.default_rng(jax.random.key_data(key).tolist()).normal(size=1000)

    with tempfile.TemporaryDirectory() as out:
        options = {"grid": {"sorts": sorts}, "out": out, "host": True, "progress": False}
        return bj.run_sweep(simulate, _analyse, replicates=replicates, **options).finished


def run() -> pd.DataFrame:
    from benchmarks._measure import CORES, race

    began = time.process_time()
    _replicate(0, 20_000)
    sorts, total = (
        round(20_000 * SECONDS / (time.process_time() - began)),
        REPLICATES_A_CORE * CORES,
    )
    runners = {
        "bare process pool": lambda: _bare(CORES, total, sorts),
        "bayesjax, run_sweep": lambda: _sweep(total, sorts),
    }
    rows = {
        name: {"replicates": count, "cold s": cold, "warm s": warm, "replicates/s": count / warm}
        for name, (cold, warm, count) in race(runners, rounds=1).items()
    }
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table["replicates/s"] / table["replicates/s"].iloc[0])
