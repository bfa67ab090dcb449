"""Neighbours, local means and scales of a series with gaps. Nothing here sorts, which is slow."""

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from bayesjax._math.numerics import positive_log, ratio
from bayesjax._math.scaling import masked_mean
from bayesjax._runtime.eager import running_max, xp

TINY = 1e-30
_CLIP, _CLIPPED_MEAN_SIZE = 2.5, 0.7939  # E min(|x|, 2.5) for a standard normal


def previous(marks: Bool[Array, " points"]) -> Int[Array, " points"]:
    """The last marked position before each, or -1."""
    return xp.concatenate(
        [np.array([-1]), running_max(xp.where(marks, np.arange(len(marks)), -1))[:-1]]
    )


def following(marks: Bool[Array, " points"]) -> Int[Array, " points"]:
    """The first marked position after each, or -1."""
    mirrored = previous(marks[::-1])[::-1]
    return xp.where(mirrored < 0, -1, len(marks) - 1 - mirrored)


def scale_of(residuals: Float[Array, " points"], marks: Bool[Array, " points"]) -> Float[Array, ""]:
    """Their standard deviation if they are normal, little moved by a few wild ones."""
    sizes, count = xp.where(marks, abs(residuals), 0), xp.maximum(marks.sum(), 1)
    scale = 2 * xp.exp(masked_mean(positive_log(xp.maximum(sizes, TINY)), sizes > TINY))
    for _ in range(4):
        scale = xp.minimum(sizes, _CLIP * scale).sum() / (count * _CLIPPED_MEAN_SIZE)
    return scale


def local_mean(
    values: Float[Array, " points"], marks: Bool[Array, " points"], reach: int
) -> Float[Array, " points"]:
    """Of the marked values within `reach` positions of each."""
    window = np.ones(2 * reach + 1)
    both = (xp.where(marks, values, 0), 1.0 * marks)
    return ratio(*(xp.convolve(part, window)[reach:-reach] for part in both))


def median_of_five(values: Float[Array, " points"], marks: Bool[Array, " points"]) -> Array:
    """Of each value and two marked ones to each side, mirrored at the ends."""
    earlier, later = (
        xp.stack([near, xp.where(near < 0, -1, near[near])])
        for near in (previous(marks), following(marks))
    )
    left = xp.where(earlier >= 0, earlier, xp.where(later >= 0, later, np.arange(len(values))))
    (a, b), (c, d) = values[left], values[xp.where(later >= 0, later, left)]
    low = xp.maximum(xp.minimum(a, b), xp.minimum(c, d))
    high = xp.minimum(xp.maximum(a, b), xp.maximum(c, d))
    return xp.clip(values, xp.minimum(low, high), xp.maximum(low, high))
