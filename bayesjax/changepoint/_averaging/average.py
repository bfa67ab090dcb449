"""An engine run at each node of the shared parameters, and its answers weighed by evidence."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.numerics import logsumexp
from bayesjax._math.shapes import RandomKey, Tree
from bayesjax.changepoint._averaging.nodes import Nodes, match_moments, place_nodes
from bayesjax.changepoint._partitions import Solution
from bayesjax.families._contract import Approximation, ClosedFormFamily, DisjointSegments, Series

# The posterior over partitions, given the shared parameters.
Engine: TypeAlias = Callable[[Float[Array, " shared"]], Solution]

_CLIMBS = 3
_CANDIDATES = 8


def segments_between(
    changepoints: Int[Array, " slots"], length: Int[Array, ""]
) -> DisjointSegments:
    """From change points that are padded with -1. The spare segments are empty."""
    inner = jnp.where(changepoints > 0, changepoints, length)
    return DisjointSegments(jnp.append(0, inner), jnp.append(inner, length))


@jax.jit
def _guess(family: ClosedFormFamily, series: Series, changepoints: Array) -> Approximation:
    return family.guess_shared(series, segments_between(changepoints, series.length))


def locate(
    family: ClosedFormFamily, series: Series, engine: Engine, most: int, scan: Callable[..., Tree]
) -> tuple[Approximation, Int[Array, ""]]:
    """Roughly where the shared parameters' posterior lies; and the changes that were needed.

    It fits them to a partition and the partition to them, in turn. A shared parameter can stand in
    for changes, as a large dispersion does, so it starts both from none and from very many.
    """
    slots = max(most, len(series.values) // family.shortest_piece, 3)
    places = jnp.arange(1, slots + 1) * jnp.clip(series.length // 4, 2, family.shortest_piece)
    surveys = jnp.stack([-jnp.ones_like(places), jnp.where(places < series.length, places, -1)])

    def climb(changepoints: Array, _: None) -> tuple[Array, Tree]:
        guess = _guess(family, series, changepoints)
        found = engine(guess.centre)
        log_volume = jnp.log(jnp.diagonal(guess.root)).sum() - guess.centre @ guess.centre / 2
        best = jnp.pad(found.changepoints, (0, slots - len(found.changepoints)), constant_values=-1)
        return best.astype(places.dtype), (
            guess,
            found.log_evidence + log_volume,
            found.changes_needed,
        )

    _, climbed = scan(lambda _, start: (None, scan(climb, start, length=_CLIMBS)[1]), None, surveys)
    (centres, roots), log_masses = jax.tree.map(lambda part: part[:, -1], climbed[:2])
    weights = jax.nn.softmax(log_masses / 2)  # tempered, since the masses are rough
    within = jnp.einsum("m,mac,mbc->ab", weights, roots, roots)
    return match_moments(weights, centres, within), climbed[2].max()


@jax.jit
def _weigh_answers(each: Solution, nodes: Nodes, proposal: Approximation) -> Solution:
    log_weights = each.log_evidence + nodes.log_weights
    weights = jax.nn.softmax(log_weights)
    totals = jnp.column_stack([jnp.ones_like(weights), each.location_probs]) * weights[:, None]
    by_replicate = nodes.replicates * totals.reshape(-1, nodes.replicates, totals.shape[1]).sum(0)
    error = by_replicate.std(axis=0, ddof=1).max() / nodes.replicates**0.5
    if nodes.shared.shape[1] == 1:
        error += weights[0] + weights[-1]  # the grid may end too soon
    # A covariance from few nodes is noisy, so the next proposal keeps some of this one's.
    trust = 1 / (1 + 2 * proposal.root.size * weights @ weights)
    centre = weights @ nodes.shared
    shrunk = centre + jnp.sqrt(trust) * (nodes.shared - centre)
    focus = match_moments(weights, shrunk, (1 - trust) * proposal.root @ proposal.root.T)
    dtype, picked = each.location_probs.dtype, representatives(weights, _CANDIDATES)
    return Solution(
        location_probs=jnp.minimum(weights @ each.location_probs, 1).astype(dtype),
        count_probs=jnp.minimum(weights @ each.count_probs, 1).astype(dtype),
        log_evidence=logsumexp(log_weights),
        changepoints=each.changepoints[picked],
        integration_error=jax.lax.stop_gradient(error + weights @ each.integration_error).astype(
            dtype
        ),
        changes_needed=jnp.asarray(0),
        focus=jax.lax.stop_gradient(focus),
    )


def representatives(weights: Float[Array, " nodes"], count: int) -> Int[Array, " count"]:
    """Nodes that stand for equal shares of the weight."""
    levels = (jnp.arange(count) + 0.5) / count
    return jnp.searchsorted(jnp.cumsum(weights), levels).clip(0, len(weights) - 1)


def average(
    engine: Engine, proposal: Approximation, count: int, key: RandomKey, scan: Callable[..., Tree]
) -> tuple[Solution, Nodes, Solution]:
    """The average, the nodes, and the engine's answer at each.

    The average's `changepoints` has several rows, each the best at some likely node.
    """
    nodes = place_nodes(proposal, count, key)
    _, each = scan(lambda _, shared: (None, engine(shared)), None, nodes.shared)
    return _weigh_answers(each, nodes, proposal), nodes, each


@jax.jit
def configuration_evidence(
    family: ClosedFormFamily, series: Series, nodes: Nodes, changepoints: Int[Array, "rows slots"]
) -> Float[Array, " rows"]:
    """log p(y | each row of change points), averaged over the nodes. It has no gradient."""

    def given(shared: Array) -> Array:
        data = family.prepare(series._replace(shared=shared))
        return jax.lax.map(
            lambda row: family.partition_evidence(data, segments_between(row, series.length)),
            changepoints,
        )

    return logsumexp(jax.lax.map(given, nodes.shared) + nodes.log_weights[:, None], axis=0)
