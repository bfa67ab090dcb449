"""Memory of a batch.

The peak of a whole process that runs `detect_many` on Weibull series of 25 points. The rest of the
peak includes JAX itself.
"""

import numpy as np
import pandas as pd

import bayesjax as bj
from benchmarks._measure import in_fresh_processes, peak_megabytes


def _measure(count: int) -> dict[str, float]:
    batch = np.random.default_rng(0).weibull(1.5, (count, 25))
    many = bj.detect_many(batch, "weibull", changes=1)
    held = sum(part.nbytes for part in [batch, *vars(many).values()] if hasattr(part, "nbytes"))
    return {"input and output MB": held / 1e6, "rest of the peak MB": peak_megabytes() - held / 1e6}


def run() -> pd.DataFrame:
    counts = [2**17, 2**19, 2**21]
    return pd.DataFrame(in_fresh_processes(_measure, counts), pd.Index(counts, name="series"))
