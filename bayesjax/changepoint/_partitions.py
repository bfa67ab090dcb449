"""What every engine gives: summaries as arrays, and a posterior that can be questioned further."""

import abc
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.shapes import Tree


class NoEvidenceError(ValueError):
    """An engine found no finite evidence. Its caller knows the labels, and can say why."""


class Solution(NamedTuple):
    """One pass over one series."""

    location_probs: Float[Array, " points"]
    count_probs: Float[Array, " most+1"]
    log_evidence: Float[Array, ""]  # not finite for a series that cannot be analysed
    changepoints: Int[Array, " most"]  # rising, then -1
    integration_error: Float[Array, ""]
    changes_needed: Int[Array, ""]  # above the most that were followed, if the pass fell short
    focus: Tree  # for the next pass, if it is to adapt its nodes


class Ranked(NamedTuple):
    changepoints: tuple[int, ...]
    log_posterior: float
    log_posterior_given_count: float


class PartitionPosterior(abc.ABC):
    """Draws, rankings and intervals of configurations, on the host."""

    faintest_count = 0.0  # given a less probable count, its answers are not to be trusted

    @property
    @abc.abstractmethod
    def counts(self) -> list[int]:
        """The numbers of changes that it holds."""

    @abc.abstractmethod
    def draw(self, draws: int, generator: np.random.Generator) -> list[tuple[int, ...]]:
        """Configurations drawn from the posterior."""

    @abc.abstractmethod
    def ranked(self, counts: Sequence[int]) -> Iterator[Ranked]:
        """Configurations with one of these counts, most probable first."""

    @abc.abstractmethod
    def place_probs(self, count: int) -> Float[np.ndarray, "count points"]:
        """Row j is the distribution of change j, given the count."""

    @abc.abstractmethod
    def last_start_probs(self) -> Float[np.ndarray, " points"]:
        """The distribution of the last segment's start."""

    def intervals(
        self, changes: Int[np.ndarray, " count"], level: float
    ) -> tuple[Int[np.ndarray, " count"], Int[np.ndarray, " count"]]:
        """Equal-tailed intervals for the first, second, ... of these changes, given their count."""
        cumulative = np.cumsum(self.place_probs(len(changes)), axis=1)
        cumulative /= cumulative[:, -1:]
        lower = np.argmax(cumulative > (1 - level) / 2, axis=1)
        return lower, np.argmax(cumulative >= (1 + level) / 2, axis=1)


class SolvedPartitions(PartitionPosterior):
    """One engine's own, which can weigh any configuration."""

    @abc.abstractmethod
    def log_posterior(self, changes: Sequence[int]) -> float: ...

    @abc.abstractmethod
    def log_count_prob(self, count: int) -> float: ...
