"""The windows of a series to which a family fits its integration nodes."""

from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.shapes import AnyArray

FOCUS_WINDOWS = 32
Windows: TypeAlias = Int[AnyArray, "*series 2 windows"]


def first_focus(lengths: Int[AnyArray, " *series"]) -> Windows:
    """For each series, before anything is known of its posterior: short windows that tile it."""
    edges = np.arange(FOCUS_WINDOWS + 1) * lengths[..., None] // FOCUS_WINDOWS
    starts = np.maximum(np.minimum(edges[..., :-1], edges[..., 1:] - 2), 0)
    return np.stack([starts, edges[..., 1:]], axis=-2).astype(np.int32)


def spread_focus(
    weights: Float[Array, " segments"],
    starts: Int[Array, " segments"],
    ends: Int[Array, " segments"],
) -> Windows:
    """Windows picked evenly from segments, in proportion to their weights."""
    cumulative = jnp.cumsum(weights)
    levels = (jnp.arange(FOCUS_WINDOWS) + 0.5) / FOCUS_WINDOWS * cumulative[-1]
    picked = jnp.searchsorted(cumulative, levels)
    return jnp.stack([starts[picked], ends[picked]]).astype(jnp.int32)
