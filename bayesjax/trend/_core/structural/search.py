"""Sets of shocks are too many to list: each round keeps a sample of those that are one larger."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.numerics import logsumexp
from bayesjax._runtime.loops import with_row
from bayesjax.trend._core.structural.dynamics import ByModel, ByPoint
from bayesjax.trend._core.structural.kalman import (
    JUMP,
    OUTLIER,
    TURN,
    WAYS,
    Filtered,
    Gains,
    Rows,
)
from bayesjax.trend._core.structural.priors import Kinds
from bayesjax.trend._core.structural.sampling import across_groups, select
from bayesjax.trend._core.structural.shocks import (
    MOST_SHOCKS,
    Chosen,
    Frontier,
    Noise,
    Particles,
    Shocks,
    fall_in_squares,
    log_evidence_ratio,
    pairing_odds,
    take,
    with_shock,
    without_shocks,
)

_WORTH_A_ROUND = 0.25  # the last round's share of the evidence


def _children(front: Frontier, rows: Rows, kinds: Kinds, df: Array) -> Array:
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
    before += (ways >= TURN) * pairing_odds(shocks, rows, points)[:, None]
    shift = (ways >= TURN) * (-own.reset * front.slopes)[:, None]
    # Kept apart, the large last step is plain arithmetic, which runs on whole vectors.
    shift, before, own = jax.lax.optimization_barrier(
        (shift, jnp.where(free, before, -jnp.inf), own)
    )
    information = jnp.maximum(front.information, 0)[:, :, None]
    gain = fall_in_squares(front.scores[:, :, None], information, own.variance, shift[:, :, None])
    prior = before[:, :, None] + own.log_odds
    return prior.astype(jnp.float32) + log_evidence_ratio(*gain, parents.squares, df, jnp.float32)


def _latest_change(shocks: Shocks) -> Int[Array, " models"]:
    """Where the current regime began: 0 if there is no change."""
    return (shocks.point * (shocks.way != OUTLIER)).max(axis=0).clip(0)


def _choose(front: Frontier, rows: Rows, kinds: Kinds, df: Array, width: int) -> Chosen:
    log_weights = _children(front, rows, kinds, df)
    grouped, parents = (len(log_weights), 2 * WAYS, -1), front.particles
    top = across_groups(log_weights.reshape(grouped), jnp.maximum).max()
    weights = jnp.exp(log_weights - top)
    picks, log_chance = select(weights.reshape(grouped), width)
    *shock, parent = (part.astype(jnp.int32) for part in jnp.unravel_index(picks, weights.shape))

    points, latest = jnp.arange(len(weights))[:, None], _latest_change(parents.shocks)
    changes = across_groups(weights.reshape(grouped)[:, 2 * JUMP :])
    newer = jnp.where(points > latest, changes, 0)
    unchanged = jnp.sum(across_groups(weights[:, OUTLIER]) + changes - newer, axis=0)
    starts = jnp.sum(newer + (points == latest) * unchanged.clip(0), axis=1).astype(df.dtype)
    log_mass = jnp.log(starts.sum()) + top + parents.log_weight.max()

    kept = take(front, parent)
    weighted = kept.particles._replace(log_weight=kept.particles.log_weight - log_chance)
    point, way, size = shock
    return Chosen(
        kept._replace(particles=weighted), point, way, size, starts / starts.sum(), log_mass
    )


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
        front, root = with_shock(chosen, roots, gains.steps, rows, kinds, noise.df, slot)
        log_total = jnp.logaddexp(log_total, chosen.log_mass)
        share = jnp.exp(chosen.log_mass - log_total)
        again = (share > _WORTH_A_ROUND) & (slot + 1 < MOST_SHOCKS)
        starts += share * (chosen.starts - starts)
        later = jax.lax.cond(
            again, lambda: _choose(front, rows, kinds, noise.df, width), lambda: chosen
        )
        kept = with_row((rounds, roots), slot, (front.particles, root))
        return slot + 1, later, kept, starts, log_total, again

    first = without_shocks(gains, rows, values, log_prior, noise)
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
