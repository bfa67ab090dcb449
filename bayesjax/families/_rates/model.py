"""For the samplers: θ is the log of a rate, or of the odds of a success."""

from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax.families._contract import Approximation, Placed, Prepared, SegmentModel
from bayesjax.families._contract.family import Family
from bayesjax.families._contract.model import (
    bounded_exp,
    independent,
    log_gamma_density,
    model_class,
)


@model_class
class _RateModel(SegmentModel):
    """Each point has some events in some exposure; the rate is measured in units of `unit`."""

    events: Float[Array, " points"]
    exposures: Float[Array, " points"]
    baselines: Float[Array, " points"]
    prior_rate: Float[Array, ""]
    unit: Float[Array, ""]

    names = ("rate",)

    def log_prior(self, theta: Array) -> Array:
        return log_gamma_density(theta[0], self.data.prior[0], self.prior_rate)

    def log_densities(self, placed: Placed) -> Array:
        log_rates = placed.thetas[:, 0]
        expected = bounded_exp(log_rates)[placed.owners] * self.exposures
        return self.events * log_rates[placed.owners] - (expected - self.baselines)

    def approximate(self, start: Array, end: Array, shared: Array | None) -> Approximation:
        inside = self.inside(start, end)
        shape = self.data.prior[0] + jnp.sum(self.events, where=inside)
        rate = self.prior_rate + jnp.sum(self.exposures, where=inside)
        return independent([jnp.log(shape / rate)], [jnp.sqrt(1 / shape + 0.5 / shape**2)])

    def values(self, theta: Array, start: Array, end: Array) -> Array:
        return self.unit * jnp.exp(theta)


@model_class
class PoissonModel(_RateModel):
    @classmethod
    def build(cls, family: Family, data: Prepared, key: Array) -> Self:
        (periods, counts, _), (_, rate, common, _) = data.points, data.prior
        return cls(data, counts, periods * common, periods * common, rate * common, common)


@model_class
class ExponentialModel(_RateModel):
    @classmethod
    def build(cls, family: Family, data: Prepared, key: Array) -> Self:
        observed, waits = data.points
        events = observed.astype(waits.dtype)
        return cls(data, events, waits, jnp.zeros_like(waits), data.prior[1], 1 / data.units)


@model_class
class BinomialModel(SegmentModel):
    names = ("probability",)

    @property
    def observed(self) -> Array:
        return self.data.points[0] + self.data.points[1] > 0

    def _log_kernel(self, log_odds: Array, successes: Array, failures: Array) -> Array:
        p, q = jax.nn.log_sigmoid(log_odds), jax.nn.log_sigmoid(-log_odds)
        return successes * (p - jnp.log(self.data.prior.p)) + failures * (
            q - jnp.log(self.data.prior.q)
        )

    def log_prior(self, theta: Array) -> Array:
        prior = self.data.prior
        return self._log_kernel(theta[0], prior.a, prior.b) - prior.log_normaliser

    def log_densities(self, placed: Placed) -> Array:
        return self._log_kernel(placed.thetas[placed.owners, 0], *self.data.points[:2])

    def approximate(self, start: Array, end: Array, shared: Array | None) -> Approximation:
        totals = jnp.sum(jnp.stack(self.data.points[:2]), axis=1, where=self.inside(start, end))
        shapes = jnp.stack(self.data.prior[:2]) + totals
        spread = jnp.sqrt(jnp.sum(1 / shapes + 0.5 / shapes**2))
        return independent([jnp.log(shapes[0] / shapes[1])], [spread])

    def values(self, theta: Array, start: Array, end: Array) -> Array:
        return jax.nn.sigmoid(theta)
