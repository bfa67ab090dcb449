"""The noncentral t: θ is the logit of the noncentrality's place between its bounds."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax.distributions import noncentral_t_logpdf
from bayesjax.families._contract import Approximation, Placed, SegmentModel, Segments
from bayesjax.families._contract.model import Table, independent, model_class

_DEGREES = 40
_NEWTON_STEPS = 30


@model_class
class NoncentralTModel(SegmentModel):
    names = ("noncentrality",)
    pointwise = False
    can_maximise = True

    def _at(self, noncentrality: Array, length: Array) -> Array:
        y = self.data.points[1]
        return noncentral_t_logpdf(y, jnp.maximum(length - 1, 1).astype(y.dtype), noncentrality)

    def _rough_fit(self, start: Array, end: Array) -> tuple[Array, Array]:
        """As a function of the noncentrality, one point's density is close to a normal one."""
        y, df = self.data.points[1], jnp.maximum(end - start - 1, 1)
        weights = self.inside(start, end) / (1 + y**2 / (2 * df))
        low, high = self.data.prior
        precision = weights.sum() + 1 / (high - low) ** 2
        total = weights @ y * jnp.sqrt(1 + 0.5 / df) + (low + high) / 2 / (high - low) ** 2
        return total / precision, jax.lax.rsqrt(precision)

    def _noncentrality(self, theta: Array) -> Array:
        low, high = self.data.prior
        return low + (high - low) * jax.nn.sigmoid(theta)

    def log_prior(self, theta: Array) -> Array:
        return jax.nn.log_sigmoid(theta[0]) + jax.nn.log_sigmoid(-theta[0])

    def log_densities(self, placed: Placed) -> Array:
        noncentralities = self._noncentrality(placed.thetas[:, 0])
        return self._at(noncentralities[placed.owners], jnp.diff(placed.edges)[placed.owners])

    def approximate(self, start: Array, end: Array, shared: Array | None) -> Approximation:
        (low, high), (mean, sd) = self.data.prior, self._rough_fit(start, end)
        # The log of the typical distance from each bound, in sds, even if the mean is beyond it.
        log_gaps = jnp.arcsinh(jnp.stack([mean - low, high - mean]) / (2 * sd))
        width = jax.lax.rsqrt(1 + jnp.exp(2 * log_gaps)).sum()
        return independent([log_gaps[0] - log_gaps[1]], [width])

    def values(self, theta: Array, start: Array, end: Array) -> Array:
        return self._noncentrality(theta)

    def maximise(self, start: Array, end: Array) -> tuple[Array, Array]:
        def total(noncentrality: Array) -> Array:
            return jnp.sum(self._at(noncentrality, end - start), where=self.inside(start, end))

        def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            # The log-likelihood is concave. Differences cost far less to compile than derivatives.
            at, _, steps = state
            below, middle, above = jax.vmap(total)(at + spacing * jnp.array([-1, 0, 1]))
            change = spacing * (above - below) / (2 * (2 * middle - above - below))
            moved = jnp.clip(at + change, *self.data.prior)
            return moved, moved - at, steps + 1

        mean, sd = self._rough_fit(start, end)
        spacing = sd / 100
        best, _, _ = jax.lax.while_loop(
            lambda state: (abs(state[1]) > spacing / 10) & (state[2] < _NEWTON_STEPS),
            improve,
            (jnp.clip(mean, *self.data.prior), sd, jnp.int32(0)),
        )
        return best[None], total(best)

    def log_prior_of_values(self, values: Array) -> Array:
        low, high = self.data.prior
        return -jnp.log(high - low)

    def table(self, segments: Segments) -> Table:
        """By Chebyshev series: the density itself, for every length, is too slow for NUTS."""
        (low, high), size = self.data.prior, len(self.observed)
        nodes = np.polynomial.chebyshev.chebpts1(_DEGREES)
        fit = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, _DEGREES - 1))
        noncentralities = (low + high) / 2 + (high - low) / 2 * nodes[:, None]

        def running_series(length: Array) -> Array:
            series = fit @ jnp.where(self.observed, self._at(noncentralities, length), 0)
            return jnp.cumsum(jnp.pad(series.T, ((1, 0), (0, 0))), axis=0)

        sums = jax.lax.map(running_series, jnp.arange(size + 1))
        starts, ends = segments.bounds()
        lengths = jnp.maximum(jnp.minimum(ends, self.data.length) - starts, 0)
        series = sums[lengths, starts + lengths] - sums[lengths, starts]

        def at(theta: Array) -> Array:
            angle = 2 * jnp.arctan(jnp.exp(-jnp.clip(theta[0], -100, 100) / 2))
            return series @ jnp.cos(angle * jnp.arange(_DEGREES))

        return Table(at, abs(series[..., -4:]).sum(axis=-1).max())
