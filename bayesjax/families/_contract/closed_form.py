"""Families whose evidence is a formula in a few statistics that can be merged."""

import abc
import functools
import math
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._math.numerics import cast_floats
from bayesjax._math.shapes import RandomKey, Tree
from bayesjax.families._contract.family import Family
from bayesjax.families._contract.folds import Fold, sum_fold
from bayesjax.families._contract.forecasts import Forecast
from bayesjax.families._contract.model import Approximation
from bayesjax.families._contract.segments import DisjointSegments, ListedSegments, Segments
from bayesjax.families._contract.series import Description, Evidence, Integration, Prepared, Series

MAX_FILTERED_POINTS = 10_000_000
_MOST_NODE_POINTS = 2**25
_MAX_FILTERED_STATISTICS = 2**27  # numbers, over all the points


class ClosedFormFamily(Family):
    """`prepare`, `log_marginal` and `posterior` are enough for every engine but the samplers.

    The other methods have defaults, and are there for speed or for priors that follow the data.
    """

    conjugate = True
    scaled_settings: ClassVar[tuple[str, ...]] = ()  # those that a stream takes from its warm-up
    shortest_piece: ClassVar[int] = 2  # the fewest points that say something of what is shared
    # Optional: (prior, counts as floats) -> the part of the log evidence that depends only on the
    # count of observed points, which is then the first statistic. It is looked up in a table.
    count_term: ClassVar[Callable[..., Float[Array, " *counts"]] | None] = None

    @abc.abstractmethod
    def log_marginal(self, prior: Tree, statistics: Tree) -> Float[Array, ""]:
        """The log marginal likelihood of one segment, less `count_term` and the offsets."""

    @abc.abstractmethod
    def posterior(self, data: Prepared, statistics: Tree, segments: ListedSegments) -> Description:
        """The parameters of consecutive segments, from statistics with a row a segment."""

    def fold(self, points: Tree) -> Fold:
        """How points add up to statistics; it has a `merge`."""
        return sum_fold(points)

    def stream(self, series: Series) -> Prepared:
        """Like `prepare`, but each point's part, and its offset, follow from the settings alone.

        So pieces of a stream can be prepared apart, and their statistics merged.
        """
        return self.prepare(series)

    def stream_defaults(self, series: Series) -> dict[str, Array]:
        """The settings that `stream` needs, for a stream that began with `series`."""
        return {}

    def without_inputs(self, series: Series) -> Float[np.ndarray, " points *columns"]:
        """On the host: the values as `beyond_prior` takes them, here per trial or exposure."""
        values, sizes = np.asarray(series.values), series.inputs.sizes
        return values if sizes is None else values / np.where(sizes > 0, sizes, np.nan)

    def as_regression(self, series: Series) -> tuple[np.ndarray, list[np.ndarray]]:
        """On the host, for a stream's alarms: values, and the terms of their mean."""
        return ClosedFormFamily.without_inputs(self, series), []

    def beyond_prior(self, values: Float[np.ndarray, " points *columns"]) -> Bool[np.ndarray, " _"]:
        """Marks values so far from a stream's default prior that it would hide changes in them."""
        return np.zeros(len(values), bool)

    def forecast(self, data: Prepared, statistics: Tree) -> Forecast | None:
        """The last point of `data` as the next of a segment. None: `log_predictive`."""
        return None

    def log_predictive(self, data: Prepared, statistics: Tree) -> Float[Array, ""]:
        """The log-density of that point: by default, what it adds to the segment's log evidence."""
        prior, point = cast_floats(data.prior, float), jax.tree.map(lambda x: x[-1], data.points)

        def score(own: Tree) -> Array:
            by_count = 0 if self.count_term is None else self.count_term(prior, own[0])
            return by_count + self.log_marginal(prior, own)

        grown = self.fold(data.points).add(statistics, point)
        return score(grown) - score(statistics) + data.offset[-1]

    def guess_shared(self, series: Series, segments: DisjointSegments) -> Approximation:
        """If `shared_size` is not 0: about the posterior of `series.shared`, given the segments."""
        raise NotImplementedError

    @property
    def engines(self) -> tuple[str, ...]:
        return *super().engines, "filter", "stream"

    @property
    def lags(self) -> int:
        """How many earlier values a point depends on."""
        return 0

    @property
    def tolerance(self) -> float:
        return (0.0, 0.01, 0.05)[min(self.shared_size, 2)]

    def efforts(self, size: int) -> tuple[int, ...]:
        """The nodes of the shared parameters. A long series pins them down, so it needs fewer."""
        if not self.shared_size:
            return (1,)
        usual, for_long = (32, 8) if self.shared_size == 1 else (256, 64)
        first = usual if size <= 1024 else for_long
        return first, *(
            more for more in (4 * first, 16 * first) if more * size <= _MOST_NODE_POINTS
        )

    def require_filterable(self, shape: tuple[int, ...]) -> None:
        """Refuse, before any large allocation, a series that is too large for the filter."""
        length, columns = shape[0], math.prod(shape[1:])
        self.require_columns(columns)
        if columns > self.max_columns:
            raise ValueError(
                f"The {self.name} family takes at most {self.max_columns} columns, not "
                f"{columns:,}; check that each row is one time."
            )
        most = min(MAX_FILTERED_POINTS, _MAX_FILTERED_STATISTICS // self.working_size(columns))
        if length > most:
            raise ValueError(
                f"The filter takes at most {most:,} points of this {self.name} family, not "
                f"{length:,}; analyse the series in parts, aggregate it, or feed it to an "
                "OnlineDetector."
            )

    def tabulate(self, data: Prepared, size: int = 0) -> Float[Array, " counts"] | None:
        """`count_term` for `size` counts, or for all that `data` can have."""
        if self.count_term is None:
            return None
        points, widest = jax.tree.leaves(data.points), jnp.result_type(float)
        counts = jnp.arange(size or len(points[0]) + 1, dtype=widest)
        table = self.count_term(cast_floats(data.prior, widest), counts)
        return table.astype(jnp.result_type(*points))

    def score(self, prior: Tree, table: Array | None, statistics: Tree) -> Float[Array, ""]:
        """One segment's log evidence, given what `tabulate` gave."""
        if table is None:
            return self.log_marginal(prior, statistics)
        count = statistics[0].astype(jnp.uint32)
        by_count = table.at[count].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return by_count + self.log_marginal(prior, statistics)

    def evidence(
        self, data: Prepared, segments: Segments, integration: Integration | None = None
    ) -> Evidence:
        score = functools.partial(self.score, data.prior, self.tabulate(data))
        return Evidence(segments.reduce(data.points, self.fold(data.points), score), None)

    def partition_evidence(self, data: Prepared, segments: ListedSegments) -> Float[Array, ""]:
        """log p(y | consecutive segments), of which spare ones are empty."""
        by_segment = self.evidence(data, segments).log_value
        return jnp.sum(by_segment, where=segments.ends > segments.starts) + jnp.sum(data.offset)

    def describe(self, data: Prepared, segments: ListedSegments, key: RandomKey) -> Description:
        disjoint = DisjointSegments(*segments.bounds())
        statistics = disjoint.reduce(data.points, self.fold(data.points), lambda own: own)
        return self.posterior(data, statistics, segments)


def as_closed_form(family: Family) -> ClosedFormFamily:
    """A family with a filter, a stream or a `shared_size` is one."""
    assert isinstance(family, ClosedFormFamily)
    return family
