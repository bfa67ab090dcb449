"""A tree's small arrays as one: each that enters or leaves a compiled call costs microseconds."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


@jax.tree_util.register_static
@dataclass(frozen=True)
class Packing:
    """How trees of one shape are packed. Whole numbers travel as floats, so must be below 2^53."""

    structure: Any
    # Each leaf's start and stop in the vector, with its shape and type; None if it stays apart.
    places: tuple[tuple[int, int, tuple[int, ...], np.dtype] | None, ...]

    @classmethod
    def of(cls, like: Any, largest: float = math.inf) -> "Packing":
        """Arrays of more numbers than `largest` stay apart, since packing copies them."""
        (leaves, structure), places, at = jax.tree.flatten(like), [], 0
        for leaf in leaves:
            stop = at + leaf.size * (leaf.size <= largest)
            places.append((at, stop, leaf.shape, leaf.dtype) if leaf.size <= largest else None)
            at = stop
        return cls(structure, tuple(places))

    def pack(self, tree: Any) -> list[Any]:
        """The vector, and then the arrays that stay apart."""
        pairs = list(zip(jax.tree.leaves(tree), self.places, strict=True))
        small = [leaf.reshape(-1) for leaf, place in pairs if place]
        join = jnp if any(isinstance(leaf, jax.Array) for leaf in small) else np
        return [join.concatenate(small, dtype=float), *(leaf for leaf, place in pairs if not place)]

    def unpack(self, vector: Any, *apart: Any) -> Any:
        """On the host its arrays of floats are views."""
        large = iter(apart)

        def cut_out(start: int, stop: int, shape: tuple[int, ...], dtype: np.dtype) -> Any:
            return vector[start:stop].reshape(shape).astype(dtype, copy=False)

        return self.structure.unflatten([cut_out(*it) if it else next(large) for it in self.places])
