"""Families whose evidence is a formula in a few statistics that can be merged."""

import abc
import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from bayesjax._math.numerics import cast_floats
from bayesjax.families._contract.family import Evidence, Family, Integration, Prepared, Series
from bayesjax.families._contract.forecasts import Forecast
from bayesjax.families._contract.segments import Fold, Segments, sum_fold

MAX_FILTERED_POINTS = 10_000_000
_MAX_FILTERED_STATISTICS = 2**27  # numbers, over all the points


class ClosedFormFamily(Family):
    """A segment's log evidence is `count_term` + `fit_term`.

    The first field of its statistics is the count of points that were observed.
    """

    scaled_settings: ClassVar[tuple[str, ...]]  # those whose defaults a stream takes from its data

    def fold(self, points: Any) -> Fold:
        """How points add up to statistics; it has a `merge`."""
        return sum_fold(points)

    @abc.abstractmethod
    def count_term(self, prior: Any, counts: Array) -> Array:
        """The part that depends on the count alone, given as floats. It may be slow."""

    @abc.abstractmethod
    def fit_term(self, prior: Any, statistics: Any) -> Array:
        """The rest, for one segment."""

    @abc.abstractmethod
    def stream_defaults(self, data: Prepared) -> dict[str, Any]:
        """The settings that `stream` needs, for a stream that began with `data`."""

    @abc.abstractmethod
    def stream(self, series: Series) -> Prepared:
        """Like `prepare`, but in units that follow from the settings, with an offset a point.

        So pieces of a stream can be prepared apart, and their statistics merged.
        """

    @abc.abstractmethod
    def forecast(self, data: Prepared, statistics: Any) -> Forecast:
        """The last point of `data`, which is missing, as the next of a segment."""

    @abc.abstractmethod
    def beyond_prior(self, values: Any) -> Any:
        """Marks values so far from a stream's default prior that it would hide changes in them."""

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

    def tabulate(self, data: Prepared) -> Array:
        """`count_term` for every count, since looking it up is far cheaper than computing it."""
        size, widest = len(jax.tree.leaves(data.points)[0]), jnp.result_type(float)
        table = self.count_term(cast_floats(data.prior, widest), jnp.arange(size + 1, dtype=widest))
        return table.astype(jnp.result_type(*jax.tree.leaves(data.points)))

    def scorer(self, prior: Any, table: Array) -> Callable[[Any], Array]:
        def score(statistics: Any) -> Array:
            count = statistics[0].astype(jnp.uint32)
            by_count = table.at[count].get(mode="promise_in_bounds", wrap_negative_indices=False)
            return by_count + self.fit_term(prior, statistics)

        return score

    def evidence(self, data: Prepared, segments: Segments, integration: Integration) -> Evidence:
        score = self.scorer(data.prior, self.tabulate(data))
        return Evidence(segments.reduce(data.points, self.fold(data.points), score), None)
