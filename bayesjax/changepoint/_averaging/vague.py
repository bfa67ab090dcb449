"""Changes that are probably there, but that no single configuration is sure enough of placing."""

import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._math.shapes import Count
from bayesjax._runtime.eager import running_max, take, xp

WITHIN = 5  # positions to each side, over which a change's probability is summed


def _window_sums(values: Array) -> Array:
    return xp.convolve(values, np.ones(2 * WITHIN + 1))[WITHIN:-WITHIN]


def _last_marked(marks: Array) -> Array:
    return running_max(xp.where(marks, np.arange(len(marks)), 0))


def _neighbours(values: Array, steps: np.ndarray) -> Array:
    """A row for each step: the values that far on, and 0 beyond the ends."""
    reach = int(np.abs(steps).max())
    padded = xp.pad(values, reach)
    return xp.array([padded[reach + step :][: len(values)] for step in steps.tolist()])


def _at_likeliest_places(centres: Array, probs: Array) -> Array:
    """Moves each mark to the peak of its window, whose centre may lie between two peaks."""
    steps, places = np.array(sorted(range(-WITHIN, WITHIN + 1), key=abs)), np.arange(len(probs))
    peaks = places + take(steps, _neighbours(probs, steps).argmax(axis=0))
    return (_neighbours(xp.where(centres, peaks, 0), steps) == places).any(axis=0) & (probs > 0)


def with_vague_changes(
    best: Bool[Array, " points"], location_probs: Float[Array, " points"], min_size: Count
) -> Bool[Array, " points"]:
    """Marks the best configuration's changes, and those between them that are likelier than not.

    The most probable configuration leaves out a change whose probability is spread over places.
    """
    size, places = len(best), np.arange(len(best))
    before, after = _last_marked(best), size - _last_marked(xp.append(False, best[::-1]))[:0:-1]
    left = xp.where(_window_sums(1.0 * best) > 0, 0, location_probs)
    # What the neighbours lack of certainty may be theirs, since their places can be vague too.
    totals = xp.append(0, location_probs.cumsum())
    around = totals[xp.minimum(after + WITHIN + 1, size)] - totals[xp.maximum(before - WITHIN, 0)]
    spare = around - (before > 0) - (after < size) > 0.5
    roomy = (places - before >= min_size) & (after - places >= min_size)
    masses = _window_sums(left)
    scores = xp.where((masses > 0.5) & spare & roomy, masses + left / 4, 0)
    reach = np.arange(1, 2 * WITHIN + 1)
    earlier, later = (_neighbours(scores, sign * reach).max(axis=0) for sign in (-1, 1))
    added = _at_likeliest_places((scores > earlier) & (scores >= later), left * roomy)
    last = xp.append(0, _last_marked(added)[:-1])
    return best | (added & (places - last >= min_size))
