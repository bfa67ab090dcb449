"""Where the shared parameters are tried: a grid for one, and quasi-Monte Carlo points for more."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy import special

from bayesjax._math.linalg import cholesky
from bayesjax._math.numerics import HALF_LOG_TWO_PI
from bayesjax._math.shapes import RandomKey
from bayesjax.families._contract import Approximation

_DF, _REPLICATES = 8, 8


class Nodes(NamedTuple):
    """Σ exp(log_weights) f(shared) estimates the mean of f under the prior.

    So does each of some interleaved replicates alone, and their scatter gives the error.
    """

    shared: Float[Array, "nodes shared"]
    log_weights: Float[Array, " nodes"]

    @property
    def replicates(self) -> int:
        return 2 if self.shared.shape[1] == 1 else _REPLICATES


def _grid(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule, evenly spaced near 0 and ever more widely beyond."""
    reach = math.asinh(count / 4)
    angles, step = np.linspace(-reach, reach, count, retstep=True)
    return 2 * np.sinh(angles)[:, None], np.log(2 * np.cosh(angles) * step)


@functools.cache
def _scatter(count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """A multivariate t, in antithetic pairs with stratified radii and Sobol' directions."""
    from scipy.stats import multivariate_t, qmc  # slow to import

    pairs, parts = count // (2 * _REPLICATES), []
    for replicate in range(_REPLICATES):
        sobol = qmc.Sobol(size + 1, seed=replicate).random_base2(math.ceil(math.log2(pairs)))
        uniforms = sobol[:pairs].clip(1e-9, 1 - 1e-9)
        directions = special.ndtri(uniforms[:, 1:])
        radii = np.sqrt(
            size * special.fdtri(size, _DF, uniforms[:, 0]) / (directions**2).sum(axis=1)
        )
        parts.append(np.concatenate([sign * radii[:, None] * directions for sign in (1, -1)]))
    points = np.stack(parts, axis=1).reshape(-1, size)
    return points, -multivariate_t(np.zeros(size), df=_DF).logpdf(points) - math.log(len(points))


def place_nodes(proposal: Approximation, count: int, key: RandomKey) -> Nodes:
    """About a posterior that is roughly N(centre, root root')."""
    (centre, root), size = jax.lax.stop_gradient(proposal), len(proposal.centre)
    standard, log_widths = (
        jnp.asarray(part, centre.dtype)
        for part in (_grid(count) if size == 1 else _scatter(count, size))
    )
    if size > 1:  # a random reflection, so that another seed gives other nodes
        normal = jax.random.normal(key, (size,), centre.dtype)
        standard -= 2 * jnp.outer(standard @ normal, normal) / (normal @ normal)
    shared = centre + standard @ root.T
    log_prior = -jnp.sum(shared**2 / 2 + HALF_LOG_TWO_PI, axis=1)
    return Nodes(shared, log_prior + log_widths + jnp.log(jnp.diagonal(root)).sum())


def match_moments(
    weights: Float[Array, " points"],
    points: Float[Array, "points shared"],
    within: Float[Array, "shared shared"],
) -> Approximation:
    """The weighted points' mean, and their covariance plus `within`."""
    centre = weights @ points
    gaps = points - centre
    return Approximation(centre, cholesky((gaps.T * weights) @ gaps + within).T)
