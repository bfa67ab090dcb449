"""Negative-binomial counts at unequal exposures, as a beta kernel in the rate.

No prior is conjugate to them. So each count's log-likelihood is replaced by that at one base
exposure, tempered to have the true value, slope and expected curvature at a reference rate. The
reference comes from the count's neighbours, so it is near the rate of any segment that fits.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._math.conjugate import BetaPrior
from bayesjax._math.numerics import positive_log, ratio

_NEIGHBOURS = 16  # on each side; a stream has 32 earlier points at hand
_ONE_SIDE, _ALONE = 0.1, 3e-4  # the prior odds that a rate is only one side's, or a count's own
_NEVER = 1e-9  # as those odds where later neighbours can show a change, unless there are none
_EXPONENTS, _EXPONENT_PRIOR = np.linspace(0, 1, 5), np.array([0.8, 0.05, 0.05, 0.05, 0.05])
_SHARPNESS = 3  # a mean under the posterior to this power is near the mode, and yet smooth


def log_chance(y: Array, size: Array, p: Array, q: Array) -> Array:
    """Of y successes before `size` failures, where a success has the probability p = 1 - q."""
    reference = BetaPrior(y, size, p, q, jnp.zeros(()))
    return -reference.log_beta(y + 1, size) - jnp.log(p * (y + size))


def log_chance_at(y: Array, size: Array, mean: Array) -> Array:
    return log_chance(y, size, mean / (mean + size), size / (mean + size))


def _beside(x: Float[Array, " points"]) -> Float[Array, "3 points"]:
    """Sums over each point's earlier neighbours, its later ones, and both."""
    sums = jax.lax.reduce_window(
        jnp.pad(x, _NEIGHBOURS), 0.0, jax.lax.add, [_NEIGHBOURS], [1], "VALID"
    )
    earlier, later = sums[: len(x)], sums[-len(x) :]
    return jnp.stack([earlier, later, earlier + later])


def reference_rates(
    y: Float[Array, " points"], exposure: Float[Array, " points"], size: Array, *, look_ahead: bool
) -> Float[Array, " points"]:
    """Both are 0 where missing. A count only chooses among the rates around it, unless none fits:
    a weight that followed the count itself would bias the rate."""
    odds = [_ONE_SIDE, _ONE_SIDE, 1, _NEVER] if look_ahead else [1, _ALONE]
    events, exposures = (jnp.vstack([_beside(x)[: len(odds) - 1], x]) for x in (y, exposure))
    rates = ratio(events + 0.5, exposures, 1.0)
    means = rates * jnp.where(exposure > 0, exposure, 1)
    fits = -y * jnp.log1p(size / means) - size * jnp.log1p(means / size)
    log_odds = np.log(odds).astype(y.dtype)[:, None]
    weights = jax.nn.softmax(jnp.where(exposures > 0, fits, -1e30) + log_odds, axis=0)
    return jnp.exp(jnp.sum(weights * positive_log(rates), axis=0))


def likely_exponent(
    y: Float[Array, " points"],
    means: Float[Array, " points"],
    relative: Float[Array, " points"],
    observed: Bool[Array, " points"],
    dispersion: Array,
) -> Float[Array, ""]:
    """The power of the `relative` exposure by which a count's size grows."""
    sizes = relative ** _EXPONENTS[:, None].astype(y.dtype) / dispersion
    fits = log_chance_at(y, sizes, means)
    log_posterior = jnp.sum(fits - fits[0], axis=1, where=observed) + np.log(_EXPONENT_PRIOR)
    return (jax.nn.softmax(_SHARPNESS * log_posterior) @ _EXPONENTS).astype(y.dtype)
