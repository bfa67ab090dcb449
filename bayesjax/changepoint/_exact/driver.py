"""Runs the exact engine from the host: in chunks, on every core, and again where it fell short."""

import functools
import math
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from bayesjax._runtime.compiling import SizedJit
from bayesjax._runtime.devices import on_cpu
from bayesjax._runtime.padding import pad, padded_size, power_of_two_below
from bayesjax._runtime.threads import on_all_cores
from bayesjax.changepoint._exact.solve import Lattice, Plan, Solution, make_plan, solve
from bayesjax.changepoint._input import LabelledSeries
from bayesjax.changepoint._prior import PartitionPrior, PriorNumbers
from bayesjax.families import Family
from bayesjax.families._contract.closed_form import MAX_FILTERED_POINTS, ClosedFormFamily
from bayesjax.families._contract.family import Integration, Series
from bayesjax.families._integrated.importance import first_focus

# The error estimate is itself noisy, so refinement aims below the tolerance.
_SAFETY = 0.5
_FIRST_COUNT_LIMIT = 32
# Numbers in a chunk's working set: a CPU wants it in cache, an accelerator wants it large.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 2**21, 2**25
_MAX_WORKING_SET = 2**28
_BRIEF_WORKING_SET = 2**17  # a table of 128 points, which is filled in milliseconds


class Job(NamedTuple):
    family: Family
    prior: PartitionPrior
    dtype: str
    seed: int


class Rows(NamedTuple):
    """Series of one padded size. Shared `times` and `lengths` lack the first axis."""

    values: np.ndarray
    times: np.ndarray
    lengths: np.ndarray

    def take(self, rows: np.ndarray) -> Series:
        times = self.times[rows] if self.times.ndim == 2 else self.times
        lengths = self.lengths[rows] if self.lengths.ndim else self.lengths
        return Series(self.values[rows], times, lengths)


class Finished(NamedTuple):
    rows: np.ndarray
    solution: Solution
    lattice: Lattice | None  # only of a series that was solved alone


def padded_series(series: LabelledSeries) -> Series:
    size = padded_size(len(series.values))
    return Series(pad(series.values, size), pad(series.times, size), np.int64(len(series.values)))


def _working_set(family: Family, shape: tuple[int, ...], most: int) -> int:
    size, state = shape[0], family.working_size(math.prod(shape[1:]))
    return size * (state + (4 * size if most > 1 else 0))  # several tables are live at once


def is_brief(family: Family, shape: tuple[int, ...], most: int) -> bool:
    """Whether one pass over a lone series takes far less time than optimising it would."""
    columns = math.prod(shape[1:])
    small = shape[0] * columns <= 1024 and _working_set(family, shape, most) <= _BRIEF_WORKING_SET
    return small and isinstance(family, ClosedFormFamily)


def _ways_out(family: Family, length: int) -> str:
    in_parts = "analyse the series in parts, or aggregate it"
    if length > MAX_FILTERED_POINTS:
        return in_parts
    if isinstance(family, ClosedFormFamily):
        return f'use detect(..., method="filter"), which takes {MAX_FILTERED_POINTS:,}'
    example = "multivariate_normal" if family.columns == "several" else "normal"
    return f"choose a closed-form family such as {example!r}, or {in_parts}"


def require_feasible(family: Family, prior: PartitionPrior, shape: tuple[int, ...]) -> None:
    """Refuse, before any large allocation, a series that is too short or too long."""
    length = shape[0]
    prior.require_room(length)
    many, one = family.max_points
    few = prior.most_changes(length) <= 1
    if length > (one if few else many):
        way_out = ", or allow at most one change" if not few and length <= one else ""
        raise ValueError(
            f"The {family.name} family takes at most {one if few else many:,} points "
            f"{'with up to one change' if few else 'with two or more changes allowed'}, not "
            f"{length:,}; {_ways_out(family, length)}{way_out}."
        )
    columns = math.prod(shape[1:])
    family.require_columns(columns)
    if columns > family.max_columns or _working_set(family, shape, 1) > _MAX_WORKING_SET:
        raise ValueError(
            f"{length:,} points of {columns:,} column(s) are too much for the {family.name} "
            f"family, which takes at most {family.max_columns} columns; check that each row is "
            "one time, or analyse the series in parts."
        )


@functools.partial(SizedJit, static_argnames="plan")
def _solve_chunk(
    family: Family,
    series: Series,
    prior: PriorNumbers,
    effort: Array,
    seed: Array,
    focus: Array | None,
    plan: Plan,
) -> tuple[Solution, Lattice | None]:
    key = jax.random.fold_in(jax.random.key(seed), effort)

    def solve_one(values: Array, times: Array, length: Array, focus: Array | None) -> Any:
        integration = Integration(effort, key, focus)
        return solve(family, Series(values, times, length), prior, integration, plan)

    arguments = (*series, focus)
    axes = (0, 0 if series.times.ndim == 2 else None, 0 if series.length.ndim else None, 0)
    if len(series.values) > 1:
        return jax.vmap(solve_one, in_axes=axes)(*arguments)[0], None
    # Under vmap both sides of every branch run, so a lone series goes without it.
    lone: Any = (
        part if axis is None else jax.tree.map(operator.itemgetter(0), part)
        for part, axis in zip(arguments, axes, strict=True)
    )
    return jax.tree.map(lambda part: part[None], solve_one(*lone))


def _chunk_size(family: Family, shape: tuple[int, ...], most: int) -> int:
    if on_cpu() and family.adapts_nodes:
        return 1
    fits = (_CPU_CHUNK if on_cpu() else _ACCELERATOR_CHUNK) // _working_set(family, shape[1:], most)
    enough = 8 ** math.ceil(math.log2(shape[0]) / 3)
    return min(power_of_two_below(fits), enough)


def _run_pass(
    job: Job, batch: Rows, rows: np.ndarray, focus: np.ndarray | None, effort: int, most: int
) -> Iterator[Finished]:
    plan = make_plan(job.prior, batch.values.shape[1], most, np.dtype(job.dtype))
    chunk = _chunk_size(job.family, (len(rows), *batch.values.shape[1:]), most)
    brief = len(batch.values) == 1 and is_brief(job.family, batch.values.shape[1:], most)

    def work(start: int) -> Finished:
        count = min(chunk, len(rows) - start)
        picked = start + np.minimum(np.arange(chunk), count - 1)
        with jax.enable_x64(True):
            results = _solve_chunk(
                job.family,
                batch.take(rows[picked]),
                job.prior.as_numbers(),
                np.int64(effort),
                np.uint32(job.seed),
                None if focus is None else focus[picked],
                plan,
                brief=brief,
            )
            on_host = jax.tree.map(lambda part: np.asarray(part)[:count], results)
        return Finished(rows[start : start + count], *on_host)

    return on_all_cores(work, range(0, len(rows), chunk))


def solve_rows(job: Job, batch: Rows) -> Iterator[Finished]:
    """Every row exactly once, when its counts are all followed and its error is small enough."""
    family, size = job.family, batch.values.shape[1]
    ceiling = most = max(job.prior.most_changes(size), 1)
    if 1 < ceiling < _FIRST_COUNT_LIMIT:
        most = max(4, 1 << (ceiling - 1).bit_length())
    elif job.prior.counts is None and ceiling > 2 * _FIRST_COUNT_LIMIT:
        most = _FIRST_COUNT_LIMIT
    rows, efforts = np.arange(len(batch.values)), list(family.efforts(size))
    focus = first_focus(np.broadcast_to(batch.lengths, rows.shape)) if family.adapts_nodes else None

    while True:
        unfinished: list[tuple[np.ndarray, Any]] = []
        needed, any_rough = 0, False
        for done in _run_pass(job, batch, rows, focus, efforts[0], most):
            rough = (done.solution.integration_error > _SAFETY * family.tolerance) & (
                len(efforts) > 1
            )
            again = rough | (done.solution.changes_needed > most)
            if again.any():
                repeated = jax.tree.map(operator.itemgetter(again), done)
                unfinished.append((repeated.rows, repeated.solution.focus))
                needed = max(needed, int(repeated.solution.changes_needed.max()))
                any_rough |= bool(rough.any())
                done = jax.tree.map(operator.itemgetter(~again), done)
            if len(done.rows):
                yield done
        if not unfinished:
            return
        rows, focus = jax.tree.map(lambda *parts: np.concatenate(parts), *unfinished)
        if any_rough:
            efforts.pop(0)
        if needed > most:
            # The bound is measured against the counts followed so far, so it may ask for too many.
            most = min(1 << (needed - 1).bit_length(), 4 * most, ceiling)
