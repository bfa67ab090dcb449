"""The noncentral t distribution: (Z + noncentrality) / sqrt(chi-square(df) / df).

Degrees of freedom that are not positive give NaN.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesjax._math.numerics import (
    as_floats,
    cast_floats,
    logsumexp,
    polynomial,
    stirling_remainder,
)
from bayesjax._math.shapes import RandomKey

_Search = tuple[Array, Array, Array, Array, Array]  # angle, its bracket, still moving, steps


def _density_rule() -> tuple[np.ndarray, np.ndarray]:
    """Trapezoid nodes in units of the peak's width, stretched over its slow left tail."""
    t, step = np.linspace(-5.0, 5.2, 32, retstep=True)
    stretch, length = 0.73, 1.38
    return t - stretch * np.expm1(-t / length), step * (1 + stretch / length * np.exp(-t / length))


def _tail_rule() -> tuple[np.ndarray, np.ndarray]:
    """Double-exponential nodes and log-weights for a decaying integrand on (0, inf)."""
    t, step = np.linspace(-3.4, 6.0, 72, retstep=True)
    nodes = np.exp(t - np.exp(-t))
    return nodes, np.log(step * nodes * (1 + np.exp(-t)))


def _expm1(s: Array) -> Array:
    # Twice as fast as jnp.expm1, and this is the inner loop.
    series = s * polynomial(s, [1 / math.factorial(k + 1) for k in range(7)])
    return jnp.where(jnp.abs(s) < 0.03, series, jnp.exp(s) - 1)


@jax.jit
def noncentral_t_logpdf(x: ArrayLike, df: ArrayLike, noncentrality: ArrayLike) -> Array:
    """Log-density, finite however far into the tails x lies.

    The density holds the integral of y^df exp(-(y - a)² / 2) over y > 0, with
    a = noncentrality x / sqrt(df + x²). It is summed in log y about its peak.

    >>> round(float(noncentral_t_logpdf(-1.0, 10.0, 40.0)), 2)
    -821.25
    """
    x, df, noncentrality = as_floats(x, df, noncentrality)
    undefined = jnp.isnan(x) | jnp.isnan(noncentrality) | ~(df > 0)
    usable = ~undefined & jnp.isfinite(x)
    df = jnp.where(usable, df, 1.0)
    noncentrality = jnp.where(usable, noncentrality, 0.0)
    v = jnp.where(usable, x, 0.0) / jnp.sqrt(df)

    size = jnp.where(jnp.abs(v) > 1, jnp.abs(v), 1.0)  # divided out, since v² may overflow
    lesser = jnp.where(jnp.abs(v) > 1, 1 / size, v)
    log_radius = jnp.log(size) + 0.5 * jnp.log1p(lesser**2)
    shrink = jax.lax.rsqrt(1 + lesser**2) / size

    m = df + 1
    log_peak = jnp.arcsinh(noncentrality * (v * shrink) / (2 * jnp.sqrt(m)))
    peak_squared = m * jnp.exp(2 * log_peak)
    width = jax.lax.rsqrt(m + peak_squared)

    def add_node(total: Array, rule: tuple[Array, Array]) -> tuple[Array, None]:
        node, weight = rule
        s = width * node
        growth = _expm1(s)
        return total + weight * jnp.exp(m * (s - growth) - 0.5 * peak_squared * growth**2), None

    # A loop over the nodes needs no array 32 times the size of the input.
    rule = cast_floats(_density_rule(), x.dtype)
    integral, _ = jax.lax.scan(add_node, jnp.zeros_like(x), rule, unroll=2)

    value = (
        jnp.log(jnp.sqrt(df / 2) / math.pi * width * integral)
        - stirling_remainder(df / 2)
        - 0.5 * (noncentrality * shrink) ** 2
        + m * (log_peak + 0.5 * jnp.log1p(1 / df) - log_radius - 0.5 * _expm1(-2 * log_peak))
        - 0.5
    )
    return jnp.where(undefined, jnp.nan, jnp.where(usable, value, -jnp.inf))


def _log_density_in_angle(angle: Array, df: Array, noncentrality: Array) -> Array:
    """Log-density of asinh(x / sqrt(df)), whose tails fall at least exponentially."""
    limit = _largest_angle(angle)
    safe = jnp.clip(angle, -limit, limit)
    root = jnp.sqrt(df)
    value = noncentral_t_logpdf(root * jnp.sinh(safe), df, noncentrality)
    return value + jnp.log(root * jnp.cosh(safe)) - df * jnp.abs(angle - safe)


def _largest_angle(like: Array) -> float:
    return 0.45 * math.log(jnp.finfo(like.dtype).max)


def _log_tail(angle: Array, side: Array, df: Array, noncentrality: Array) -> Array:
    """Log of the mass above (side 1) or below (side -1) a point that lies that side of the bulk."""
    density, slope = jax.jvp(
        lambda at: _log_density_in_angle(at, df, noncentrality), (angle,), (jnp.ones_like(angle),)
    )
    bulk_precision = (df + noncentrality**2) / (1 + noncentrality**2 / (2 * df))
    scale = jax.lax.stop_gradient(1 / (jnp.abs(slope) + 1.5 * jnp.sqrt(bulk_precision)))
    nodes, log_weights = cast_floats(_tail_rule(), density.dtype)
    terms = _log_density_in_angle(
        angle[..., None] + (side * scale)[..., None] * nodes,
        df[..., None],
        noncentrality[..., None],
    )
    return logsumexp(terms + log_weights) + jnp.log(scale)


def _log_mass_beyond(angle: Array, side: Array, df: Array, noncentrality: Array) -> Array:
    """Log of the mass on either side of any point, by integrating the smaller tail."""
    outward = jnp.where(angle > jnp.arcsinh(noncentrality / jnp.sqrt(df)), 1, -1).astype(df.dtype)
    tail = _log_tail(angle, outward, df, noncentrality)
    return jnp.where(side == outward, tail, jnp.log1p(-jnp.exp(tail)))


@jax.jit
def noncentral_t_cdf(x: ArrayLike, df: ArrayLike, noncentrality: ArrayLike) -> Array:
    """P(X <= x), accurate relative to its size in the lower tail."""
    x, df, noncentrality = as_floats(x, df, noncentrality)
    angle = jnp.arcsinh(jnp.where(jnp.isfinite(x), x, 0.0) / jnp.sqrt(df))
    mass = jnp.exp(_log_mass_beyond(angle, -jnp.ones_like(x), df, noncentrality))
    return jnp.where(jnp.isnan(x + mass), jnp.nan, jnp.where(jnp.isinf(x), x > 0, mass))


@jax.jit
def noncentral_t_quantile(p: ArrayLike, df: ArrayLike, noncentrality: ArrayLike) -> Array:
    """The x with P(X <= x) = p."""
    p, df, noncentrality = as_floats(p, df, noncentrality)
    interior = (p > 0) & (p < 1)
    side = jnp.where(p > 0.5, 1, -1).astype(p.dtype)
    target = jnp.log(jnp.where(interior, jnp.where(p > 0.5, 1 - p, p), 0.5))

    def newton_step(angle: Array, target: Array, df: Array, noncentrality: Array) -> Array:
        mass = _log_mass_beyond(angle, side, df, noncentrality)
        hazard = jnp.exp(_log_density_in_angle(angle, df, noncentrality) - mass)
        return side * (mass - target) / jax.lax.stop_gradient(hazard)

    frozen = jax.lax.stop_gradient((target, df, noncentrality))

    def improve(state: _Search) -> _Search:
        angle, low, high, _, count = state
        step = newton_step(angle, *frozen)
        low, high = jnp.where(step > 0, angle, low), jnp.where(step < 0, angle, high)
        bracketed = (angle + step >= low) & (angle + step <= high)
        moved = jnp.where(bracketed, angle + step, (low + high) / 2)
        return moved, low, high, jnp.any(jnp.abs(moved - angle) > tolerance), count + 1

    tolerance = 0.1 * math.sqrt(jnp.finfo(p.dtype).eps)
    limit = jnp.full_like(p, 2 * _largest_angle(p))
    start = jnp.arcsinh(frozen[2] / jnp.sqrt(frozen[1]))
    angle, *_ = jax.lax.while_loop(
        lambda state: state[3] & (state[4] < 100),
        improve,
        (start, -limit, limit, jnp.array(True), jnp.array(0)),
    )
    # One last step with live arguments gives the root its implicit gradient.
    value = jnp.sqrt(df) * jnp.sinh(angle + newton_step(angle, target, df, noncentrality))
    ends = jnp.where(((p == 0) | (p == 1)) & (df > 0), side * jnp.inf, jnp.nan)
    return jnp.where(interior, value, ends)


def noncentral_t_sample(
    key: RandomKey, df: ArrayLike, noncentrality: ArrayLike, *, sample_shape: tuple[int, ...] = ()
) -> Array:
    """Draws of shape `sample_shape` + the parameters' shape, differentiable in the parameters."""
    df, noncentrality = as_floats(df, noncentrality)
    normal_key, gamma_key = jax.random.split(key)
    shape = (*sample_shape, *df.shape)
    numerator = noncentrality + jax.random.normal(normal_key, shape, df.dtype)
    return numerator * jnp.sqrt(df / 2 / jax.random.gamma(gamma_key, df / 2, shape, df.dtype))
