"""Weibull fits under improper priors, as pure functions of log y and masks of segments.

The prior is b^power / a, for shape b and scale a: a power of 0 is Park and Lee's 1/a.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from bayesjax import samplers
from bayesjax._math.shapes import Scalar
from bayesjax.changepoint._mcmc.chains import Lengths
from bayesjax.families._weibull.model import GammaPriors, gibbs_sweep, log_power_sum, newton_raphson

_NODES = 48


def maximum_likelihood(log_y: Array, inside: Array) -> tuple[Array, Array, Array]:
    """The shape, the scale and the log-likelihood; NaN unless two values differ."""
    shape, log_scale, of_logs = newton_raphson(log_y, inside)
    return shape, jnp.exp(log_scale), of_logs - jnp.sum(log_y, where=inside)


def profile_log_likelihoods(log_y: Array, min_size: int) -> Array:
    """Entry c has each side of a change at c at its maximum; -inf where there is none."""
    places = jnp.arange(min_size, len(log_y) - min_size + 1)
    before = jnp.arange(len(log_y)) < places[:, None]
    scores = jax.vmap(maximum_likelihood, in_axes=(None, 0))(log_y, jnp.vstack([before, ~before]))
    totals = jnp.nan_to_num(scores[2].reshape(2, -1).sum(axis=0), nan=-jnp.inf)
    return jnp.full_like(log_y, -jnp.inf).at[places].set(totals)


def posterior_means(log_y: Array, inside: Array) -> tuple[Array, Array]:
    """Of the shape and the scale under the prior 1/a, by quadrature: the limit of a Gibbs run.

    The scale's mean is strictly infinite, through shapes below 1/n that no chain of ordinary
    length visits. It is taken over the shapes above 2/n.
    """
    count, (likeliest, log_scale, _) = inside.sum(), newton_raphson(log_y, inside)
    x = jnp.where(inside, log_y - log_scale, 0)
    shapes = likeliest * jnp.exp(jnp.linspace(-8, 4, _NODES, dtype=x.dtype) / jnp.sqrt(count))
    log_sums = jax.vmap(log_power_sum, in_axes=(0, None, None))(shapes, x, inside)
    log_weights = count * (jnp.log(shapes) - log_sums) + shapes * x.sum()
    finite = shapes > 2 / count
    log_means = log_sums / shapes + gammaln(count - jnp.where(finite, 1 / shapes, 0))
    means = jnp.where(finite, jnp.exp(log_scale + log_means - gammaln(count.astype(x.dtype))), 0)
    return jax.nn.softmax(log_weights) @ shapes, jax.nn.softmax(log_weights, where=finite) @ means


@functools.partial(jax.jit, static_argnames=["chains", "lengths"])
def gibbs(
    key: Array, log_y: Array, segments: Array, power: Scalar, *, chains: int, lengths: Lengths
) -> tuple[samplers.Chains, tuple[Array, Array, Array]]:
    """Draws of each segment's (shape, log scale), from about its maximum likelihood; and that."""
    sweep = functools.partial(gibbs_sweep, prior=GammaPriors(power, 0.0, 0.0, 0.0))
    fits = jax.vmap(maximum_likelihood, in_axes=(None, 0))(log_y, segments)

    def draw(key: Array, position: dict[str, Array]) -> Array:
        keys, shapes = jax.random.split(key, len(segments)), position["gibbs"][:, 0]
        return jnp.stack(jax.vmap(sweep, (0, 0, None, 0))(keys, shapes, log_y, segments), axis=1)

    def log_density(position: dict[str, Array]) -> Array:
        shapes, log_scales = position["gibbs"].T[..., None]
        powers = shapes * (log_y - log_scales)
        terms = jnp.log(shapes) + powers - jnp.exp(powers) - log_y
        return jnp.sum(terms, where=segments) + power * jnp.log(shapes).sum()

    start_key, run_key = jax.random.split(key)
    shapes = fits[0] * jnp.exp(0.5 * jax.random.normal(start_key, (chains, len(segments))))
    starts = jnp.stack(jnp.broadcast_arrays(shapes, jnp.log(fits[1])), axis=-1)
    blocks = {"gibbs": samplers.Conditional(draw)}
    kernel = samplers.metropolis_within_gibbs(log_density, blocks, warmup=lengths.warmup)
    return samplers.run_chains(kernel, run_key, {"gibbs": starts}, draws=lengths.draws), fits
