"""Changes that are probably there, although their exact places may be vague."""

import numpy as np

# Around a sharp change many windows hold about the same, and the one centred on it should win.
_WEIGHT_OF_THE_CENTRE = 0.25
_MORE_THAN_ONE = 1.05  # expected changes


def _one_change(
    probs: np.ndarray, centres: np.ndarray, within: int, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each window's mass, nearest places first, short of a second change; and which places."""
    offsets = np.arange(1, 2 * within + 2) // 2 * (-1) ** np.arange(2 * within + 1)
    places = centres[:, None] + offsets
    inside = (places >= 0) & (places < len(probs))
    own = probs[places.clip(0, len(probs) - 1)] * inside
    total = own.cumsum(axis=1)
    kept = inside & ((total <= _MORE_THAN_ONE) | (total - own <= threshold))
    return np.sum(own, axis=1, where=kept), places[kept]


def likely_windows(
    location_probs: np.ndarray, within: int, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Centres and masses of windows, taken best first, each without the mass of those before.

    A window leaves what would be a second change. If no other takes that, the nearest gets it back.
    """
    from scipy import ndimage

    left, taken, width = location_probs.copy(), np.zeros(len(location_probs)), 2 * within + 1
    while True:
        masses = width * ndimage.uniform_filter1d(left, width, mode="constant")
        crowded = np.flatnonzero(masses > _MORE_THAN_ONE)
        for part in np.array_split(crowded, 1 + len(crowded) * width // 2**22):
            masses[part] = _one_change(left, part, within, threshold)[0]
        scores = np.where((masses > threshold) & (taken == 0), masses.clip(max=1), -np.inf)
        scores += _WEIGHT_OF_THE_CENTRE * left
        best = np.flatnonzero(scores >= ndimage.maximum_filter1d(scores, 2 * width - 1).clip(0))
        if not len(best):
            break
        best = best[np.diff(best, prepend=-width) >= width]  # one of each tie
        taken[best], places = _one_change(left, best, within, threshold)
        left[places] = 0
    centres, places = np.flatnonzero(taken), np.flatnonzero(left)
    if len(centres):
        nearest = centres[np.searchsorted((centres[1:] + centres[:-1]) / 2, places)]
        near = np.abs(nearest - places) <= within
        np.add.at(taken, nearest[near], left[places[near]])
    return centres, taken[centres]


def _nearest_change(probs: np.ndarray, centre: int) -> np.ndarray:
    """The part of `probs` that makes up one change, from the centre outwards."""
    distances = np.abs(np.arange(len(probs)) - centre)
    rings = np.bincount(distances, probs).clip(0)
    lacking = 1 - (rings.cumsum() - rings)
    return probs * (lacking.clip(0, rings) / rings.clip(1e-300))[distances]


def place_intervals(location_probs: np.ndarray, changes: np.ndarray, level: float) -> np.ndarray:
    """Each change's own equal-tailed interval, whatever the number of changes before it.

    A change first takes the probability nearest to it, up to halfway to its neighbours. What it
    then lacks of 1, it takes from what they have left.
    """
    size, bounds = len(location_probs), np.empty((2, len(changes)), int)
    halfway = [0, *(changes[:-1] + changes[1:]) // 2 + 1, size]
    edges, taken = [0, *changes, size], np.zeros(size)
    for change, low, high in zip(changes, halfway, halfway[1:], strict=False):
        taken[low:high] = _nearest_change(location_probs[low:high], change - low)
    for at, change in enumerate(changes):
        places = np.arange(edges[at] + 1, edges[at + 2])
        others = taken[places] * ((places < halfway[at]) | (places >= halfway[at + 1]))
        totals = _nearest_change(location_probs[places] - others, change - places[0]).cumsum()
        lower, upper = places[
            np.searchsorted(totals, totals[-1] * (1 + np.array([-level, level])) / 2)
        ]
        bounds[:, at] = min(lower, change), max(upper, change)
    return bounds
