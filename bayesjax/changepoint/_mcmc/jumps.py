"""The joint posterior of places and parameters, and reversible jumps over it (Green, 1995).

A position holds `count`, `places` (rising, then the series' length in each spare slot), `thetas`
(a row a segment; spare rows mean nothing), and `shared` if the model has such a parameter.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from bayesjax._math.shapes import Count, RandomKey, Tree
from bayesjax.families._contract import SegmentModel

Position = dict[str, Array]
_MOST_CHANGED = 3
# The changes that each kind of jump removes and adds. Pairs find a bump, where one would not help.
_REMOVES, _ADDS = (1, 0, 1, 0, 2), (1, 1, 0, 2, 0)
_SHARES = (0.3, 0.25, 0.25, 0.1, 0.1)


class Space(NamedTuple):
    model: SegmentModel
    log_weights: Float[Array, " segments"]  # by count
    min_size: Count

    def edges(self, places: Int[Array, " changes"]) -> Int[Array, " changes+2"]:
        length = jnp.asarray(self.model.data.length, places.dtype)
        return jnp.concatenate([jnp.zeros(1, places.dtype), places, length[None]])

    def in_use(self, count: Array) -> Bool[Array, " segments"]:
        return jnp.arange(len(self.log_weights)) <= count

    def log_likelihood(self, position: Position) -> Array:
        edges = self.edges(position["places"])
        placed = self.model.place(position["thetas"], edges, position.get("shared"))
        return self.model.point_terms(placed).sum()

    def log_prior(self, position: Position) -> Array:
        model: Any = self.model
        used = self.in_use(position["count"])
        roomy = jnp.all((jnp.diff(self.edges(position["places"])) >= self.min_size) | ~used)
        total = jnp.sum(jax.vmap(model.log_prior)(position["thetas"]), where=used)
        if model.shares_parameters:
            total += model.shared_log_prior(position["shared"])
        return jnp.where(roomy, total + self.log_weights[position["count"]], -jnp.inf)

    def log_density(self, position: Position) -> Array:
        return self.log_prior(position) + self.log_likelihood(position)


def _propose_places(space: Space, position: Position, key: RandomKey) -> tuple[Array, Array, Array]:
    """The new count and places, and the log Hastings ratio of that choice."""
    count, places, length = position["count"], position["places"], space.model.data.length
    uniforms = jax.random.uniform(key, (4,), space.log_weights.dtype)
    may_vary = jnp.isfinite(space.log_weights).sum() > 1
    kind = jnp.sum(uniforms[0] * may_vary >= jnp.cumsum(jnp.array(_SHARES[:-1])))
    removes, adds = jnp.array(_REMOVES)[kind], jnp.array(_ADDS)[kind]

    first_removed = (uniforms[1] * (count - removes + 1)).astype(int)
    slots = jnp.arange(len(places))
    kept = jnp.where((first_removed <= slots) & (slots < first_removed + removes), length, places)
    first = 1 + (uniforms[2] * (length - 1)).astype(int)
    added = jnp.stack([first, first + (length ** uniforms[3]).astype(int)])
    merged = jnp.concatenate([kept, jnp.where(jnp.arange(2) < adds, added, length)])
    new_count = count - removes + adds

    pair = jnp.where(adds == 2, added, places[jnp.clip(first_removed + jnp.arange(2), 0)])
    log_gap_chance = jnp.log(jnp.log1p(1 / (pair[1] - pair[0])) / jnp.log(length))
    log_choices = jnp.log((length - 1) / (jnp.minimum(count, new_count) + 1))
    birth_ratio = log_choices - jnp.where(adds + removes == 2, log_gap_chance, 0)
    log_ratio = jnp.where(adds == removes, 0, jnp.sign(adds - removes) * birth_ratio)

    # A new pair must be neighbours, or no jump could remove it again.
    split = (adds == 2) & ((added[1] >= length) | jnp.any((first < places) & (places < added[1])))
    possible = (count >= removes) & (new_count <= len(places)) & ~split
    return (
        jnp.where(possible, new_count, count).astype(count.dtype),
        jnp.where(possible, jnp.sort(merged)[: len(places)], places).astype(places.dtype),
        jnp.where(possible, log_ratio, -jnp.inf),
    )


def jump(space: Space, key: RandomKey, position: Position) -> tuple[Position, Array]:
    """Add, remove or move changes, with fresh parameters for each segment that is new."""
    keys = jax.random.split(key, 1 + _MOST_CHANGED)
    count, places, log_ratio = _propose_places(space, position, keys[0])
    old, new = space.edges(position["places"]), space.edges(places)
    same = (new[:-1, None] == old[:-1]) & (new[1:, None] == old[1:])

    def changed(edges: Array, marks: Array) -> tuple[Array, Tree, Array]:
        """The first few marked segments, guesses at their posteriors, and which are real."""
        picked = jnp.sum(jnp.cumsum(marks) <= jnp.arange(_MOST_CHANGED)[:, None], axis=1)
        real = picked < len(marks)
        starts, ends = (jnp.where(real, edges[picked + side], 0) for side in (0, 1))
        guess = jax.vmap(space.model.approximate, in_axes=(0, 0, None))
        return picked, guess(starts, ends, position.get("shared")), real

    def log_chance(guesses: Tree, thetas: Array, real: Array) -> Array:
        return jnp.sum(jax.vmap(type(guesses).log_density)(guesses, thetas), where=real)

    lost, old_guesses, were_real = changed(old, space.in_use(position["count"]) & ~same.any(axis=0))
    born, new_guesses, are_real = changed(new, space.in_use(count) & ~same.any(axis=1))
    drawn = jax.vmap(type(new_guesses).draw)(new_guesses, keys[1:])
    thetas = position["thetas"][jnp.argmax(same, axis=1)].at[born].set(drawn, mode="drop")
    log_ratio += log_chance(old_guesses, position["thetas"][lost], were_real)
    log_ratio -= log_chance(new_guesses, drawn, are_real)
    return {"count": count, "places": places, "thetas": thetas}, log_ratio
