"""Adaptive importance sampling, with its two self-checks. Pure JAX, and free of gradients."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax._math.numerics import logsumexp, positive_log
from bayesjax._math.proposals import quasi_random_points
from bayesjax._math.shapes import RandomKey
from bayesjax.extremes._core.coordinates import first_guess, log_posterior
from bayesjax.extremes._core.model import Model

MAX_PARETO_K = 0.7
ENOUGH_DRAWS = 1000
_BATCHES = 5
_MAX_ROUNDS = 40
# A logistic of this scale has a standard deviation of 1.09.
_LOGISTIC_SCALE = 0.6
# Shares of a round's draws that must be effective: to use its moments, and to stop adapting.
_USABLE, _SETTLED = 0.12, 0.3


class WeightedDraws(NamedTuple):
    theta: Float[Array, "parameters draws"]  # standardised
    free: Float[Array, "free draws"]  # the same draws, in the coordinates that they were drawn in
    weights: Float[Array, " draws"]  # they sum to 1
    ess: Float[Array, ""]
    pareto_k: Float[Array, ""]
    log_evidence: Float[Array, ""]  # of the standardised data

    def trusted(self) -> Array:
        enough = min(ENOUGH_DRAWS, self.weights.shape[-1] / 4)
        return (self.ess >= enough) & (self.pareto_k <= MAX_PARETO_K)


class _Proposal(NamedTuple):
    """centre + root @ independent logistic variates, with a lower-triangular root."""

    centre: Float[Array, " free"]
    root: Float[Array, "free free"]

    def draw(self, indices: Array, shift: Array) -> tuple[Array, Array]:
        uniforms = quasi_random_points(indices, shift).T.astype(self.centre.dtype)
        variates = _LOGISTIC_SCALE * positive_log(uniforms / (1 - uniforms))
        columns = range(len(self.centre))
        free = self.centre[:, None] + sum(self.root[:, at, None] * variates[at] for at in columns)
        density = math.prod(uniforms[at] * (1 - uniforms[at]) for at in columns)
        log_volume = jnp.log(_LOGISTIC_SCALE * jnp.diag(self.root)).sum()
        return free, positive_log(jnp.asarray(density)) - log_volume


def effective_size(weights: Float[Array, " draws"]) -> Float[Array, ""]:
    return 1 / jnp.sum(weights**2)


def pareto_k(weights: Float[Array, " draws"]) -> Float[Array, ""]:
    """The shape of the weights' tail (Vehtari et al. 2024), fitted as by Zhang and Stephens."""
    size = math.ceil(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    # On a CPU, top_k sorts everything unless it is in float32 and its result is used whole.
    largest = jax.lax.top_k(jax.lax.stop_gradient(weights).astype(jnp.float32), size + 1)[0]
    largest = jax.lax.optimization_barrier(largest)
    excess = jnp.maximum((largest[:-1] - largest[-1]) / largest[0], 1e-30)
    grid = 30 + int(math.sqrt(size))
    steps = 1 - jnp.sqrt(grid / (jnp.arange(grid, dtype=jnp.float32) + 0.5))
    rates = 1 / excess[0] + steps / (3 * excess[size - int(size / 4 + 0.5)])
    # Without the barrier, XLA computes both again for every pair of them.
    rates, excess = jax.lax.optimization_barrier((rates, excess))
    shapes = jnp.log1p(-rates[:, None] * excess).mean(axis=1)
    profile = size * (jnp.log(-rates / shapes) - shapes - 1)
    rate = jax.nn.softmax(jnp.where(jnp.isnan(profile), -jnp.inf, profile)) @ rates
    return ((jnp.log1p(-rate * excess).sum() + 5) / (size + 10)).astype(weights.dtype)


def _adapt(
    weigh: Callable[[_Proposal, Array], tuple[Array, Array, Array]], start: _Proposal
) -> _Proposal:
    """Match the target's moments, flattening the weights while too few of them count."""

    def improve(state: tuple[_Proposal, Array, Array]) -> tuple[_Proposal, Array, Array]:
        proposal, _, rounds = state
        free, _, log_weights = weigh(proposal, _BATCHES + rounds)
        size = len(log_weights)
        first = jax.nn.softmax(log_weights)
        _, weights = jax.lax.while_loop(
            lambda flat: (effective_size(flat[1]) < _USABLE * size) & (flat[0] > 1e-30),
            lambda flat: (flat[0] / 2, jax.nn.softmax(flat[0] / 2 * log_weights)),
            (jnp.ones((), free.dtype), first),
        )
        centre = free @ weights
        gaps = free - centre[:, None]
        root = jnp.linalg.cholesky((gaps * weights) @ gaps.T)
        # With hardly a draw inside the priors' support, look further afield.
        found = jnp.isfinite(root).all() & (effective_size(weights) > 2 * len(centre))
        seen = jnp.isfinite(centre).all()
        moved = _Proposal(
            jnp.where(seen, centre, proposal.centre),
            jnp.where(found, root, jnp.where(seen, 0.7, 1.5).astype(root.dtype) * proposal.root),
        )
        return moved, effective_size(first) > _SETTLED * size, rounds + 1

    return jax.lax.while_loop(
        lambda state: ~state[1] & (state[2] < _MAX_ROUNDS),
        improve,
        (start, jnp.array(False), jnp.int32(0)),
    )[0]


def importance_sample(
    model: Model, key: RandomKey, draws: int, anchored: bool = True
) -> WeightedDraws:
    """At least `draws` weighted draws, by randomised quasi-Monte Carlo."""
    batch = -(-draws // _BATCHES)
    frozen = jax.lax.stop_gradient(model)
    centre, widths = first_guess(frozen, anchored)
    shift = jax.random.bits(key, centre.shape, jnp.uint32)

    def weigh(model: Model, proposal: _Proposal, number: Array) -> tuple[Array, Array, Array]:
        free, log_proposal = proposal.draw(number * batch + jnp.arange(batch), shift)
        log_target, theta = log_posterior(model, free, anchored)
        return free, jnp.where(jnp.isfinite(log_target), theta, 0), log_target - log_proposal

    proposal = _adapt(lambda *step: weigh(frozen, *step), _Proposal(centre, jnp.diag(widths)))
    free, theta, log_weights = jax.lax.map(
        lambda number: weigh(model, proposal, number), jnp.arange(_BATCHES)
    )
    log_total = logsumexp(log_weights.ravel())
    weights = jnp.exp(log_weights.ravel() - log_total)
    return WeightedDraws(
        theta=jnp.moveaxis(theta, 0, 1).reshape(theta.shape[1], -1),
        free=jnp.moveaxis(free, 0, 1).reshape(free.shape[1], -1),
        weights=weights,
        ess=effective_size(weights),
        pareto_k=pareto_k(weights),
        log_evidence=log_total - math.log(len(weights)),
    )
