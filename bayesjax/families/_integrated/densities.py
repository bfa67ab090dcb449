"""An integrated family's prior and likelihood, over coordinates that need no constraints."""

import math
from collections import OrderedDict
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bayesjax._math.proposals import Proposal, fit_proposal
from bayesjax.families._contract import EndSegments, Prepared, Segments

_BLOCK = 16


def _by_node(terms: Array) -> Array:
    return terms.sum(axis=tuple(range(1, terms.ndim)))


def free_size(prior: Any) -> int:
    """The unconstrained coordinates that a prior needs."""
    from numpyro.distributions.transforms import biject_to

    return math.prod(biject_to(prior.support).inverse_shape(prior.shape()))


class Densities(NamedTuple):
    """A family and its data, as densities over coordinates in which the prior has unit size."""

    family: Any  # an IntegratedFamily
    data: Prepared
    centre: Float[Array, " parameters"]
    scale: Float[Array, " parameters"]

    def parameters(self, nodes: Array) -> tuple[OrderedDict[str, Array], Array]:
        """The parameters at each node, and the log prior density of the nodes."""
        from numpyro.distributions.transforms import biject_to

        free = self.centre + self.scale * nodes
        reach = math.log(jnp.finfo(self.data.points[1].dtype).max) / 4
        values, log_prior = OrderedDict(), jnp.log(self.scale).sum()
        end = 0
        for name, prior in self.family.parameter_priors(self.data).items():
            transform = biject_to(prior.support)
            shape = transform.inverse_shape(prior.shape())
            columns = slice(end, end := end + math.prod(shape))
            own, centre = free[:, columns].reshape(-1, *shape), self.centre[columns].reshape(shape)
            # The proposals' tails reach values whose exponentials overflow.
            trial, moderate = transform(own), jnp.abs(own - centre) < reach
            moderate |= trial.shape == own.shape and trial == own
            usable = (_by_node(~moderate) == 0) & jnp.isfinite(_by_node(prior.log_prob(trial)))
            safe = jnp.where(usable.reshape(-1, *[1] * len(shape)), own, centre)
            values[name] = transform(safe)
            term = _by_node(prior.log_prob(values[name]))
            term += _by_node(transform.log_abs_det_jacobian(safe, values[name]))
            log_prior += jnp.where(usable, term, -jnp.inf)
        return values, log_prior

    def log_densities(self, rows: Array, parameters: OrderedDict[str, Array]) -> Array:
        """Shape (rows, nodes). NaN counts as a density of zero, as it does for a sampler."""
        observed, values = self.data.points[:2]
        density = self.family.log_densities(self.data, values[rows], parameters)
        density = jnp.where(jnp.isnan(density), -jnp.inf, density).astype(values.dtype)
        return jnp.where(observed[rows, None], density, 0)

    def log_posterior(self, nodes: Array, start: Array, end: Array) -> Array:
        """Unnormalised, for one window, at a cost that follows the window's length."""
        parameters, log_prior = self.parameters(nodes)

        def add_block(block: Array, total: Array) -> Array:
            rows = start + block * _BLOCK + jnp.arange(_BLOCK)
            densities = self.log_densities(jnp.minimum(rows, end - 1), parameters)
            # As a sum, XLA would run down the columns, and not vectorise.
            ones, used = (
                np.ones(_BLOCK, densities.dtype),
                jnp.where(rows[:, None] < end, densities, 0),
            )
            return total + jnp.dot(ones, used, precision="highest")

        return jax.lax.fori_loop(0, (end - start + _BLOCK - 1) // _BLOCK, add_block, log_prior)

    def fit(self, start: Array, end: Array, key: Array) -> Proposal:
        frozen = jax.lax.stop_gradient(self)
        prior = Proposal(jnp.zeros(len(self.centre)), jnp.eye(len(self.centre)))
        guesses = prior, *self.family.guesses(frozen, start, end)
        starts = jax.tree.map(lambda *parts: jnp.stack(parts), *guesses)
        proposal = fit_proposal(lambda nodes: frozen.log_posterior(nodes, start, end), starts, key)
        return jax.lax.stop_gradient(proposal)  # a user's density may close over a traced value


def _drawn_extent(prior: Any) -> tuple[Array, Array]:
    from numpyro.distributions.transforms import biject_to

    draws = biject_to(prior.support).inv(prior.sample(jax.random.key(0), (33,)))
    low, middle, high = jnp.sort(draws.reshape(33, -1), axis=0)[8:25:8]
    # Very vague priors underflow when they are drawn from.
    usable = jnp.isfinite(high - low) & (high > low)
    return jnp.where(usable, middle, 0.0), jnp.where(usable, (high - low) / 1.5, 10.0)


def build_densities(family: Any, data: Prepared) -> Densities:
    known = family.prior_extents(data)
    extents = [
        known[name] if name in known else _drawn_extent(prior)
        for name, prior in family.parameter_priors(data).items()
    ]
    centre, scale = jax.lax.stop_gradient(
        jnp.hstack([jnp.array(extent, float).reshape(2, -1) for extent in extents])
    )
    return Densities(family, data, centre, scale)


def survey_windows(segments: Segments) -> np.ndarray:
    """Starts and ends, in 32nds of the series. The empty window's proposal is the prior."""
    if isinstance(segments, EndSegments):
        windows = [(0, end) for end in range(2, 33, 2)] + [(start, 32) for start in range(2, 32, 2)]
    else:
        windows = [(at, at + size) for size in (32, 16, 8, 4, 2) for at in range(0, 32, size)]
    return np.array([(0, 0), *windows]).T
