"""Poisson counts and exponential waits: θ is the log of a rate."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from bayesjax.families._contract import Approximation, Placed, Prepared, SegmentModel
from bayesjax.families._contract.model import (
    bounded_exp,
    independent,
    log_gamma_density,
    model_class,
)


@model_class
class _RateModel(SegmentModel):
    """Each point has some events in some exposure; the rate is measured in units of `unit`."""

    events: Array
    exposures: Array
    baselines: Array
    prior_rate: Array
    unit: Array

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
    def build(cls, family: Any, data: Prepared, key: Array) -> Self:
        (periods, counts, _), (_, rate, common, _) = data.points, data.prior
        return cls(data, counts, periods * common, periods * common, rate * common, common)


@model_class
class ExponentialModel(_RateModel):
    @classmethod
    def build(cls, family: Any, data: Prepared, key: Array) -> Self:
        observed, waits = data.points
        events = observed.astype(waits.dtype)
        return cls(data, events, waits, jnp.zeros_like(waits), data.prior[1], 1 / data.units)
