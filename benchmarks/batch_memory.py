"""The peak memory of `detect_many` beyond its input and output, as the batch grows."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import bayesjax as bj


def _measure(count: int) -> dict[str, float]:
    batch = np.random.default_rng(0).weibull(1.5, (count, 25))
    many = bj.detect_many(batch, "weibull", changes=1)
    held = sum(part.nbytes for part in [batch, *vars(many).values()] if hasattr(part, "nbytes"))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return {"input and output MB": held / 1e6, "rest of the peak MB": (peak - held) / 1e6}


def run() -> pd.DataFrame:
    counts = [2**18, 2**20, 2**22]
    # A fork server is small, so its children do not inherit this process's peak.
    context = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        return pd.DataFrame(pool.map(_measure, counts), pd.Index(counts, name="series"))
