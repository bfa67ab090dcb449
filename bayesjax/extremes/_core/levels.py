"""Return levels from weighted draws. Pure JAX."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax._math.numerics import expm1_ratio
from bayesjax.extremes._core.model import Layout, Units, at_covariates


def variate_at(intensity: Any, zero: Any, minima: bool) -> Any:
    """The Gumbel variate that a block stays under with probability exp(-intensity).

    It is infinite where that falls among the blocks of zero. NumPy or JAX.
    """
    xp = intensity.__array_namespace__()
    if zero is not None and minima:
        intensity = xp.maximum(intensity + xp.log1p(-zero), 0)
    elif zero is not None:
        intensity = -xp.log1p(xp.maximum(xp.expm1(-intensity) / (1 - zero), -1))
    return -xp.log(intensity)


def _order(keys: Float[Array, " draws"]) -> Array:
    """As `argsort` in single precision. One sort of whole numbers is several times as fast."""
    bits = jax.lax.bitcast_convert_type(keys.astype(jnp.float32), jnp.int32).astype(jnp.int64)
    rising = jnp.where(bits < 0, bits ^ 0x7FFFFFFF, bits)
    return jax.lax.sort((rising << 32) + jnp.arange(len(keys)), is_stable=False) & 0xFFFFFFFF


def level_quantiles(
    theta: Float[Array, "parameters draws"],
    weights: Float[Array, " draws"],
    units: Units,
    covariates: Float[Array, "slopes conditions"],
    intensities: Float[Array, " periods"],
    zero: Float[Array, " draws"] | None,
    levels: Float[Array, " levels"],
    layout: Layout,
    minima: bool,
    logarithmic: bool,
) -> Float[Array, "conditions periods levels"]:
    """Posterior quantiles of each return level, in the data's units. It needs float64."""
    theta, weights = theta.astype(float), weights.astype(float)
    loc, scale = at_covariates(theta, units, layout, covariates)
    u = variate_at(intensities[:, None], zero, minima)
    z = loc[:, None] + scale[:, None] * u * expm1_ratio(theta[2] * u)
    z = jnp.where(jnp.isinf(u), u, z) * jnp.sign(units.unit)

    def quantiles(row: Array) -> Array:
        order = _order(jnp.where(weights > 0, row, jnp.inf))
        ordered = weights[order]
        passed = (jnp.cumsum(ordered) - ordered / 2) / weights.sum()
        above = jnp.clip((passed < levels[:, None]).sum(axis=1), 1, (weights > 0).sum() - 1)
        pairs = jnp.stack([above - 1, above])
        x = units.centre + jnp.abs(units.unit) * row[order[pairs]]
        x = jnp.exp(x) if logarithmic else x
        low, high = x if zero is None else jnp.maximum(x, 0)
        share = (levels - passed[above - 1]) / (passed[above] - passed[above - 1])
        return low + jnp.clip(share, 0, 1) * (high - low)

    return jax.vmap(jax.vmap(quantiles))(z)
