"""The Weibull: θ is the log shape, and the log of the scale over the reference."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesjax._math.scaling import masked_mean
from bayesjax._math.shapes import Scalar
from bayesjax.families._contract import Approximation, Placed, SegmentModel
from bayesjax.families._contract.model import bounded_exp, log_gamma_density, model_class
from bayesjax.samplers import adaptive_rejection

_SD_TIMES_SHAPE = 1.28  # of log y
_NEWTON_STEPS = 60


class GammaPriors(NamedTuple):
    """b ~ gamma and a^-b ~ gamma, for shape b and scale a. All zeros is the prior 1/a."""

    shape_shape: Scalar
    shape_rate: Scalar
    scale_shape: Scalar
    scale_rate: Scalar


def log_power_sum(shape: Array, log_z: Array, inside: Array, extra: Scalar = 0.0) -> Array:
    """log(extra + Σ z^shape)."""
    terms = jnp.where(inside, shape * log_z, -jnp.inf)
    return jax.nn.logsumexp(jnp.append(terms, jnp.log(jnp.asarray(extra, terms.dtype))))


def _log_spread(log_z: Array, inside: Array) -> Array:
    return jnp.sqrt(masked_mean((log_z - masked_mean(log_z, inside)) ** 2, inside))


def newton_raphson(log_z: Array, inside: Array) -> tuple[Array, Array, Array]:
    """The maximum-likelihood shape and log scale, and the log-likelihood of log z.

    They are NaN unless two values differ, since the likelihood then has no maximum.
    """
    count, centre = inside.sum(), masked_mean(log_z, inside)
    varies = jnp.any(inside & (log_z != log_z[jnp.argmax(inside)]))
    x = jnp.where(inside, log_z - centre, 0)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # With the scale maximised out, the shape solves b × (the z^b-weighted mean of x) = 1.
        shape, _, steps = state
        weights = jax.nn.softmax(shape * x, where=inside)
        mean = jnp.sum(weights * x)
        change = -jnp.log(shape * mean) / (1 + shape * jnp.sum(weights * (x - mean) ** 2) / mean)
        return shape * jnp.exp(change), change, steps + 1

    first = jnp.where(varies, _SD_TIMES_SHAPE / _log_spread(log_z, inside), jnp.nan)
    enough = jnp.finfo(x.dtype).eps ** 0.6
    shape, _, _ = jax.lax.while_loop(
        lambda state: (abs(state[1]) > enough) & (state[2] < _NEWTON_STEPS),
        improve,
        (first, jnp.ones_like(first), jnp.int32(0)),
    )
    log_mean_power = log_power_sum(shape, x, inside) - jnp.log(count)
    return shape, centre + log_mean_power / shape, count * (jnp.log(shape) - log_mean_power - 1)


def gibbs_sweep(
    key: Array, shape: Array, log_z: Array, inside: Array, prior: GammaPriors
) -> tuple[Array, Array]:
    """The next shape and log scale: a^b is inverse-gamma given b, and b is log-concave given a."""
    scale_key, shape_key = jax.random.split(key)
    count = inside.sum().astype(log_z.dtype)
    log_gamma = jax.random.loggamma(scale_key, prior.scale_shape + count, dtype=log_z.dtype)
    log_scale = (log_power_sum(shape, log_z, inside, prior.scale_rate) - log_gamma) / shape
    x = jnp.where(inside, log_z - log_scale, 0)
    pull = x.sum() - prior.shape_rate - prior.scale_shape * log_scale

    def log_density(b: Array) -> Array:
        powers = jnp.sum(jnp.exp(b * x), where=inside)
        powers += prior.scale_rate * bounded_exp(-b * log_scale)
        return (prior.shape_shape + count) * jnp.log(b) + b * pull - powers

    width = shape / jnp.sqrt(count + 2)
    return adaptive_rejection(shape_key, log_density, shape, scale=width, lower=0)[0], log_scale


@model_class
class WeibullModel(SegmentModel):
    methods = (*SegmentModel.methods, "gibbs")
    names = ("shape", "scale")
    can_maximise = True

    @property
    def _prior(self) -> GammaPriors:
        return GammaPriors(*self.data.prior[:4])

    def log_prior(self, theta: Array) -> Array:
        (log_shape, log_scale), prior = theta, self._prior
        power = -bounded_exp(log_shape) * log_scale
        of_scale = log_gamma_density(power, prior.scale_shape, prior.scale_rate) + log_shape
        return log_gamma_density(log_shape, prior.shape_shape, prior.shape_rate) + of_scale

    def log_densities(self, placed: Placed) -> Array:
        log_shapes, log_scales = placed.thetas.T
        gaps = self.data.points[1] - log_scales[placed.owners]
        powers = bounded_exp(log_shapes)[placed.owners] * gaps
        return log_shapes[placed.owners] + powers - bounded_exp(powers)

    def approximate(self, start: Array, end: Array, shared: Array | None) -> Approximation:
        log_z, inside, prior = self.data.points[1], self.inside(start, end), self._prior
        count, x = inside.sum(), jnp.append(log_z, 0)
        weight, power = prior.shape_shape + count, prior.scale_shape + count
        # The scale's prior acts like part of a point at the reference, where x is 0.
        log_shares = jnp.log(jnp.append(inside, prior.scale_rate))
        pull = prior.shape_rate - jnp.sum(log_z, where=inside)

        def improve(log_shape: Array, _: None) -> tuple[Array, Approximation]:
            """A Newton step on the shape's marginal posterior."""
            shape = jnp.exp(log_shape)
            log_total = jax.nn.logsumexp(shape * x + log_shares)
            shares = jnp.exp(shape * x + log_shares - log_total)
            mean = jnp.sum(shares * x)
            precision = weight + power * shape**2 * jnp.sum(shares * (x - mean) ** 2)
            change = jnp.clip((weight - shape * (pull + power * mean)) / precision, -1, 1)
            log_scale, sd = (log_total - jnp.log(power)) / shape, jax.lax.rsqrt(precision)
            slope, scale_sd = mean - log_scale, jax.lax.rsqrt(power) / shape
            centre = jnp.stack([log_shape + change, log_scale + slope * change])
            root = jnp.array([[sd, 0], [slope * sd, scale_sd]])
            return centre[0], Approximation(centre, root)

        rough = weight / (prior.shape_rate + count * _log_spread(log_z, inside) / _SD_TIMES_SHAPE)
        _, steps = jax.lax.scan(improve, jnp.log(rough), length=3)
        return jax.tree.map(lambda part: part[-1], steps)

    def values(self, theta: Array, start: Array, end: Array) -> Array:
        return jnp.exp(theta.at[1].add(self.data.units))

    def maximise(self, start: Array, end: Array) -> tuple[Array, Array]:
        shape, log_scale, log_likelihood = newton_raphson(
            self.data.points[1], self.inside(start, end)
        )
        return self.values(jnp.stack([jnp.log(shape), log_scale]), start, end), log_likelihood

    def log_prior_of_values(self, values: Array) -> Array:
        logs = jnp.log(values)
        return self.log_prior(logs.at[1].add(-self.data.units)) - logs.sum()

    def gibbs(self, key: Array, theta: Array, start: Array, end: Array) -> Array:
        shape, log_scale = gibbs_sweep(
            key, jnp.exp(theta[0]), self.data.points[1], self.inside(start, end), self._prior
        )
        return jnp.stack([jnp.log(shape), log_scale])
