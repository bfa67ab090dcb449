"""A table of all segments as two estimates that check each other, each on a core of its own.

Where they disagree, only the segments that bear the error are integrated again. The sums over
partitions are a program apart, which serves every such family.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bayesjax._math.shapes import Count, Tree
from bayesjax._runtime.compiling import SizedJit
from bayesjax._runtime.threads import at_once
from bayesjax.changepoint._exact.solve import Plan, Problem, is_valid, prepare, solve_scored
from bayesjax.changepoint._partitions import Solution
from bayesjax.changepoint._prior import PriorNumbers
from bayesjax.families import Family
from bayesjax.families._contract import (
    AllSegments,
    Evidence,
    Integration,
    Prepared,
    Series,
    Windows,
    join_halves,
)

_MOST_MENDED = 256  # segments at a time
_LAST_EFFORT = 27  # beyond the family's own, since it is spent on those segments alone


class _Half(NamedTuple):
    evidence: Evidence
    data: Prepared  # only its offset and length
    valid: Array


@functools.partial(SizedJit, static_argnames="dtype")
def _estimate(
    family: Family,
    series: Series,
    settings: tuple[Array, Array, Count],
    focus: tuple[Windows, Array],
    half: Array,
    dtype: DTypeLike,
) -> _Half:
    (effort, seed, min_size), (windows, only) = settings, focus
    key, data = jax.random.fold_in(jax.random.key(seed), effort), prepare(family, series, dtype)
    integration = Integration(effort, key, windows, min_size, half=half, only_focus=only)
    evidence = family.evidence(data, AllSegments(len(series.values)), integration)
    brief = data._replace(points=None, prior=None, units=None)
    return _Half(evidence, brief, is_valid(family, series))


@functools.partial(SizedJit, static_argnames="plan")
def _solve(one: _Half, other: _Half, prior: PriorNumbers, plan: Plan) -> tuple[Solution, Tree]:
    log_weights = prior.log_weights(one.data.length, plan.ceiling).astype(plan.dtype)
    problem = Problem(one.data, one.valid, one.data.length, prior.min_size, log_weights)
    segments = AllSegments(len(one.evidence.log_value) - 1)
    evidence = join_halves(one.evidence, other.evidence)
    return solve_scored(problem, segments, evidence, plan, with_focus=True, roughest=_MOST_MENDED)


def _mended(old: _Half, new: _Half, windows: Windows) -> _Half:
    log_value = np.array(old.evidence.log_value)
    log_value[*windows] = np.asarray(new.evidence.log_value)[*windows]
    least_error = np.maximum(*jax.device_get((old.evidence.error, new.evidence.error)))
    return old._replace(evidence=Evidence(*jax.device_put((log_value, least_error))))


class HalvedTable:
    """One series' table, which goes through the efforts only as far as its error needs."""

    def __init__(self, family: Family, series: Series, seed: int, efforts: Sequence[int]) -> None:
        self._family, self._series, self._seed = family, series, np.uint32(seed)
        self._efforts = [*efforts, _LAST_EFFORT]
        self._halves: Sequence[_Half] = ()

    def _refine(self, windows: Windows, min_size: Count, dtype: DTypeLike, only: bool) -> None:
        settings = np.int64(self._efforts.pop(0)), self._seed, min_size

        def estimate(half: int) -> _Half:
            new = _estimate(self._family, self._series, settings, (windows, only), half, dtype)
            if only:
                return _mended(self._halves[half], new, windows[:, windows[1] > 0])
            return jax.block_until_ready(new)

        self._halves = at_once(lambda: estimate(0), lambda: estimate(1))

    def solve(self, prior: PriorNumbers, plan: Plan, goal: float) -> tuple[Solution, Tree]:
        """As a chunk of one. If more counts must be followed it stops, and can be called again."""
        if not self._halves:
            self._refine(np.zeros((2, _MOST_MENDED), np.int32), prior.min_size, plan.dtype, False)
        before = None
        while True:
            solution, lattice = _solve(*self._halves, prior, plan)
            solution = jax.device_get(solution)
            (focus, windows, shares), error = solution.focus, solution.integration_error
            # A step larger than the last estimate shows by how much these estimates fall short.
            doubt = np.ones_like(error)
            if before is not None:
                step = abs(solution.log_evidence - before.log_evidence)
                doubt = np.fmax(doubt, step / max(before.integration_error, goal))
            aim = goal / doubt
            if not (error > aim and self._efforts) or solution.changes_needed > plan.most:
                found = solution._replace(focus=focus, integration_error=error * doubt), lattice
                return jax.tree.map(lambda part: np.asarray(part)[None], found)
            left = error**2 - np.cumsum(shares)
            few = left[-1] < aim**2 / 2 or self._efforts[0] == _LAST_EFFORT
            wanted = left + shares > (aim / 4) ** 2
            self._refine(windows * wanted, prior.min_size, plan.dtype, bool(few))
            before = solution
