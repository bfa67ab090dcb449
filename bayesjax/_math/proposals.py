"""Importance-sampling proposals: products of t densities with 2 degrees of freedom, sheared.

That t has heavy tails and an algebraic density, distribution function and quantile.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float, Int, UInt32

from bayesjax._math.shapes import RandomKey

_PILOT_NODES = 128
_ELITE = 16
_MAX_ROUNDS = 80
_LONGEST_STEP = 0.4


class Proposal(NamedTuple):
    """centre + root @ t, with a lower-triangular root. Stacked, proposals are an equal mixture."""

    centre: Float[Array, "*mixed axes"]
    root: Float[Array, "*mixed axes axes"]

    def nodes(self, uniforms: Float[Array, "nodes axes"]) -> Float[Array, "nodes axes"]:
        t = (2 * uniforms - 1) * jax.lax.rsqrt(2 * uniforms * (1 - uniforms))
        return self.centre + jnp.sum(self.root * t[:, None, :], axis=-1)

    def density(self, nodes: Float[Array, "nodes axes"]) -> Float[Array, " nodes"]:
        whitened: list[Array] = []
        density = jnp.ones(len(nodes), nodes.dtype)
        for row in range(len(self.centre)):
            explained = sum(self.root[row, column] * t for column, t in enumerate(whitened))
            whitened.append((nodes[:, row] - self.centre[row] - explained) / self.root[row, row])
            density *= jax.lax.rsqrt(2 + whitened[-1] ** 2) ** 3 / self.root[row, row]
        return density


def quasi_random_points(
    indices: Int[Array, " nodes"], shift: UInt32[Array, " axes"]
) -> Float[Array, "nodes axes"]:
    """The golden-ratio sequence in the unit cube, moved by `shift`."""
    dimensions = len(shift)
    golden = np.roots([1, *[0] * (dimensions - 1), -1, -1]).real.max()
    strides = (golden ** -np.arange(1.0, dimensions + 1) * 2**32).astype(np.uint32)
    whole = indices.astype(jnp.uint32)[:, None] * strides + shift
    return ((whole >> 9).astype(float) + 0.5) / 2**23


def mixture_log_density(mixture: Proposal, nodes: Array) -> Array:
    return jnp.log(jax.vmap(Proposal.density, in_axes=(0, None))(mixture, nodes).mean(axis=0))


def proposal_quantiles(
    mixture: Proposal, levels: Float[Array, " nodes"]
) -> Float[Array, "nodes 1"]:
    """Invert a one-dimensional mixture's distribution function."""
    centres, scales = mixture.centre, mixture.root[:, 0]

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        t = (jnp.sinh(middle) - centres) / scales
        below = jnp.mean(t * jax.lax.rsqrt(2 + t**2), axis=0) < 2 * levels - 1
        return jnp.where(below, middle, low), jnp.where(below, high, middle)

    limit = jnp.full_like(levels, 30.0)
    low, high = jax.lax.fori_loop(0, 56, halve, (-limit, limit))
    return jnp.sinh((low + high) / 2)[:, None]


def fit_proposal(
    log_target: Callable[[Array], Array], starts: Proposal, key: RandomKey
) -> Proposal:
    """From each of the stacked starts. The first is kept, unless another finds far more mass."""
    fits, log_masses = jax.lax.map(lambda start: _match_moments(log_target, start, key), starts)
    best = jnp.argmax(jnp.nan_to_num(log_masses, nan=-jnp.inf).at[0].add(1))
    return Proposal(fits.centre[best], fits.root[best])


def _match_moments(
    log_target: Callable[[Array], Array], start: Proposal, key: RandomKey
) -> tuple[Proposal, Array]:
    """Move a proposal onto a density, with no gradients. Also the log of the mass last found."""
    shift = jax.random.bits(key, start.centre.shape, jnp.uint32)

    def improve(
        state: tuple[Proposal, Array, Array, Array],
    ) -> tuple[Proposal, Array, Array, Array]:
        proposal, _, good_rounds, rounds = state
        nodes = proposal.nodes(
            quasi_random_points(rounds * _PILOT_NODES + jnp.arange(_PILOT_NODES), shift)
        )
        log_values = log_target(nodes)
        log_weights = log_values - jnp.log(proposal.density(nodes))
        weights, log_mass = jax.nn.softmax(log_weights), jax.nn.logsumexp(log_weights)
        good = jnp.sum(weights**2) < 1 / _ELITE

        # Until the weights are usable, follow the best nodes. Measuring their spread from the
        # old centre widens a proposal that is still travelling.
        threshold = jax.lax.top_k(log_values, _ELITE)[0][-1]
        elite = (log_values >= threshold) & jnp.isfinite(log_values)
        weights = jnp.where(good, weights, elite / jnp.maximum(elite.sum(), 1))
        centre = proposal.centre + weights @ (nodes - proposal.centre)
        gaps = nodes - jnp.where(good, centre, proposal.centre)
        memory = jnp.where(elite.any(), 0.02, 25.0) * proposal.root @ proposal.root.T
        root = jnp.linalg.cholesky(0.7 * (gaps.T * weights) @ gaps + memory)
        root = jnp.where(jnp.isfinite(root).all(), jnp.clip(root, -1e9, 1e9), proposal.root)
        return Proposal(centre, root), log_mass.astype(centre.dtype), good_rounds + good, rounds + 1

    return jax.lax.while_loop(
        lambda state: (state[2] < 2) & (state[3] < _MAX_ROUNDS),
        improve,
        (start, jnp.zeros((), start.centre.dtype), jnp.int32(0), jnp.int32(0)),
    )[:2]


def find_peak(log_density: Callable[[Array], Array], dtype: DTypeLike) -> tuple[Array, Array]:
    """The mode and the width there, in one dimension, of a posterior under a standard normal prior.

    Parabolas through three points, a width apart, see past rounding, as derivatives would not.
    """

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        centre, width, _, rounds = state
        low, middle, high = jax.lax.map(log_density, centre + width * jnp.array([-1, 0, 1], dtype))
        bend = jnp.maximum(2 * middle - low - high, width**2)
        step = jnp.clip(width * (high - low) / (2 * bend), -_LONGEST_STEP, _LONGEST_STEP)
        fitted = jnp.clip(width / jnp.sqrt(bend), width / 8, jnp.minimum(2 * width, 1))
        moved = jnp.abs(step) / fitted + jnp.abs(jnp.log(fitted / width))
        return centre + step, fitted, moved, rounds + 1

    start = (*jnp.array([0, 0.1, 1], dtype), jnp.asarray(0))
    found = jax.lax.while_loop(lambda state: (state[2] > 0.3) & (state[3] < 30), improve, start)
    return found[0], found[1]
