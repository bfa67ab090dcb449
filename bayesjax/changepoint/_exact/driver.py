"""Runs the exact engine from the host: in chunks, on every device, and again if it fell short."""

import functools
import math
import operator
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayesjax._data.inputs import NO_INPUTS, Inputs
from bayesjax._math.shapes import AnyArray, Tree
from bayesjax._runtime.compiling import SizedJit
from bayesjax._runtime.devices import chunk_width, on_cpu
from bayesjax._runtime.loops import fused_jit, row, with_row
from bayesjax._runtime.padding import power_of_two_below
from bayesjax._runtime.threads import on_all_devices
from bayesjax.changepoint._exact.halves import HalvedTable
from bayesjax.changepoint._exact.solve import Plan, Problem, make_plan, pose, solve, solve_posed
from bayesjax.changepoint._partitions import Solution
from bayesjax.changepoint._prior import PartitionPrior, PriorNumbers
from bayesjax.families import Family
from bayesjax.families._contract import MAX_FILTERED_POINTS, Integration, Series, first_focus

# The error estimate is itself noisy, so refinement aims below the tolerance.
_SAFETY = 0.5
_FIRST_COUNT_LIMIT = 32
LONGEST_TABLE = 256  # points, beyond which a closed form's table outgrows a CPU's cache
WORTH_COMPILING = (
    2048  # series, from which compiling for their very length and counts repays itself
)
# Numbers in a chunk's working set: a CPU wants it in cache, an accelerator wants it large.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 2**21, 2**25
_MAX_WORKING_SET = 2**28
_ROWS_A_CALL, _FEWEST_TO_SHARE_CALLS = 8, 128  # for short series, on a lattice
_BRIEF_WORKING_SET = 2**17  # a table of 128 points, which is filled in milliseconds


class Job(NamedTuple):
    family: Family
    prior: PartitionPrior
    dtype: str
    seed: int


class Rows(NamedTuple):
    """A `Series` for each row of `values`. The parts that all of them share lack the first axis."""

    values: Float[AnyArray, "series points *columns"]
    times: Float[AnyArray, "*series points"]
    lengths: Int[AnyArray, " *series"]
    inputs: Inputs = NO_INPUTS
    tied: bool | None = None
    shared: Tree = None

    @classmethod
    def of(cls, series: Series) -> "Rows":
        return cls._make((series.values[None], *series[1:]))

    def take(self, rows: Int[AnyArray, " *rows"] | int) -> "Rows":
        times, inputs = jax.tree.map(
            lambda part: part[rows] if part.ndim == 2 else part, (self.times, self.inputs)
        )
        lengths = self.lengths[rows] if self.lengths.ndim else self.lengths
        return Rows(self.values[rows], times, lengths, inputs, self.tied, self.shared)


class Finished(NamedTuple):
    rows: np.ndarray
    solution: Solution
    detail: Tree  # the second part of what `solve` gives, only of a series that was solved alone


def ties(times: Float[AnyArray, "*series points"]) -> bool | None:
    """As `Series.tied` has it."""
    return True if (times[..., 1:] == times[..., :-1]).any() else None


def working_shape(shape: tuple[int, ...], inputs: Inputs) -> tuple[int, int]:
    """The points and the columns of a series, its covariates among them."""
    return shape[0], math.prod(shape[1:]) + len(inputs.covariates or ())


def _working_set(family: Family, shape: tuple[int, ...], most: int) -> int:
    size, state = shape[0], family.working_size(math.prod(shape[1:]))
    return size * (state + (4 * size if most > 1 else 0))  # several tables are live at once


def is_brief(family: Family, shape: tuple[int, ...], most: int) -> bool:
    """Whether one pass over a lone series takes far less time than optimising it would."""
    columns = math.prod(shape[1:])
    small = shape[0] * columns <= 1024 and _working_set(family, shape, most) <= _BRIEF_WORKING_SET
    return small and not family.tolerance and "filter" in family.engines


def _ways_out(family: Family, length: int) -> str:
    in_parts = "analyse the series in parts, or aggregate it"
    if length > MAX_FILTERED_POINTS:
        return in_parts
    if "filter" in family.engines:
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
    rows: Rows,
    prior: PriorNumbers,
    effort: Array,
    seed: Array,
    focus: Tree,
    count: Array | None,
    plan: Plan,
) -> tuple[Solution, Tree]:
    """With a `count`, that many rows are solved one after another, each with its own nodes."""
    key = jax.random.fold_in(jax.random.key(seed), effort)

    def solve_one(row: Array | int) -> tuple[Solution, Tree]:
        integration = Integration(effort, key, jax.tree.map(operator.itemgetter(row), focus))
        return solve(family, Series._make(rows.take(row)), prior, integration, plan)

    if count is not None:
        solve_row = jax.jit(lambda at: solve_one(at)[0])
        blank = jax.tree.map(
            lambda part: jnp.zeros((len(rows.values), *part.shape), part.dtype),
            jax.eval_shape(solve_row, count),
        )
        return jax.lax.fori_loop(
            0, count, lambda at, done: with_row(done, at, solve_row(at)), blank
        ), None
    if len(rows.values) > 1:
        return jax.vmap(solve_one)(jnp.arange(len(rows.values)))[0], None
    # Under vmap both sides of every branch run, so a lone series goes without it.
    return jax.tree.map(lambda part: part[None], solve_one(0))


@functools.partial(SizedJit, static_argnames="plan")
def _pose_chunk(family: Family, rows: Rows, prior: PriorNumbers, plan: Plan) -> Problem:
    def pose_one(at: Array) -> Problem:
        problem = pose(family, Series._make(rows.take(at)), prior, plan)
        return problem._replace(data=problem.data._replace(units=None))

    return jax.vmap(pose_one)(jnp.arange(len(rows.values)))


@functools.cache
def _solver_in_turn(size: int, plan: Plan) -> Callable[[Family, Problem], tuple[Solution, Tree]]:
    """One short series after another in one native loop, so that its tables stay in the cache."""

    def _solve_in_turn(family: Family, problems: Problem) -> tuple[Solution, Tree]:
        unused = Integration(1, cast(Array, None), None)
        solve_one = functools.partial(solve_posed, family, size=size, integration=unused, plan=plan)
        if len(problems.valid) > 1:
            return jax.lax.map(lambda problem: solve_one(problem)[0], problems), None
        return jax.tree.map(lambda part: part[None], solve_one(row(problems, 0)))

    return fused_jit(_solve_in_turn)


def _chunk_size(family: Family, shape: tuple[int, ...], most: int) -> int:
    if on_cpu() and family.adapts_nodes:
        return 1
    fits = (_CPU_CHUNK if on_cpu() else _ACCELERATOR_CHUNK) // _working_set(family, shape[1:], most)
    count, widest = shape[0], power_of_two_below(fits)
    if on_cpu() and count < widest:  # here padding costs less than compiling for another width
        return min(widest, 8 ** math.ceil(math.log2(count) / 3))
    return chunk_width(count, widest)


def _run_pass(
    job: Job,
    batch: Rows,
    rows: np.ndarray,
    focus: Tree,
    effort: int,
    most: int,
    table: Callable[[int], HalvedTable] | None,
) -> Iterator[Finished]:
    plan = make_plan(job.prior, batch.values.shape[1], most, np.dtype(job.dtype))
    plan = plan._replace(nodes=effort if job.family.shared_size and batch.shared is None else 0)
    plan = plan._replace(sampled=effort >= job.family.samples_from)
    shape = working_shape(batch.values.shape[1:], batch.inputs)
    chunk = _chunk_size(job.family, (len(rows), *shape), most)
    brief = len(batch.values) == 1 and is_brief(job.family, shape, most)
    family, closed = job.family, "filter" in job.family.engines and not plan.nodes
    many_short = len(batch.values) >= _FEWEST_TO_SHARE_CALLS and shape[0] <= LONGEST_TABLE
    looped = many_short and family.has_halves and not (table or plan.sampled) and on_cpu()
    chunk = _ROWS_A_CALL if looped else chunk
    in_turn = closed and most > 1 and shape[0] <= LONGEST_TABLE and on_cpu()

    def work(start: int) -> Finished:
        count = min(chunk, len(rows) - start)
        picked = start + np.minimum(np.arange(chunk), count - 1)
        given = family, batch.take(rows[picked]), job.prior.as_numbers()
        with jax.enable_x64(True):
            if table and not plan.sampled:
                goal = _SAFETY * family.tolerance
                results = table(rows[start]).solve(job.prior.as_numbers(), plan, goal)
            elif in_turn:
                problems = _pose_chunk(*given, plan, brief=brief)
                results = _solver_in_turn(shape[0], cast(Hashable, plan))(family, problems)
            else:
                own = jax.tree.map(operator.itemgetter(picked), focus)
                numbers = np.int64(effort), np.uint32(job.seed)
                used = np.int64(count) if looped else None
                results = _solve_chunk(*given, *numbers, own, used, plan, brief=brief)
            on_host = jax.tree.map(lambda part: np.asarray(part)[:count], results)
        return Finished(rows[start : start + count], *on_host)

    return on_all_devices(work, range(0, len(rows), chunk))


def solve_rows(job: Job, batch: Rows) -> Iterator[Finished]:
    """Every row exactly once, when its counts are all followed and its error is small enough."""
    family, size = job.family, batch.values.shape[1]
    batch = batch._replace(tied=ties(batch.times) if family.uses_times else None)
    ceiling = most = max(job.prior.most_changes(size), 1)
    if 1 < ceiling < _FIRST_COUNT_LIMIT and len(batch.values) < WORTH_COMPILING:
        most = max(4, 1 << (ceiling - 1).bit_length())
    elif job.prior.is_open and ceiling > 2 * _FIRST_COUNT_LIMIT:
        most = _FIRST_COUNT_LIMIT
    rows, efforts = np.arange(len(batch.values)), list(family.efforts(size))
    focus = first_focus(np.broadcast_to(batch.lengths, rows.shape)) if family.adapts_nodes else None
    table = None
    if family.has_halves and most > 1 and on_cpu():
        own = [effort for effort in efforts if effort < family.samples_from]
        del efforts[1 : len(own)]
        # A lone series keeps its table for a pass that follows more counts.
        table = functools.lru_cache(int(len(rows) == 1))(
            lambda at: HalvedTable(family, Series._make(batch.take(at)), job.seed, own)
        )

    while True:
        unfinished: list[tuple[np.ndarray, Tree]] = []
        needed, any_rough = 0, False
        for done in _run_pass(job, batch, rows, focus, efforts[0], most, table):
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
        if needed > most and family.shared_size:
            focus = None  # it was fitted to too few changes
        elif any_rough and not (table and needed > most):  # a table puts counts first
            efforts.pop(0)
        if needed > most:
            # The bound is measured against the counts followed so far, so it may ask for too many.
            most = min(1 << (needed - 1).bit_length(), 4 * most, ceiling)
