"""What the alarms' test knows of the points since the last alarm."""

import functools
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float

from bayesjax._runtime.packing import Packing
from bayesjax.changepoint._online.alarms.evidence import Track, no_track

# Starts are held in rings: the last 24 points, every 4th of the last 96, and so on.
RING = 24
SPACINGS = np.repeat([1, 4, 16, 64], RING)
STARTS = len(SPACINGS)
_MOST_COLUMNS_IN_PAIRS = 8


class Starts(NamedTuple):
    positions: Float[Array, " starts"]
    before: Float[Array, " starts"]  # the run's earlier points, or 0 if they were too few
    # A shift from here on is (term - origin) × scale.
    origins: Float[Array, "terms starts"]
    scales: Float[Array, "terms starts"]


class Run(NamedTuple):
    means: Track  # of the values
    spreads: Track  # of their residuals' sizes, and of what those have in common
    term_moments: Float[Array, "2 terms"]  # the mean and the variance
    starts: Starts
    taken: Float[Array, ""]  # points
    skipped: Float[Array, ""]  # the points still to leave out after an outlier


def pairs(columns: int) -> tuple[np.ndarray, np.ndarray]:
    first, second = np.triu_indices(columns, 1)
    kept = (second - first == 1) | (columns <= _MOST_COLUMNS_IN_PAIRS)
    return first[kept], second[kept]


@functools.cache
def no_run(terms: int, columns: int) -> Run:
    derived = columns + len(pairs(columns)[0]) + (columns > 1)
    tracks = no_track(terms, columns, STARTS), no_track(1, derived, STARTS)
    starts = Starts._make(map(np.zeros, [STARTS] * 2 + [(terms, STARTS)] * 2))
    return Run._make((*tracks, np.zeros((2, terms)), starts, np.zeros(()), np.zeros(())))


@functools.cache
def packing(terms: int, columns: int) -> Packing:
    """Passing a run's many arrays to a compiled function would cost more than a step does."""
    return Packing.of(no_run(terms, columns))
