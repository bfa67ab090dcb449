"""How near found change points are to true ones.

JAX arrays are scored in pure JAX. Lists and NumPy arrays are scored in NumPy, so that a new number
of changes compiles nothing.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesjax._runtime.options import flag, whole_number

_ABSENT = 2**30  # sorts after every place


def _namespace(*arguments: Any) -> Any:
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(arguments)) else np


def _distinct(xp: Any, places: Any) -> Any:
    places = xp.sort(places)
    return xp.sort(xp.where(xp.diff(places, prepend=-1) > 0, places, _ABSENT))


def _places(xp: Any, name: str, given: Any) -> Any:
    """Rising and distinct, and then at least one `_ABSENT`."""
    places = xp.atleast_1d(xp.asarray(sorted(given) if isinstance(given, set) else given))
    if places.ndim != 1:
        raise ValueError(f"{name} must list one series' change points, not shape {places.shape}.")
    kind = places.dtype.kind
    whole = kind in "iu" or (xp is np and kind == "f" and (np.floor(places) == places).all())
    if places.size and not whole:
        raise TypeError(f"{name} must hold positions as whole numbers, not {places.dtype} values.")
    places = xp.append(places.astype(int), -1)
    return _distinct(xp, xp.where(places > 0, places, _ABSENT))


def _read(xp: Any, truth: Any, found: Any) -> tuple[list[Any], Any]:
    """The places of each annotator, and those found."""
    nested = isinstance(truth, list | tuple) and any(jnp.ndim(xp.asarray(row)) for row in truth)
    rows = truth if nested or getattr(truth, "ndim", 1) == 2 else [truth]
    return [_places(xp, "truth", row) for row in rows], _places(xp, "found", found)


def _matches(xp: Any, truth: Any, found: Any, margin: int) -> Any:
    """Each true place in turn takes the nearest found one that is still free."""

    def take(free: Any, place: Any) -> tuple[Any, Any]:
        gaps = xp.where(free, abs(found - place), _ABSENT)
        hit = (gaps.min() <= margin) & (place < _ABSENT)
        return free & ~(hit & (xp.arange(len(free)) == gaps.argmin())), hit

    free = found < _ABSENT
    if xp is jnp:
        return jax.lax.scan(take, free, truth)[1].sum()
    for place in truth:
        free = take(free, place)[0]
    return np.sum((found < _ABSENT) & ~free)


def f1(truth: Any, found: Any, *, margin: int = 5, count_start: bool = False) -> Any:
    """The harmonic mean of precision and recall; 1 if both lists are empty.

    Args:
        truth: change points, which may be padded with -1; or a list of them for each annotator.
            Precision is then against all of them together, and recall is their mean.
        found: change points, in the same way. The series' length is not one.
        margin: how far a found change may be from the one true change that it stands for.
        count_start: whether position 0 counts as a change in every list, as in van den Burg and
            Williams (2020).

    >>> float(f1([50, 120], [52, -1])), float(f1([50], []))
    (0.6666666666666666, 0.0)
    """
    xp, margin = _namespace(truth, found), whole_number("margin", margin, lowest=0, highest=2**29)
    rows, places = _read(xp, truth, found)
    if flag("count_start", count_start):
        places, *rows = (xp.append(0, row) for row in (places, *rows))

    def share(marks: Any, of: Any) -> Any:
        size = xp.sum(of < _ABSENT)
        return xp.where(size > 0, _matches(xp, marks, places, margin) / xp.maximum(size, 1), 1.0)

    precision = share(_distinct(xp, xp.concatenate(rows)), places)
    recall = sum(share(row, row) for row in rows) / len(rows)
    return 2 * precision * recall / xp.where(precision + recall > 0, precision + recall, 1)


def _farthest(xp: Any, places: Any, others: Any) -> Any:
    after = xp.searchsorted(others, places)
    neighbours = others[xp.stack([xp.maximum(after - 1, 0), after])]
    gaps = xp.where(neighbours < _ABSENT, abs(neighbours - places), xp.inf).min(axis=0)
    return xp.where(places < _ABSENT, gaps, 0).max()


def hausdorff(truth: Any, found: Any) -> Any:
    """The farthest that a change in either list is from the nearest in the other.

    It is 0 if both are empty, and infinite if only one is. The arguments are those of `f1`; the
    result is the mean over annotators.

    >>> float(hausdorff([50, 120], [52, -1]))
    68.0
    """
    xp = _namespace(truth, found)
    rows, places = _read(xp, truth, found)
    each = [xp.maximum(_farthest(xp, row, places), _farthest(xp, places, row)) for row in rows]
    return sum(each) / len(rows)


def _covered(xp: Any, truth: Any, found: Any, length: Any) -> Any:
    # A true and a found segment overlap in one piece between neighbouring places, or not at all.
    true_edges, found_edges = (xp.append(0, xp.minimum(row, length)) for row in (truth, found))
    cuts = xp.sort(xp.concatenate([true_edges, found_edges]))
    starts, overlaps = xp.minimum(cuts[:-1], length - 1), xp.diff(cuts)
    own, other = (
        xp.searchsorted(edges, starts, "right") - 1 for edges in (true_edges, found_edges)
    )
    sizes = xp.diff(true_edges)
    jaccard = overlaps / (sizes[own] + xp.diff(found_edges)[other] - overlaps)
    best = xp.zeros(len(sizes))
    if xp is jnp:
        best = best.at[own].max(jaccard)
    else:
        np.maximum.at(best, own, jaccard)
    return xp.sum(sizes * best) / length


def covering(truth: Any, found: Any, length: Any) -> Any:
    """Each true segment's best Jaccard overlap with a found one, averaged by its length.

    `length` is that of the series. The other arguments are those of `f1`; the result is the mean
    over annotators.

    >>> float(covering([50], [], 100))
    0.5
    """
    xp = _namespace(truth, found, length)
    rows, places = _read(xp, truth, found)
    if not isinstance(length, jax.Array):
        length = whole_number("length", length, lowest=1, highest=_ABSENT - 1)
    every = xp.concatenate([*rows, places])
    last = xp.where(every < _ABSENT, every, 0).max()
    if xp is np and last > length:
        raise ValueError(
            f"A change at {last} is beyond length={length}; give positions, not labels."
        )
    mean = sum(_covered(xp, row, places, length) for row in rows) / len(rows)
    return xp.where(last > length, xp.nan, mean)[()]
