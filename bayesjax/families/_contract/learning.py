"""Families that find for themselves the likely values of what their segments share."""

import abc
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.shapes import Count, Tree
from bayesjax._runtime.eager import row_of
from bayesjax._runtime.warnings import warn
from bayesjax.families._contract.closed_form import ClosedFormFamily
from bayesjax.families._contract.family import Family
from bayesjax.families._contract.segments import ListedSegments
from bayesjax.families._contract.series import Description, Prepared, Series


class Modes(NamedTuple):
    """Nodes at the peaks of the posterior of what is shared, each for the mass around it."""

    common: Tree
    own: Tree  # stacked
    log_weights: Float[Array, " modes"]  # the prior mass
    probs: Float[Array, " modes"]  # roughly, under the default prior on partitions

    def at(self, mode: Count) -> tuple[Tree, Tree]:
        """One mode's settings."""
        return self.common, row_of(self.own, mode)

    def take(self, modes: Int[np.ndarray, " kept"]) -> "Modes":
        return Modes(self.common, *row_of(self[1:], modes))


class Labels(NamedTuple):
    names: list[str]  # of the columns
    dated: bool  # whether the times are in days


class Learned(NamedTuple):
    """What is reported of the shared settings."""

    model: dict[str, Any]
    outliers: Int[np.ndarray, " outliers"]
    phrases: list[str]  # the model in words
    notes: list[str]
    warnings: list[str]


class Completed(NamedTuple):
    """Draws given a configuration, a row each."""

    parameters: dict[str, Any]  # by segment
    log_likelihood: Any
    predictive: Any


class LearningFamily(ClosedFormFamily):
    """An engine is run at each mode, and is given the series as `prepare_at` left it.

    `find_modes` and `prepare_at` take a series with no padding. They run at once on NumPy's arrays,
    and are pure on JAX's.
    """

    @abc.abstractmethod
    def find_modes(self, series: Series, min_size: Count) -> Modes: ...

    @abc.abstractmethod
    def prepare_at(self, series: Series, settings: Tree) -> Prepared: ...

    @abc.abstractmethod
    def describe_at(
        self, series: Series, settings: Tree, changepoints: np.ndarray, level: float
    ) -> Description:
        """On the host. Its marginals hold only the median and the interval at this level."""

    @abc.abstractmethod
    def complete_at(
        self,
        series: Series,
        settings: Tree,
        changepoints: np.ndarray,
        count: int,
        generator: np.random.Generator,
    ) -> Completed:
        """On the host. A parameter that this mode lacks is NaN."""

    @abc.abstractmethod
    def report(
        self, series: Series, modes: Modes, chosen: int, changepoints: np.ndarray, labels: Labels
    ) -> Learned:
        """On the host, of the chosen mode; `modes.probs` are by now the engine's."""

    @property
    @abc.abstractmethod
    def stand_in(self) -> Family:
        """The nearest family that the samplers and the stream take."""

    @property
    def engines(self) -> tuple[str, ...]:
        return "exact", "filter"

    def prepare(self, series: Series) -> Prepared:
        return series.shared

    def posterior(self, data: Prepared, statistics: Tree, segments: ListedSegments) -> Description:
        raise NotImplementedError("The prepared series has no units; use describe_at.")


def with_engine(family: Family, engine: str) -> Family:
    """For a sampler or the stream, which cannot learn: the family, or else its stand-in."""
    if not isinstance(family, LearningFamily):
        return family
    stand_in, user = family.stand_in, "A stream" if engine == "stream" else f"method={engine!r}"
    warn(
        f"{user} cannot learn what the {family.name} family does, so it uses {stand_in.name!r}, "
        "which allows for no memory, seasons or outliers; name that family to silence this."
    )
    return stand_in
