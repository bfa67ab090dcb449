"""Small numerical pieces that keep values and gradients finite where the obvious form does not."""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from bayesjax._math.shapes import Tree
from bayesjax._runtime.eager import in_jax, traced_once, xp

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_SERIES_RADIUS = 0.03
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
# The first has few enough bits that its multiples are exact.
_LOG_TWO_HIGH, _LOG_TWO_LOW = 0.693145751953125, 1.4286068203094173e-06
_EXP_PADE = [math.comb(6, k) / math.perm(12, k) for k in range(7)]


def as_floats(*values: ArrayLike) -> tuple[Array, ...]:
    """Broadcast to one shape and one float type; Python numbers take the arrays' precision."""
    arrays = [jnp.asarray(value) for value in values]
    dtype = jnp.result_type(float, *arrays)
    return tuple(jnp.broadcast_arrays(*(array.astype(dtype) for array in arrays)))


def cast_floats(tree: Tree, dtype: DTypeLike) -> Tree:
    """Convert the floating-point leaves of a pytree, leaving the others alone."""

    def cast(leaf: ArrayLike) -> Array:
        array = jnp.asarray(leaf)
        return array.astype(dtype) if jnp.issubdtype(array.dtype, jnp.floating) else array

    return jax.tree.map(cast, tree)


@traced_once
def polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    """Horner's rule, constant term first, unrolled so that it fuses with its neighbours."""
    total = xp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def ratio(above: Array, below: Array, otherwise: float = 0.0) -> Array:
    """above / below for below > 0, with a finite value and gradient elsewhere."""
    return xp.where(below > 0, above / xp.where(below > 0, below, 1), otherwise)


@traced_once
def log1p_ratio(x: Array) -> Array:
    """log(1 + x) / x, with every derivative right at 0."""
    small = xp.abs(x) < _SERIES_RADIUS
    far = xp.where(small, 1.0, x)
    series = polynomial(xp.where(small, x, 0.0), [(-1) ** k / (k + 1) for k in range(12)])
    return xp.where(small, series, xp.log1p(far) / far)


@traced_once
def expm1_ratio(x: Array) -> Array:
    """(exp(x) - 1) / x, with every derivative right at 0."""
    small = xp.abs(x) < _SERIES_RADIUS
    far = xp.where(small, 1.0, x)
    series = polynomial(xp.where(small, x, 0.0), [1 / math.factorial(k + 1) for k in range(9)])
    return xp.where(small, series, xp.expm1(far) / far)


def stirling_series(inverse: Array) -> Array:
    """`stirling_remainder` of a large x, from 1 / x."""
    return inverse * polynomial(inverse**2, [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188])


@jax.jit
def stirling_remainder(x: Array) -> Array:
    """log Γ(x) - (x - 1/2) log x + x - log(2π)/2, so that callers can cancel the large terms."""
    large = x > 12
    low = jnp.where(large, 1.0, x)
    inverse = 1 / jnp.where(large, x, low + 12)
    series = stirling_series(inverse)
    # Γ(x + 12) / Γ(x) is a product, and three logs cost far less than gammaln.
    rising = functools.reduce(operator.mul, [low + k for k in range(1, 12)])
    top = low + 12
    steps = (low + 0.5) * positive_log(top / low) - positive_log(rising / top**11) - 12
    return series + jnp.where(large, 0, steps)


def finite_max(x: Array, axis: int) -> Array:
    """The shift for a log-sum-exp: the maximum, or 0 where there is no finite one."""
    peak = jax.lax.stop_gradient(jnp.max(x, axis=axis, keepdims=True))
    return jnp.where(jnp.isfinite(peak), peak, 0.0)


@jax.jit
def safe_log(x: Array) -> Array:
    """log x, with a gradient of 0 in place of NaN at 0."""
    return jnp.where(x == 0, -jnp.inf, jnp.log(jnp.where(x == 0, 1.0, x)))


@functools.partial(jax.jit, static_argnames="axis")
def logsumexp(x: Array, axis: int = -1) -> Array:
    """Like JAX's, but the gradient stays finite when every term is -inf."""
    peak = finite_max(x, axis)
    return safe_log(jnp.sum(jnp.exp(x - peak), axis=axis)) + jnp.squeeze(peak, axis)


def logaddexp(a: Array, b: Array) -> Array:
    """Like JAX's, but the gradient stays finite when both terms are -inf."""
    return logsumexp(jnp.stack([a, b]), axis=0)


@functools.cache
def _log1p_pade() -> tuple[list[float], list[float]]:
    """log(1 + x) / x is the mean of 1 / (1 + tx) over (0, 1); Gauss's rule makes that a ratio."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    factors: list[Any] = [np.polynomial.Polynomial([1, (node + 1) / 2]) for node in nodes]
    others = [functools.reduce(operator.mul, factors[:k] + factors[k + 1 :]) for k in range(8)]
    above = np.average([product.coef for product in others], axis=0, weights=weights)
    return above.tolist(), (others[0] * factors[0]).coef.tolist()


def positive_log(x: Array) -> Array:
    """log x for finite, normal x > 0 only."""
    return _vectorised_log(x) if in_jax(x) else xp.log(x)


@jax.custom_jvp
@jax.jit
def _vectorised_log(x: Array) -> Array:
    """JAX 0.10 takes float64 logs one at a time on a CPU. This vectorises, and is as accurate."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    rest = jax.lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64) - 1
    above, below = (polynomial(rest, coefficients) for coefficients in _log1p_pade())
    # Ending on a division stops XLA from computing all this again for each consumer.
    return (exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) * below + rest * above) / below


_vectorised_log.defjvps(lambda tangent, _, x: tangent / x)


@jax.custom_jvp
def quick_exp(x: Array) -> Array:
    """exp x for x < 709, and 0 below -708. On a CPU, JAX's own takes twice as long in float64."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    x = jnp.where(x < -709, -709, x)  # whose power of two has the bits of 0
    exponent = jnp.floor(x * math.log2(math.e) + 0.5)
    rest = x - exponent * _LOG_TWO_HIGH - exponent * _LOG_TWO_LOW
    # The whole number lands in the sum's last bits; converting it would not vectorise.
    bits = jax.lax.bitcast_convert_type(exponent + (2.0**52 + 1023), jnp.int64) << 52
    even, odd = (polynomial(rest * rest, _EXP_PADE[first::2]) for first in (0, 1))
    return jax.lax.bitcast_convert_type(bits, x.dtype) * (even + rest * odd) / (even - rest * odd)


quick_exp.defjvps(lambda tangent, value, _: tangent * value)
