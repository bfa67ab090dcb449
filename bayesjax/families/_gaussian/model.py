"""Normal noise about a level or a line: θ is the standardised coefficients, then log σ."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm

from bayesjax._math.conjugate import NoisePrior
from bayesjax._math.scaling import masked_mean
from bayesjax.families._contract import Approximation, Placed, SegmentModel, Segments, moments_fold
from bayesjax.families._contract.model import (
    Table,
    bounded_exp,
    independent,
    log_gamma_density,
    model_class,
)


def _log_prior(theta: Array, prior: NoisePrior, weights: Array) -> Array:
    log_noise = theta[-1]
    precision = log_gamma_density(-2 * log_noise, prior.shape, prior.scale) + math.log(2)
    scores = theta[:-1] * jnp.sqrt(weights) * bounded_exp(-log_noise)
    return precision + jnp.sum(norm.logpdf(scores) + jnp.log(weights) / 2 - log_noise)


def _log_likelihood(count: Array | int, squares: Array, log_noise: Array) -> Array:
    return -count * log_noise - squares * bounded_exp(-2 * log_noise) / 2


def _approximate(
    z: Array, design: Array, inside: Array, prior: NoisePrior, weights: Array
) -> Approximation:
    """The conjugate posterior's moments, for a design with orthogonal columns."""
    design = jnp.where(inside[:, None], design, 0)
    precisions = jnp.sum(design**2, axis=0) + weights
    coefficients = z @ design / precisions
    squares = jnp.sum((z - design @ coefficients) ** 2, where=inside) + weights @ coefficients**2
    power = prior.shape + inside.sum() / 2
    noise = jnp.sqrt((prior.scale + squares / 2) / power)
    sds = [*noise / jnp.sqrt(precisions), 0.5 / jnp.sqrt(power)]
    return independent([*coefficients, jnp.log(noise)], sds)


@model_class
class NormalModel(SegmentModel):
    names = ("mean", "noise")

    def log_prior(self, theta: Array) -> Array:
        return _log_prior(theta, self.data.prior, self.data.prior.weight[None])

    def log_densities(self, placed: Placed) -> Array:
        mean, log_noise = placed.thetas[placed.owners].T
        return _log_likelihood(1, (self.data.points[1] - mean) ** 2, log_noise)

    def approximate(self, start: Array, end: Array, shared: Array | None) -> Approximation:
        z, prior = self.data.points[1], self.data.prior
        ones = jnp.ones_like(z)[:, None]
        return _approximate(z, ones, self.inside(start, end), prior, prior.weight[None])

    def values(self, theta: Array, start: Array, end: Array) -> Array:
        centre, spread = self.data.units
        return jnp.stack([centre + spread * theta[0], spread * jnp.exp(theta[1])])


def _inverse_root(variance: Array) -> Array:
    """1 / sd, or 0 for a segment with one time, where a slope has no effect."""
    return jnp.where(variance > 0, 1 / jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)


@model_class
class TrendModel(SegmentModel):
    """The slope's coordinate is slope × sd(t), as in its prior."""

    names = ("level", "slope", "noise")
    pointwise = False

    @property
    def _weights(self) -> Array:
        return jnp.stack([self.data.prior[0].weight, self.data.prior[1]])

    def _time_scores(self, start: Array, end: Array) -> tuple[Array, Array]:
        t, inside = self.data.points[1][:, 0], self.inside(start, end)
        gaps = t - masked_mean(t, inside)
        per_time = _inverse_root(masked_mean(gaps**2, inside))
        return gaps * per_time, per_time

    def log_prior(self, theta: Array) -> Array:
        return _log_prior(theta, self.data.prior[0], self._weights)

    def log_densities(self, placed: Placed) -> Array:
        (t, z), owners = self.data.points[1].T, placed.owners
        counts = jnp.maximum(placed.totals(self.observed.astype(t.dtype)), 1)
        gaps = self.observed * (t - (placed.totals(self.observed * t) / counts)[owners])
        level, tilt, log_noise = placed.thetas.T
        slopes = tilt * _inverse_root(placed.totals(gaps**2) / counts)
        residuals = z - level[owners] - slopes[owners] * gaps
        return _log_likelihood(1, residuals**2, log_noise[owners])

    def approximate(self, start: Array, end: Array, shared: Array | None) -> Approximation:
        z, (scores, _) = self.data.points[1][:, 1], self._time_scores(start, end)
        design = jnp.stack([jnp.ones_like(z), scores], axis=1)
        return _approximate(z, design, self.inside(start, end), self.data.prior[0], self._weights)

    def values(self, theta: Array, start: Array, end: Array) -> Array:
        (centre, spread, time_unit), (_, per_time) = self.data.units, self._time_scores(start, end)
        slope = theta[1] * jnp.where(per_time > 0, per_time, 1) / time_unit
        return jnp.stack([centre + spread * theta[0], spread * slope, spread * jnp.exp(theta[2])])

    def table(self, segments: Segments) -> Table:
        points = self.data.points
        count, means, scatter = segments.reduce(points, moments_fold(points), lambda state: state)
        per_time = _inverse_root(scatter[..., 0, 0] / jnp.maximum(count, 1))
        average, cross, spread = means[..., 1], scatter[..., 0, 1] * per_time, scatter[..., 1, 1]

        def at(theta: Array) -> Array:
            level, tilt, log_noise = theta
            sloped = (per_time > 0) * count * tilt**2 - 2 * tilt * cross
            squares = spread + count * (average - level) ** 2 + sloped
            return _log_likelihood(count, squares, log_noise)

        return Table(at, 0.0)
