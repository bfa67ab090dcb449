"""Coordinates in which to explore a posterior. Pure JAX.

A GEV variate is a monotone function of a standard Gumbel variate u. The *anchored* coordinates
replace loc and scale by the u of the smallest point and the log of the span in u up to the
largest. Every such pair puts all the data inside the support, so there is no wall to hit, and
the posterior is close to normal. The *plain* coordinates are loc, log scale and shape.

Of ranges, the anchors are the lowest upper end and the highest lower end: the support must reach
those two, and need reach no further.
"""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from bayesjax._math.numerics import expm1_ratio, positive_log
from bayesjax._math.scaling import masked_median
from bayesjax.extremes._core.model import Model, Parameters
from bayesjax.extremes._core.priors import Fixed, Prior, Tabulated, shape_bounds, shape_prior

Free: TypeAlias = Float[Array, " free *draws"]

_BEND = 3.0
_SOFTNESS = 0.15  # of the corners where ξ is squeezed into its prior's bounds


def _ends(model: Model, move: Callable[[Array], Array], axes: int = 0) -> tuple[Array, Array]:
    """The two anchors, once the data have been moved. `axes` counts those of the draws."""

    def reach(ends: Array, absent: float) -> Array:
        known = (model.observed & jnp.isfinite(ends)).reshape(-1, *[1] * axes)
        return jnp.where(known, move(jnp.where(known, ends.reshape(known.shape), 0)), absent)

    lower, upper = (model.z, model.z) if model.ranges is None else model.ranges[:2]
    return reach(upper, jnp.inf).min(0), reach(lower, -jnp.inf).max(0)


def _from_anchors(model: Model, rows: Array, shape: Array) -> tuple[Array, Array, Array]:
    """loc, log scale and the log Jacobian."""
    layout, lowest, log_span = model.layout, rows[0], rows[1]
    bend = shape * jnp.exp(log_span)
    width = jnp.exp(log_span) * expm1_ratio(bend)
    shift, stretch = model.effects(rows[3:], model.design)
    if layout.pareto:
        high = _ends(model, lambda z: z * jnp.exp(-stretch), shape.ndim)[1]
        return lowest, jnp.log(high / width), bend + log_span - jnp.log(width)

    low, high = _ends(model, lambda z: model.residuals(z, shift, stretch), shape.ndim)
    loc = low - (high - low) / width * lowest * expm1_ratio(-shape * lowest)
    log_width = positive_log(width)
    log_scale = jnp.log(high - low) - log_width - shape * lowest
    log_jacobian = log_scale + bend + log_span - 2 * log_width
    if layout.scale and not layout.fixed_dispersion:
        # Which points are the extreme ones depends on their scales, so anchor the span again.
        low, high = _ends(model, lambda z: (z - shift - loc) * jnp.exp(-stretch), shape.ndim)
        log_scale = jnp.log((high - low) / width - shape * low)
    return loc, log_scale, log_jacobian + jnp.log(high - low) - log_scale


def _shape(prior: Prior, rows: Array, anchored: bool) -> tuple[Array, Array]:
    """ξ, and the log of its slope along its own coordinate."""
    raw, log_slope = rows[2], jnp.zeros_like(rows[2])
    if isinstance(given := shape_prior(prior), Fixed):
        return jnp.full_like(raw, given.value), log_slope
    if anchored and not isinstance(given, Tabulated):
        # The data fix the bend, ξ × span, almost independently of the span. Its tails are long.
        grown = jnp.exp(raw / _BEND)
        raw = _BEND * (grown - 1 / grown) / 2 * jnp.exp(-rows[1])
        log_slope = positive_log((grown + 1 / grown) / 2) - rows[1]
    low, high = shape_bounds(prior)
    shape, softness = raw, jnp.asarray(_SOFTNESS, raw.dtype)
    if low is not None and high is not None:
        softness = jnp.minimum(_SOFTNESS, (high - low) / 2)
        log_slope += jnp.log(-jnp.expm1((low - high) / softness))
    if low is not None:
        shape = low + softness * jax.nn.softplus((raw - low) / softness)
        log_slope += jax.nn.log_sigmoid((raw - low) / softness)
    if high is not None:
        shape -= softness * jax.nn.softplus((raw - high) / softness)
        log_slope += jax.nn.log_sigmoid((high - raw) / softness)
    return shape.astype(raw.dtype), log_slope.astype(raw.dtype)


def to_parameters(model: Model, free: Free, anchored: bool) -> tuple[Parameters, Array]:
    """The standardised parameters at free coordinates, and the log Jacobian of the map."""
    rows = model.layout.with_fixed(free)
    shape, log_slope = _shape(model.prior, rows, anchored)
    loc, log_scale, log_jacobian = (
        _from_anchors(model, rows, shape) if anchored else (rows[0], rows[1], 0.0)
    )
    return jnp.stack([loc, log_scale, shape, *rows[3:]]), log_slope + log_jacobian


def log_posterior(model: Model, free: Free, anchored: bool) -> tuple[Array, Parameters]:
    """The unnormalised log-density of free coordinates, and the parameters there."""
    theta, log_jacobian = to_parameters(model, free, anchored)
    value = log_jacobian + model.log_prior(theta) + model.log_likelihood(theta)
    return jnp.where(jnp.isfinite(value), value, -jnp.inf), theta


def _guess_slopes(model: Model) -> tuple[Array, Array | float]:
    """By least squares; and what a unit of the scale's slopes does to the location."""
    layout, dtype = model.layout, model.z.dtype
    by_loc, by_scale = layout.split(model.design)
    if layout.fixed_dispersion:
        level = jnp.asarray(model.units.centre / model.units.unit, dtype)
        logs = jnp.log1p(jnp.maximum(model.z / level, -0.99))
        return jnp.linalg.solve(by_scale @ by_scale.T, by_scale @ logs), jnp.abs(level)
    slopes = jnp.linalg.solve(by_loc @ by_loc.T, by_loc @ model.z) if layout.loc else model.z[:0]
    return jnp.pad(slopes, (0, len(by_scale))), 0.0


def first_guess(model: Model, anchored: bool) -> tuple[Free, Free]:
    """A rough centre and width of the posterior, for each free coordinate."""
    layout, observed = model.layout, model.observed
    count = (observed if model.ranges is None else model.ranges.counts).sum().astype(model.z.dtype)
    slopes, leverage = _guess_slopes(model)
    effects = model.effects(slopes, model.design)
    low, high = _ends(model, lambda z: model.residuals(z, *effects))
    middle = masked_median(model.residuals(model.z, *effects), observed)

    # Where the smallest, the middle and the largest of `count` standard variates tend to fall.
    top = jnp.log(count) + 0.4
    bottom, centre = -jnp.log(top), 0.37
    if layout.pareto:
        low, bottom, centre = jnp.zeros_like(low), jnp.zeros_like(low), 0.69
    share = jnp.clip((middle - low) / (high - low), 1e-6, 0.99)
    lean = jnp.log((centre - bottom) / (top - centre) * (1 - share) / share)
    shape = jnp.clip(1.5 * lean / (top - bottom), -1, 2)
    shape = jnp.clip(shape, *shape_bounds(model.prior)).astype(count.dtype)
    bend, points = (
        _BEND * jnp.arcsinh(shape * (top - bottom) / _BEND),
        observed.sum().astype(count.dtype),
    )
    widths: list[ArrayLike] = [1.3, 0.9, 5.0 if anchored else 1.0]
    if isinstance(given := shape_prior(model.prior), Tabulated):
        bend, widths[2] = jnp.asarray(given.centre, count.dtype), given.spread * points**0.5
    centres = jnp.stack([bottom, jnp.log(top - bottom), bend, *slopes])
    theta = to_parameters(model, layout.only_free(centres), True)[0]
    size = jnp.exp(theta[1])
    if not anchored:
        centres, widths[:2] = theta, [size, 1.0]
    widths += [size] * len(layout.loc) + [size / (size + leverage)] * len(layout.scale)
    return layout.only_free(centres), layout.only_free(jnp.array(widths, count.dtype)) / points**0.5
