"""Sets of segments y[start:end], and how to fold a series' points over each of them.

Every segment is folded from its own points. Differences of running sums would be quicker to
write, but they cancel badly and turn -inf into NaN.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from bayesjax._math.numerics import logaddexp, logsumexp
from bayesjax._math.shapes import Tree
from bayesjax.families._contract import node_products
from bayesjax.families._contract.folds import Fold, sum_fold
from bayesjax.families._contract.node_blocks import AtRows, Band, add_to_ends, in_blocks


class Segments(Protocol):
    """Results have one entry a segment, laid out like `bounds()`."""

    def bounds(self) -> tuple[Int[Array, " *segments"], Int[Array, " *segments"]]:
        """Each segment's start and end."""

    def reduce(self, points: Tree, fold: Fold, score: Callable[[Tree], Tree]) -> Tree:
        """`score` of each segment's folded statistics."""

    def integrate(
        self,
        log_densities: Float[Array, "points nodes"],
        log_weights: Float[Array, " nodes"],
        band: Band | None = None,
    ) -> Float[Array, " *segments"]:
        """log Σ_node weight Π_point density; -inf outside the band."""
        sums = self.reduce(
            log_densities, sum_fold(log_densities), lambda total: logsumexp(total + log_weights)
        )
        return sums if band is None else jnp.where(band.holds(*self.bounds()), sums, -jnp.inf)

    # The same over many batches of nodes, in place and with no gradient.

    def no_sums(self, dtype: jnp.dtype) -> Tree:
        return jnp.full(self.bounds()[0].shape, -jnp.inf, dtype)

    def add_nodes(self, sums: Tree, at_rows: AtRows, log_weights: Array, band: Band) -> Tree:
        log_densities = in_blocks(at_rows, len(band.seen) - 1).astype(log_weights.dtype)
        return logaddexp(sums, self.integrate(log_densities, log_weights, band))

    def logs(self, sums: Tree) -> Float[Array, " *segments"]:
        return sums


def repeat(state: Tree, count: int) -> Tree:
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *jnp.shape(leaf))), state)


@jax.vmap
def choose(condition: Bool[Array, " rows"], yes: Tree, no: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


@dataclass(frozen=True)
class AllSegments(Segments):
    """Entry [i, j] is y[i:j]; entries with j <= i are finite filler."""

    size: int

    def bounds(self) -> tuple[Array, Array]:
        starts, ends = jnp.indices((self.size + 1, self.size + 1), dtype=jnp.int32)
        return starts, ends

    def reduce(self, points: Tree, fold: Fold, score: Callable[[Tree], Tree]) -> Tree:
        # Slot s runs from start s to the end, then from start n - s: no step is wasted on the
        # empty half of the table.
        n = self.size
        slots = jnp.arange(n // 2 + 1)
        empty = repeat(fold.empty, len(slots))

        def advance(states: Tree, step: Array) -> tuple[Tree, Tree]:
            position = jnp.where(slots + step < n, slots + step, step)
            states = choose(slots + step == n, empty, states)
            states = jax.vmap(fold.add)(states, jax.tree.map(lambda leaf: leaf[position], points))
            return states, jax.vmap(score)(states)

        _, scores = jax.lax.scan(advance, empty, jnp.arange(n))
        starts, ends = self.bounds()
        first_lap = starts <= n // 2
        step = jnp.maximum(jnp.where(first_lap, ends - starts, ends) - 1, 0)
        slot = jnp.where(first_lap, starts, n - starts)
        return jax.tree.map(lambda leaf: leaf[step, slot], scores)

    def integrate(
        self, log_densities: Array, log_weights: Array, band: Band | None = None
    ) -> Array:
        nothing, band = self.no_sums(log_densities.dtype), band or Band.of_all(self.size)
        return self.logs(node_products.add_nodes(nothing, log_densities, log_weights, band, True))

    def no_sums(self, dtype: jnp.dtype) -> Tree:
        return node_products.no_sums(self.size, dtype)

    def add_nodes(self, sums: Tree, at_rows: AtRows, log_weights: Array, band: Band) -> Tree:
        log_densities = in_blocks(at_rows, self.size, band.covered)
        return node_products.add_nodes(sums, log_densities, log_weights, band, False)

    def logs(self, sums: Tree) -> Array:
        return node_products.as_table(sums)


@dataclass(frozen=True)
class EndSegments(Segments):
    """Entry [0, c] is y[:c + 1] and entry [1, c] is y[c:]: all that one change needs."""

    size: int

    def bounds(self) -> tuple[Array, Array]:
        places = jnp.arange(self.size, dtype=jnp.int32)
        starts = jnp.stack([jnp.zeros_like(places), places])
        return starts, jnp.stack([places + 1, jnp.full_like(places, self.size)])

    def reduce(self, points: Tree, fold: Fold, score: Callable[[Tree], Tree]) -> Tree:
        def advance(state: Tree, point: Tree) -> tuple[Tree, Tree]:
            state = fold.add(state, point)
            return state, score(state)

        _, prefixes = jax.lax.scan(advance, fold.empty, points)
        _, suffixes = jax.lax.scan(advance, fold.empty, points, reverse=True)
        return jax.tree.map(lambda *sides: jnp.stack(sides), prefixes, suffixes)

    def add_nodes(self, sums: Tree, at_rows: AtRows, log_weights: Array, band: Band) -> Tree:
        return add_to_ends(sums, at_rows, log_weights, band)


@dataclass(frozen=True)
class ListedSegments(Segments):
    """Entry [s] is y[starts[s]:ends[s]]."""

    starts: Int[Array, " segments"]
    ends: Int[Array, " segments"]

    def bounds(self) -> tuple[Array, Array]:
        return self.starts, self.ends

    def reduce(self, points: Tree, fold: Fold, score: Callable[[Tree], Tree]) -> Tree:
        def advance(states: Tree, item: tuple[Array, Tree]) -> tuple[Tree, None]:
            position, point = item
            grown = jax.vmap(fold.add, in_axes=(0, None))(states, point)
            return choose((self.starts <= position) & (position < self.ends), grown, states), None

        positions = jnp.arange(len(jax.tree.leaves(points)[0]))
        empty = repeat(fold.empty, len(self.starts))
        states, _ = jax.lax.scan(advance, empty, (positions, points))
        return jax.vmap(score)(states)

    def owners(self, size: int) -> Int[Array, " points"]:
        """For consecutive segments, the one that holds each position."""
        found = jnp.searchsorted(self.ends, jnp.arange(size), side="right")
        return jnp.minimum(found, len(self.ends) - 1)


@dataclass(frozen=True)
class DisjointSegments(ListedSegments):
    """The same in linear time however many they are, but with no gradient."""

    def reduce(self, points: Tree, fold: Fold, score: Callable[[Tree], Tree]) -> Tree:
        def advance(position: Array, state: Tree) -> Tree:
            return fold.add(state, jax.tree.map(lambda leaf: leaf[position], points))

        def fold_one(bounds: tuple[Array, Array]) -> Tree:
            return jax.lax.fori_loop(*bounds, advance, fold.empty)

        return jax.vmap(score)(jax.lax.map(fold_one, self.bounds()))
