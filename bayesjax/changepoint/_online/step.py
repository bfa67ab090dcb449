"""The filter over many points, as one compiled call."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from bayesjax._data.inputs import NO_INPUTS, Inputs
from bayesjax._math.numerics import cast_floats, quick_exp
from bayesjax._math.shapes import Count
from bayesjax._runtime.loops import fused_jit, row, with_row
from bayesjax._runtime.packing import Packing
from bayesjax.changepoint._online.block import Model, Progress, Work, closed, opened, taken
from bayesjax.changepoint._online.runs import BLOCK, Runs
from bayesjax.families._contract import Series

CONTEXT = 32  # earlier points that come with a block, for an autoregression's lags
_LARGEST_VALUE = 1e100  # sums of squares of larger standardised values could overflow


class Points(NamedTuple):
    """Consecutive points of a stream."""

    values: Float[np.ndarray, " points *columns"]
    times: Float[np.ndarray, " points"]
    inputs: Inputs

    def as_series(self) -> Series:
        return Series.of(self.values, self.times, self.inputs, tied=True)

    def map(self, function: Callable[..., np.ndarray], *others: "Points") -> "Points":
        """As `jax.tree.map`, which would take most of a single point's time on the host."""
        values, times, inputs = zip(self, *others, strict=True)
        has_inputs = self.inputs is not NO_INPUTS and self.inputs.given
        mapped = jax.tree.map(function, *inputs) if has_inputs else NO_INPUTS
        return Points(function(*values), function(*times), mapped)

    def part(self, start: int | None, stop: int | None = None) -> "Points":
        return self.map(lambda array: array[start:stop].copy())

    def then(self, later: "Points") -> "Points":
        return self.map(lambda *parts: np.concatenate(parts), later)

    def missing_as_nan(self) -> Float[np.ndarray, "points columns"]:
        """The values as a table, with NaN also where an input is missing or a size is 0."""
        unknown = sum(0 * np.asarray(array) for array in jax.tree.leaves(self.inputs))
        if self.inputs.sizes is not None:
            unknown = np.where(self.inputs.sizes > 0, unknown, np.nan)
        return np.reshape(np.transpose(self.values.T + unknown), (len(self.times), -1))


class Summary(NamedTuple):
    """The current run, as the host reads it."""

    starts: Int[np.ndarray, " slots"]
    probs: Float[np.ndarray, " slots"]
    # The log evidence; the probability that was moved between starts; and the mean distance
    # moved, as a share of the run's length.
    figures: Float[np.ndarray, "3"]


def _through_block(
    model: Model, work: Work, new: Points, done: Array, count: Array
) -> tuple[Work, Array]:
    """From `done` to `count` of a block's points, which follow CONTEXT others and are padded.

    Also gives each one's lagged change probability, or NaN where the arithmetic overflowed.
    """
    data = model.family.stream(new.as_series())
    points, offsets = jax.tree.map(lambda leaf: leaf[CONTEXT:], (data.points, data.offset))
    prior, fold = cast_floats(data.prior, float), model.family.fold(points)
    largest = jnp.abs(points[:2][-1]).reshape(BLOCK, -1).max(axis=1)
    faults = jnp.where(largest < _LARGEST_VALUE, offsets, jnp.nan)
    # A loop of no trip or one works in place, where a branch would copy.
    opening, progress = lax.fori_loop(
        0, (done == 0).astype(int), lambda _, last: opened(model, prior, closed(last)), work
    )

    def take(at: Array, carried: tuple[Progress, Array]) -> tuple[Progress, Array]:
        progress, change = taken(model, prior, fold, Work(opening, carried[0]), at, row(points, at))
        sound = jnp.isfinite(progress.evidence + row(faults, at))
        return progress, with_row(carried[1], at, jnp.where(sound, change, jnp.nan))

    progress, changes = lax.fori_loop(done, count, take, (progress, jnp.zeros(BLOCK)))
    return Work(opening, progress._replace(offset=offsets.sum())), changes


def _summarise(runs: Runs, min_size: Count) -> Summary:
    starts, ages = runs.slots.starts, runs.size - runs.slots.starts
    complete = (ages >= min_size) | (starts == 0)
    log_probs = jnp.where(complete[:, None], runs.slots.log_probs, -jnp.inf)
    probs = jnp.maximum(quick_exp(log_probs) @ runs.rate_weights, 0)
    probs /= probs.sum()
    share, distance = runs.slots.moved.T
    length_error = probs @ (distance / jnp.maximum(ages, 1))
    figures = jnp.stack([runs.log_evidence, probs @ share, length_error])
    return Summary._make((starts, probs, figures))


@fused_jit
def advance(
    model: Model, packing: Packing, work: list[Array], points: Points, span: Array
) -> tuple[list[Array], Array]:
    """Take the points from span[0], which is in the first block, up to span[1].

    Gives the `Work`, packed as it came, and a vector for `read_answers`. One loop serves whole
    blocks and single points, so both give the same bits.
    """
    done, count = span

    def block(number: Array, carried: tuple[Work, Array]) -> tuple[Work, Array]:
        at = number * BLOCK
        near = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, at, CONTEXT + BLOCK), points)
        own = jnp.maximum(done - at, 0), jnp.minimum(count - at, BLOCK)
        work, changes = _through_block(model, carried[0], near, *own)
        return work, lax.dynamic_update_slice_in_dim(carried[1], changes, at, 0)

    blocks = (count + BLOCK - 1) // BLOCK
    start = packing.unpack(*work), jnp.zeros(len(points.times) - CONTEXT)
    later, changes = lax.fori_loop(0, blocks, block, start)
    summary = _summarise(closed(later), model.min_size)
    return packing.pack(later), jnp.concatenate([changes, *summary])


def read_answers(vector: np.ndarray, points: int) -> tuple[np.ndarray, Summary]:
    """Each of the padded points' lagged change probability, and the summary after them."""
    starts, probs = vector[points:-3].reshape(2, -1)
    return vector[:points], Summary(starts.astype(np.int64), probs.copy(), vector[-3:].copy())
