"""The generalised extreme-value (GEV) and generalised Pareto (GPD) distributions.

Both are functions of u = log(1 + ξz) / ξ with z = (x - loc) / scale. `shape` is ξ, positive for a
heavy tail; SciPy's `genextreme` uses c = -ξ. A scale that is not positive gives NaN.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesjax._math.numerics import as_floats, expm1_ratio, log1p_ratio
from bayesjax._math.shapes import RandomKey


class _Reduced(NamedTuple):
    """u and its companions, replaced by harmless values wherever the density is 0."""

    u: Array
    shape: Array
    log_scale: Array
    below: Array
    above: Array
    undefined: Array

    def select(self, inside: Array, *, below: float, above: float) -> Array:
        value = jnp.where(self.below, below, jnp.where(self.above, above, inside))
        return jnp.where(self.undefined, jnp.nan, value)


def _reduce(
    x: ArrayLike, loc: ArrayLike, scale: ArrayLike, shape: ArrayLike, *, pareto: bool
) -> _Reduced:
    return _reduce_floats(*as_floats(x, loc, scale, shape), pareto)


@functools.partial(jax.jit, static_argnames="pareto")
def _reduce_floats(x: Array, loc: Array, scale: Array, shape: Array, pareto: bool) -> _Reduced:
    undefined = jnp.isnan(x - loc) | ~(scale > 0) | jnp.isnan(shape)
    scale = jnp.where(undefined, 1.0, scale)
    shape = jnp.where(undefined, 0.0, shape)
    raw = (x - loc) / scale
    inside = ~undefined & jnp.isfinite(raw) & (shape * raw > -1)
    # Masking the input, not only the output, keeps NaN out of the gradient.
    z = jnp.where(inside, x - loc, 0.0) / scale
    u = z * log1p_ratio(shape * z)
    # Below this the GEV's exp(-u), or its gradient, overflows.
    lowest = 0.0 if pareto else -0.9 * math.log(jnp.finfo(u.dtype).max)
    inside &= u >= lowest
    return _Reduced(
        u=jnp.where(inside, u, 0.0),
        shape=shape,
        log_scale=jnp.log(scale),
        below=~inside & (raw < 0),
        above=~inside & (raw > 0),
        undefined=undefined,
    )


@jax.jit
def _expand(u: Array, loc: Array, scale: Array, shape: Array) -> Array:
    """Invert the reduction; an infinite u maps to an end of the support."""
    infinite = jnp.isinf(u)
    finite_u = jnp.where(infinite, 0.0, u)
    z = finite_u * expm1_ratio(shape * finite_u)
    bounded = infinite & (shape * jnp.sign(u) < 0)
    z = jnp.where(bounded, -1 / jnp.where(bounded, shape, 1.0), z)
    value = jnp.where(infinite & ~bounded, u, loc + scale * z)
    return jnp.where(scale > 0, value, jnp.nan)


def gev_logpdf(x: ArrayLike, loc: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """Log-density, -log(scale) - (1 + ξ)u - exp(-u), and -inf outside the support.

    >>> round(float(gev_logpdf(1.0, 0.0, 1.0, 0.0)), 5)
    -1.36788
    """
    r = _reduce(x, loc, scale, shape, pareto=False)
    inside = -r.log_scale - (1 + r.shape) * r.u - jnp.exp(-r.u)
    return r.select(inside, below=-jnp.inf, above=-jnp.inf)


def gev_cdf(x: ArrayLike, loc: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """P(X <= x) = exp(-exp(-u))."""
    r = _reduce(x, loc, scale, shape, pareto=False)
    return r.select(jnp.exp(-jnp.exp(-r.u)), below=0.0, above=1.0)


def gev_quantile(p: ArrayLike, loc: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """The x with P(X <= x) = p.

    >>> round(float(gev_quantile(0.99, 0.0, 1.0, 0.2)), 3)
    7.547
    """
    p, loc, scale, shape = as_floats(p, loc, scale, shape)
    return _expand(-jnp.log(-jnp.log(p)), loc, scale, shape)


def gev_sample(
    key: RandomKey,
    loc: ArrayLike,
    scale: ArrayLike,
    shape: ArrayLike,
    *,
    sample_shape: tuple[int, ...] = (),
) -> Array:
    """Draws of shape `sample_shape` + the parameters' shape, differentiable in the parameters."""
    loc, scale, shape = as_floats(loc, scale, shape)
    return _expand(
        jax.random.gumbel(key, (*sample_shape, *loc.shape), loc.dtype), loc, scale, shape
    )


def gpd_logpdf(x: ArrayLike, loc: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """Log-density, -log(scale) - (1 + ξ)u for x >= loc, and -inf outside the support."""
    r = _reduce(x, loc, scale, shape, pareto=True)
    return r.select(-r.log_scale - (1 + r.shape) * r.u, below=-jnp.inf, above=-jnp.inf)


def gpd_cdf(x: ArrayLike, loc: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """P(X <= x) = 1 - exp(-u)."""
    r = _reduce(x, loc, scale, shape, pareto=True)
    return r.select(-jnp.expm1(-r.u), below=0.0, above=1.0)


def gpd_quantile(p: ArrayLike, loc: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """The x with P(X <= x) = p."""
    p, loc, scale, shape = as_floats(p, loc, scale, shape)
    return jnp.where(p < 0, jnp.nan, _expand(-jnp.log1p(-p), loc, scale, shape))


def gpd_sample(
    key: RandomKey,
    loc: ArrayLike,
    scale: ArrayLike,
    shape: ArrayLike,
    *,
    sample_shape: tuple[int, ...] = (),
) -> Array:
    """Draws of shape `sample_shape` + the parameters' shape, differentiable in the parameters."""
    loc, scale, shape = as_floats(loc, scale, shape)
    u = jax.random.exponential(key, (*sample_shape, *loc.shape), loc.dtype)
    return _expand(u, loc, scale, shape)
