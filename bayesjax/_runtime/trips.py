"""Loops and branches that follow the data, and still skip their work under `vmap`."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array

Tree = Any


@jax.custom_batching.custom_vmap
def most_in_batch(value: Array) -> Array:
    """The value itself; under `vmap`, the largest of the batch, which all of it then shares."""
    return value


@most_in_batch.def_vmap
def _over_batch(size: int, batched: list[bool], value: Array) -> tuple[Array, bool]:
    return most_in_batch(value.max(axis=0) if batched[0] else value), False


def only_if(needed: Array, work: Callable[[Any], Any], state: Tree) -> Tree:
    """`work` must do no harm where it is not needed, since another row of a batch may need it."""
    return jax.lax.cond(most_in_batch(needed), work, lambda state: state, state)


def repeat(trips: Array, body: Callable[[Array, Any], Any], state: Tree, limit: int | None) -> Tree:
    """`fori_loop`, whose extra trips must do no harm. A gradient needs a `limit` to them."""
    trips = most_in_batch(trips)
    if limit is None:
        return jax.lax.fori_loop(0, trips, body, state)

    def step(trip: Array, state: Tree) -> Tree:
        return jax.lax.cond(trip < trips, body, lambda _, state: state, trip, state)

    return jax.lax.fori_loop(0, limit, step, state)
