"""The cells of a lattice that matter, found from coarse to fine.

A cell is kept, and split for the next level, if it comes near the best for some window of the
series. The windows stand for all the segments: those of one regime, and those that mix several.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from bayesjax._runtime.trips import repeat
from bayesjax.families._contract import (
    AllSegments,
    EndSegments,
    Integration,
    ListedSegments,
    Segments,
)
from bayesjax.families._contract.node_blocks import BLOCK, AtRows, block_totals
from bayesjax.families._integrated.lattice import Cells, Lattice, at_nodes, level_count, longest

_BATCH = 256
_RADIUS = 3.9  # from a window's best, in posterior standard deviations
_TOWARD_CORNER = 0.3  # of a cell's width


class Selection(NamedTuple):
    """With a row for each level."""

    cells: Cells
    counts: Int[Array, " levels"]
    overflowed: Bool[Array, ""]


def capacity(size: int, dimensions: int) -> int:
    return 2**dimensions * (512 + 8 * size)


def _stand_ins(
    segments: Segments, size: int, count: Array, fewest: Array
) -> Int[Array, "2 windows"]:
    """By ranks among the observed points. Every segment holds a window 3/8 as long as itself."""
    parts = 8 if size <= 128 else 16 if size <= 512 else 32
    if isinstance(segments, EndSegments):
        steps = [4**level + 1 for level in range(level_count(size))]
        steps += [3 << power for power in range(1, (size // 3).bit_length())]
        lengths = jnp.hstack([np.array(steps), fewest, np.arange(1, parts + 1) * count // parts])
        lengths = jnp.minimum(lengths, count)
        starts = jnp.hstack([0 * lengths, count - lengths])
        return jnp.stack([starts, starts + jnp.tile(lengths, 2)])
    tiled = [
        (start, start + multiple * stride)
        for stride in (2**power for power in range(1, size.bit_length()))
        for multiple in ((3, 4, 5) if stride >= 8 else (3,) if stride > 2 else (2, 3))
        for start in range(0, size - multiple * stride + 1, stride)
    ]
    spanning = np.array(list(itertools.combinations(range(parts + 1), 2))).T * count // parts
    shortest = jnp.arange(size) + jnp.array([0, 1])[:, None] * fewest
    return jnp.hstack([np.array(tiled, int).reshape(-1, 2).T, spanning, shortest])


def _windows(segments: Segments, observed: Array, fewest: Array) -> Int[Array, "2 windows"]:
    if isinstance(segments, ListedSegments):
        return jnp.stack(segments.bounds())
    size = len(observed)
    positions = jnp.append(jnp.where(observed, jnp.arange(size), size).sort(), size)
    return positions[jnp.minimum(_stand_ins(segments, size, observed.sum(), fewest), size)]


def _probe(lattice: Lattice, cells: Cells, sides: Array) -> tuple[AtRows, Array]:
    """The log-density of each point, and the log prior mass, by which to judge each cell."""
    model, middles = lattice.model, cells.corners + sides / 2
    loc, slopes = lattice.locations(middles[:, 0], cells.steps)
    widths, others = slopes * sides[0], middles[:, 1:]
    # A cell counts if any of it lies within the bounds of the location's prior.
    bounds = lattice.axes[0].value(jnp.array([-1e30, 1e30]))
    margin = jnp.minimum(widths, jnp.abs(bounds[1] - bounds[0])) / 4
    allowed = jnp.clip(loc, bounds.min() + margin, bounds.max() - margin)
    nodes, log_volumes = lattice.weigh(
        jnp.where(jnp.abs(allowed - loc) < widths, allowed, loc), slopes, others
    )
    shifts = model.family.safest_corner(lattice.standard(loc, others)) * _TOWARD_CORNER
    probe = lattice.standard(loc + shifts[:, 0] * widths, others + shifts[:, 1:] * sides[1:])
    log_priors = model.parameters(nodes)[1] + log_volumes
    return at_nodes(model, probe), log_priors.astype(model.data.points[1].dtype)


def _running_totals(at_rows: AtRows, size: int, dtype: jnp.dtype) -> Float[Array, "points cells"]:
    """A floor lets a window be the difference of two of these."""

    def add(total: Array, rows: Array) -> tuple[Array, Array]:
        densities = at_rows(jnp.clip(rows, 0, size - 1))
        totals = total + block_totals(jnp.maximum(densities, floor).astype(dtype))
        return totals[-1], totals

    floor = -min(1e9, 1 / (float(jnp.finfo(dtype).eps) * size))
    rows = jnp.arange(size + -size % BLOCK).reshape(-1, BLOCK)
    return lax.scan(add, jnp.zeros(_BATCH, dtype), rows)[1].reshape(-1, _BATCH)


class _List(NamedTuple):
    cells: Cells
    length: Array  # which may be more than it has room for

    def extended(self, cells: Cells, keep: Array) -> "_List":
        slots = jnp.where(keep, self.length + jnp.cumsum(keep) - 1, len(self.cells.steps))
        cells = jax.tree.map(
            lambda old, new: old.at[slots].set(new, mode="drop"), self.cells, cells
        )
        return _List(cells, self.length + keep.sum())


def select(
    lattice: Lattice, segments: Segments, integration: Integration, fewest: Array
) -> Selection:
    """`fewest` is the least count of observed points in a segment that will be used."""
    observed, z = lattice.model.data.points
    dimensions, most = lattice.dimensions, capacity(len(z), lattice.dimensions)
    windows, focus = _windows(segments, observed, fewest), integration.focus
    effort, stand_ins = jnp.asarray(integration.effort, float), windows.shape[1]
    windows = jnp.where(integration.only_focus, 0, windows)
    # The focus of a first pass is only a guess.
    starts, ends = windows if focus is None else jnp.hstack([windows, focus * (effort > 1)])
    seen = jnp.cumsum(jnp.pad(observed, (1, 0)))
    counts = seen[ends] - seen[starts]
    # A window within a segment is shorter than it; those at the ends have each level's own lengths.
    inner = isinstance(segments, AllSegments) & (np.arange(len(starts)) < stand_ins)
    root_count, roots = lattice.roots(fewest, effort > 1)
    corners = np.array(list(itertools.product((0, 1), repeat=dimensions)))

    nothing = _List(Cells(jnp.ones((most, dimensions)), jnp.ones(most)), jnp.asarray(0, int))

    def stands_for(level: Array) -> Bool[Array, " windows"]:
        """For a segment of this level, or a longer one."""
        shortest = longest(level) * (level > 0) / 4 * (1 - inner / 4)
        return (counts >= fewest) & (counts + inner > shortest)

    def sift(state: tuple[_List, Array], level: Array) -> tuple[tuple[_List, Array], tuple]:
        (parents, best), sides, points = state, lattice.sides(level), longest(level)
        # The halves of an axis that is not split are left out.
        is_new = (corners * sides < 0.75 * lattice.sides(jnp.maximum(level - 1, 0))).all(axis=1)
        offsets = (corners * sides)[jnp.argsort(~is_new, stable=True)]
        total = jnp.where(level == 0, root_count, jnp.minimum(parents.length, most) * is_new.sum())
        slack = lattice.model.family.probe_distance**2 * lattice.coarseness(level, counts)
        allowance = (_RADIUS**2 + slack) / 2 * (1 + jnp.log(effort) / 4)
        own = stands_for(level) & (counts <= points * (1 + inner / 4)) & (fewest <= points)
        voters = jnp.stack([own, stands_for(level + 1)]).astype(jnp.float32)

        def children(indices: Array) -> Cells:
            parent, corner = jnp.divmod(indices, is_new.sum().astype(indices.dtype))
            return Cells(
                parents.cells.corners[parent] + offsets[corner], parents.cells.steps[parent]
            )

        def add_batch(
            batch: Array, state: tuple[_List, _List, Array]
        ) -> tuple[_List, _List, Array]:
            (used, split, best), indices = state, batch * _BATCH + jnp.arange(_BATCH)
            cells = lax.cond(level == 0, roots, children, jnp.minimum(indices, total - 1))
            at_rows, log_priors = _probe(lattice, cells, sides)
            totals = jnp.pad(_running_totals(at_rows, len(z), z.dtype), ((1, 0), (0, 0)))
            through, before = (
                totals.at[edge].get(mode="clip", wrap_negative_indices=False)
                for edge in (ends, starts)
            )
            # Unless they end on a division, XLA computes the priors again for every window.
            log_priors = jnp.where(indices < total, log_priors, -1) / (indices < total)
            scores = through - before + log_priors
            best = jnp.maximum(best, scores.max(axis=1))
            near = scores > (best - allowance.astype(z.dtype))[:, None]
            is_used, is_split = voters @ near.astype(voters.dtype) > 0
            return used.extended(cells, is_used), split.extended(cells, is_split), best

        used, split, best = repeat(-(-total // _BATCH), add_batch, (nothing, nothing, best), None)
        return (split, best), (used, split.length)

    first = nothing, jnp.full(len(starts), jnp.finfo(z.dtype).min, z.dtype)
    used, split_counts = lax.scan(sift, first, jnp.arange(level_count(len(z))))[1]
    overflowed = jnp.maximum(used.length, split_counts).max() > most
    return Selection(used.cells, jnp.minimum(used.length, most), overflowed)
