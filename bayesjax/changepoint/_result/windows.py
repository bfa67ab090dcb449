"""Changes that are probably there, although their exact places may be vague."""

import numpy as np

# Around a sharp change many windows hold about the same, and the one centred on it should win.
_WEIGHT_OF_THE_CENTRE = 0.25


def likely_windows(
    location_probs: np.ndarray, within: int, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Centres and masses of windows, taken best first, each without the mass of those before."""
    from scipy import ndimage

    left, taken, width = location_probs.copy(), np.zeros(len(location_probs)), 2 * within + 1
    while True:
        masses = width * ndimage.uniform_filter1d(left, width, mode="constant")
        scores = np.where((masses > threshold) & (taken == 0), masses, -np.inf)
        scores += _WEIGHT_OF_THE_CENTRE * left
        best = np.flatnonzero(scores >= ndimage.maximum_filter1d(scores, 2 * width - 1).clip(0))
        if not len(best):
            return np.flatnonzero(taken), taken[taken > 0]
        best = best[np.diff(best, prepend=-width) >= width]  # one of each tie
        taken[best] = masses[best]
        left[np.clip(best[:, None] + np.arange(-within, within + 1), 0, len(left) - 1)] = 0
