"""The Kalman filter and smoother, for many models at once.

The costly half, the covariances, depends on the times alone. So `gains` runs once for all the
series that share their times, and each series then takes passes that are linear in the state.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from bayesjax._runtime.loops import row, with_row
from bayesjax.trend._core.structural.dynamics import (
    DRIFT,
    LEVEL,
    MEMORY,
    SLOPE,
    TREND,
    ByPoint,
    Dynamics,
    Either,
    Terms,
    Transition,
    added_covariance,
    at,
    first_variances,
    transition,
)

# The ways in which a shock enters at a point: that value alone, the level, and the drift from the
# point before or from halfway there.
WAYS = 4
OUTLIER, JUMP, TURN, LATE_TURN = range(WAYS)
_WORTH_A_LOOP = 16
_OBSERVED = np.isin(np.arange(TREND), [LEVEL, MEMORY])[:, None]


class Rows(NamedTuple):
    """The observed points come first, then padding of zeros."""

    gaps: Float[Either, " points"]  # since the point before
    design: Float[Either, "points terms"]
    length: Int[Either, ""]


class Steps(NamedTuple):
    move: Transition  # each field is by point
    weight: ByPoint  # one over the sd of the point, given those before it
    trend_gain: Float[Array, "points 4 models"]
    terms_gain: Float[Array, "points terms models"]


class Gains(NamedTuple):
    dynamics: Dynamics
    terms: Terms
    steps: Steps
    log_volume: Float[Array, " models"]  # half the log determinant of the values' covariance
    cov: Float[Array, "states states models"]  # of the trend and the terms, at the last point
    information: Float[Array, "points ways models"]  # about a shock's size


class _Blocks(NamedTuple):
    trend: Float[Array, "4 4 models"]
    cross: Float[Array, "4 terms models"]
    terms: Float[Array, "terms terms models"]


def _diagonal(x: Array) -> Array:
    return jnp.where(np.eye(len(x), dtype=bool)[..., None], x, 0)


def _weighted_sum(weights: Array, x: Array) -> Array:
    """Along the first axis. On a CPU, a reduction there would not run on whole vectors."""
    weights = weights.reshape(len(x), *[1] * (x.ndim - weights.ndim), *weights.shape[1:])
    if 0 < len(x) <= TREND:
        return functools.reduce(jnp.add, jnp.unstack(weights * x))
    if x.ndim < 3 or min(x.shape[:2]) < _WORTH_A_LOOP:
        return jnp.sum(weights * x, axis=0)
    return jax.lax.fori_loop(
        0, len(x), lambda at, total: total + row(weights, at) * row(x, at), jnp.zeros_like(x[0])
    )


def _observe(trend: Array, terms: Array, design: Array) -> Array:
    return trend[LEVEL] + trend[MEMORY] + _weighted_sum(design, terms)


def _gained(step: Steps, trend: Array, terms: Array) -> Array:
    return _weighted_sum(step.trend_gain, trend) + _weighted_sum(step.terms_gain, terms)


def loop(step: Callable, first: Any, inputs: Any, length: Array, *, reverse: bool = False) -> Any:
    """Like `lax.scan`, over the first `length` rows. The other rows of the output are 0."""
    size = len(jax.tree.leaves(inputs)[0])
    shapes = jax.eval_shape(step, first, row(inputs, 0))[1]
    blank = jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape), leaf.dtype), shapes)

    def body(count: Array, carried: Any) -> Any:
        point = length - 1 - count if reverse else count
        state, output = step(carried[0], row(inputs, point))
        return state, with_row(carried[1], point, output)

    return jax.lax.fori_loop(0, length, body, (first, blank))


def _information(steps: Steps, rows: Rows, like: _Blocks) -> Float[Array, "points ways models"]:
    def unlearn(later: _Blocks, point: tuple[Steps, Array]) -> tuple[_Blocks, tuple]:
        step, design = point[0], point[1][:, None]
        trend = _gained(step, later.trend, later.cross.swapaxes(0, 1))
        terms = _gained(step, later.cross, later.terms)
        own = step.weight**2 + _gained(step, trend, terms)
        trend, terms = trend - own / 2 * _OBSERVED, terms - own / 2 * design
        now = later.trend - _OBSERVED[:, None] * trend - trend[:, None] * _OBSERVED
        back = step.move.transposed
        earlier = _Blocks(
            back(back(now).swapaxes(0, 1)),
            back(later.cross - _OBSERVED[:, None] * terms - trend[:, None] * design),
            later.terms - design[:, None] * terms - terms[:, None] * design,
        )
        return earlier, (own, later.trend[:2, :2])

    none = jax.tree.map(jnp.zeros_like, like)
    first, (own, later) = loop(unlearn, none, (steps, rows.design), rows.length, reverse=True)
    trend = jnp.concatenate([first.trend[None, :2, :2], later[:-1]])
    level, shared, drift = trend[:, LEVEL, LEVEL], trend[:, LEVEL, DRIFT], trend[:, DRIFT, DRIFT]
    gaps = rows.gaps[:, None]
    return jnp.stack([own, level, drift, drift - gaps * shared + gaps**2 / 4 * level], axis=1)


def gains(dynamics: Dynamics, terms: Terms, rows: Rows) -> Gains:
    def learn(before: _Blocks, point: tuple[Transition, Array]) -> tuple[_Blocks, tuple]:
        move, design = point
        cov = _Blocks(
            move.apply(move.apply(before.trend).swapaxes(0, 1)) + added_covariance(dynamics, move),
            move.apply(before.cross),
            before.terms + _diagonal(move.gap * terms.wander),
        )
        trend = _observe(cov.trend, cov.cross.swapaxes(0, 1), design)
        others = _observe(cov.cross, cov.terms, design)
        precision = 1 / (_observe(trend, others, design) + dynamics.noise)
        after = _Blocks(
            cov.trend - trend[:, None] * trend * precision,
            cov.cross - trend[:, None] * others * precision,
            cov.terms - others[:, None] * others * precision,
        )
        return after, (precision, trend, others)

    cross = jnp.zeros((TREND, *terms.variance.shape), terms.variance.dtype)
    first = _Blocks(_diagonal(first_variances(dynamics)), cross, _diagonal(terms.variance))
    moves = transition(dynamics, rows.gaps[:, None])
    last, (precision, *covs) = loop(learn, first, (moves, rows.design), rows.length)
    steps = Steps(moves, jnp.sqrt(precision), *(cov * precision[:, None] for cov in covs))
    blocks = [[last.trend, last.cross], [last.cross.swapaxes(0, 1), last.terms]]
    return Gains(
        dynamics,
        terms,
        steps,
        -jnp.log(jnp.where(precision == 0, 1, precision)).sum(axis=0) / 2,
        jnp.concatenate([jnp.concatenate(pair, axis=1) for pair in blocks]),
        _information(steps, rows, last),
    )


class Filtered(NamedTuple):
    """Linear in the values."""

    errors: ByPoint  # of each point given those before it, in its own sd
    slopes: ByPoint  # as known at the point before
    state: Float[Array, "states models"]  # at the last point


def run_filter(steps: Steps, rows: Rows, values: ByPoint) -> Filtered:
    def learn(state: tuple[Array, Array], point: tuple) -> tuple[tuple, tuple]:
        (before, terms), (step, design, value) = state, point
        trend = step.move.apply(before)
        error = value - _observe(trend, terms, design)
        after = (trend + step.trend_gain * error, terms + step.terms_gain * error)
        return after, (error, before[DRIFT] + before[SLOPE])

    first = (jnp.zeros_like(steps.trend_gain[0]), jnp.zeros_like(steps.terms_gain[0]))
    last, (errors, slopes) = loop(learn, first, (steps, rows.design, values), rows.length)
    return Filtered(errors * steps.weight, slopes, jnp.concatenate(last))


class Scores(NamedTuple):
    """The log likelihood's slope in a shift of one value, and of the state at its point."""

    value: Float[Array, " models"]
    trend: Float[Array, "4 models"]
    terms: Float[Array, "terms models"]


def run_smoother(
    steps: Steps, rows: Rows, errors: ByPoint, keep: Callable[[Scores], Any] = lambda all_: all_
) -> Any:
    """What `keep` makes of each point's scores."""

    def unlearn(later: tuple[Array, Array], point: tuple) -> tuple[tuple, Any]:
        step, design, error = point
        own = error * step.weight - _gained(step, *later)
        trend = later[0] + at(LEVEL, own) + at(MEMORY, own)
        terms = later[1] + design[:, None] * own
        return (step.move.transposed(trend), terms), keep(Scores(own, trend, terms))

    none = (jnp.zeros_like(steps.trend_gain[0]), jnp.zeros_like(steps.terms_gain[0]))
    return loop(unlearn, none, (steps, rows.design, errors), rows.length, reverse=True)[1]


def shock_scores(steps: Steps, rows: Rows, errors: ByPoint) -> Float[Array, "points ways models"]:
    """One backward pass scores a shock of each way at every point."""
    value, level, drift = run_smoother(
        steps, rows, errors, lambda scores: (scores.value, *scores.trend[:2])
    )
    gaps = rows.gaps[:, None]
    return jnp.stack([value, level, drift + gaps * level, drift + gaps / 2 * level], axis=1)
