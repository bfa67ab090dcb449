"""The parameters and fitted curve of each segment of one configuration."""

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float

from bayesjax._math.mixtures import interval_probs
from bayesjax._math.shapes import Tree
from bayesjax._runtime.compiling import SizedJit
from bayesjax.changepoint._averaging.segments import averaged_description
from bayesjax.changepoint._exact.driver import is_brief, working_shape
from bayesjax.changepoint._exact.solve import prepare
from bayesjax.changepoint._input import LabelledSeries
from bayesjax.families import Family
from bayesjax.families._contract import (
    Description,
    LearningFamily,
    ListedSegments,
    SegmentFit,
    Series,
    as_closed_form,
)

BOUNDS = ("start", "end", "size")
SIDES = ("", "_lower", "_upper")


class SegmentSummary(NamedTuple):
    table: Callable[[], pd.DataFrame]
    curve: Float[np.ndarray, "points columns 3"] | None  # the centre's median, lower and upper
    fits: list[SegmentFit]


@SizedJit
def _describe(
    family: Family, series: Series, starts: Array, ends: Array, seed: Array
) -> Description:
    segments, key = ListedSegments(starts, ends), jax.random.key(seed)
    if family.shared_size:
        return averaged_description(as_closed_form(family), series, segments, key)
    return family.describe(prepare(family, series, series.values.dtype), segments, key)


def describe_segments(
    family: Family, padded: Series, changepoints: np.ndarray, seed: int
) -> Description:
    slots = 4
    while slots <= len(changepoints):
        slots *= 4
    edges = np.full(slots + 1, padded.length)
    edges[: len(changepoints) + 1] = [0, *changepoints]
    with jax.enable_x64(True):
        arguments = family, padded, edges[:-1], edges[1:], np.uint32(seed)
        brief = is_brief(family, working_shape(padded.values.shape, padded.inputs), 1)
        return jax.tree.map(np.asarray, _describe(*arguments, brief=brief))


class Describer(NamedTuple):
    """The parameters of any configuration of one series, which has no padding."""

    family: Family
    series: Series
    seed: int
    level: float
    settings: Tree = None  # of a family that learns them

    def __call__(self, changepoints: np.ndarray) -> Description:
        if not isinstance(self.family, LearningFamily):
            return describe_segments(self.family, self.series.padded(), changepoints, self.seed)
        with np.errstate(all="ignore"):
            return self.family.describe_at(self.series, self.settings, changepoints, self.level)

    def curve(self, changepoints: np.ndarray) -> Float[np.ndarray, "points columns 3"] | None:
        edges = np.array([0, *changepoints, len(self.series.values)])
        return _curve(self.family, self(changepoints), edges, interval_probs(self.level))


def _curve(
    family: Family, description: Description, edges: np.ndarray, probabilities: np.ndarray
) -> Float[np.ndarray, "points columns 3"] | None:
    if description.centre is None:
        return None
    curve = description.centre.quantiles(probabilities)
    if not family.centre_by_point:
        curve = np.repeat(curve[: len(edges) - 1], np.diff(edges), axis=0)
    return curve[: edges[-1]].reshape(edges[-1], -1, 3)


def _table(index: pd.Index, edges: np.ndarray, parameters: dict[str, np.ndarray]) -> pd.DataFrame:
    bounds = zip(BOUNDS, (index[edges[:-1]], index[edges[1:] - 1], np.diff(edges)), strict=True)
    return pd.DataFrame(dict(bounds) | parameters, pd.RangeIndex(len(edges) - 1, name="segment"))


def summarise_segments(
    family: Family,
    series: LabelledSeries,
    changepoints: np.ndarray,
    description: Description,
    level: float,
) -> SegmentSummary:
    length, count = len(series.values), len(changepoints) + 1
    edges = np.array([0, *changepoints, length])
    probabilities = interval_probs(level)
    starts, ends = edges[:-1], edges[1:]
    columns, medians = {}, {}
    for parameter, marginal in description.parameters.items():
        quantiles = marginal.quantiles(probabilities)[:count].reshape(count, -1, 3)
        for entry, suffix in enumerate(family.column_suffixes(parameter, series.names)):
            medians[parameter + suffix] = quantiles[:, entry, 0]
            for which, side in enumerate(SIDES):
                name = parameter + suffix + side
                if name in columns or name in BOUNDS:
                    raise ValueError(
                        f"Two columns of the segment table would be called {name!r}; rename the "
                        "parameter or the data column."
                    )
                columns[name] = quantiles[:, entry, which]

    curve = _curve(family, description, edges, probabilities)
    table = series.values.reshape(length, -1)
    if series.inputs.given:
        table = np.where(series.observed[:, None], table, np.nan)
    fits = [
        SegmentFit(
            table[start:end],
            series.times[start:end],
            {name: median[at] for name, median in medians.items()},
            jax.tree.map(operator.itemgetter(slice(start, end)), series.inputs)
            if series.inputs.given
            else series.inputs,
            None if curve is None else curve[start:end, :, 0],
        )
        for at, (start, end) in enumerate(zip(starts, ends, strict=True))
    ]
    return SegmentSummary(functools.partial(_table, series.index, edges, columns), curve, fits)
