"""A stream's state on the host: its warm-up, and the points that do not yet fill a block.

Nothing here changes in place, so an update that fails leaves the stream as it was.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from bayesjax._math.collinearity import standard_columns
from bayesjax._math.shapes import Tree
from bayesjax._runtime.packing import Packing
from bayesjax._runtime.padding import pad, padded_size
from bayesjax.changepoint._online.block import TABULATED, Model, closed, resumed
from bayesjax.changepoint._online.options import Options
from bayesjax.changepoint._online.runs import BLOCK, Runs, no_runs
from bayesjax.changepoint._online.step import CHUNK, CONTEXT, Points, Summary, advance, parcel
from bayesjax.families._contract import ClosedFormFamily, as_closed_form, resolve_family

_LARGEST_PACKED = 2048


class Stream(NamedTuple):
    family: ClosedFormFamily  # with the prior in force
    model: Model
    packing: Packing  # of its `Work`
    runs: Runs  # after the last full block
    points: Points  # all while warming up; then those since the block, after CONTEXT others
    size: int = 0
    warming_up: bool = False
    guessed: bool = False  # whether the warm-up ran out of patience
    change_prob: float = 0.0
    summary: Summary = Summary(np.zeros(3))
    work: list[Array] | None = None  # on the last block, packed; it follows from the rest

    def with_times(self, times: np.ndarray) -> "Stream":
        """For the points that it holds."""
        if times is self.points.times:
            return self
        same = np.array_equal(times, self.points.times)
        return self._replace(
            points=self.points._replace(times=times), work=self.work if same else None
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """JAX would unpickle its own arrays in float32."""
        return Stream, jax.device_get(tuple(self._replace(work=None)))


class Overflow(ArithmeticError):
    """Its argument is the position of a point that could not be scored."""


@jax.jit
def _defaults(family: ClosedFormFamily, points: Points) -> dict[str, Array]:
    return family.stream_defaults(points.as_series())


@jax.jit
def _tabulate(family: ClosedFormFamily, point: Points) -> tuple[Array | None, Tree]:
    data = family.stream(point.as_series())
    return family.tabulate(data, TABULATED), family.fold(data.points).empty


def _stand_in(like: Points) -> Points:
    """One point of zeros, out of one trial or one unit of exposure."""
    point = jax.tree.map(lambda array: np.ones((1, *array.shape[1:])), like)
    return point._replace(values=0 * point.values)


def _settled(family: ClosedFormFamily, points: Points) -> ClosedFormFamily:
    length = len(points.times)
    if not length or np.isnan(points.missing_as_nan()).any(axis=1).all():
        points = _stand_in(points)
    size = padded_size(max(length, 256))
    defaults = _defaults(family, jax.tree.map(lambda array: pad(array, size), points))
    lacking = {name: np.asarray(x) for name, x in defaults.items() if getattr(family, name) is None}
    if not all(np.isfinite(value).all() for value in lacking.values()):
        raise Overflow(length - 1)
    return as_closed_form(resolve_family(family, **lacking))


@functools.lru_cache(64)
def _first_like(packing: Packing) -> Packing:
    """JAX compares it at every call, which is quick only for the very same object."""
    return packing


def blank(options: Options, family: ClosedFormFamily, like: Points) -> Stream:
    """A stream of no points, whose prior is that of `family`."""
    table, empty = _tabulate(family, _stand_in(like))
    model = jax.device_put(
        Model(jax.tree.map(np.asarray, family), table, np.int64(options.min_size))
    )
    runs = no_runs(empty, options.slots, options.lag)
    packing = _first_like(Packing.of(resumed(runs), _LARGEST_PACKED))
    return Stream(family, model, packing, runs, like.part(0, 0))


def begin(options: Options, like: Points) -> Stream:
    stream = blank(options, _settled(options.family, like.part(0, 0)), like)
    return stream._replace(warming_up=options.learns_prior)


def latest_runs(packing: Packing, work: list[Array]) -> Runs:
    """After the last point. Unless that ends a block, they can be read but not continued."""
    return jax.tree.map(np.array, closed(packing.unpack(*map(np.asarray, work))))


def filtered(stream: Stream, new: Points) -> tuple[Stream, np.ndarray]:
    """Go on under the prior in force; also gives the lagged probabilities.

    Blocks lie at fixed positions, so no bit of a result depends on how the stream was cut into
    calls.
    """
    waiting, size = stream.size % BLOCK, stream.size + len(new.times)
    first, points = len(stream.points.times) - waiting, stream.points.then(new)
    held = len(points.times)
    whole = held - size % BLOCK
    pieces = [(start, min(start + CHUNK, whole)) for start in range(first, whole, CHUNK)]
    if whole < held or not pieces:
        pieces.append((whole, held))
    runs, found, done = stream.runs, [], waiting if stream.work else 0
    model, packing = stream.model, stream.packing
    work = stream.work or jax.device_put(packing.pack(resumed(runs)))
    for start, stop in pieces:
        work, answers = advance(model, packing, work, *parcel(points, start, stop, done))
        vector = np.array(answers)
        changes = vector[: stop - start]
        if math.isnan(sum(changes.tolist())):
            raise Overflow(size - held + start + int(np.argmax(np.isnan(changes))))
        found.append(changes)
        if stop == whole:
            runs = latest_runs(packing, work)
        done = 0
    kept = 0 if stream.warming_up else max(whole - CONTEXT, 0)
    stream = stream._replace(
        runs=runs,
        size=size,
        points=points.part(kept) if kept else points,
        change_prob=changes.item(-1) if len(changes) else stream.change_prob,
        summary=Summary(vector[CHUNK:].copy()),
        work=work,
    )
    return stream, np.concatenate(found)[waiting:]


def _require_distinct(names: list[str], covariates: np.ndarray, warmup: int) -> None:
    """Refuses constant or collinear covariates. One that is all 0 may yet have its turn."""
    used = covariates.any(axis=0)
    terms = np.column_stack([np.ones(len(covariates)), covariates[:, used]])
    if len(terms) < 2 * terms.shape[1]:
        return
    try:
        standard_columns(
            terms, ["intercept", *np.array(names)[used].tolist()], has_level=True, tolerance=1e-7
        )
    except ValueError as error:
        raise ValueError(
            f"{error} A stream judges that by its first warmup={warmup} points, so start a "
            "detector without the term, or with a longer warm-up."
        ) from None


def _revisions(options: Options, points: Points) -> tuple[np.ndarray, int | None]:
    """The sizes at which the prior is fixed anew, and the last of all if it is among them.

    That is whenever the count of points doubles, and at `warmup`. Repeats of the first value say
    nothing of the scale, so they do not count, and every column must have varied by the end.
    So must every covariate, and the prior is also fixed when one first does, to take its unit.
    """
    table = points.missing_as_nan()
    observed = np.flatnonzero(~np.isnan(table).any(axis=1))
    varied = np.logical_or.accumulate(table[observed] != table[observed[:1]], axis=0)
    counted = varied.any(axis=1) | (observed == observed[:1])
    counts = np.cumsum(counted)
    due = counted & ((counts & (counts - 1) == 0) | (counts == options.warmup))
    if named := points.inputs.covariates:
        covariates = np.column_stack(list(named.values()))[observed]
        if (counts >= options.warmup).any():
            _require_distinct(
                list(named), covariates[: np.argmax(counts >= options.warmup) + 1], options.warmup
            )
        moved = np.logical_or.accumulate(covariates != covariates[:1], axis=0)
        due |= np.diff(moved.sum(axis=1), prepend=0) > 0
        varied = np.column_stack([varied, moved])
    sizes, enough = observed[due] + 1, ((counts >= options.warmup) & varied.all(axis=1))[due]
    if enough.any():
        return sizes[: np.argmax(enough) + 1], int(sizes[np.argmax(enough)])
    if len(table) == options.patience:
        return np.union1d(sizes, len(table)), len(table)
    return sizes, None


def extended(options: Options, stream: Stream, new: Points) -> tuple[Stream, np.ndarray]:
    """`filtered`, but during the warm-up it starts again from the first point under each prior."""
    if not stream.warming_up:
        return filtered(stream, new)
    points = stream.points.then(new)
    sizes, final = _revisions(options, points.part(0, options.patience))
    stops = [*map(int, sizes[sizes > stream.size]), len(points.times) + 1]
    found, done = [np.zeros(0)], stream.size
    for number, stop in enumerate(stops):
        if number:
            family = _settled(options.family, points.part(0, done + 1))
            stream = blank(options, family, points)
            stream = stream._replace(
                warming_up=done + 1 != final, guessed=done + 1 == options.patience
            )
        if stop - 1 > done:
            piece = slice(stream.size, stop - 1)
            stream, changes = filtered(stream, points.part(piece.start, piece.stop))
            found.append(changes[done - piece.start :])
        done = stop - 1
    return stream, np.concatenate(found)
