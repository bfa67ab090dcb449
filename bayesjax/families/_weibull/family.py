"""A Weibull shape and scale for each segment."""

import math
from collections import OrderedDict
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from jaxtyping import Float

from bayesjax._data.inputs import Inputs
from bayesjax._math.marginals import Weighted
from bayesjax._math.numerics import positive_log, quick_exp
from bayesjax._math.scaling import masked_mean
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
    Stretch,
    numpyro_law,
)
from bayesjax.families._contract.family import Family, family_class
from bayesjax.families._contract.folds import Fold
from bayesjax.families._contract.misfit import SegmentFit
from bayesjax.families._contract.segments import DisjointSegments, ListedSegments, Segments
from bayesjax.families._contract.series import Description, Evidence, Integration, Prepared, Series
from bayesjax.families._contract.settings import settle
from bayesjax.families._weibull.model import WeibullModel
from bayesjax.families._weibull.scale import Scale

_NODES = 32
_PROBE_FREQUENCY = 0.9 * math.pi  # a node; just short of the highest that the grid can show
_DENSE_WIDTH = 1.1  # in log shape; the nodes spread out beyond it


class _Prior(NamedTuple):
    shape_shape: Array
    shape_rate: Array
    scale_shape: Array
    scale_rate: Array
    constants: Float[Array, " counts"]
    likely_log_shape: Array
    highest_log_shape: Array


class _Totals(NamedTuple):
    points: Array
    log_sum: Array
    largest: Array  # log z, or 0 if that is larger
    power_sum: Array  # (scale_rate + Σ z^shape) / exp(shape × largest), which cannot overflow


class _Grid(NamedTuple):
    shapes: Array
    log_shapes: Array
    log_weights: Array


def _grid(prior: _Prior, indices: Array, effort: int | Array) -> _Grid:
    """Some of the `effort` × 32 trapezoid nodes in log shape; more effort also reaches further."""
    dtype, centre = prior.constants.dtype, prior.likely_log_shape
    reach = jnp.log(jnp.asarray(effort, dtype))
    low = -jnp.arcsinh((4.5 + 4 * reach) / _DENSE_WIDTH)
    high = jnp.arcsinh((prior.highest_log_shape + reach - centre) / _DENSE_WIDTH)
    step = (high - low) / (_NODES * effort - 1)
    growth = quick_exp(low + step * indices.astype(dtype))
    log_shapes = centre + _DENSE_WIDTH / 2 * (growth - 1 / growth)
    shapes = quick_exp(log_shapes)
    log_prior = (
        prior.shape_shape * (log_shapes + jnp.log(prior.shape_rate))
        - prior.shape_rate * shapes
        - gammaln(prior.shape_shape)
    )
    spacing = step * _DENSE_WIDTH / 2 * (growth + 1 / growth)
    return _Grid(shapes, log_shapes, log_prior + positive_log(spacing))


def _fold(prior: _Prior, shapes: Array) -> Fold:
    def add(totals: _Totals, point: tuple[Array, Array]) -> _Totals:
        observed, log_z = point
        rises = log_z > totals.largest
        gap = jnp.where(rises, log_z - totals.largest, totals.largest - log_z)
        smaller = jnp.where(rises, totals.power_sum, observed)
        return _Totals(
            totals.points + observed,
            totals.log_sum + log_z,
            jnp.where(rises, log_z, totals.largest),
            jnp.where(rises, 1, totals.power_sum) + smaller * quick_exp(-shapes * gap),
        )

    zero = jnp.zeros((), shapes.dtype)
    return Fold(_Totals(jnp.int32(0), zero, zero, jnp.full_like(shapes, prior.scale_rate)), add)


def _log_terms(prior: _Prior, grid: _Grid, totals: _Totals) -> Array:
    """Each node's term in the evidence, with the scale integrated out."""
    power = prior.scale_shape + totals.points
    return (
        grid.log_weights
        + totals.points * grid.log_shapes
        + grid.shapes * (totals.log_sum - power * totals.largest)
        - power * positive_log(totals.power_sum)
        + prior.constants[totals.points]
    )


@family_class
class Weibull(Family):
    """Density (b/a) (y/a)^(b - 1) exp(-(y/a)^b), with shape b and scale a.

    b ~ gamma(*shape_prior) and (reference / a)^b ~ gamma(*scale_prior), each a (shape, rate)
    pair. The scale integrates out exactly; the shape is summed on a grid.

    Args:
        shape_prior: by default exponential with mean 5.
        scale_prior: by default nearly flat in log a above the reference.
        reference: defaults to the series' smallest value.
    """

    shape_prior: tuple[float, float] = (1.0, 0.2)
    scale_prior: tuple[float, float] = (0.1, 0.1)
    reference: float | None = None

    name = "weibull"
    model = WeibullModel
    support = "positive numbers; 'exponential' takes zeros, and 'normal' any number"
    max_points = (2_500, 100_000)

    def __post_init__(self) -> None:
        settle(self, "shape_prior", "scale_prior", shape="a pair of numbers")
        settle(self, "reference")

    @property
    def tolerance(self) -> float:
        return 1e-4

    def efforts(self, size: int) -> tuple[int, ...]:
        first = math.ceil(math.sqrt(size / 32))
        return first, 2 * first, 4 * first, 16 * first

    def working_size(self, columns: int) -> int:
        return _NODES

    def unsupported(self, values: Array, inputs: Inputs) -> Array:
        return values <= 0

    def prepare(self, series: Series) -> Prepared:
        observed, count = series.observed, series.observed.sum()
        log_y = positive_log(jnp.where(observed, series.values, 1))
        average = masked_mean(log_y, observed)
        lowest = jnp.where(observed, log_y, jnp.inf).min()
        log_reference = lowest if self.reference is None else jnp.log(self.reference)
        (b_shape, b_rate), (a_shape, a_rate) = self.shape_prior, self.scale_prior
        # The standard deviation of log y is 1.28 / b.
        spread = jnp.sqrt(jax.lax.stop_gradient(masked_mean((log_y - average) ** 2, observed)))
        likely = (b_shape + count) / (b_rate + count * spread / 1.28)
        highest = jnp.maximum(10 * likely, (b_shape + 4 * jnp.sqrt(b_shape) + 15) / b_rate)
        log_gamma = gammaln(a_shape + jnp.arange(len(log_y) + 1)) - gammaln(a_shape)
        constants = log_gamma + a_shape * jnp.log(a_rate)
        span = jax.lax.stop_gradient((jnp.log(likely), jnp.log(highest)))
        return Prepared(
            points=(observed, jnp.where(observed, log_y - log_reference, 0)),
            prior=_Prior._make((*self.shape_prior, *self.scale_prior, constants, *span)),
            units=log_reference,
            offset=-log_y.sum(),
            length=series.length,
        )

    def cancelled(self, data: Prepared) -> Array:
        shapes = jnp.array([self.shape_prior[0], self.scale_prior[0]])
        return jnp.sum(shapes * jnp.log1p(shapes))

    def evidence(self, data: Prepared, segments: Segments, integration: Integration) -> Evidence:
        prior, effort = data.prior, integration.effort

        dtype = prior.constants.dtype

        def add_batch(batch: Array, old: tuple[Array, Array]) -> tuple[Array, Array]:
            indices = batch * _NODES + jnp.arange(_NODES)
            grid = _grid(prior, indices, effort)
            angles = _PROBE_FREQUENCY * indices
            outermost = (indices == 0) | (indices == _NODES * effort - 1)
            probes = jnp.stack([indices >= 0, jnp.cos(angles), jnp.sin(angles), outermost], axis=1)
            # XLA stores a quotient, where it would compute a sum again for each of its uses.
            ones = jax.lax.stop_gradient(grid.shapes / grid.shapes)

            def score(totals: _Totals) -> tuple[Array, Array]:
                log_terms = _log_terms(prior, grid, totals) / ones
                peak = jax.lax.stop_gradient(log_terms.max())
                terms = quick_exp(log_terms - peak)
                return peak, jnp.dot(terms, probes.astype(dtype), precision="highest")

            new = segments.reduce(data.points, _fold(prior, grid.shapes), score)
            peak = jnp.maximum(old[0], new[0])
            before, added = (quick_exp(own - peak)[..., None] * sums for own, sums in (old, new))
            return peak, before + added

        shape = segments.bounds()[0].shape
        nothing = jnp.full(shape, -jnp.inf, dtype), jnp.zeros((*shape, 4), dtype)
        peak, sums = jax.lax.fori_loop(0, effort, add_batch, nothing)
        total = sums[..., 0]
        _, cosine, sine, edges = jnp.unstack(
            jax.lax.stop_gradient(sums / total[..., None]), axis=-1
        )
        # The trapezoid rule's error is the integrand's Fourier transform at 2π a node. That lies
        # between the square and the fourth power of the transform near π; the cube fits well.
        error = jnp.minimum(jnp.sqrt(cosine**2 + sine**2) ** 3 + edges, 1)
        return Evidence(peak + positive_log(total), error)

    def describe(self, data: Prepared, segments: ListedSegments, key: Array) -> Description:
        prior, effort = data.prior, 32 * self.efforts(len(data.points[0]))[0]
        grid = _grid(prior, jnp.arange(_NODES * effort), effort)
        totals, log_terms = DisjointSegments(*segments.bounds()).reduce(
            data.points,
            _fold(prior, grid.shapes),
            lambda totals: (totals, _log_terms(prior, grid, totals)),
        )
        log_factor = data.units + totals.largest[:, None] + jnp.log(totals.power_sum) / grid.shapes
        scale = Scale(prior.scale_shape + totals.points, log_factor, grid.shapes, log_terms)
        median = scale._replace(log_factor=log_factor + math.log(math.log(2)) / grid.shapes)
        shape = Weighted(jnp.broadcast_to(grid.shapes, log_terms.shape), log_terms)
        return Description(OrderedDict(shape=shape, scale=scale), median)

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        found = super().misfit(fits)
        if self.reference is not None:
            return found
        smallest = np.nanmin(np.concatenate([fit.values for fit in fits]))
        for fit in fits:
            count, shape, scale = (
                fit.observed.sum(),
                fit.parameters["shape"],
                fit.parameters["scale"],
            )
            pull = (
                self.scale_prior[0] * shape * (np.log(scale) - np.log(smallest))
                if count >= 5
                else 0
            )
            if pull > max(count / 4, 1):
                return [
                    *found,
                    "One segment lies so far above the smallest value that the prior lowers its "
                    "shape; to weaken the prior, set Weibull(scale_prior=(0.01, 0.01)) or less.",
                ]
        return found

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        shapes, rates = jnp.array([self.shape_prior, self.scale_prior]).T
        log_shape, log_power = jax.random.loggamma(stretch.key, shapes) - jnp.log(rates)
        shape = jnp.exp(log_shape)
        return {"shape": shape, "scale": jnp.exp(data.units - log_power / shape)}

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        return numpyro_law("Weibull", parameters["scale"], parameters["shape"])
