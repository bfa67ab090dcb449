"""The filter's state, and how it makes room."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.numerics import positive_log
from bayesjax._math.shapes import Tree
from bayesjax._runtime.loops import row, with_row
from bayesjax.changepoint._online.hazards import RATES

BLOCK = 16  # the points taken at once, and so the slots that are freed at once
_MOST_BANDS = 96
_OTHER_RATES = 1e-3
_LAST_RESORT = 1e30


class Slots(NamedTuple):
    """Candidates for the current run, oldest first, along the first axis of every array.

    The youngest have consecutive starts, up to that of a run which begins with the next point.
    """

    starts: Int[Array, " slots"]
    statistics: Tree
    log_probs: Float[Array, "slots rates"]  # given the rate; not normalised under min_size
    moved: Float[Array, "slots 2"]  # the share that came from other starts, and how far on average


class Runs(NamedTuple):
    size: Int[Array, ""]  # the points so far
    slots: Slots
    # [d - 1, j, rate]: P(a run had length d | it ended j + 1 - lag points from now).
    recent: Float[Array, "lag lag rates"]
    rate_evidence: Float[Array, " rates"]  # log, less `log_evidence`
    rate_weights: Float[Array, " rates"]
    log_evidence: Float[Array, ""]


def no_runs(empty: Tree, slots: int, lag: int) -> Runs:
    """The state before any point, given the statistics of an empty run."""
    count = slots + lag + 2 * BLOCK
    log_probs = np.full((count, RATES), -np.inf)
    log_probs[-1] = 0
    statistics = jax.tree.map(lambda leaf: np.zeros((count, *leaf.shape)), empty)
    held = Slots._make((np.arange(1 - count, 1), statistics, log_probs, np.zeros((count, 2))))
    recent, weights = np.zeros((lag, lag, RATES)), np.full(RATES, 1 / RATES)
    return Runs._make((np.int64(0), held, recent, np.zeros(RATES), weights, np.float64(0)))


def _best_of_their_age(log_probs: Array, ages: Array, size: Array) -> Array:
    """Marks the best slot in each geometric band of age."""
    bands = min(len(ages) // 4, _MOST_BANDS)
    band = (bands * positive_log(ages) / jnp.log(size + 2.0)).astype(jnp.int32).clip(0, bands - 1)
    best = jnp.where(band[:, None] == np.arange(bands), log_probs[:, None], -jnp.inf).max(axis=0)
    return (log_probs == best[band]) & (log_probs > -jnp.inf)


def make_room(runs: Runs) -> Slots:
    """Free `BLOCK` slots, each by handing its probability to a likelier neighbour in age.

    A weak change is improbable for a long time before it is found, so some slots of every age stay.
    """
    slots, lag = runs.slots, len(runs.recent)
    count = len(slots.starts)
    # The likeliest rate can jump, so what other rates would need also counts, for less.
    elsewhere = slots.log_probs[:, ::4].max(axis=1) + math.log(_OTHER_RATES)
    own = jnp.maximum(slots.log_probs[:, jnp.argmax(runs.rate_weights)], elsewhere)
    ages = (runs.size - slots.starts + 1).astype(float)
    # Pairs are counted from the young end, so that they change as slots between them go.
    older = np.arange((count - lag) % 2, count - lag, 2)
    giver = older + (own[older + 1] < own[older])
    taker = 2 * older + 1 - giver
    distance = jnp.abs(ages[giver] - ages[taker])
    cost = own[giver] + positive_log(distance / ages[older]) / 2
    cost = jnp.where(_best_of_their_age(own, ages, runs.size)[giver], _LAST_RESORT, cost)

    def hand_over(_: Array, carried: tuple[Array, ...]) -> tuple[Array, ...]:
        cost, places, log_probs, moved = carried
        pair = jnp.argmin(cost)
        source, target, far = row((giver, taker, distance), pair)
        given, taken = row(log_probs, source), row(log_probs, target)
        gap = jnp.where(given > -jnp.inf, -jnp.abs(given - taken), -jnp.inf)
        together = jnp.maximum(given, taken) + positive_log(1 + jnp.exp(gap))
        share = jnp.nan_to_num(jax.nn.sigmoid(row(own, source) - row(own, target)))
        arriving = jnp.stack([1.0, row(moved, source)[1] + far])
        blended = (1 - share) * row(moved, target) + share * arriving
        cost = with_row(cost, pair, jnp.array(jnp.inf))
        places = jnp.where(places < source, places, jnp.append(places[1:], count))
        return cost, places, *with_row((log_probs, moved), target, (together, blended))

    carried = (cost, jnp.arange(count), slots.log_probs, slots.moved)
    _, places, log_probs, moved = jax.lax.fori_loop(0, BLOCK, hand_over, carried)
    slots = slots._replace(log_probs=log_probs, moved=moved)
    return jax.tree.map(lambda leaf: leaf[places[:-BLOCK]], slots)
