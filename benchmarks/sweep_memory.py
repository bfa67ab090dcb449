"""Memory of a sweep.

The peak of a whole process that stores and summarises a small model.
"""

import tempfile

import jax
import pandas as pd

import bayesjax as bj
from benchmarks._measure import in_fresh_processes, peak_megabytes


def _simulate(key: jax.Array) -> jax.Array:
    return jax.random.weibull_min(key, 1.5, 2.0, (25,))


def _analyse(y: jax.Array) -> dict[str, jax.Array]:
    return {"mean": y.mean(), "sd": y.std(), "largest": y.max(), "largest_at": y.argmax()}


def _measure(replicates: int) -> dict[str, object]:
    with tempfile.TemporaryDirectory() as folder:
        study = bj.run_sweep(_simulate, _analyse, replicates=replicates, out=folder, progress=False)
        study.summary()
        stored = sum(file.stat().st_size for file in study.folder.iterdir())
    return {
        "stored MB": stored / 1e6,
        "peak MB": peak_megabytes(),
    }


def run() -> pd.DataFrame:
    counts = [10**5, 10**6, 10**7]
    return pd.DataFrame(in_fresh_processes(_measure, counts), pd.Index(counts, name="replicates"))
