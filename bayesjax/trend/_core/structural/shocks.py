"""Outliers, jumps and turns, added one at a time to models whose evidence stays exact.

A shock is one more regressor with a normal prior, so it costs a pass of the filter and one of the
smoother, which then scores every further shock.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayesjax._runtime.loops import row, with_row
from bayesjax.trend._core.structural.dynamics import DRIFT, LEVEL, ByModel, ByPoint, Either
from bayesjax.trend._core.structural.kalman import (
    JUMP,
    LATE_TURN,
    OUTLIER,
    TURN,
    Filtered,
    Gains,
    Rows,
    Steps,
    run_filter,
    shock_scores,
)
from bayesjax.trend._core.structural.priors import Kinds

MOST_SHOCKS = 10


class Noise(NamedTuple):
    """σ² is inverse-gamma: the evidence falls as (squares + the errors') ** (-df / 2)."""

    squares: ByModel
    df: Float[Array, ""]


class Shocks(NamedTuple):
    point: Int[Either, "shocks models"]  # -1 where there is none
    way: Int[Either, "shocks models"]
    variance: Float[Either, "shocks models"]
    shift: Float[Either, "shocks models"]  # the prior mean
    size: Float[Either, "shocks models"]  # as estimated when it was added


class Particles(NamedTuple):
    """A model, with a set of shocks."""

    model: Int[Array, " models"]
    log_weight: ByModel
    squares: ByModel
    errors: ByPoint  # less what the shocks explain
    state: Float[Array, "states models"]
    state_roots: Float[Array, "shocks states models"]  # of what the shocks add to its covariance
    shocks: Shocks


class Frontier(NamedTuple):
    particles: Particles
    slopes: ByPoint
    lineage: Int[Array, "shocks models"]  # the place of its ancestor in each round
    scores: Float[Array, "points ways models"]
    information: Float[Array, "points ways models"]


class Chosen(NamedTuple):
    """A sample of the particles with one more shock, and what all of them come to."""

    parents: Frontier
    point: Int[Array, " models"]
    way: Int[Array, " models"]
    size: Int[Array, " models"]
    starts: Float[Array, " points"]
    log_mass: Float[Array, ""]


def take(tree: Any, models: Array) -> Any:
    return jax.tree.map(lambda leaf: leaf.at[..., models].get(mode="promise_in_bounds"), tree)


def _pick(table: Array, rows: Array) -> Array:
    """Each model's own row."""
    return jnp.take_along_axis(table, rows[None], axis=0, mode="promise_in_bounds")[0]


def fall_in_squares(
    score: Array, information: Array, variance: Array, shift: Array
) -> tuple[Array, Array]:
    """The fall in the sum of squares, and the prior's variance over the posterior's."""
    occam, surprise = 1 + variance * information, score - shift * information
    return shift * (score + surprise) + variance * surprise**2 / occam, occam


def log_evidence_ratio(gain: Array, occam: Array, squares: Array, df: Array, dtype: Any) -> Array:
    left = jnp.maximum(1 - gain / squares, 1e-12).astype(dtype)
    return -(jnp.log(occam.astype(dtype)) + df.astype(dtype) * jnp.log(left)) / 2


def pairing_odds(shocks: Shocks, rows: Rows, points: Array) -> Array:
    """A jump often brings a new slope, so a turn at its point has log odds higher by this."""
    jumps = (shocks.point[:, None] == points) & (shocks.way == JUMP)[:, None]
    return jnp.where(jumps.any(axis=0), jnp.log(rows.length.astype(shocks.shift.dtype)), 0)


def effect(rows: Rows, point: Array, way: Array) -> tuple[ByPoint, ByPoint]:
    """What a unit shock adds to the level, or for an outlier to the value; and to the drift."""
    points, times = jnp.arange(len(rows.gaps))[:, None], jnp.cumsum(rows.gaps)
    since = times[:, None] - times[point] + rows.gaps[point] * jnp.where(way == LATE_TURN, 0.5, 1)
    after = points >= point
    level = jnp.where(way == OUTLIER, points == point, after * jnp.where(way == JUMP, 1, since))
    return level, (after & (way >= TURN)).astype(level.dtype)


def with_shock(
    chosen: Chosen, roots: Filtered, steps: Steps, rows: Rows, kinds: Kinds, df: Array, slot: Array
) -> tuple[Frontier, Filtered]:
    """`roots` are those of what each round's shocks added to the covariance; it gives its own."""
    front, point, way, size_class = chosen[:4]
    old = front.particles
    steps, (level, drift) = take(steps, old.model), effect(rows, point, way)
    seen = run_filter(steps, rows, level)
    states, end = np.arange(len(seen.state))[:, None], rows.length - 1
    last = (states == LEVEL) * level[end] * (way != OUTLIER) + (states == DRIFT) * drift[end]
    slopes = drift * (jnp.arange(len(drift))[:, None] > point)
    missed = Filtered(seen.errors, slopes - seen.slopes, last - seen.state)

    def without_earlier(earlier: Array, column: Filtered) -> Filtered:
        root = take(row(roots, earlier), front.lineage[earlier])
        overlap = jnp.sum(root.errors * seen.errors, axis=0)
        return jax.tree.map(lambda own, other: own - overlap * other, column, root)

    new = jax.lax.fori_loop(0, slot, without_earlier, missed)
    score, information = (jnp.sum(seen.errors * part, axis=0) for part in (old.errors, new.errors))
    kind, turns = (way, size_class, old.model), way >= TURN
    variance, shift = (
        kinds.variance[kind],
        -kinds.reset[old.model] * turns * _pick(front.slopes, point),
    )
    log_odds = kinds.log_odds[kind] + turns * pairing_odds(old.shocks, rows, point[None])[0]
    gain, occam = fall_in_squares(score, jnp.maximum(information, 0), variance, shift)
    size, sd = shift + variance / occam * (score - shift * information), jnp.sqrt(variance / occam)
    overlaps = shock_scores(steps, rows, new.errors)
    ratio = log_evidence_ratio(gain, occam, old.squares, df, gain.dtype)
    particles = Particles(
        old.model,
        old.log_weight + ratio + log_odds,
        jnp.maximum(old.squares - gain, 1e-12 * old.squares),
        old.errors - size * new.errors,
        old.state + size * new.state,
        with_row(old.state_roots, slot, sd * new.state),
        with_row(old.shocks, slot, Shocks(point, way, variance, shift, size)),
    )
    later = Frontier(
        particles,
        front.slopes + size * new.slopes,
        with_row(front.lineage, slot, jnp.arange(len(point))),
        front.scores - size * overlaps,
        front.information - (sd * overlaps) ** 2,
    )
    return later, Filtered(*(sd * part for part in new))


def without_shocks(
    gains: Gains, rows: Rows, values: ByPoint, log_prior: ByModel, noise: Noise
) -> Frontier:
    seen, count = run_filter(gains.steps, rows, values), len(log_prior)
    squares = noise.squares + jnp.sum(seen.errors**2, axis=0)
    log_weight = log_prior - gains.log_volume - noise.df / 2 * jnp.log(squares)
    blank = jnp.zeros((MOST_SHOCKS, *seen.state.shape), squares.dtype)
    none = jnp.zeros((MOST_SHOCKS, count), jnp.int32)
    shocks = Shocks(none - 1, none, *[none.astype(squares.dtype)] * 3)
    models = jnp.arange(count, dtype=jnp.int32)
    particles = Particles(models, log_weight, squares, seen.errors, seen.state, blank, shocks)
    scores = shock_scores(gains.steps, rows, seen.errors)
    return Frontier(particles, seen.slopes, none, scores, gains.information)
