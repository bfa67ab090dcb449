"""Adaptive rejection sampling (Gilks and Wild, 1992), with a hull of fixed size."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from bayesjax._math.numerics import as_floats, expm1_ratio
from bayesjax._math.shapes import RandomKey
from bayesjax._runtime.options import whole_number

_MAX_TRIES = 500
# This far below the peak the density counts as zero; such steep tangents would only lose digits.
_DEPTH = 100.0


class _Hull(NamedTuple):
    """Tangents in rising order; spare places hold copies."""

    x: Float[Array, " tangents"]
    heights: Float[Array, " tangents"]
    slopes: Float[Array, " tangents"]
    lower: Float[Array, ""]
    upper: Float[Array, ""]


class _Search(NamedTuple):
    hull: _Hull
    reach: Float[Array, "2"]  # of the next step outward, on the left and on the right
    draw: Float[Array, ""]
    done: Bool[Array, ""]
    tries: Int[Array, ""]
    evaluations: Int[Array, ""]


def _draw_under(hull: _Hull, uniforms: Array) -> tuple[Array, Array]:
    """A draw from the exponential of the tangents, and their height there."""
    x, heights, slopes = hull[:3]
    gaps, bends = jnp.diff(x), -jnp.diff(slopes)
    offsets = jnp.where(bends > 0, (jnp.diff(heights) - slopes[1:] * gaps) / bends, 0)
    crossings = x[:-1] + jnp.clip(offsets, 0, gaps)
    edges = jnp.concatenate([hull.lower[None], crossings, hull.upper[None]])
    tops = jnp.where(slopes > 0, edges[1:], edges[:-1])
    widths, rates = jnp.diff(edges), jnp.abs(slopes)
    lengths = jnp.where(jnp.isinf(widths), 1 / rates, widths * expm1_ratio(-rates * widths))
    peaks = jnp.where(widths > 0, heights + slopes * (tops - x), -jnp.inf)
    masses = jnp.cumsum(lengths * jnp.exp(peaks - peaks.max()))
    piece = jnp.argmax(masses > uniforms[0] * masses[-1])
    rate, along = rates[piece], uniforms[1] * lengths[piece]
    distance = jnp.where(rate > 0, -jnp.log1p(-rate * along) / rate, along)
    trial = tops[piece] + jnp.where(slopes[piece] > 0, -distance, distance)
    return trial, peaks[piece] - rate * distance


def _probe(hull: _Hull, reach: Array) -> tuple[Array, Array]:
    """Which side, if any, the tangents do not yet close off well, and where to look on it."""
    ends = jnp.stack([hull.x[0], hull.x[-1]])
    room = jnp.stack([hull.x[0] - hull.lower, hull.upper - hull.x[-1]])
    outward = jnp.stack([-hull.slopes[0], hull.slopes[-1]])
    is_open = (outward * room > 3) | ((room > 4 * reach) & (outward * reach > -0.5))
    places = ends + jnp.array([-1, 1], ends.dtype) * jnp.minimum(reach, room / 2)
    side = jnp.argmax(jnp.where(is_open, outward, -jnp.inf))
    return is_open & (jnp.arange(2) == side), places[side]


def _tighten(hull: _Hull, x: Array, height: Array, slope: Array) -> _Hull:
    usable = jnp.isfinite(height) & jnp.isfinite(slope)
    new = jnp.stack([x, jnp.where(usable, height, -jnp.inf), slope])[:, None]
    points = jnp.concatenate([jnp.stack(hull[:3]), new], axis=1)
    places, at = jnp.arange(points.shape[1]), jnp.sum(hull.x < x)
    points = points[:, jnp.where(places == at, places[-1], places - (places > at))]

    near = points[1] >= points[1].max() - _DEPTH
    first, last = jnp.argmax(near), places[-1] - jnp.argmax(near[::-1])
    lower = jnp.where(first > 0, points[0, first - 1], hull.lower)
    upper = jnp.where(last < places[-1], points[0, last + 1], hull.upper)
    points = points[:, jnp.clip(places, first, last)]

    # One must go: a copy, or else the lower end, provided that its neighbour slopes the same way.
    copies = jnp.diff(points[0]) == 0
    left = (points[2, 1] > 0) & ((points[1, 0] < points[1, -1]) | (points[2, -2] >= 0))
    spare = jnp.where(copies.any(), jnp.argmax(copies), jnp.where(left, 0, places[-1]))
    x, heights, slopes = points[:, places[:-1] + (places[:-1] >= spare)]
    return _Hull(x, heights, slopes, lower, upper)


def adaptive_rejection(
    key: RandomKey,
    log_density: Callable[[Array], Array],
    start: ArrayLike,
    *,
    scale: ArrayLike = 1.0,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    hull_size: int = 8,
) -> tuple[Array, Array]:
    """One exact draw from a log-concave density of one number, and the evaluations that it took.

    The draw is NaN if the density is zero at `start`, is improper, or is seen not to be
    log-concave.

    Args:
        log_density: differentiable by JAX, and known up to a constant.
        start, scale: a point inside the support and a rough width. They affect only the cost.
        lower, upper: the support.
        hull_size: the tangents that are kept; a new one replaces the least useful.

    >>> draw, _ = adaptive_rejection(jax.random.key(0), lambda x: -x, 1.0, lower=0)
    >>> bool(draw > 0)
    True
    """
    size = whole_number("hull_size", hull_size, lowest=4)
    start, scale, lower, upper = as_floats(start, scale, lower, upper)
    if start.shape:
        raise ValueError(f"start and the options must be single numbers, not shape {start.shape}.")
    limits = jnp.finfo(start.dtype)

    def tangent(x: Array) -> tuple[Array, Array]:
        height, slope = jax.jvp(log_density, (x,), (jnp.ones_like(x),))
        return height.astype(x.dtype), slope.astype(x.dtype)

    def attempt(search: _Search) -> _Search:
        hull = search.hull
        step_key = jax.random.fold_in(key, search.tries)
        uniforms = jax.random.uniform(step_key, (3,), start.dtype, minval=float(limits.tiny))
        sides, probe = _probe(hull, search.reach)
        trial, ceiling = _draw_under(hull, uniforms)
        x, is_trial = jnp.where(sides.any(), probe, trial), ~sides.any()
        level = ceiling + jnp.log(uniforms[2])
        chord = jnp.interp(x, hull.x, hull.heights, left=-jnp.inf, right=-jnp.inf)
        squeezed = is_trial & (level <= chord)
        height, slope = jax.lax.cond(squeezed, lambda _: (chord, chord), tangent, x)

        rises = hull.slopes * (x - hull.x)
        slack = 100 * limits.eps * (1 + abs(hull.heights) + abs(rises)) + limits.eps**0.5
        convex = jnp.any(height > hull.heights + rises + slack) | (height < chord - slack.max())
        return _Search(
            hull=_tighten(hull, x, height, slope),
            reach=jnp.where(sides, 2 * search.reach, search.reach),
            draw=jnp.where(convex, jnp.nan, x),
            done=convex | (is_trial & (level <= height)),
            tries=search.tries + 1,
            evaluations=search.evaluations + ~squeezed,
        )

    height, slope = tangent(start)
    usable = jnp.isfinite(height) & jnp.isfinite(slope) & (lower <= start) & (start <= upper)
    x, heights, slopes = (jnp.full(size, part) for part in (start, height, slope))
    hull, count = _Hull(x, heights, slopes, lower, upper), jnp.int32(1)
    first = _Search(hull, jnp.full(2, scale), start * jnp.nan, ~usable, count, count)
    last = jax.lax.while_loop(lambda at: ~at.done & (at.tries < _MAX_TRIES), attempt, first)
    return jnp.where(last.done, last.draw, jnp.nan), last.evaluations
