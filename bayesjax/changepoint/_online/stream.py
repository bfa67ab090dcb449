"""A stream's state on the host: its warm-up, and the points that do not yet fill a block.

Nothing here changes in place, so an update that fails leaves the stream as it was.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.numerics import cast_floats
from bayesjax._runtime.padding import pad, padded_size
from bayesjax.changepoint._online.options import Options
from bayesjax.changepoint._online.runs import BLOCK, Runs, no_runs
from bayesjax.changepoint._online.step import CONTEXT, TABULATED, Model, Summary, advance
from bayesjax.families._contract.closed_form import ClosedFormFamily
from bayesjax.families._contract.family import Series

_CHUNK = 1024  # points in a call, whatever was given, so that one compilation serves


class Stream(NamedTuple):
    family: ClosedFormFamily  # with the prior in force
    model: Model
    runs: Runs  # after the last full block
    values: np.ndarray  # all while warming up; then those since the block, after CONTEXT others
    times: np.ndarray
    size: int = 0
    warming_up: bool = False
    guessed: bool = False  # whether the warm-up ran out of patience
    change_prob: float = 0.0
    summary: Summary = Summary(np.zeros(0, np.int64), np.zeros(0), np.zeros(3))

    def __reduce__(self) -> tuple[Any, ...]:
        """JAX would unpickle its own arrays in float32."""
        return Stream, jax.device_get(tuple(self))


class Overflow(ArithmeticError):
    """Its argument is the position of a point that could not be scored."""


@jax.jit
def _defaults(family: ClosedFormFamily, values: Array) -> dict[str, Any]:
    series = Series(values, jnp.arange(len(values), dtype=float), len(values))
    return family.stream_defaults(family.prepare(series))


@jax.jit
def _tabulate(family: ClosedFormFamily, row: Array) -> tuple[Array, Any]:
    data = family.stream(Series(row, jnp.zeros(1), 1))
    counts = jnp.arange(TABULATED, dtype=float)
    return family.count_term(cast_floats(data.prior, float), counts), family.fold(data.points).empty


def _settled(family: ClosedFormFamily, values: np.ndarray) -> ClosedFormFamily:
    if np.isnan(values).any(axis=tuple(range(1, values.ndim))).all():
        values = np.zeros((1, *values.shape[1:]))
    defaults = _defaults(family, pad(values, padded_size(max(len(values), 256))))
    lacking = {name: np.asarray(x) for name, x in defaults.items() if getattr(family, name) is None}
    if not all(np.isfinite(value).all() for value in lacking.values()):
        raise Overflow(len(values) - 1)
    return dataclasses.replace(family, **lacking)  # type: ignore[type-var]


def blank(options: Options, family: ClosedFormFamily, row: tuple[int, ...]) -> Stream:
    """A stream of no points, whose prior is that of `family`; a point has the shape `row`."""
    table, empty = _tabulate(family, np.zeros((1, *row)))
    model = jax.device_put(
        Model(jax.tree.map(np.asarray, family), table, np.int64(options.min_size))
    )
    runs = jax.device_put(no_runs(empty, options.slots, options.lag))
    return Stream(family, model, runs, np.zeros((0, *row)), np.zeros(0))


def begin(options: Options, row: tuple[int, ...]) -> Stream:
    stream = blank(options, _settled(options.family, np.zeros((0, *row))), row)
    return stream._replace(warming_up=options.learns_prior)


def window(array: np.ndarray, start: int, stop: int, size: int) -> np.ndarray:
    """array[start - CONTEXT : stop], with NaN for what it lacks and up to `size` new points."""
    padded = np.full((CONTEXT + size, *array.shape[1:]), np.nan)
    padded[max(CONTEXT - start, 0) : CONTEXT + stop - start] = array[max(start - CONTEXT, 0) : stop]
    return padded


def filtered(
    stream: Stream, values: np.ndarray, times: np.ndarray
) -> tuple[Stream, np.ndarray, Runs]:
    """Go on under the prior in force; also gives the lagged probabilities and the last state.

    Blocks lie at fixed positions, and a part of one is filtered again with the next points, so no
    bit of a result depends on how the stream was cut into calls.
    """
    waiting, size = stream.size % BLOCK, stream.size + len(values)
    first = len(stream.values) - waiting
    values, times = np.concatenate([stream.values, values]), np.concatenate([stream.times, times])
    whole = len(values) - size % BLOCK
    pieces = [(start, min(start + _CHUNK, whole)) for start in range(first, whole, _CHUNK)]
    if whole < len(values) or not pieces:
        pieces.append((whole, len(values)))
    runs, found = stream.runs, []
    for start, stop in pieces:
        own = (window(array, start, stop, _CHUNK) for array in (values, times))
        latest, changes, summary = advance(stream.model, runs, *own, np.int64(stop - start))
        found.append(np.asarray(changes)[: stop - start])
        if np.isnan(found[-1]).any():
            raise Overflow(size - len(values) + start + int(np.argmax(np.isnan(found[-1]))))
        if stop <= whole:
            runs = latest
    kept = 0 if stream.warming_up else max(whole - CONTEXT, 0)
    stream = stream._replace(
        runs=runs,
        size=size,
        values=values[kept:].copy(),
        times=times[kept:].copy(),
        change_prob=float(found[-1][-1]) if len(found[-1]) else stream.change_prob,
        summary=Summary(*map(np.asarray, summary)),
    )
    return stream, np.concatenate(found)[waiting:], latest


def _revisions(options: Options, values: np.ndarray) -> tuple[np.ndarray, int | None]:
    """The sizes at which the prior is fixed anew, and the last of all if it is among them.

    That is whenever the count of points doubles, and at `warmup`. Repeats of the first value say
    nothing of the scale, so they do not count, and every column must have varied by the end.
    """
    table = values.reshape(len(values), -1)
    observed = np.flatnonzero(~np.isnan(table).any(axis=1))
    varied = np.logical_or.accumulate(table[observed] != table[observed[:1]], axis=0)
    counted = varied.any(axis=1) | (observed == observed[:1])
    counts = np.cumsum(counted)
    due = counted & ((counts & (counts - 1) == 0) | (counts == options.warmup))
    sizes, enough = observed[due] + 1, ((counts >= options.warmup) & varied.all(axis=1))[due]
    if enough.any():
        return sizes[: np.argmax(enough) + 1], int(sizes[np.argmax(enough)])
    if len(values) == options.patience:
        return np.union1d(sizes, len(values)), len(values)
    return sizes, None


def extended(
    options: Options, stream: Stream, values: np.ndarray, times: np.ndarray
) -> tuple[Stream, np.ndarray]:
    """`filtered`, but during the warm-up it starts again from the first point under each prior."""
    if not stream.warming_up:
        return filtered(stream, values, times)[:2]
    values, times = np.concatenate([stream.values, values]), np.concatenate([stream.times, times])
    sizes, final = _revisions(options, values[: options.patience])
    stops = [*map(int, sizes[sizes > stream.size]), len(values) + 1]
    found, done = [np.zeros(0)], stream.size
    for number, stop in enumerate(stops):
        if number:
            family = _settled(options.family, values[: done + 1])
            stream = blank(options, family, values.shape[1:])
            stream = stream._replace(
                warming_up=done + 1 != final, guessed=done + 1 == options.patience
            )
        if stop - 1 > done:
            piece = slice(stream.size, stop - 1)
            stream, changes, _ = filtered(stream, values[piece], times[piece])
            found.append(changes[done - piece.start :])
        done = stop - 1
    return stream, np.concatenate(found)
