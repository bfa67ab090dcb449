"""One pass of the exact engine over one series: family, prior and recursions put together."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Bool, Float, Int

from bayesjax._math.numerics import cast_floats
from bayesjax._math.shapes import Count, Tree
from bayesjax._runtime.eager import xp
from bayesjax.changepoint._averaging.average import average, configuration_evidence, locate
from bayesjax.changepoint._averaging.nodes import Nodes
from bayesjax.changepoint._exact import recursions
from bayesjax.changepoint._exact import rescaled as _rescaled
from bayesjax.changepoint._exact.recursions import Pieces
from bayesjax.changepoint._partitions import Solution
from bayesjax.changepoint._prior import PartitionPrior, PriorNumbers
from bayesjax.families import Family
from bayesjax.families._contract import (
    AllSegments,
    EndSegments,
    Evidence,
    Integration,
    Prepared,
    Series,
    as_closed_form,
    spread_focus,
)


class Plan(NamedTuple):
    """The static side of a pass."""

    most: int  # the counts that are followed; at least 1
    ceiling: int  # the counts that the prior allows; those above `most` are only bounded
    rescaled: bool
    dtype: DTypeLike
    nodes: int = 0  # over which to average, if the segments share parameters
    sampled: bool = False


def make_plan(prior: PartitionPrior, size: int, most: int, dtype: DTypeLike) -> Plan:
    safe = prior.hazard is not None or _rescaled.is_safe(most, prior.min_size, dtype)
    rescaled = prior.is_open and most > 1 and safe
    return Plan(most, size if prior.most_changes(size) > most else most, rescaled, dtype)


class Lattice(NamedTuple):
    """What is needed to draw and rank configurations afterwards."""

    evidence: Pieces
    messages: Float[Array, "most+1 points"] | None  # may be -inf where the posterior is negligible
    log_weights: Float[Array, " most+1"]


def is_valid(family: Family, series: Series) -> Bool[Array, ""]:
    bad = xp.isinf(series.values) | family.unsupported(series.values, series.inputs)
    valid = series.observed.any() & ~bad.any()
    for given in jax.tree.leaves(series.inputs):
        valid &= ~xp.isinf(given).any()
    if family.uses_times:
        padding = xp.arange(1, len(series.times)) >= series.length
        valid &= xp.all((xp.diff(series.times) >= 0) | padding)
    return valid


def prepare(family: Family, series: Series, dtype: DTypeLike) -> Prepared:
    """Standardise in the series' own precision; only then lower it."""
    data = family.prepare(series)
    return data._replace(
        points=cast_floats(data.points, dtype),
        prior=cast_floats(data.prior, dtype),
        offset=jnp.sum(data.offset),
    )


def _as_pieces(by_segment: Array, segments: AllSegments | EndSegments) -> Pieces:
    if isinstance(segments, EndSegments):
        return Pieces(jnp.roll(by_segment[0], 1), by_segment[1], None)
    return Pieces(by_segment[0, :-1], by_segment[:-1, -1], by_segment[:-1, :-1])


def _flatten(pieces: Pieces) -> Array:
    return jnp.concatenate([piece.ravel() for piece in jax.tree.leaves(pieces)])


def solve(
    family: Family, series: Series, prior: PriorNumbers, integration: Integration, plan: Plan
) -> tuple[Solution, Lattice | tuple[Nodes, Solution]]:
    """Also what a `PartitionPosterior` needs: the lattice, or the nodes and their solutions."""
    if not plan.nodes:
        return _solve_given(family, series, prior, integration, plan)
    proposal, needed, key = integration.focus, jnp.asarray(0), integration.key

    def engine(family: Family, series: Series, shared: Array) -> Solution:
        return _solve_given(family, series._replace(shared=shared), prior, integration, plan)[0]

    frozen = jax.lax.stop_gradient((as_closed_form(family), series))
    if proposal is None:
        proposal, needed = locate(
            *frozen, functools.partial(engine, *frozen), plan.most, jax.lax.scan
        )
    solution, nodes, each = average(
        functools.partial(engine, family, series), proposal, plan.nodes, key, jax.lax.scan
    )
    if plan.most == 1:
        chances = solution.location_probs.at[0].set(solution.count_probs[0])
        best = jnp.where(chances.argmax() > 0, chances.argmax(), -1).astype(jnp.int32)[None]
    else:
        candidates = solution.changepoints
        log_priors = prior.log_weights(series.length, plan.ceiling)[jnp.sum(candidates > 0, axis=1)]
        best = candidates[
            jnp.argmax(configuration_evidence(*frozen, nodes, candidates) + log_priors)
        ]
    return solution._replace(changepoints=best, changes_needed=needed), (nodes, each)


def _solve_given(
    family: Family, series: Series, prior: PriorNumbers, integration: Integration, plan: Plan
) -> tuple[Solution, Lattice]:
    problem = pose(family, series, prior, plan)
    return solve_posed(family, problem, len(series.values), integration, plan)


class Problem(NamedTuple):
    """All that a pass needs of a series and its prior."""

    data: Prepared
    valid: Bool[Array, ""]
    length: Int[Array, ""]
    min_size: Count
    log_weights: Float[Array, " ceiling+1"]


def pose(family: Family, series: Series, prior: PriorNumbers, plan: Plan) -> Problem:
    log_weights = prior.log_weights(series.length, plan.ceiling).astype(plan.dtype)
    data, valid = prepare(family, series, plan.dtype), is_valid(family, series)
    return Problem(data, valid, series.length, prior.min_size, log_weights)


def solve_posed(
    family: Family, problem: Problem, size: int, integration: Integration, plan: Plan
) -> tuple[Solution, Lattice]:
    segments = EndSegments(size) if plan.most == 1 else AllSegments(size)
    integration = integration._replace(min_size=problem.min_size, sampled=plan.sampled)
    by_segment = family.evidence(problem.data, segments, integration)
    return solve_scored(problem, segments, by_segment, plan, with_focus=family.adapts_nodes)


def solve_scored(
    problem: Problem,
    segments: AllSegments | EndSegments,
    by_segment: Evidence,
    plan: Plan,
    *,
    with_focus: bool,
    roughest: int = 0,
) -> tuple[Solution, Lattice]:
    """With `roughest`, the focus comes with that many segments, and their shares of error²."""
    data, valid, length, min_size, all_log_weights = problem
    evidence = recursions.allowed_only(_as_pieces(by_segment.log_value, segments), length, min_size)
    log_weights = all_log_weights[: plan.most + 1]

    add_up = _rescaled.sum_partitions if plan.rescaled else recursions.sum_partitions
    sums = add_up(evidence, log_weights, with_inner=by_segment.error is not None)

    frozen, frozen_sums = jax.lax.stop_gradient((evidence, sums))
    best = recursions.best_configuration(frozen, log_weights, frozen_sums)
    needed = jnp.asarray(0)
    if plan.ceiling > plan.most:
        needed = recursions.changes_needed(frozen, all_log_weights, frozen_sums.log_total)

    error = jnp.zeros((), plan.dtype)
    focus: Tree = None
    if by_segment.error is not None:
        chances = _flatten(
            Pieces(sums.place_probs[1], sums.final_probs.sum(axis=0), sums.inner_probs)
        )
        errors = _flatten(_as_pieces(by_segment.error, segments))
        error = jnp.sqrt(jax.lax.stop_gradient(jnp.sum(chances * errors**2)))
        if with_focus:
            starts, ends = (_flatten(_as_pieces(side, segments)) for side in segments.bounds())
            focus = spread_focus(jax.lax.stop_gradient(chances), starts, jnp.minimum(ends, length))
        if roughest:
            shares = jnp.pad(chances * errors**2, (0, roughest)).astype(jnp.float32)
            shares, picked = jax.lax.top_k(shares, roughest)
            focus = focus, jnp.stack([starts[picked], ends[picked]]), shares

    log_evidence = jnp.where(valid, sums.log_total + data.offset, jnp.nan)
    ok = jnp.isfinite(log_evidence)
    solution = Solution(
        location_probs=jnp.where(ok, jnp.minimum(sums.place_probs[1:].sum(axis=0), 1), jnp.nan),
        count_probs=jnp.where(ok, jnp.minimum(sums.final_probs.sum(axis=1), 1), jnp.nan),
        log_evidence=log_evidence,
        changepoints=jnp.where(ok, best, -1),
        integration_error=jnp.where(ok, error, jnp.nan),
        changes_needed=jnp.where(ok, needed, 0),
        focus=focus,
    )
    return solution, Lattice(evidence, sums.messages, log_weights)
