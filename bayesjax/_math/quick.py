"""Logs and exponentials to six digits, for inner loops. They take half the time of XLA's own."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesjax._math.numerics import polynomial, positive_log

_LOG_TWO = math.log(2)
_BITS_OF_ROOT_HALF = 0x3F3504F3
_TWICE_ATANH = 2.0, 2 / 3, 2 / 5, 2 / 7
_POWER_OF_TWO = [_LOG_TWO**k / math.factorial(k) for k in range(7)]


def quick_log1p(x: Array) -> Array:
    """For finite x > -1. In float64 it keeps twelve digits."""
    if x.dtype == jnp.float32:
        return _single_log1p(x)
    return jnp.where(jnp.abs(x) < 1e-4, x * (1 - x * (1 / 2 - x / 3)), positive_log(1 + x))


@jax.custom_jvp
@jax.jit
def _single_log1p(x: Array) -> Array:
    bits = lax.bitcast_convert_type(1 + x, jnp.int32)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 23
    rest = lax.bitcast_convert_type(bits - (exponent << 23), jnp.float32) - 1
    rest = lax.select(exponent == 0, x, rest)
    ratio = rest / (2 + rest)
    return exponent.astype(x.dtype) * _LOG_TWO + ratio * polynomial(ratio * ratio, _TWICE_ATANH)


_single_log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


@jax.jit
def quick_exp(x: Array) -> Array:
    """For x <= 0, with no gradient."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    twos = jnp.maximum(x * (1 / _LOG_TWO), -1023)
    whole = lax.round(twos, lax.RoundingMethod.TO_NEAREST_EVEN)
    biased = (whole.astype(jnp.int32) + 1023).astype(jnp.int64)
    return lax.bitcast_convert_type(biased << 52, x.dtype) * polynomial(twos - whole, _POWER_OF_TWO)
