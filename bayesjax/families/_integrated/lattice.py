"""Nested cells over a location, a scale and perhaps a shape, each as wide as a posterior.

A segment of m points knows its parameters to about 1 / √m, and its location in proportion to its
scale. So the trapezoid rule needs no fitting: the cells of each level are half as wide as those of
the last, and serve segments four times as long. The coarsest lie in rows of equal scale, near the
data.
"""

import math
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from bayesjax._math.numerics import cast_floats, positive_log
from bayesjax.families._contract.node_blocks import AtRows
from bayesjax.families._integrated.densities import Densities

_CELL = 3.2  # in posterior standard deviations; it holds two nodes along each axis
_ROWS = 96
_USUAL_SHAPES = 4  # under the default prior these cells reach a shape of ±1.7
_PRIOR_REACH = 60.0  # in the prior's widths
_TO_A_BOUND = 16.0  # the same, where the data may press a scale against a bound of its prior
_PRIOR_CELL = 3.0  # in arcsinh of the location, which resolves its prior when the scale is large


class Cells(NamedTuple):
    corners: Float[Array, "cells axes"]  # the lowest
    steps: Float[Array, " cells"]  # the width in location of the coarsest cell that holds each


def level_count(size: int) -> int:
    return max(math.ceil(math.log2(size) / 2), 1)


def longest(level: Array | int) -> Array:
    """The most points in a segment that a level resolves."""
    return 4 << 2 * jnp.asarray(level)


def at_nodes(model: Densities, standard: dict[str, Array]) -> AtRows:
    observed, z = model.data.points
    standard = cast_floats(standard, z.dtype)

    def at_rows(rows: Array) -> Array:
        densities = model.family.quick_log_density(z[rows, None], **standard)
        densities = densities.astype(jnp.float32)
        densities = jnp.where(jnp.isnan(densities), -jnp.inf, densities)
        return jnp.where(observed[rows, None], densities, 0)

    return at_rows


def _asinh(x: Array) -> Array:
    size = jnp.minimum(jnp.abs(x), math.sqrt(jnp.finfo(x.dtype).max) / 2)
    return jnp.sign(x) * positive_log(size + jnp.sqrt(1 + size**2))


class Axis(NamedTuple):
    """One parameter, between its standardised value and its coordinate in `Densities`."""

    transform: Any
    origin: Array
    unit: Array
    centre: Array
    width: Array

    def value(self, free: Array | float) -> Array:
        return (self.transform(self.centre + self.width * free) - self.origin) / self.unit

    def free(self, value: Array | float) -> Array:
        """NaN outside the prior's support."""
        return (self.transform.inv(self.origin + self.unit * value) - self.centre) / self.width


class Lattice:
    """The first axis is the location, warped; the others are those of `Densities`."""

    def __init__(self, model: Densities) -> None:
        from numpyro.distributions.transforms import biject_to

        family, self.model = model.family, model
        units = family.prior_units(model.data)
        self.axes = []
        for at, (name, prior) in enumerate(family.parameter_priors(model.data).items()):
            origin, unit = units.get(name, (0, 1))
            extent = model.centre[at], model.scale[at]
            self.axes.append(Axis(biject_to(prior.support), origin, unit, *extent))
        self.dimensions = len(self.axes)
        loc, *_ = self.axes
        self._middle, self._width = loc.value(0.0), 0.75 * abs(loc.value(1.0) - loc.value(-1.0))
        # What one point leaves unknown of each coordinate, where the prior leaves 1.
        spreads = family.unit_spreads()
        self._loc_spread = spreads[0]
        slopes = [model.scale[1]]
        slopes += [abs(axis.value(0.5) - axis.value(-0.5)) for axis in self.axes[2:]]
        self._spreads = jnp.array(spreads[1:]) / jnp.array(slopes)

    def _wanted(self, points: Array | int) -> Array:
        return _CELL * lax.rsqrt(1 + points / self._spreads**2)

    def sides(self, level: Array | int) -> Float[Array, " axes"]:
        """An axis that the prior holds tighter than the data do is not halved."""
        # The locations' spacing is fixed in a row, so its scales must lie close together.
        coarsest = self._wanted(4).at[0].set(self._wanted(16)[0])
        halvings = jnp.ceil(jnp.log2(coarsest / self._wanted(longest(level))) - 0.25)
        return jnp.hstack([0.5**level, coarsest * 0.5 ** jnp.clip(halvings, 0, level)])

    def coarseness(self, level: Array, points: Array) -> Array:
        """The square of a cell's width in the posterior of so many points; 1 is just right."""
        by_axis = (self.sides(level)[1:] / self._wanted(points[:, None])) ** 2
        return jnp.maximum(points / longest(level), by_axis.max(axis=1))

    def _warp(self, loc: Array, step: Array) -> Array:
        gap = loc - self._middle
        return gap / step + _asinh(gap / self._width) / _PRIOR_CELL

    def _slope(self, gap: Array, step: Array) -> Array:
        return 1 / (1 / step + 1 / (_PRIOR_CELL * jnp.hypot(gap, self._width)))

    def locations(self, warped: Array, steps: Array) -> tuple[Array, Array]:
        """The inverse of the warp, and its slope. Newton's method falls to it from above."""
        ratio, target = self._width / steps, jnp.abs(warped)
        angle = jnp.minimum(target * _PRIOR_CELL, _asinh(target / ratio))
        for _ in range(5):
            growth = jnp.exp(angle)
            sinh, cosh = (growth - 1 / growth) / 2, (growth + 1 / growth) / 2
            angle -= (ratio * sinh + angle / _PRIOR_CELL - target) / (
                ratio * cosh + 1 / _PRIOR_CELL
            )
        gap = jnp.sign(warped) * self._width * jnp.sinh(angle)
        slopes = self._slope(gap, steps)
        gap -= (self._warp(gap + self._middle, steps) - warped) * slopes
        return self._middle + gap, slopes

    def weigh(self, loc: Array, slopes: Array, others: Array) -> tuple[Array, Array]:
        """Nodes for `Densities`, and the log of their volume for each unit of the lattice's."""
        free, stretch = jax.jvp(self.axes[0].free, (loc,), (slopes,))
        inside = jnp.isfinite(free) & (stretch != 0) & jnp.isfinite(stretch)
        log_volumes = jnp.where(inside, positive_log(jnp.abs(stretch)), -jnp.inf)
        return jnp.column_stack([jnp.where(inside, free, 0), others]), log_volumes

    def standard(self, loc: Array, others: Array) -> OrderedDict[str, Array]:
        values = [loc, *map(Axis.value, self.axes[1:], others.T)]
        return OrderedDict(zip(("loc", "scale", "shape"), values, strict=False))

    def roots(self, fewest: Array, thorough: Array) -> tuple[Array, Callable[[Array], Cells]]:
        """The count of the coarsest cells, and those at any indices. The widest come first."""
        observed, z = self.model.data.points
        sides, scale = self.sides(0), self.axes[1]
        z, gaps = _sorted_with_gaps(z.astype(sides.dtype), observed)
        # A short run of points is seldom far tighter than a point is to its nearer neighbour.
        gaps = jnp.where(fewest < 3, 0, jnp.minimum(gaps, scale.value(0.0))) / 8
        held = jnp.isfinite(z)
        span = jnp.max(jnp.where(held, jnp.abs(z - self._middle) + jnp.abs(z), 0))
        least = jnp.minimum(0.1 / held.sum(), jnp.min(jnp.where(held & (gaps > 0), gaps, 1)))
        top = jnp.clip(
            jnp.nan_to_num(scale.free(jnp.exp(10 / (fewest + 1)) * (1 + span)), nan=_TO_A_BOUND),
            3,
            _PRIOR_REACH,
        )
        bottom = jnp.clip(jnp.nan_to_num(scale.free(least), nan=-_TO_A_BOUND), -_PRIOR_REACH, -3)
        bottom = jnp.maximum(bottom, jnp.minimum(top - _ROWS * sides[1], -8))
        floors = (jnp.floor(bottom / sides[1]) + jnp.arange(_ROWS)[::-1]) * sides[1]

        scales = scale.value(floors + sides[1] / 2)[:, None]
        steps = _CELL / 2 * self._loc_spread * scale.value(floors + sides[1] / 4)
        reach = (2 + 6 / fewest) * scales
        near = held & (gaps <= scales) & (floors < top)[:, None]
        lows, highs = (jnp.floor(self._warp(z + side * reach, steps[:, None])) for side in (-1, 1))
        near &= jnp.isfinite(lows + highs)
        covered = lax.cummax(jnp.where(near, highs, -jnp.inf), axis=1)
        covered = jnp.pad(covered[:, :-1], ((0, 0), (1, 0)), constant_values=-jnp.inf)
        counts = jnp.where(near, jnp.clip(highs - jnp.maximum(lows - 1, covered), 0, 256), 0)
        ends = jnp.cumsum(counts.astype(jnp.int32))
        shapes = self._first_shapes(sides)
        usual = getattr(self.model.family, "shape", True) is None
        tried = jnp.where(thorough, len(shapes), _USUAL_SHAPES if usual else len(shapes)).astype(
            int
        )

        def cells(indices: Int[Array, " cells"]) -> Cells:
            pair, shape = jnp.divmod(indices, tried)
            owner = jnp.minimum(jnp.searchsorted(ends, pair, side="right"), len(ends) - 1)
            warped, row = highs.ravel()[owner] - (ends[owner] - 1 - pair), owner // len(z)
            return Cells(jnp.column_stack([warped, floors[row], shapes[shape]]), steps[row])

        return ends[-1] * tried, cells

    def _first_shapes(self, sides: Array) -> Float[Array, "cells axes-2"]:
        """Those nearest to the prior's centre come first."""
        if self.dimensions == 2:
            return jnp.zeros((1, 0))
        # No cell straddles a shape of 0, where the support turns round.
        zero = jnp.nan_to_num(self.axes[2].free(0.0), nan=0, posinf=0, neginf=0)
        first = zero - jnp.round(zero / sides[2]) * sides[2]
        return (first + jnp.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) * sides[2])[:, None]


def _sorted_with_gaps(z: Array, observed: Array) -> tuple[Array, Array]:
    """The values in order, then inf, each with its distance to its nearer neighbour in time."""
    packed = jnp.argsort(~observed, stable=True)
    z = jnp.where(observed, z, jnp.inf)[packed]
    steps = jnp.nan_to_num(jnp.abs(jnp.diff(z, prepend=jnp.inf, append=jnp.inf)), nan=jnp.inf)
    return lax.sort_key_val(z, jnp.minimum(steps[:-1], steps[1:]))
