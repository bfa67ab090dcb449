"""A segment that is flat or sloped, in normal noise with AR(1) memory that starts afresh in it."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._math.numerics import positive_log, stirling_series
from bayesjax._runtime.eager import (
    xp,
)
from bayesjax.families._auto.clock import Clock
from bayesjax.families._auto.innovations import Innovations
from bayesjax.families._auto.robust import previous

MOST_MEMORY = 0.9999
_WIDEST_START = 25.0  # the first point's variance, in innovations; a random walk has no limit


class Link(NamedTuple):
    """How a point follows an earlier one: noise = carried × its noise + N(0, σ² / weight²)."""

    carried: Array
    weight: Array

    @classmethod
    def over(cls, ticks: Array, memory: Array) -> "Link":
        log = xp.log(xp.clip(memory, 1e-12, MOST_MEMORY))
        carried = xp.where(memory > 0, xp.exp(ticks * log), 0)
        return cls(carried, xp.sqrt(xp.expm1(2 * log) / xp.expm1(2 * ticks * log)))


def start_precision(memory: Array) -> Array:
    return xp.maximum(1 - memory**2, 1 / _WIDEST_START)


class Sums(NamedTuple):
    """Products of the whitened constant (a), time (b) and value (z), about the first point.

    They leave out that point's innovation, which counts only once it has joined an earlier part.
    """

    aa: Array
    ab: Array
    bb: Array
    az: Array
    bz: Array
    zz: Array


class First(NamedTuple):
    position: Array
    time: Array
    value: Array
    a: Array  # its innovation's three terms
    b: Array
    z: Array
    log_weight: Array


class Run(NamedTuple):
    """The sufficient statistics of some consecutive points."""

    size: Array
    end: Array  # the last one's time
    first: First
    sums: Sums


class LinePrior(NamedTuple):
    """σ² ~ inverse-gamma(shape, shape); level, and slope × sd(time), ~ N(0, σ² / weight)."""

    shape: Array
    weight: Array
    sloped: Array  # the probability of a slope
    start: Array  # `start_precision`


def single_points(
    z: Float[Array, " points"],
    rounding: Float[Array, " points"],
    kept: Bool[Array, " points"],
    clock: Clock,
    memory: Array,
    innovations: Innovations,
) -> Run:
    """Each point as a run. `rounding` is the variance that rounding has taken from it."""
    positions, before = np.arange(len(z)), previous(kept)
    ticks = xp.where(before >= 0, clock.ticks - clock.ticks[before], 1)
    carried, weight = Link.over(ticks, memory)
    log_weight, weight = (
        positive_log(weight) + innovations.log_heights,
        weight * innovations.weights,
    )
    terms = (
        1 - carried,
        carried * (clock.times - clock.times[before]),
        carried * (z - z[before]) + innovations.offsets,
    )
    a, b, step = (weight * term for term in terms)
    zero = xp.zeros_like(z)
    first = First(zero + positions, clock.times, z, a, b, step, log_weight)
    sums = Sums(zero, zero, zero, zero, zero, rounding * (1 + carried**2) * weight**2)
    run = Run(zero + 1, clock.times, first, sums)
    return jax.tree.map(lambda part: xp.where(kept, part, 0), run)


def merge(one: Run, other: Run) -> Run:
    """Two adjacent runs, in either order, of which either may be empty."""
    swap = (one.size == 0) | ((other.size > 0) & (other.first.position < one.first.position))
    early, late = (
        jax.tree.map(lambda a, b: xp.where(swap, b, a), *pair)
        for pair in ((one, other), (other, one))
    )
    (_, time, value, a, b, z, _), own = late.first, late.sums
    aa, ab, az = own.aa + a * a, own.ab + a * b, own.az + a * z
    lag, rise = time - early.first.time, value - early.first.value
    moved_ab, moved_az = ab + lag * aa, az + rise * aa
    moved = Sums(
        aa,
        moved_ab,
        own.bb + b * b + lag * (ab + moved_ab),
        moved_az,
        own.bz + b * z + lag * moved_az + rise * ab,
        own.zz + z * z + rise * (az + moved_az),
    )
    return Run(
        one.size + other.size,
        xp.maximum(one.end, other.end),
        early.first,
        jax.tree.map(xp.add, early.sums, moved),
    )


class Line(NamedTuple):
    """Least squares with the prior. Given the slope, the level is flat_level - tilt × slope."""

    middle: Array  # the time at which the level is measured
    flat_level: Array
    level_precision: Array
    tilt: Array
    slope: Array
    slope_precision: Array
    slope_weight: Array
    flat_squares: Array
    squares: Array


def fit_line(prior: LinePrior, run: Run) -> Line:
    (aa, ab, bb, az, bz, zz), value = run.sums, run.first.value
    half, aa = (run.end - run.first.time) / 2, aa + prior.start
    centred = ab - half * aa
    precision, pull = aa + prior.weight, az - prior.weight * value
    shift, tilt = pull / precision, centred / precision
    flat_squares = xp.maximum(zz + prior.weight * value**2 - pull * shift, 0)
    slope_weight = prior.weight * xp.where(half > 0, half**2 / 3, 1)
    slope_precision = xp.maximum(bb - half * (ab + centred) - centred * tilt, 0) + slope_weight
    moment = xp.where(prior.sloped > 0, bz - half * az - centred * shift, 0)
    slope = moment / slope_precision
    squares = xp.maximum(flat_squares - moment * slope, 0)
    return Line(
        run.first.time + half,
        value + shift,
        precision,
        tilt,
        slope,
        slope_precision,
        slope_weight,
        flat_squares,
        squares,
    )


def _log_gamma_rise(shape: Array, half: Array) -> Array:
    """log Γ(shape + half) - log Γ(shape) - half log shape, for a shape of 1.5 or more."""
    stirling = stirling_series(1 / (shape + half)) - stirling_series(1 / shape)
    return (shape + half - 0.5) * positive_log(1 + half / shape) - half + stirling


def weigh_line(prior: LinePrior, run: Run, line: Line) -> tuple[Array, Array]:
    """The log evidence, less a constant for each point; and the probability of a slope."""
    power = prior.shape + run.size / 2
    flat, sloped = (
        -power * positive_log(1 + squares / (2 * prior.shape))
        for squares in (line.flat_squares, line.squares)
    )
    with_slope = prior.sloped * xp.sqrt(line.slope_weight / line.slope_precision)
    either = with_slope + (1 - prior.sloped) * xp.exp(flat - sloped)
    occam = either * xp.sqrt(prior.start * prior.weight / line.level_precision)
    log_evidence = sloped + positive_log(occam) + _log_gamma_rise(prior.shape, run.size / 2)
    return xp.where(run.size > 0, log_evidence - run.first.log_weight, 0), with_slope / either
