"""The filter's state, and how it makes room."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._numerics import positive_log
from bayesjax.changepoint._online._rates import LANES

BLOCK = 16  # the points taken at once, and so the slots that are freed at once
_LAST_RESORT = 1e30


class Slots(NamedTuple):
    """Candidates for the current run, oldest first, along the first axis of every array.

    The youngest have consecutive starts, up to that of a run which begins with the next point.
    """

    starts: Any
    statistics: Any
    log_probs: Any  # (slots, lanes): given the lane; not yet normalised for a run under min_size
    moved: Any  # (slots, 2): the share that came from other starts, and the mean distance moved


class Runs(NamedTuple):
    size: Any  # the points so far
    slots: Slots
    # [d - 1, j, lane]: P(a run had length d | it ended j + 1 - lag points from now).
    recent: Any
    lane_evidence: Any  # log, less `log_evidence`
    lane_weights: Any
    log_evidence: Any


def no_runs(empty: Any, slots: int, lag: int) -> Runs:
    """The state before any point, given the statistics of an empty run."""
    count = slots + lag + 2 * BLOCK
    log_probs = np.full((count, LANES), -np.inf)
    log_probs[-1] = 0
    statistics = jax.tree.map(lambda leaf: np.zeros((count, *leaf.shape)), empty)
    return Runs(
        size=np.int64(0),
        slots=Slots(np.arange(1 - count, 1), statistics, log_probs, np.zeros((count, 2))),
        recent=np.zeros((lag, lag, LANES)),
        lane_evidence=np.zeros(LANES),
        lane_weights=np.full(LANES, 1 / LANES),
        log_evidence=np.float64(0),
    )


def _best_of_their_age(log_probs: Array, ages: Array, size: Array) -> Array:
    """Marks the best slot in each geometric band of age."""
    bands = len(ages) // 4
    band = (bands * positive_log(ages) / jnp.log(size + 2.0)).astype(jnp.int32).clip(0, bands - 1)
    best = jax.ops.segment_max(log_probs, band, bands)
    return (log_probs == best[band]) & (log_probs > -jnp.inf)


def make_room(runs: Runs) -> Slots:
    """Free `BLOCK` slots, each by handing its probability to a likelier neighbour in age.

    A weak change is improbable for a long time before it is found, so some slots of every age stay.
    """
    slots, lag = runs.slots, len(runs.recent)
    count = len(slots.starts)
    own = slots.log_probs[:, jnp.argmax(runs.lane_weights)]
    ages = (runs.size - slots.starts + 1).astype(float)
    # Pairs are counted from the young end, so that they change as slots between them go.
    older = np.arange((count - lag) % 2, count - lag, 2)
    giver = older + (own[older + 1] < own[older])
    taker = 2 * older + 1 - giver
    distance = jnp.abs(ages[giver] - ages[taker])
    cost = own[giver] + positive_log(distance / ages[older]) / 2
    cost = jnp.where(_best_of_their_age(own, ages, runs.size)[giver], _LAST_RESORT, cost)
    chosen = jax.lax.top_k(-cost.astype(jnp.float32), BLOCK)[1]
    giver, taker, distance = giver[chosen], taker[chosen], distance[chosen]

    share = jnp.where(own[giver] > -jnp.inf, jax.nn.sigmoid(own[giver] - own[taker]), 0)[:, None]
    arriving = jnp.stack([jnp.ones(BLOCK), slots.moved[giver, 1] + distance], axis=1)
    moved = (1 - share) * slots.moved[taker] + share * arriving
    given, taken = slots.log_probs[giver], slots.log_probs[taker]
    gap = jnp.where(given > -jnp.inf, -jnp.abs(given - taken), -jnp.inf)
    together = jnp.maximum(given, taken) + positive_log(1 + jnp.exp(gap))
    slots = slots._replace(
        log_probs=slots.log_probs.at[taker].set(together), moved=slots.moved.at[taker].set(moved)
    )
    places = jnp.arange(count - BLOCK)
    kept = places + (places[:, None] >= jnp.sort(giver) - jnp.arange(BLOCK)).sum(axis=1)
    return jax.tree.map(lambda leaf: leaf[kept], slots)
