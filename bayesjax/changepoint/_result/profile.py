"""Configurations weighed by maximised likelihood, with no prior on the parameters."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._runtime.warnings import warn
from bayesjax.changepoint._exact.partitions import ExactPartitions
from bayesjax.changepoint._exact.recursions import Pieces, allowed_only, forward
from bayesjax.changepoint._exact.solve import Lattice
from bayesjax.changepoint._input import LabelledSeries, as_series
from bayesjax.changepoint._mcmc.chains import build_model
from bayesjax.families import Family
from bayesjax.families._contract import SegmentModel, names_where

_BATCH = 128
_MOST_POINTS = (300, 10_000)  # with two or more changes, and with at most one


class TooLongError(ValueError):
    """The series has too many segments to fit each one."""


def can_maximise(family: Family) -> bool:
    return family.model is not None and family.model.can_maximise


@jax.jit
def _maximise(model: SegmentModel, starts: Array, ends: Array) -> tuple[Array, Array]:
    return jax.vmap(model.maximise)(starts, ends)


@functools.partial(jax.jit, static_argnames="most")
def _lattice(pieces: Pieces, length: Array, min_size: Array, most: int) -> Lattice:
    allowed = allowed_only(pieces, length, min_size)
    return Lattice(allowed, forward(allowed, most), jnp.zeros(most + 1))


class Profile:
    """Every segment that up to `most` changes can make, fitted by maximum likelihood."""

    def __init__(self, family: Family, series: LabelledSeries, min_size: int, most: int) -> None:
        if not can_maximise(family):
            able = names_where(can_maximise).replace(", ", " and ")
            raise ValueError(
                f"Maximum likelihood is offered for the {able} families, not for {family.name}; "
                "use top() for the best configurations, or a sampler for its best states."
            )
        length, limit = len(series.values), _MOST_POINTS[most <= 1]
        if length > limit:
            raise TooLongError(
                f"Maximum likelihood with up to {most} change(s) takes at most {limit:,} points, "
                f"not {length:,}; use top(), or analyse the series in parts."
            )
        padded, places = as_series(series).padded(), np.arange(length)
        starts = np.concatenate([0 * places, places])
        ends = np.concatenate([places, 0 * places + length])
        if most > 1:
            starts, ends = np.triu_indices(length + 1)
        roomy = ends - starts >= min_size
        starts, ends = starts[roomy], ends[roomy]
        with jax.enable_x64(True):
            self._model = build_model(family, padded, jax.random.key(0))
            scores = self._fit(starts, ends)[1]
            if np.isnan(scores).any():
                warn(
                    "Segments whose values are all equal, or missing, have no maximum-likelihood "
                    "fit and were left out; a larger min_size avoids them."
                )
            scores, size = np.nan_to_num(scores, nan=-np.inf), len(padded.values)
            first, last = np.full((2, size + 1), -np.inf)
            first[ends[starts == 0]], last[starts[ends == length]] = (
                scores[starts == 0],
                scores[ends == length],
            )
            inner = None
            if most > 1:
                inner = np.full((size + 1, size + 1), -np.inf)
                inner[starts, ends] = scores
                inner = inner[:-1, :-1]
            pieces: Any = (first[:-1], last[:-1], inner)
            lattice = _lattice(Pieces(*pieces), length, min_size, max(most, 1))
        self._configurations, self._length = ExactPartitions(jax.device_get(lattice)), length

    def _fit(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        batches = np.resize(np.arange(len(starts)), (-(-len(starts) // _BATCH), _BATCH))
        fits = [_maximise(self._model, starts[rows], ends[rows]) for rows in batches]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(starts)], *fits)

    @property
    def names(self) -> list[str]:
        return list(self._model.names)

    def best(self, count: int) -> Iterator[tuple[tuple[int, ...], np.ndarray, float, float]]:
        """Places, their segments' values, the log-likelihood, and the values' log prior."""
        model = self._model
        for places, _, _ in self._configurations.ranked([count]):
            starts, ends = np.transpose(list(itertools.pairwise([0, *places, self._length])))
            with jax.enable_x64(True):
                values, scores = self._fit(starts, ends)
                log_prior = float(_log_prior_of_values(model, values))
            yield places, values, scores.sum() + float(model.data.offset), log_prior

    def location_probs(self, count: int) -> np.ndarray:
        if next(self._configurations.ranked([count]), None) is None:
            raise ValueError(f"No placement of {count} change(s) has a maximum-likelihood fit.")
        return self._configurations.place_probs(count).sum(axis=0)[: self._length]


@jax.jit
def _log_prior_of_values(model: SegmentModel, values: Array) -> Array:
    return jax.vmap(model.log_prior_of_values)(values).sum()
