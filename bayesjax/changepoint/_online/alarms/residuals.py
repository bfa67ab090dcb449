"""Recursive residuals (Brown, Durbin and Evans, 1975), winsorised, with their running moments.

Each is the error of a least-squares fit to the earlier points. While nothing changes they are
uncorrelated and have one variance, whatever the terms, so their sums are martingales.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._math.numerics import positive_log, ratio

UNCLIPPED = 5  # the first residuals, which have no scale to be judged by
CLIP = 2.5  # in standard deviations of the winsorised residuals
_ROUNDING = 1e-12


class Fit(NamedTuple):
    """The top rows of the QR factor of [terms, values, other columns]."""

    terms: Float[Array, "terms terms"]
    values: Float[Array, "terms series"]
    others: Float[Array, "terms directions starts"]


class Moments(NamedTuple):
    """Means over the run so far, an entry a series. They are stacked, to be stored as one."""

    points: Float[Array, " series"]  # their count
    square: Float[Array, " series"]  # of the winsorised residual
    cube: Float[Array, " series"]
    size: Float[Array, " series"]  # trials or exposure
    size_square: Float[Array, " series"]
    size_by_square: Float[Array, " series"]
    moved: Float[Array, " series"]  # whether the value differed from the last
    log_move: Float[Array, " series"]  # by how much, or 0
    last: Float[Array, " series"]  # not a mean: the last value

    @property
    def sparse(self) -> Array:
        return self.moved < 0.5

    def variance(self, size: Array) -> Array:
        """Overdispersed counts vary more, for each unit of size, the larger their size is."""
        slope = ratio(
            self.size_by_square - self.size * self.square,
            self.size_square - (1 - 1e-6) * self.size**2,
        )
        return self.square + slope.clip(0, ratio(self.square, self.size)) * (size - self.size)


class Residuals(NamedTuple):
    usable: Bool[Array, ""]  # false while the points so far leave this one's fit open
    raw: Float[Array, " series"]
    clipped: Float[Array, " series"]
    limit: Float[Array, " series"]
    variance: Float[Array, " series"]
    cube: Float[Array, " series"]
    sparse: Bool[Array, " series"]  # whether most values repeat the last
    others: Float[Array, "directions starts"]  # the other columns' residuals


def no_fit(terms: int, series: int, starts: int) -> tuple[Fit, np.ndarray]:
    shapes = (terms, terms), (terms, series), (terms, terms, starts)
    return Fit._make(map(np.zeros, shapes)), np.zeros((len(Moments._fields), series))


def _rotate_in(fit: Fit, row: Fit) -> tuple[Fit, Fit, Array, Array]:
    """Givens rotations. Gives the factor and what is left of the row, then both for a column of
    zeros with a 1 in the row. Collinear terms need no care, and no term's units matter."""

    def rotate(left: tuple[Fit, Array], numbered: tuple[Array, Fit]) -> tuple[tuple, tuple]:
        (row, one), (at, own) = left, numbered
        pivot, entry = own.terms[at], row.terms[at]
        length = jnp.hypot(pivot, entry)
        cos, sin = ratio(pivot, length, 1.0), ratio(entry, length)
        kept = jax.tree.map(lambda a, b: cos * a + sin * b, own, row)
        row = jax.tree.map(lambda a, b: cos * b - sin * a, own, row)
        return (row, cos * one), (kept, sin * one)

    count = len(fit.terms)
    (row, one), (fit, gains) = jax.lax.scan(
        rotate, (row, jnp.ones(())), (jnp.arange(count), fit), unroll=count == 1
    )
    return fit, row, gains, one


def _limit(before: Moments, moves: Moments, size: Array) -> Array:
    """Where most values repeat the last, as flags and dry days do, the rest are no outliers."""
    usual = CLIP * (1 + 3 / jnp.maximum(before.points, 1)) * jnp.sqrt(before.variance(size))
    move = jnp.exp(ratio(moves.log_move, moves.moved)) * (moves.moved > 0)
    limit = jnp.where(moves.sparse, jnp.maximum(usual, 2 * move), usual)
    return jnp.where(before.points < UNCLIPPED, jnp.inf, limit)


def next_residuals(
    fit: Fit, stacked: Array, point: Fit, size: Array, least_limit: Array, least_spread: Array
) -> tuple[Fit, Array, Residuals]:
    """Add a point whose variance is in proportion to 1 / size. An outlier is moved in first."""
    before, weight = Moments(*stacked), jnp.sqrt(size)
    row = jax.tree.map(lambda part: weight * part, point)
    # The value goes in afterwards, so that a huge one leaves no rounding behind.
    fit, left, gains, shrink = _rotate_in(fit, row._replace(values=0 * row.values))
    raw, usable = left.values + shrink * row.values, (shrink > 0) & (size > 0)

    move = jnp.abs(point.values - before.last) * weight
    share = usable / (before.points + 1)

    def updated(moments: Moments, **new: Array) -> Moments:
        old = {name: getattr(moments, name) for name in new}
        return moments._replace(**{name: x + share * (new[name] - x) for name, x in old.items()})

    after = updated(before, moved=move > 0, log_move=positive_log(jnp.where(move > 0, move, 1)))
    rounding = _ROUNDING * jnp.abs(left.values)
    limit = jnp.maximum(_limit(before, after, size), least_limit) + rounding
    clipped = raw.clip(-limit, limit)
    value = jnp.where(clipped == raw, row.values, ratio(clipped - left.values, shrink))
    after = updated(
        after,
        square=clipped**2,
        cube=clipped**3,
        size=size,
        size_square=size**2,
        size_by_square=size * clipped**2,
    )._replace(points=before.points + usable, last=point.values)
    variance = jnp.maximum(after.variance(size), least_spread**2) + rounding**2
    return (
        fit._replace(values=fit.values + gains[:, None] * value),
        jnp.stack(after),
        Residuals(usable, raw, clipped, limit, variance, after.cube, after.sparse, left.others),
    )
