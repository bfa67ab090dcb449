"""The trapezoid rule on the cells that matter, twice over: two shifted lattices check each other.

They differ where the nodes are too far apart, and where the cells stop short of a posterior.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesjax._math.shapes import Tree
from bayesjax._runtime.loops import row
from bayesjax._runtime.trips import repeat
from bayesjax.families._contract import Band, EndSegments, Evidence, Integration, Prepared, Segments
from bayesjax.families._contract.interleaved import join_halves
from bayesjax.families._contract.node_blocks import AtRows, in_blocks
from bayesjax.families._integrated.densities import Densities, build_densities
from bayesjax.families._integrated.lattice import Lattice, at_nodes, longest
from bayesjax.families._integrated.selection import Selection, select

_BATCHES_A_SCOUT = 16
# Between the two lattices, in nodes. The GEV's ridges run along diagonals, which halves would miss.
_APART = {2: (0.5, 0.5), 3: (0.25, 0.7, 0.5)}


class _Plan(NamedTuple):
    """Where the nodes lie. No gradient passes through it."""

    frozen: Densities
    selection: Selection
    shifts: Array
    across: Array  # nodes along each side of a cell
    fewest: Array
    listed: tuple[Array, ...] | None  # starts, ends, and whether only those are wanted


def _batch_size(segments: Segments, dimensions: int) -> int:
    """In two dimensions, the prefixes and suffixes of one level seldom need more nodes."""
    return 256 if dimensions == 2 and isinstance(segments, EndSegments) else 512


def _nodes_of_batch(batch: Array, scouts: Array, gap: Array, width: int) -> Array:
    """The scouts take nodes from all over, and find every segment's sum roughly.

    Each later batch holds neighbours, which most segments can then pass over as negligible.
    """
    batch, scouts, gap = (number.astype(jnp.int32) for number in (batch, scouts, gap))
    lanes = jnp.arange(width, dtype=jnp.int32)
    later = (batch - scouts) * width + lanes
    between = later + lax.div(later, jnp.maximum(gap - 1, 1)) + 1
    return jnp.where(batch < scouts, (batch + scouts * lanes) * gap, between)


def _fold_batches(
    segments: Segments,
    model: Densities,
    plan: _Plan,
    shift: Array,
    add: Callable,
    state: Tree,
    limit: int | None,
) -> Tree:
    """Pass each batch of one lattice's nodes to `add`, with the band of segments that it serves."""
    lattice, (observed, z) = Lattice(plan.frozen), model.data.points
    seen = jnp.cumsum(jnp.pad(observed, (1, 0)))
    each, width = plan.across**lattice.dimensions, _batch_size(segments, lattice.dimensions)

    def add_level(level: Array, state: Tree) -> Tree:
        (cells, count), most = row(plan.selection[:2], level), longest(level)
        fewest = jnp.maximum(plan.fewest, jnp.where(level > 0, most // 4 + 1, 1))
        band = Band(seen, fewest, most)
        band = band if plan.listed is None else band.narrowed(*plan.listed)
        total = jnp.where(band.fewest <= most, count * each, 0)
        batches, spacing = -(-total // width), lattice.sides(level) / plan.across
        scouts = jnp.maximum(batches if limit else -(-batches // _BATCHES_A_SCOUT), 1)
        gap = -(-batches // scouts)
        batches = scouts * gap

        def add_batch(batch: Array, state: Tree) -> Tree:
            indices = _nodes_of_batch(batch, scouts, gap, width)
            cell, digits = indices, []
            for _ in range(lattice.dimensions):
                digits.append(lax.rem(cell, plan.across))
                cell = lax.div(cell, plan.across)
            cell = jnp.minimum(cell, len(cells.steps) - 1)
            places = cells.corners[cell] + (jnp.column_stack(digits) + shift) * spacing
            nodes, log_volumes = lattice.weigh(
                *lattice.locations(places[:, 0], cells.steps[cell]), places[:, 1:]
            )
            parameters, log_prior = model.parameters(nodes)
            log_weights = log_prior + log_volumes + jnp.log(spacing).sum()
            log_weights = jnp.where((indices < total) & (batch < batches), log_weights, -jnp.inf)
            at_rows = at_nodes(model, model.family.standardised(model.data, parameters))
            return add(state, at_rows, log_weights.astype(z.dtype), band)

        return repeat(batches, jax.checkpoint(add_batch) if limit else add_batch, state, limit)

    return lax.fori_loop(0, len(plan.selection.counts), add_level, state)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _halves(segments: Segments, limit: int | None, model: Densities, plan: _Plan) -> Array:
    def one(shift: Array) -> Array:
        nothing = segments.no_sums(model.data.points[1].dtype)
        return segments.logs(
            _fold_batches(segments, model, plan, shift, segments.add_nodes, nothing, None)
        )

    return lax.map(one, plan.shifts)


@_halves.defjvp
def _with_tangent(
    segments: Segments, limit: int, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    """Loops that end with the data have no gradient, so the sums are made again, as shares of the
    known totals. Adding shares is linear, and keeps nothing from batch to batch.
    """
    model, plan = primals
    totals = _halves(segments, limit, lax.stop_gradient(model), plan)
    known = jnp.isfinite(totals)

    def again(model: Densities) -> Array:
        def one(half: tuple[Array, Array]) -> Array:
            def add(shares: Array, at_rows: AtRows, log_weights: Array, band: Band) -> Array:
                log_densities = in_blocks(at_rows, len(band.seen) - 1).astype(log_weights.dtype)
                own = segments.integrate(log_densities, log_weights, band)
                return shares + jnp.exp(own - half[1])

            return _fold_batches(
                segments, model, plan, half[0], add, jnp.zeros_like(half[1]), limit
            )

        shares = lax.map(one, (plan.shifts, jnp.where(known, totals, 0)))
        return totals + jnp.log(jnp.where(known & (shares > 0), shares, 1))

    return jax.jvp(again, (model,), tangents[:1])


def trapezoid_evidence(
    family: Any, data: Prepared, segments: Segments, integration: Integration
) -> Evidence:
    model, effort = build_densities(family, data), integration.effort
    frozen, observed = lax.stop_gradient(model), data.points[0]
    lattice, size = Lattice(frozen), len(observed)
    seen, starts = jnp.cumsum(jnp.pad(observed, (1, 0))), jnp.arange(size)
    ends = starts + integration.min_size
    fewest = jnp.where(ends <= data.length, seen[jnp.minimum(ends, size)] - seen[:-1], size).min()
    fewest = jnp.clip(fewest, 1, jnp.maximum(seen[-1], 1))
    selection = select(lattice, segments, integration, fewest)

    dimensions = lattice.dimensions
    across = (np if isinstance(effort, int) else jnp).ceil(2 * effort ** (1 / dimensions) - 0.01)
    limit = None
    if isinstance(effort, int):
        nodes = selection.cells.steps.shape[1] * across**dimensions
        limit = math.ceil(nodes / _batch_size(segments, dimensions))
    shift = jax.random.uniform(integration.key, (dimensions,))
    shifts = jnp.stack([shift, (shift + jnp.array(_APART[dimensions])) % 1])
    if integration.half is not None:
        shifts = shifts[integration.half][None]
    only = integration.only_focus
    listed = None if only is False else (*integration.focus, jnp.asarray(only))
    plan = _Plan(frozen, selection, shifts, jnp.asarray(across).astype(jnp.int32), fewest, listed)
    empty = Band(seen, fewest, fewest).counts(*segments.bounds()) <= 0
    logs = jnp.where(empty, 0, _halves(segments, limit, model, plan))
    halves = [Evidence(half, selection.overflowed.astype(logs.dtype)) for half in logs]
    return join_halves(*halves) if integration.half is None else halves[0]
