"""A quick sum over partitions, and their best, from a few likely starts of the current segment."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.numerics import positive_log
from bayesjax._math.shapes import Count, Tree
from bayesjax._runtime.eager import in_jax
from bayesjax._runtime.loops import fused_jit, row, with_row
from bayesjax.families._auto.shared import Prior, Statistics, log_marginal, merge
from bayesjax.families._contract.segments import choose, repeat
from bayesjax.families._contract.series import Prepared

LONGEST_MIN_SIZE = 8
_WIDTH = 32
# The log of how many places a change typically has. Without it the best partition leaves out
# changes that the posterior has, and the noise is then fitted too large.
_PLACES = 1.5
_AGE_BONUS = 0.75
_NEVER = -1e30
_SMALLEST_SIZE = 2048


def _search(
    points: Statistics, prior: Prior, length: Count, log_odds: Array, min_size: Count
) -> tuple[Array, Array, Array]:
    """The log sum, the share of it with no change, and a mark at each of the best's changes."""
    slots, unmarked = jnp.arange(_WIDTH), jnp.zeros(len(points.amounts.size), int)
    empty = repeat(jax.tree.map(lambda leaf: jnp.zeros(leaf.shape[1:], leaf.dtype), points), _WIDTH)

    bonus = jnp.array([[0], [_PLACES]], log_odds.dtype)

    def advance(position: Array, state: Tree) -> Tree:
        statistics, starts, before, promise, totals, best_starts = state
        new = slots == jnp.argmin(promise)
        starts = jnp.where(new, position, starts)
        before = jnp.where(new, totals[:, None] + log_odds + bonus, before)
        statistics = jax.vmap(merge, (0, None))(
            choose(new, empty, statistics), row(points, position)
        )
        sums, maxima = before + jax.vmap(log_marginal, (None, 0))(prior, statistics)
        ages = position + 1 - starts
        # An old start has paid more for its parameters than a young one, and must not go for that.
        promise = sums + _AGE_BONUS * positive_log(ages.astype(sums.dtype))
        promise = jnp.where((ages < min_size + 3) & (sums > _NEVER / 2), -_NEVER, promise)
        sums, maxima = (jnp.where(ages >= min_size, part, _NEVER) for part in (sums, maxima))
        peak = sums.max()
        totals = jnp.stack([peak + positive_log(jnp.exp(sums - peak).sum()), maxima.max()])
        best = jnp.min(jnp.where(maxima == totals[1], starts, position))
        return statistics, starts, before, promise, totals, with_row(best_starts, position, best)

    never = jnp.full((2, _WIDTH), _NEVER, log_odds.dtype)
    first = (empty, 0 * slots, never, never[0], jnp.stack([-log_odds] * 2), unmarked)
    _, starts, _, promise, totals, best_starts = jax.lax.fori_loop(0, length, advance, first)
    whole = jnp.max(jnp.where(starts == 0, promise, _NEVER)) - _AGE_BONUS * jnp.log(1.0 * length)

    def retreat(state: tuple[Array, Array]) -> tuple[Array, Array]:
        start, marks = state
        return row(best_starts, start - 1), with_row(marks, start, jnp.array(1))

    last = (row(best_starts, length - 1), unmarked)
    marks = jax.lax.while_loop(lambda state: state[0] > 0, retreat, last)[1]
    return totals[0], jnp.exp(jnp.minimum(whole - totals[0], 0)), marks


_from_host = fused_jit(_search)


def beam_search(
    data: Prepared, log_odds: Array, min_size: Count
) -> tuple[Float[Array, ""], Float[Array, ""], Int[Array, " points"]]:
    """At these odds for each change: the log sum, P(no change), and each point's best segment."""
    if in_jax(data.points):
        total, none, marks = _search(data.points, data.prior, data.length, log_odds, min_size)
        return total + data.offset, none, marks.cumsum()
    length = int(data.length)
    size = max(1 << (length - 1).bit_length(), _SMALLEST_SIZE)

    def padded(leaf: np.ndarray) -> np.ndarray:
        room = np.empty((size, *leaf.shape[1:]))  # the rest is never read
        room[:length] = leaf
        return room

    points, prior = jax.tree.map(padded, data.points), jax.tree.map(np.asarray, data.prior)
    numbers = np.int64(length), np.float64(log_odds), np.int64(min_size)
    total, none, marks = jax.device_get(_from_host(points, prior, *numbers))
    return total + data.offset, none, marks[:length].cumsum()
