"""Centres and spreads that ignore missing values, from which default priors take their units."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._runtime.eager import xp

MAD_TO_SD = 1.4826  # of a normal distribution


def masked_mean(values: Array, mask: Array) -> Array:
    return xp.sum(xp.where(mask, values, 0), axis=0) / xp.maximum(xp.sum(mask, axis=0), 1)


def mean_and_spread(
    values: Float[Array, " points *columns"], observed: Bool[Array, " points"]
) -> tuple[Float[Array, "*columns"], Float[Array, "*columns"]]:
    """Each column's mean and standard deviation; a constant column's spread is its size, or 1."""
    mask = observed.reshape(-1, *[1] * (values.ndim - 1))
    # Measuring from one of the points, in units of the widest gap, is exact for constant data
    # and cannot overflow.
    origin = values[jnp.argmax(observed)]
    gaps = jnp.where(mask, values - origin, 0)
    widest = jnp.max(jnp.abs(gaps), axis=0)
    unit = jnp.where(widest > 0, widest, jnp.where(origin == 0, 1, jnp.abs(origin)))
    mean = masked_mean(gaps / unit, mask)
    variance = masked_mean((gaps / unit - mean) ** 2, mask)
    return origin + unit * mean, unit * jnp.sqrt(jnp.where(widest > 0, variance, 1))


def standardise(values: Array, observed: Array, centre: Array, spread: Array) -> Array:
    """(values - centre) / spread, with 0 in the missing rows."""
    mask = observed.reshape(-1, *[1] * (values.ndim - 1))
    return jnp.where(mask, values - centre, 0) / spread


def masked_median(values: Float[Array, " points"], mask: Bool[Array, " points"]) -> Array:
    ordered = xp.sort(xp.where(mask, values, jnp.inf))
    count = xp.sum(mask)
    return xp.where(count > 0, ordered[(count - 1) // 2] / 2 + ordered[count // 2] / 2, 0)


def median_and_noise(values: Array, observed: Array) -> tuple[Array, Array]:
    """The median, and the median step between unequal neighbours: blind to outliers and shifts."""
    packed = jnp.argsort(~observed, stable=True)
    steps = jnp.abs(jnp.diff(jnp.where(observed, values, 0)[packed], prepend=0))
    usable = observed[packed] & (steps > 0) & (jnp.arange(len(values)) > 0)
    fallback = mean_and_spread(values, observed)[1]
    noise = jnp.where(usable.any(), masked_median(steps, usable), fallback)
    return masked_median(values, observed), noise
