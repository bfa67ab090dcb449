"""Log-densities at shared nodes, a block of points at a time, and the sums over those nodes."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from bayesjax._math.numerics import finite_max, positive_log
from bayesjax._math.quick import quick_log1p
from bayesjax._math.shapes import Tree
from bayesjax._runtime.loops import with_row
from bayesjax._runtime.trips import most_in_batch, only_if, repeat

BLOCK = 16
NO_DENSITY = -1e30
_KEPT_BLOCKS = 32  # of densities, from the prefixes for the suffixes

AtRows: TypeAlias = Callable[[Int[Array, " rows"]], Float[Array, "rows nodes"]]  # log-densities


class Band(NamedTuple):
    """The segments that a set of nodes serves, by the count of their observed points."""

    seen: Int[Array, " points+1"]  # before each position
    fewest: Int[Array, ""]
    most: Int[Array, ""]
    # If only some of them will be used: the blocks that those start in, and the blocks they cover.
    opened: Bool[Array, " blocks"] | bool = True
    covered: Bool[Array, " blocks"] | bool = True

    @classmethod
    def of_all(cls, size: int) -> "Band":
        return cls(jnp.arange(size + 1), jnp.asarray(1), jnp.asarray(size))

    def counts(self, starts: Array, ends: Array) -> Int[Array, " *segments"]:
        return self.seen.at[ends].get(mode="clip") - self.seen.at[starts].get(mode="clip")

    def holds(self, starts: Array, ends: Array) -> Bool[Array, " *segments"]:
        counts = self.counts(starts, ends)
        return (counts >= self.fewest) & (counts <= self.most)

    def narrowed(self, starts: Array, ends: Array, only: Array) -> "Band":
        """To these segments, if `only`."""
        edges = BLOCK * np.arange(math.ceil((len(self.seen) - 1) / BLOCK))[:, None]
        begun = self.holds(starts, ends) & (starts < edges + BLOCK)
        opened, covered = (
            (begun & (starts >= edges)).any(axis=1),
            (begun & (ends > edges)).any(axis=1),
        )
        return self._replace(opened=opened | ~only, covered=covered | ~only)


def map_blocks(work: Callable[[Array], Tree], blocks: Array, needed: Array | bool) -> Tree:
    """With zeros where a block is not needed."""
    if needed is True:
        return lax.map(work, blocks)
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(work, blocks[0]))
    return lax.map(
        lambda one: lax.cond(most_in_batch(one[0]), work, lambda _: nothing, one[1]),
        (needed, blocks),
    )


def in_blocks(
    at_rows: AtRows, size: int, needed: Array | bool = True
) -> Float[Array, "points nodes"]:
    """At every row. Outside a loop, XLA would fuse in the nodes' making, and not vectorise."""
    rows = jnp.minimum(jnp.arange(math.ceil(size / BLOCK) * BLOCK), size - 1)
    return map_blocks(at_rows, rows.reshape(-1, BLOCK), needed).reshape(len(rows), -1)[:size]


def block_totals(log_densities: Float[Array, "block nodes"], *, reverse: bool = False) -> Array:
    """Running sums within a block, as a product. A density of zero becomes merely tiny."""
    ones = np.tri(BLOCK, dtype=log_densities.dtype)
    finite = jnp.maximum(log_densities, NO_DENSITY)
    return jnp.matmul(ones.T if reverse else ones, finite, precision="highest")


def merge(old: Array, new: Array) -> Array:
    """`logaddexp`, in a form that vectorises."""
    high = jnp.maximum(old, new)
    known = jnp.isfinite(high)
    peak = lax.stop_gradient(jnp.where(known, high, 0))
    total = jnp.where(known, jnp.exp(old - peak) + jnp.exp(new - peak), 1)
    return jnp.where(known, peak + positive_log(total), high)


def quick_merge(old: Array, new: Array) -> Array:
    """To six digits, and with no gradient."""
    high = jnp.maximum(old, new)
    gap = jnp.where(jnp.isfinite(high), jnp.minimum(old, new) - high, -jnp.inf)
    return high + quick_log1p(jnp.exp(gap.astype(jnp.float32)))


def quick_logsumexp(terms: Array) -> Array:
    """To six digits, and with no gradient."""
    peak = finite_max(terms, -1)
    shares = jnp.exp(jnp.maximum(terms - peak, -60).astype(jnp.float32))
    total = jnp.dot(shares, np.ones(terms.shape[-1], np.float32), precision="highest")
    return jnp.where(
        (total > 0.5) & (peak[..., 0] > NO_DENSITY / 2), jnp.log(total) + peak[..., 0], -jnp.inf
    )


def add_to_ends(sums: Array, at_rows: AtRows, log_weights: Array, band: Band) -> Array:
    """Add nodes to the prefixes' and suffixes' sums, going no further in than the band does."""
    size, count = sums.shape[1], band.seen[-1]
    # Each side starts from its outermost observed point.
    origins = jnp.stack([jnp.sum(band.seen[1:] == 0), jnp.sum(band.seen[1:] < count)])
    counts = jnp.stack([band.seen[1:], count - band.seen[:-1]])
    held = (counts >= band.fewest) & (counts <= band.most)

    blocks = math.ceil(size / BLOCK)
    room = min(blocks, _KEPT_BLOCKS)

    def from_side(state: tuple[Array, Array], side: Array) -> tuple[tuple[Array, Array], Array]:
        (kept, known), origin, direction = state, origins[side], 1 - 2 * side

        def add_block(block: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            (carried, found, kept), start = state, origin + direction * block * BLOCK
            rows = jnp.clip(start + direction * jnp.arange(BLOCK), 0, size - 1)
            behind = jnp.maximum(start - origins[0], 0)
            densities = lax.cond(
                most_in_batch(behind >= known),
                lambda: jnp.maximum(at_rows(rows), NO_DENSITY).astype(kept.dtype),
                lambda: lax.dynamic_slice_in_dim(kept, behind + 1, BLOCK)[::-1],
            )
            totals = carried + jnp.matmul(
                np.tri(BLOCK, dtype=kept.dtype), densities, precision="highest"
            )
            wanted = counts[side][rows].max() >= band.fewest
            new = only_if(wanted, lambda _: quick_logsumexp(totals), jnp.zeros(BLOCK, sums.dtype))
            # The first block is spare: it takes what is not kept, and is read only past the end.
            slot = jnp.where((side == 0) & (block < room), block + 1, 0)
            kept = lax.dynamic_update_slice_in_dim(kept, densities, slot * BLOCK, axis=0)
            return totals[-1], with_row(found, block, new), kept

        steps = jnp.clip((jnp.arange(size) - origin) * direction, 0, origins[1] - origins[0])
        trips = jnp.max(jnp.where(held[side], steps // BLOCK + 1, 0))
        nothing = jnp.zeros((blocks, BLOCK), sums.dtype)
        _, found, kept = repeat(trips, add_block, (log_weights, nothing, kept), None)
        return (kept, (jnp.minimum(trips, room) * BLOCK).astype(known.dtype)), found.ravel()[steps]

    none_kept = jnp.zeros(((room + 1) * BLOCK, len(log_weights)), jnp.float32), jnp.asarray(0, int)
    return jnp.where(
        held, quick_merge(sums, lax.scan(from_side, none_kept, jnp.arange(2))[1]), sums
    )
