"""What the alarms' test knows of the points since the last alarm."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from bayesjax._math.shapes import AnyArray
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


def packed(run: Run) -> Any:
    """As one vector: passing its many arrays to a compiled function costs more than a step does."""
    leaves = [leaf.reshape(-1) for leaf in jax.tree.leaves(run)]
    return leaves[0].__array_namespace__().concatenate(leaves)


def unpacked(vector: AnyArray, terms: int, columns: int) -> Run:
    """On the host its arrays are views."""
    leaves, structure = jax.tree.flatten(no_run(terms, columns))
    parts, at = [], 0
    for leaf in leaves:
        parts.append(vector[at : (at := at + leaf.size)].reshape(leaf.shape))
    return jax.tree.unflatten(structure, parts)
