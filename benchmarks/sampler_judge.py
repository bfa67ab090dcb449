"""The judge of samplers.

How often `compare_samplers` says "wrong answer" of one run of 4
chains of 1,000 draws. The chains are made in NumPy from normal AR(1) series, so they are exactly
right: independent, antithetic (lag-one correlation -0.9) or sticky (0.9). Then one entry, chosen at
random, is moved up or down by 10 of its true standard errors, measured over the runs. The event of
chance 1e-5, which a run seldom sees, is not moved. Each row has 400 runs.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import signal, special

from bayesjax.studies._comparison.judge import judge

RUNS, CHAINS, DRAWS = 400, 4, 1000
CORRELATIONS = {"independent": 0.0, "antithetic": -0.9, "sticky": 0.9}
SCALES = np.array([1e-6, 1, 100])
LEVELS = np.array([0.5, 0.05, 0.01, 1e-5])


def _student(z: np.ndarray, freedom: float) -> np.ndarray:
    grid = np.linspace(-7, 7, 2001)
    return np.interp(z, grid, special.stdtrit(freedom, special.ndtr(grid)))


# Each maps ten standard normal coordinates to a statistic, and gives its exact mean.
TARGETS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], list[float]]] = {
    "normal, sd 1e-6 to 100: x and x²": (
        lambda z: np.dstack([SCALES * z[..., :3], (SCALES * z[..., :3]) ** 2]),
        [0, 0, 0, *SCALES**2],
    ),
    "t with 3 degrees of freedom: x": (lambda z: _student(z[..., :4], 3), [0] * 4),
    "log-normal: x": (lambda z: np.exp(z[..., :4]), [np.exp(0.5)] * 4),
    "events of chance 0.5 to 1e-5": (
        lambda z: 1.0 * (z[..., :4] < special.ndtri(LEVELS)),
        [*LEVELS],
    ),
    "Neal's funnel: x": (lambda z: np.dstack([3 * z[..., 0], _funnel(z)]), [0] * 10),
    "Neal's funnel: x²": (lambda z: _funnel(z) ** 2, [np.exp(4.5)] * 9),
}


def _funnel(z: np.ndarray) -> np.ndarray:
    return np.exp(1.5 * z[..., :1]) * z[..., 1:]


def normal_chains(rng: np.random.Generator, correlation: float) -> np.ndarray:
    steps = rng.normal(size=(CHAINS, DRAWS, 10))
    steps[:, 1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], steps, axis=1)


def flag_rates(target: str, correlation: float, runs: int, seed: int = 0) -> tuple[float, float]:
    """Of the correct runs, and of the biased ones."""
    statistic, exact = TARGETS[target][0], np.array(TARGETS[target][1], float)
    rng, ess = (
        np.random.default_rng(seed),
        CHAINS * DRAWS * (1 - abs(correlation)) / (1 + abs(correlation)),
    )
    every = [statistic(normal_chains(rng, correlation)) for _ in range(runs)]
    errors = np.sqrt(np.mean([(values.mean(axis=(0, 1)) - exact) ** 2 for values in every], axis=0))
    flags = []
    for values in every:
        entry = rng.choice(np.flatnonzero(exact != LEVELS[-1]))
        bias = 10 * rng.choice([-1, 1]) * errors * (np.arange(len(exact)) == entry)
        flags.append([judge(values + by, exact, ess=ess).wrong.any() for by in (0, bias)])
    return tuple(np.mean(flags, axis=0))


def run() -> pd.DataFrame:
    rows = {
        (target, chains): flag_rates(target, correlation, RUNS, seed=1)
        for target in TARGETS
        for chains, correlation in CORRELATIONS.items()
    }
    table = pd.DataFrame(rows, ["correct, % flagged", "biased, % flagged"]).T
    return 100 * table.rename_axis(["target", "chains"])
