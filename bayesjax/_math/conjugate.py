"""The algebra of conjugate priors, in forms that cancel no large terms."""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax._math.marginals import GammaPower, Student
from bayesjax._math.numerics import (
    HALF_LOG_TWO_PI,
    polynomial,
    positive_log,
    stirling_remainder,
    stirling_series,
)
from bayesjax._math.shapes import Scalar
from bayesjax._runtime.eager import traced_once, xp

_SHIFT = 6  # from which Stirling's series is good to 1e-11


def _deviance_series(events: Array, excess: Array, v: Array) -> Array:
    """events log(events / expected) - excess, for a small v = excess / (events + expected)."""
    return v * (excess + 2 * events * v**2 * polynomial(v**2, [1 / k for k in range(3, 17, 2)]))


@traced_once
def _deviance(
    events: Float[Array, " *n"], expected: Float[Array, " *n"], excess: Float[Array, " *n"]
) -> Float[Array, " *n"]:
    """(events - _SHIFT - 1/2) log(events / expected) - excess.

    Where they are near, it is a series in their difference, the excess, which is known more finely.
    """
    log_ratio, v = positive_log(events / expected), excess / (events + expected)
    series = _deviance_series(events, excess, v)
    near = xp.where(xp.abs(v) < 0.1, series, events * log_ratio - excess)
    return near - (_SHIFT + 0.5) * log_ratio


@jax.jit
def log_gamma_rise(shape: Array, counts: Array) -> Array:
    """log Γ(shape + counts / 2) - log Γ(shape), without the large terms of each."""
    rise = counts / 2
    leading = (shape - 0.5) * jnp.log1p(rise / shape) + rise * (jnp.log(shape + rise) - 1)
    return leading + stirling_remainder(shape + rise) - stirling_remainder(jnp.asarray(shape))


def log_one_plus(x: Array) -> Array:
    """For x >= 0. In float64 the quicker log loses nothing that matters."""
    return positive_log(1 + x) if x.dtype == jnp.float64 else jnp.log1p(x)


@jax.jit
def log_poisson(events: Array, expected: Array) -> Array:
    """events log(expected) - expected - log Γ(events + 1), without the large terms of each."""
    some = events > 0
    events, excess = jnp.where(some, events, 1), events - expected
    mean = jnp.where(some, expected, 1)
    v = jnp.where(some, excess, 0) / (events + mean)
    series = _deviance_series(events, excess, v)
    deviance = jnp.where(jnp.abs(v) < 0.1, series, events * jnp.log(events / mean) - excess)
    rest = HALF_LOG_TWO_PI + 0.5 * jnp.log(events) + stirling_remainder(events)
    return jnp.where(some, -deviance - rest, -expected)


class NoisePrior(NamedTuple):
    """σ² ~ inverse-gamma(shape, scale) and mean | σ ~ N(0, σ² / weight), standardised."""

    shape: Array
    scale: Array
    weight: Array

    def count_term(self, counts: Array) -> Array:
        """With `fit_term`, the noise's factor in the log evidence."""
        return log_gamma_rise(self.shape, counts) - counts / 2 * jnp.log(self.scale)

    def fit_term(self, count: Array, squares: Array) -> Array:
        """`squares` is the penalised sum of squared residuals."""
        power = self.shape + count.astype(squares.dtype) / 2
        return -power * log_one_plus(jnp.maximum(squares, 0) * (0.5 / self.scale))

    def mean_occam(self, counts: Array) -> Array:
        """What the evidence pays for each unknown mean."""
        return -0.5 * jnp.log1p(counts / self.weight)

    def coefficient(self, count: Array, squares: Array, mean: Array, leverage: Array) -> Student:
        """The marginal of a quantity that is N(mean, σ² leverage) given σ."""
        power = self.shape + count / 2
        return Student(2 * power, mean, jnp.sqrt((self.scale + squares / 2) / power * leverage))

    def draw(self, key: Array, count: Array, squares: Array, mean: Array, root: Array) -> tuple:
        """σ, and coefficients that are N(mean, σ² root rootᵀ) given it."""
        keys, power = jax.random.split(key), self.shape + count / 2
        noise = jnp.sqrt((self.scale + squares / 2) / jax.random.gamma(keys[0], power))
        return noise, mean + noise * root @ jax.random.normal(keys[1], mean.shape)

    def noise(self, count: Array, squares: Array, spread: Array) -> GammaPower:
        factor = spread * jnp.sqrt(self.scale + squares / 2)
        return GammaPower(self.shape + count / 2, factor, jnp.array(-0.5))


def _shifted(x: Array, shift: int) -> tuple[Array, Array]:
    """Γ(x + shift) / Γ(x) / (x + shift)^shift, and Stirling's remainder at x + shift."""
    inverse = 1 / (x + shift)
    rising = functools.reduce(operator.mul, [(x + k) * inverse for k in range(shift)])
    return rising, stirling_series(inverse)


class BetaPrior(NamedTuple):
    """p ~ beta(a, b), for a likelihood of p^successes (1 - p)^failures.

    Evidence is measured from that of one reference p, or large counts would drown it.
    """

    a: Array
    b: Array
    p: Array
    q: Array  # 1 - p, in its own precision
    log_normaliser: Array

    @classmethod
    def about(cls, a: Scalar, b: Scalar, successes: Scalar, failures: Scalar) -> "BetaPrior":
        """The reference is the posterior mean after these totals."""
        total = xp.asarray(a + b + successes + failures)
        p, q = (a + successes) / total, (b + failures) / total
        prior = cls(xp.asarray(a), xp.asarray(b), p, q, total)
        return prior._replace(log_normaliser=prior.log_beta(prior.a, prior.b))

    def statistics(self, successes: Array, failures: Array) -> tuple[Array, Array, Array]:
        return successes, failures, successes * self.q - failures * self.p

    @traced_once
    def log_beta(self, a: Array, b: Array, excess: Array | None = None) -> Array:
        """log B(a, b) - a log p - b log q. The excess is a q - b p, if it is known more finely."""
        # Stirling's series at a + _SHIFT and b + _SHIFT, then Γ(x + 1) = x Γ(x): three logs in all.
        excess = a * self.q - b * self.p if excess is None else excess
        excess = excess + _SHIFT * (self.q - self.p)
        high_a, high_b, total = a + _SHIFT, b + _SHIFT, a + b + 2 * _SHIFT
        fit = _deviance(high_a, total * self.p, excess)
        fit += _deviance(high_b, total * self.q, -excess)
        (over_a, rest_a), (over_b, rest_b) = _shifted(a, _SHIFT), _shifted(b, _SHIFT)
        over_total, rest_total = _shifted(a + b, 2 * _SHIFT)
        steps = over_total / (over_a * over_b) / xp.sqrt(total * self.p * self.q)
        return fit + positive_log(steps) + (rest_a + rest_b - rest_total) + HALF_LOG_TWO_PI

    def log_marginal(self, successes: Array, failures: Array, excess: Array) -> Array:
        excess = excess + self.a * self.q - self.b * self.p
        return self.log_beta(self.a + successes, self.b + failures, excess) - self.log_normaliser
