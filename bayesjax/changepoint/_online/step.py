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
CHUNK = 1024  # points in a call, whatever was given, so that one compilation serves
_LARGEST_VALUE = 1e100  # sums of squares of larger standardised values could overflow


class Points(NamedTuple):
    """Consecutive points of a stream."""

    values: Float[np.ndarray, " points *columns"]
    times: Float[np.ndarray, " points"]
    inputs: Inputs

    def as_series(self) -> Series:
        return Series.of(self.values, self.times, self.inputs, tied=True)

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Points":
        """As `jax.tree.map`, which would take most of a single point's time on the host."""
        inputs = self.inputs
        if inputs is not NO_INPUTS:
            inputs = jax.tree.map(function, inputs) if inputs.given else NO_INPUTS
        return Points(function(self.values), function(self.times), inputs)

    def part(self, start: int | None, stop: int | None = None) -> "Points":
        return self.map(lambda array: array[start:stop].copy())

    def then(self, later: "Points") -> "Points":
        def join(*parts: np.ndarray) -> np.ndarray:
            return np.concatenate(parts)

        inputs = self.inputs
        if inputs is not NO_INPUTS:
            inputs = jax.tree.map(join, inputs, later.inputs) if inputs.given else NO_INPUTS
        return Points(join(self.values, later.values), join(self.times, later.times), inputs)

    def missing_as_nan(self) -> Float[np.ndarray, "points columns"]:
        """The values as a table, with NaN also where an input is missing or a size is 0."""
        unknown = sum(0 * np.asarray(array) for array in jax.tree.leaves(self.inputs))
        if self.inputs.sizes is not None:
            unknown = np.where(self.inputs.sizes > 0, unknown, np.nan)
        return np.reshape(np.transpose(self.values.T + unknown), (len(self.times), -1))


class Summary(NamedTuple):
    """The current run, as one vector that is taken apart only when it is read."""

    vector: Float[np.ndarray, " 2*slots+3"]

    @property
    def starts(self) -> Int[np.ndarray, " slots"]:
        return self.vector[:-3].reshape(2, -1)[0].astype(np.int64)

    @property
    def probs(self) -> Float[np.ndarray, " slots"]:
        return self.vector[:-3].reshape(2, -1)[1]

    @property
    def figures(self) -> list[float]:
        """The log evidence; the probability that was moved between starts; and the mean distance
        moved, as a share of the run's length."""
        return self.vector[-3:].tolist()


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


def _summarise(runs: Runs, min_size: Count) -> tuple[Array, ...]:
    starts, ages = runs.slots.starts, runs.size - runs.slots.starts
    complete = (ages >= min_size) | (starts == 0)
    log_probs = jnp.where(complete[:, None], runs.slots.log_probs, -jnp.inf)
    probs = jnp.maximum(quick_exp(log_probs) @ runs.rate_weights, 0)
    probs /= probs.sum()
    share, distance = runs.slots.moved.T
    length_error = probs @ (distance / jnp.maximum(ages, 1))
    return starts, probs, jnp.stack([runs.log_evidence, probs @ share, length_error])


def window(array: np.ndarray, start: int, stop: int, size: int) -> np.ndarray:
    """From start - CONTEXT to stop, with NaN for what it lacks and up to `size` new points."""
    padded, first = np.full((CONTEXT + size, *array.shape[1:]), np.nan), start - CONTEXT
    padded[max(-first, 0) : stop - first] = array[max(first, 0) : stop]
    return padded


def parcel(points: Points, start: int, stop: int, done: int) -> tuple[np.ndarray, Inputs]:
    """The `window` of a CHUNK, whose first `done` points, all in one block, have been taken.

    Each array from the host costs microseconds, so values and times go as one, whose last entries
    are `done` and the count.
    """
    values, times, inputs = points
    both, first = np.empty((2, CONTEXT + CHUNK + 1, *values.shape[1:])), start - CONTEXT
    both.fill(np.nan)
    given, place = slice(max(first, 0), stop), slice(max(-first, 0), stop - first)
    both[0, place], both[1, place].T[...] = values[given], times[given]
    both[0, -1], both[1, -1] = done, stop - start
    if inputs is not NO_INPUTS:
        inputs = jax.tree.map(lambda array: window(array, start, stop, CHUNK), inputs)
    return both, inputs


@fused_jit
def advance(
    model: Model, packing: Packing, work: list[Array], parcel: Array, inputs: Inputs
) -> tuple[list[Array], Array]:
    """Take the points of a `parcel`.

    Gives the `Work`, packed as it came, and one vector of each padded point's lagged change
    probability and then the `Summary`. One loop serves whole blocks and single points, so both
    give the same bits.
    """
    first_column = parcel.reshape(*parcel.shape[:2], -1)[..., 0]
    done, count = first_column[:, -1].astype(int)
    points = Points._make((parcel[0, :-1], first_column[1, :-1], inputs))

    def block(number: Array, carried: tuple[Work, Array]) -> tuple[Work, Array]:
        at = number * BLOCK
        near = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, at, CONTEXT + BLOCK), points)
        own = jnp.maximum(done - at, 0), jnp.minimum(count - at, BLOCK)
        work, changes = _through_block(model, carried[0], near, *own)
        return work, lax.dynamic_update_slice_in_dim(carried[1], changes, at, 0)

    blocks = (count + BLOCK - 1) // BLOCK
    start = packing.unpack(*work), jnp.zeros(CHUNK)
    later, changes = lax.fori_loop(0, blocks, block, start)
    summary = _summarise(closed(later), model.min_size)
    return packing.pack(later), jnp.concatenate([changes, *summary])
