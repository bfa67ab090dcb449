"""Graphs and solves of a direction backtest.

`graph_scores` for 320 periods and 32 settings, beside a NumPy loop over the same. The oil panel has
16 nodes, and the paper has 26. Both sides use one core.
"""

import jax
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from bayesjax.direction import graph_scores
from bayesjax.direction._forecast import MU, NEIGHBOURS
from benchmarks._measure import race

PEERS = ["scipy"]
COMPARED = {"cold s": min, "warm s": min}
PERIODS, FEATURES = 320, 21


def numpy_loop(features: np.ndarray, labels: np.ndarray, *, stacked: bool = False) -> np.ndarray:
    """Distances once a period and a graph once for each k. `stacked` solves all mu in one call."""
    nodes = labels.shape[1]
    identity, mus = np.eye(nodes), np.array(MU)[:, None, None]
    scores = np.empty((len(labels), len(NEIGHBOURS), len(MU), nodes))
    for period, (points, y) in enumerate(zip(features, labels, strict=True)):
        squares = cdist(points, points, "sqeuclidean")
        squares *= 4 * nodes * (nodes - 1) / squares.sum()
        np.fill_diagonal(squares, np.inf)
        similarity, ordered = np.exp(-squares), np.sort(squares, axis=1)
        for size, k in enumerate(NEIGHBOURS):
            near = squares <= ordered[:, k - 1 : k]
            weights = similarity * (near | near.T)
            laplacian = np.diag(weights.sum(axis=1)) - weights
            if stacked:
                scores[period, size] = np.linalg.solve(identity + mus * laplacian, y)
                continue
            for place, mu in enumerate(MU):
                scores[period, size, place] = np.linalg.solve(identity + mu * laplacian, y)
    return scores


@jax.jit
def _batched(features: jax.Array, labels: jax.Array) -> jax.Array:
    return graph_scores(features, labels, neighbours=NEIGHBOURS, mu=MU)


def _compare(nodes: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    data = rng.normal(size=(PERIODS, nodes, FEATURES)), rng.choice([-1.0, 1.0], (PERIODS, nodes))
    with jax.enable_x64(True):
        timings = race(
            {
                "NumPy loop": lambda: numpy_loop(*data),
                "NumPy, mu stacked": lambda: numpy_loop(*data, stacked=True),
                "bayesjax": lambda: np.asarray(_batched(*data)),
            },
            rounds=5,
        )
    peer = timings["NumPy loop"]
    rows = {
        name: (cold, warm, peer.warm / warm, np.abs(scores - peer.result).max())
        for name, (cold, warm, scores) in timings.items()
    }
    return pd.DataFrame(rows, ["cold s", "warm s", "ratio", "largest difference"]).T


def run() -> pd.DataFrame:
    return pd.concat({nodes: _compare(nodes) for nodes in (16, 26, 36)}, names=["nodes"])
