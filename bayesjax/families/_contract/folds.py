"""How points add up to a segment's sufficient statistics."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Num

from bayesjax._math.shapes import Tree


class Fold(NamedTuple):
    """How a segment's statistics grow by one point; the order of points must not matter."""

    empty: Tree
    add: Callable[[Tree, Tree], Tree]
    merge: Callable[[Tree, Tree], Tree] | None = None  # the statistics of two segments together


def sum_fold(points: Tree) -> Fold:
    """The fold that adds up every leaf of `points`."""
    add = functools.partial(jax.tree.map, jnp.add)
    return Fold(jax.tree.map(lambda leaf: jnp.zeros_like(leaf[0]), points), add, add)


class Moments(NamedTuple):
    count: Num[Array, ""]  # type: ignore[assignment]
    mean: Float[Array, " *columns"]
    scatter: Float[Array, "..."]  # summed products of deviations from the mean


def _merge_moments(first: Moments, second: Moments) -> Moments:
    """Chan's formula, which subtracts no large sums."""
    count = first.count + second.count
    share = second.count / jnp.maximum(count, 1).astype(first.mean.dtype)
    gap = second.mean - first.mean
    product = gap[:, None] * gap if gap.ndim else gap * gap
    scatter = first.scatter + second.scatter + first.count * share * product
    return Moments(count, first.mean + share * gap, scatter)


def moments_fold(points: tuple[Bool[Array, " points"], Float[Array, " points *columns"]]) -> Fold:
    """For points given as (observed, number or vector)."""
    zero = jnp.zeros_like(points[1][0])
    empty = Moments(jnp.int32(0), zero, jnp.zeros(zero.shape * 2, zero.dtype))

    def add(moments: Moments, point: tuple[Array, Array]) -> Moments:
        return _merge_moments(moments, Moments(*point, empty.scatter))

    return Fold(empty, add, _merge_moments)
