"""A population of shapes: each series has its own, from one normal distribution.

Given the population, series are independent. So each needs only its evidence as a function of the
shape; the population's mean and sd then go on a grid, and a series' posterior is that of an
ordinary fit whose prior is what all the other series say.
"""

import jax
import numpy as np
import pandas as pd
from scipy import special

from bayesjax._data.batch.read import in_groups
from bayesjax._math.mixtures import interval_probs, weighted_quantiles
from bayesjax.extremes._batch.chunks import fit_chunk, in_chunks
from bayesjax.extremes._batch.maxima import ManyMaxima
from bayesjax.extremes._core.priors import SHAPE_SPREAD, Fixed, Prior, Tabulated

# The evidence is found at the nodes, and its log is smooth enough for a spline to fill the grid.
_NODES = np.array([-1, -0.8, -0.6, -0.45, -0.3, -0.15, 0, 0.15, 0.3, 0.45, 0.6, 0.8, 1, 1.25, 1.5])
_GRID, _STEP = np.linspace(_NODES[0], _NODES[-1], 501, retstep=True)
_DRAWS = 640
_SD_SCALE = 0.25  # of the half-normal prior on the population's sd
_CELLS, _ZOOMS = 32, 3
_TINY = 1e-150


def shape_evidence(batch: ManyMaxima, prior: Prior, seed: int, dtype: str) -> np.ndarray:
    """Each series' log evidence at each node, but for a constant; NaN if it cannot be fitted."""
    evidence = np.full((len(batch), len(_NODES)), np.nan)
    layout = batch.layout._replace(fixed_shape=True)
    for size, rows in batch.groups():

        def work(pairs: np.ndarray, real: np.ndarray, size: int = size) -> None:
            own, nodes = np.divmod(pairs, len(_NODES))
            chunk = batch.chunk(own, real, size)._replace(shape_prior=Fixed(_NODES[nodes]))
            found = fit_chunk(chunk, seed, 0, batch.sign, prior, layout, _DRAWS, dtype)
            evidence.flat[pairs[real]] = np.asarray(found.draws.log_evidence)[real]

        rows = rows[~batch.degenerate[rows]]
        pairs = (len(_NODES) * rows[:, None] + np.arange(len(_NODES))).ravel()
        list(in_chunks(work, pairs, _DRAWS) if len(pairs) else ())
    return evidence


class Population:
    def __init__(self, evidence: np.ndarray) -> None:
        from scipy.interpolate import CubicSpline  # slow to import

        found = np.isfinite(evidence)
        least = np.where(found, evidence, np.inf).min(axis=1, keepdims=True)
        self._evidence = np.where(found, evidence, np.nan_to_num(least - 10, posinf=0))
        self._spline = CubicSpline(_NODES, np.eye(len(_NODES)))(_GRID).T
        spans = [(_NODES[0], _NODES[-1]), (0.0, 4 * _SD_SCALE)]
        for _ in range(_ZOOMS):
            spans = self._weigh(spans)

    def _likelihoods(self, rows: np.ndarray) -> np.ndarray:
        """Shape (rows, grid). A series that cannot be fitted has a flat one."""
        return special.softmax(self._evidence[rows] @ self._spline, axis=1)

    def _weigh(self, spans: list[tuple[float, float]]) -> list[tuple[float, float]]:
        """Put the posterior on cells within these spans, and give those that hold nearly all."""
        edges = [np.linspace(*span, _CELLS + 1) for span in spans]
        self._axes = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
        mean, sd = (axis.ravel() for axis in np.meshgrid(*self._axes, indexing="ij"))
        gaps = (_GRID[:, None] - mean) / np.hypot(sd, _STEP / 2)
        self._normals = special.softmax(-0.5 * gaps**2, axis=0)  # (grid, cells)
        log_weights = -0.5 * ((mean / SHAPE_SPREAD) ** 2 + (sd / _SD_SCALE) ** 2)
        for rows in in_groups(range(len(self._evidence)), len(mean)):
            log_weights += np.log(self._likelihoods(rows) @ self._normals + _TINY).sum(axis=0)
        self._weights = special.softmax(log_weights)
        held = (log_weights > log_weights.max() - 16).reshape(_CELLS, _CELLS)
        kept = [np.flatnonzero(held.any(axis=other)) for other in (1, 0)]
        return [
            (edge[max(cells[0] - 1, 0)], edge[min(cells[-1] + 2, _CELLS)])
            for edge, cells in zip(edges, kept, strict=True)
        ]

    def priors(self, rows: np.ndarray) -> Tabulated:
        """For each of these series, the distribution of its shape given all the others."""
        likelihoods = self._likelihoods(rows)
        others = self._weights / (likelihoods @ self._normals + _TINY)
        prior = (others / others.sum(axis=1, keepdims=True)) @ self._normals.T + _TINY
        posterior = prior * likelihoods / (prior * likelihoods).sum(axis=1, keepdims=True)
        centre = posterior @ _GRID
        spread = np.sqrt((posterior * (_GRID - centre[:, None]) ** 2).sum(axis=1) + _STEP**2)
        ends = np.tile(_GRID[[0, -1]], (len(rows), 1))
        return Tabulated(ends, np.log(prior / _STEP), centre, spread)

    def prior(self, row: int) -> Tabulated:
        return jax.tree.map(lambda part: part[0], self.priors(np.array([row])))

    def summary(self, level: float) -> pd.DataFrame:
        cells = self._weights.reshape(_CELLS, _CELLS)
        log_weights = np.log(np.array([cells.sum(axis=1), cells.sum(axis=0)]) + _TINY)
        levels = interval_probs(level)
        ends = weighted_quantiles(np.array(self._axes), log_weights, levels)
        index = pd.Index(["mean", "sd"], name="shape")
        return pd.DataFrame(ends, index, ["median", "lower", "upper"])
