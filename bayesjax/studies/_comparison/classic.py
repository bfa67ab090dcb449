"""Two hierarchical posteriors that samplers are usually tried on, with exact answers."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from bayesjax.studies._comparison.target import Target

# The effects of coaching in eight schools, and their standard errors (Rubin, 1981).
_EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
_ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
_PRIOR_SCALE = 5.0  # of the normal on mu, and of the half-Cauchy on tau


def _schools_means() -> np.ndarray:
    """Given tau all else is normal, so one sum over log tau is enough."""
    log_tau = np.linspace(-35, 12, 4001)[:, None]
    tau = np.exp(log_tau)
    precisions = 1 / (_ERRORS**2 + tau**2)
    total = precisions.sum(axis=1, keepdims=True) + _PRIOR_SCALE**-2
    mu = (precisions @ _EFFECTS)[:, None] / total
    misfit = np.sum(precisions * _EFFECTS**2 - np.log(precisions), axis=1, keepdims=True)
    log_likelihood = (total * mu**2 - np.log(total) - misfit) / 2
    weights = special.softmax(log_likelihood + log_tau - np.log1p((tau / _PRIOR_SCALE) ** 2))
    thetas = mu + tau**2 * precisions * (_EFFECTS - mu)
    return np.sum(weights * np.hstack([mu, log_tau, tau, thetas]), axis=0)


def eight_schools(name: str, *, centred: bool) -> Target:
    """The coordinates are mu, log tau, and the schools' effects or else their scores."""

    def statistic(x: Array) -> Array:
        thetas = x[2:] if centred else x[0] + jnp.exp(x[1]) * x[2:]
        return jnp.concatenate([x[:2], jnp.exp(x[1:2]), thetas])

    def log_density(x: Array) -> Array:
        mu, log_tau, tau = statistic(x)[:3]
        scores = (x[2:] - mu) / tau if centred else x[2:]
        squares = jnp.sum(scores**2 + ((_EFFECTS - statistic(x)[3:]) / _ERRORS) ** 2)
        jacobian = log_tau * (1 - centred * len(_EFFECTS))
        prior = -((mu / _PRIOR_SCALE) ** 2) / 2 - jnp.log1p((tau / _PRIOR_SCALE) ** 2)
        return prior + jacobian - squares / 2

    spreads = np.array([5, 1.5, *[10 if centred else 2] * len(_EFFECTS)])
    return Target(
        name=name,
        log_density=log_density,
        start=lambda key: spreads * jax.random.normal(key, spreads.shape),
        statistic=statistic,
        exact=_schools_means(),
        labels=["mu", "log tau", "tau", *(f"theta[{at}]" for at in range(len(_EFFECTS)))],
    )


def funnel(name: str) -> Target:
    """v ~ N(0, 3²), and nine of x ~ N(0, exp(v)) (Neal, 2003)."""
    mean_log_size = -(np.euler_gamma + math.log(2)) / 2  # of a standard normal

    def log_density(x: Array) -> Array:
        return -(x[0] ** 2 / 9 + 9 * x[0] + jnp.exp(-x[0]) * jnp.sum(x[1:] ** 2)) / 2

    return Target(
        name=name,
        log_density=log_density,
        start=lambda key: 3 * jax.random.normal(key, (10,)),
        statistic=lambda x: jnp.concatenate([x[:1], (x[:1] / 3) ** 2, jnp.log(abs(x[1:]))]),
        exact=np.array([0, 1, *[mean_log_size] * 9]),
        labels=["v", "spread of v", *(f"log |x[{at}]|" for at in range(9))],
    )
