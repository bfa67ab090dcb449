"""The posterior of a Weibull segment's scale."""

import math
from typing import NamedTuple

import numpy as np
from jax import Array
from scipy import special

from bayesjax._math.mixtures import mixture_quantile

_ENOUGH_NODES = 256


def _quantile(level: float, power: float, nodes: np.ndarray) -> float:
    shapes, logs, weights = nodes

    def cdf(x: float) -> float:
        bound = np.exp(np.minimum(shapes * (logs - x), 700))
        return weights @ special.gammaincc(power, bound)

    log = mixture_quantile(cdf, level, (-709, 709), tolerance=2e-12)
    return math.exp(log if abs(log) < 709 else log * math.inf)  # beyond a float: 0 or infinity


def _thinned(nodes: np.ndarray) -> np.ndarray:
    """The grid is laid out for the longest segment, and is far finer than a short one needs."""
    nodes = nodes[:, nodes[2] > 1e-13]
    nodes = nodes[:, :: max(1, nodes.shape[1] // _ENOUGH_NODES)]
    nodes[2] /= nodes[2].sum()
    return nodes


class Scale(NamedTuple):
    """exp(log_factor) × G^(-1 / shape), where G is gamma(power, 1), mixed over the shapes."""

    power: Array
    log_factor: Array
    shapes: Array
    log_weights: Array

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        weights = special.softmax(np.asarray(self.log_weights), axis=1)
        table = np.stack(np.broadcast_arrays(self.shapes, self.log_factor, weights), axis=1)
        powers, rows = np.asarray(self.power), []
        for at, (power, nodes) in enumerate(zip(powers, table, strict=True)):
            # Most rows may be padding, and those are all alike.
            if not at or power != powers[at - 1] or not np.array_equal(nodes, table[at - 1]):
                row = [_quantile(level, power, _thinned(nodes)) for level in probabilities]
            rows.append(row)
        return np.array(rows)
