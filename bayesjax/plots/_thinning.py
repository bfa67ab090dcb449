"""Long series, reduced to what the pixels of a panel can show."""

import numpy as np

MOST_POINTS = 5000


def run_starts(length: int, runs: int) -> np.ndarray:
    """Where each of at most `runs` equal runs of points starts. The last may be shorter."""
    return np.arange(0, length, -(-length // runs))


def envelope(
    x: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each run's middle, least and greatest values, so that no spike is lost. NaN is skipped."""
    starts = run_starts(len(x), 1200)
    middles = (x[starts] + x[np.append(starts[1:], len(x)) - 1]) / 2
    return middles, np.fmin.reduceat(lower, starts), np.fmax.reduceat(upper, starts)


def totals(edges: np.ndarray, probs: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """A histogram with fewer, wider bins: their sums, their edges, and the old bins in each."""
    starts = run_starts(len(probs), 400)
    width = int(starts[1]) if len(starts) > 1 else len(probs)
    return np.add.reduceat(probs, starts), np.append(edges[starts], edges[-1]), width


def bulk(probs: np.ndarray, margin: int) -> slice:
    """The entries that hold all but a thousandth of the probability, and a margin."""
    first, last = np.searchsorted(np.cumsum(probs) / probs.sum(), [0.0005, 0.9995])
    return slice(max(first - margin, 0), min(last + margin + 1, len(probs)))
