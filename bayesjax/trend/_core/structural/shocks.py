"""Outliers, jumps and turns, added one at a time to models whose evidence stays exact.

A shock is one more regressor with a normal prior, so it costs a pass of the filter and one of the
smoother, which then scores every further shock. Sets of shocks are too many to list: each round
keeps a weighted sample of the sets that are one larger.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.numerics import logsumexp
from bayesjax._runtime.loops import row, with_row
from bayesjax.trend._core.structural.dynamics import DRIFT, LEVEL, ByModel, ByPoint, Either
from bayesjax.trend._core.structural.kalman import (
    JUMP,
    LATE_TURN,
    OUTLIER,
    TURN,
    WAYS,
    Filtered,
    Gains,
    Rows,
    Steps,
    run_filter,
    shock_scores,
)
from bayesjax.trend._core.structural.priors import Kinds
from bayesjax.trend._core.structural.sampling import across_groups, select

MOST_SHOCKS = 10
_WORTH_A_ROUND = 0.25  # the last round's share of the evidence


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


class _Frontier(NamedTuple):
    particles: Particles
    slopes: ByPoint
    lineage: Int[Array, "shocks models"]  # the place of its ancestor in each round
    scores: Float[Array, "points ways models"]
    information: Float[Array, "points ways models"]


class _Chosen(NamedTuple):
    """A sample of the particles with one more shock, and what all of them come to."""

    parents: _Frontier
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


def _gain(score: Array, information: Array, variance: Array, shift: Array) -> tuple[Array, Array]:
    """The fall in the sum of squares, and the prior's variance over the posterior's."""
    occam, surprise = 1 + variance * information, score - shift * information
    return shift * (score + surprise) + variance * surprise**2 / occam, occam


def _log_ratio(gain: Array, occam: Array, squares: Array, df: Array, dtype: Any) -> Array:
    left = jnp.maximum(1 - gain / squares, 1e-12).astype(dtype)
    return -(jnp.log(occam.astype(dtype)) + df.astype(dtype) * jnp.log(left)) / 2


def _pairing(shocks: Shocks, rows: Rows, points: Array) -> Array:
    """A jump often brings a new slope, so a turn at its point has log odds higher by this."""
    jumps = (shocks.point[:, None] == points) & (shocks.way == JUMP)[:, None]
    return jnp.where(jumps.any(axis=0), jnp.log(rows.length.astype(shocks.shift.dtype)), 0)


def _children(front: _Frontier, rows: Rows, kinds: Kinds, df: Array) -> Array:
    """The log weight of each particle with each further shock, by point, way and size.

    It only serves to choose by, so its logarithms are in float32.
    """
    parents, points = front.particles, jnp.arange(len(rows.gaps))[:, None]
    shocks, own = parents.shocks, take(kinds, parents.model)
    ways = np.arange(WAYS)[:, None]
    alike = jnp.minimum(shocks.way, TURN)[:, None] == np.minimum(ways, TURN)
    taken = ((shocks.point[:, None] == points)[:, :, None] & alike[:, None]).any(axis=0)
    free = ((points < rows.length)[:, None] & (points[:, None] >= (ways != OUTLIER))) & ~taken
    before = parents.log_weight - parents.log_weight.max()
    before += (ways >= TURN) * _pairing(shocks, rows, points)[:, None]
    shift = (ways >= TURN) * (-own.reset * front.slopes)[:, None]
    # Kept apart, the large last step is plain arithmetic, which runs on whole vectors.
    shift, before, own = jax.lax.optimization_barrier(
        (shift, jnp.where(free, before, -jnp.inf), own)
    )
    information = jnp.maximum(front.information, 0)[:, :, None]
    gain = _gain(front.scores[:, :, None], information, own.variance, shift[:, :, None])
    prior = before[:, :, None] + own.log_odds
    return prior.astype(jnp.float32) + _log_ratio(*gain, parents.squares, df, jnp.float32)


def effect(rows: Rows, point: Array, way: Array) -> tuple[ByPoint, ByPoint]:
    """What a unit shock adds to the level, or for an outlier to the value; and to the drift."""
    points, times = jnp.arange(len(rows.gaps))[:, None], jnp.cumsum(rows.gaps)
    since = times[:, None] - times[point] + rows.gaps[point] * jnp.where(way == LATE_TURN, 0.5, 1)
    after = points >= point
    level = jnp.where(way == OUTLIER, points == point, after * jnp.where(way == JUMP, 1, since))
    return level, (after & (way >= TURN)).astype(level.dtype)


def _with_shock(
    chosen: _Chosen, roots: Filtered, steps: Steps, rows: Rows, kinds: Kinds, df: Array, slot: Array
) -> tuple[_Frontier, Filtered]:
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
    log_odds = kinds.log_odds[kind] + turns * _pairing(old.shocks, rows, point[None])[0]
    gain, occam = _gain(score, jnp.maximum(information, 0), variance, shift)
    size, sd = shift + variance / occam * (score - shift * information), jnp.sqrt(variance / occam)
    overlaps = shock_scores(steps, rows, new.errors)
    ratio = _log_ratio(gain, occam, old.squares, df, gain.dtype)
    particles = Particles(
        old.model,
        old.log_weight + ratio + log_odds,
        jnp.maximum(old.squares - gain, 1e-12 * old.squares),
        old.errors - size * new.errors,
        old.state + size * new.state,
        with_row(old.state_roots, slot, sd * new.state),
        with_row(old.shocks, slot, Shocks(point, way, variance, shift, size)),
    )
    later = _Frontier(
        particles,
        front.slopes + size * new.slopes,
        with_row(front.lineage, slot, jnp.arange(len(point))),
        front.scores - size * overlaps,
        front.information - (sd * overlaps) ** 2,
    )
    return later, Filtered(*(sd * part for part in new))


def latest_change(shocks: Shocks) -> Int[Array, " models"]:
    """Where the current regime began: 0 if there is no change."""
    return (shocks.point * (shocks.way != OUTLIER)).max(axis=0).clip(0)


def _choose(front: _Frontier, rows: Rows, kinds: Kinds, df: Array, width: int) -> _Chosen:
    log_weights = _children(front, rows, kinds, df)
    grouped, parents = (len(log_weights), 2 * WAYS, -1), front.particles
    top = across_groups(log_weights.reshape(grouped), jnp.maximum).max()
    weights = jnp.exp(log_weights - top)
    picks, log_chance = select(weights.reshape(grouped), width)
    *shock, parent = (part.astype(jnp.int32) for part in jnp.unravel_index(picks, weights.shape))

    points, latest = jnp.arange(len(weights))[:, None], latest_change(parents.shocks)
    changes = across_groups(weights.reshape(grouped)[:, 2 * JUMP :])
    newer = jnp.where(points > latest, changes, 0)
    unchanged = jnp.sum(across_groups(weights[:, OUTLIER]) + changes - newer, axis=0)
    starts = jnp.sum(newer + (points == latest) * unchanged.clip(0), axis=1).astype(df.dtype)
    log_mass = jnp.log(starts.sum()) + top + parents.log_weight.max()

    kept = take(front, parent)
    weighted = kept.particles._replace(log_weight=kept.particles.log_weight - log_chance)
    point, way, size = shock
    return _Chosen(
        kept._replace(particles=weighted), point, way, size, starts / starts.sum(), log_mass
    )


def _without_shocks(
    gains: Gains, rows: Rows, values: ByPoint, log_prior: ByModel, noise: Noise
) -> _Frontier:
    seen, count = run_filter(gains.steps, rows, values), len(log_prior)
    squares = noise.squares + jnp.sum(seen.errors**2, axis=0)
    log_weight = log_prior - gains.log_volume - noise.df / 2 * jnp.log(squares)
    blank = jnp.zeros((MOST_SHOCKS, *seen.state.shape), squares.dtype)
    none = jnp.zeros((MOST_SHOCKS, count), jnp.int32)
    shocks = Shocks(none - 1, none, *[none.astype(squares.dtype)] * 3)
    models = jnp.arange(count, dtype=jnp.int32)
    particles = Particles(models, log_weight, squares, seen.errors, seen.state, blank, shocks)
    scores = shock_scores(gains.steps, rows, seen.errors)
    return _Frontier(particles, seen.slopes, none, scores, gains.information)


def _pooled(plain: Particles, rounds: Particles, count: int) -> Particles:
    """A sample of all the rounds' particles, with weights that sum to 1."""
    models, width = len(plain.model), rounds.model.shape[1]
    log_weights = jnp.append(plain.log_weight, rounds.log_weight)
    picks, log_chance = select(jnp.exp(log_weights - log_weights.max())[:, None, None], count)
    slot, place = jnp.divmod(jnp.maximum(picks - models, 0), width)
    particles = jax.tree.map(
        lambda first, later: jnp.where(
            picks < models, first, jnp.moveaxis(later[slot, ..., place], 0, -1)
        ),
        take(plain, jnp.minimum(picks, models - 1)),
        rounds,
    )
    log_weight = particles.log_weight - log_chance
    return particles._replace(log_weight=log_weight - logsumexp(log_weight))


def search(
    gains: Gains, rows: Rows, values: ByPoint, log_prior: ByModel, noise: Noise, kinds: Kinds
) -> tuple[Particles, Float[Array, " points"]]:
    """A sample of the posterior, and P(the current regime began at each point).

    A set of k shocks can be reached in k! orders, each of which counts, so the prior on their
    number is geometric.
    """
    width = len(log_prior) // 2

    def grow(carried: tuple) -> tuple:
        slot, chosen, (rounds, roots), starts, log_total, _ = carried
        front, root = _with_shock(chosen, roots, gains.steps, rows, kinds, noise.df, slot)
        log_total = jnp.logaddexp(log_total, chosen.log_mass)
        share = jnp.exp(chosen.log_mass - log_total)
        again = (share > _WORTH_A_ROUND) & (slot + 1 < MOST_SHOCKS)
        starts += share * (chosen.starts - starts)
        later = jax.lax.cond(
            again, lambda: _choose(front, rows, kinds, noise.df, width), lambda: chosen
        )
        kept = with_row((rounds, roots), slot, (front.particles, root))
        return slot + 1, later, kept, starts, log_total, again

    first = _without_shocks(gains, rows, values, log_prior, noise)
    chosen = _choose(first, rows, kinds, noise.df, width)
    blank = jax.tree.map(
        lambda leaf: jnp.zeros((MOST_SHOCKS, *leaf.shape), leaf.dtype), chosen.parents.particles
    )
    none = (
        blank._replace(log_weight=blank.log_weight - jnp.inf),
        Filtered(blank.errors, blank.errors, blank.state),
    )
    unchanged = (jnp.arange(len(values)) == 0).astype(values.dtype)
    start = (jnp.int32(0), chosen, none, unchanged, logsumexp(first.particles.log_weight), True)
    (rounds, _), starts = jax.lax.while_loop(lambda carried: carried[-1], grow, start)[2:4]
    return _pooled(first.particles, rounds, 3 * width // 2), starts
