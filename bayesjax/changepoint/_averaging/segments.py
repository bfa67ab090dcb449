"""One configuration's evidence and parameters, on nodes that are fitted to it alone."""

from collections import OrderedDict

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax._math.marginals import Marginal, Mixture, Student
from bayesjax._math.numerics import logsumexp
from bayesjax._math.shapes import RandomKey
from bayesjax._runtime.padding import power_of_two_below
from bayesjax.changepoint._averaging.nodes import Nodes, place_nodes
from bayesjax.families._contract import (
    ClosedFormFamily,
    Description,
    DisjointSegments,
    Evidence,
    ListedSegments,
    Series,
)

_POINTS_AT_ALL_NODES = 2**20


def _nodes(
    family: ClosedFormFamily, series: Series, segments: ListedSegments, count: int, key: RandomKey
) -> Nodes:
    family, series = jax.lax.stop_gradient((family, series))
    return place_nodes(
        family.guess_shared(series, DisjointSegments(*segments.bounds())), count, key
    )


def averaged_evidence(
    family: ClosedFormFamily, series: Series, segments: ListedSegments, count: int, key: RandomKey
) -> Evidence:
    """log p(y | these consecutive segments)."""
    nodes = _nodes(family, series, segments, count, key)

    def given(shared: Array) -> Array:
        return family.partition_evidence(family.prepare(series._replace(shared=shared)), segments)

    log_weights = jax.lax.map(given, nodes.shared) + nodes.log_weights
    shares = jax.nn.softmax(jax.lax.stop_gradient(log_weights)).reshape(-1, nodes.replicates)
    return Evidence(logsumexp(log_weights), shares.sum(axis=0).std(ddof=1) * nodes.replicates**0.5)


def _matched_student(curves: Student, weights: Float[Array, " nodes"]) -> Student:
    """One t with the mixture's mean and variance. Quantiles of a mixture a point would be slow."""
    df, loc = curves.df[0], weights @ curves.loc
    spread = weights @ (curves.scale**2 + (curves.loc - loc) ** 2 * jnp.maximum(1 - 2 / df, 0))
    return Student(df, loc, jnp.sqrt(spread))


def averaged_description(
    family: ClosedFormFamily, series: Series, segments: ListedSegments, key: RandomKey
) -> Description:
    most = 128 if family.shared_size == 1 else 1024
    count = min(max(power_of_two_below(_POINTS_AT_ALL_NODES / len(series.values)), 64), most)
    nodes, disjoint = (
        _nodes(family, series, segments, count, key),
        DisjointSegments(*segments.bounds()),
    )

    def given(shared: Array) -> tuple[Description, Array]:
        data = family.prepare(series._replace(shared=shared))
        return family.describe(data, segments, key), family.partition_evidence(data, disjoint)

    (parameters, centre, _), log_evidence = jax.lax.map(given, nodes.shared)
    weights = jax.nn.softmax(log_evidence + nodes.log_weights)
    mixtures: OrderedDict[str, Marginal] = OrderedDict(
        (name, Mixture(components, weights)) for name, components in parameters.items()
    )
    by_point = family.centre_by_point
    return Description(
        mixtures, _matched_student(centre, weights) if by_point else Mixture(centre, weights)
    )
