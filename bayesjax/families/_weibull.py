"""A Weibull shape and scale for each segment."""

import math
from collections import OrderedDict
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from scipy import optimize, special

from bayesjax._numerics import finite_max
from bayesjax.families._family import (
    Description,
    Evidence,
    Family,
    Integration,
    Prepared,
    Series,
    family_class,
)
from bayesjax.families._marginals import Weighted
from bayesjax.families._residuals import SegmentFit
from bayesjax.families._scaling import masked_mean
from bayesjax.families._segments import Fold, ListedSegments, Segments
from bayesjax.families._settings import settle

_NODES = 32
_DENSE_WIDTH = 1.5  # in log shape; the nodes spread out beyond it


class _Prior(NamedTuple):
    shape_shape: Array
    shape_rate: Array
    scale_shape: Array
    scale_rate: Array
    constants: Array  # by count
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
    low = -jnp.arcsinh((5.5 + 3 * reach) / _DENSE_WIDTH)
    high = jnp.arcsinh((prior.highest_log_shape + reach - centre) / _DENSE_WIDTH)
    step = (high - low) / (_NODES * effort - 1)
    growth = jnp.exp(low + step * indices.astype(dtype))
    log_shapes = centre + _DENSE_WIDTH / 2 * (growth - 1 / growth)
    shapes = jnp.exp(log_shapes)
    log_prior = (
        prior.shape_shape * (log_shapes + jnp.log(prior.shape_rate))
        - prior.shape_rate * shapes
        - gammaln(prior.shape_shape)
    )
    spacing = step * _DENSE_WIDTH / 2 * (growth + 1 / growth)
    return _Grid(shapes, log_shapes, log_prior + jnp.log(spacing))


def _fold(prior: _Prior, shapes: Array) -> Fold:
    def add(totals: _Totals, point: tuple[Array, Array]) -> _Totals:
        observed, log_z = point
        rises = log_z > totals.largest
        decay = jnp.exp(-shapes * jnp.where(rises, log_z - totals.largest, totals.largest - log_z))
        return _Totals(
            totals.points + observed,
            totals.log_sum + log_z,
            jnp.where(rises, log_z, totals.largest),
            jnp.where(rises, totals.power_sum * decay + 1, totals.power_sum + observed * decay),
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
        - power * jnp.log(totals.power_sum)
        + prior.constants[totals.points]
    )


class _Scale(NamedTuple):
    """exp(log_factor) × G^(-1 / shape), where G is gamma(power, 1), mixed over the shape's nodes."""

    power: Array
    log_factor: Array
    shapes: Array
    log_weights: Array

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        shapes = np.asarray(self.shapes)

        def excess(x: float, level: float, power: float, logs: Any, weights: Any) -> float:
            bound = np.exp(np.minimum(shapes * (logs - x), 700))
            return weights @ special.gammaincc(power, bound) - level

        def solve(*arguments: Any) -> float:
            low, high = (excess(end, *arguments) for end in (-709, 709))
            if low > 0 or high < 0:
                return 0.0 if low > 0 else math.inf
            return math.exp(optimize.brentq(excess, -709, 709, args=arguments))

        weights = special.softmax(np.asarray(self.log_weights), axis=1)
        rows = zip(np.asarray(self.power), np.asarray(self.log_factor), weights, strict=True)
        return np.array([[solve(level, *row) for level in probabilities] for row in rows])


@family_class
class Weibull(Family):
    """Density (b/a) (y/a)^(b - 1) exp(-(y/a)^b), with shape b and scale a.

    b ~ gamma(*shape_prior) and (reference / a)^b ~ gamma(*scale_prior), each a (shape, rate)
    pair. The scale integrates out exactly; the shape is summed on a grid.

    Args:
        shape_prior: by default exponential with mean 5.
        scale_prior: by default nearly flat in log a.
        reference: defaults to the series' geometric mean.
    """

    shape_prior: tuple[float, float] = (1.0, 0.2)
    scale_prior: tuple[float, float] = (0.1, 1e-5)
    reference: float | None = None

    name = "weibull"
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

    def unsupported(self, values: Any) -> Any:
        return values <= 0

    def prepare(self, series: Series) -> Prepared:
        observed, count = series.observed, series.observed.sum()
        log_y = jnp.log(jnp.where(observed, series.values, 1))
        average = masked_mean(log_y, observed)
        log_reference = average if self.reference is None else jnp.log(self.reference)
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
            prior=_Prior(*map(jnp.asarray, (b_shape, b_rate, a_shape, a_rate)), constants, *span),
            units=log_reference,
            offset=-log_y.sum(),
            length=series.length,
        )

    def evidence(self, data: Prepared, segments: Segments, integration: Integration) -> Evidence:
        prior, effort = data.prior, integration.effort

        def sums(batch: int | Array) -> tuple[Array, ...]:
            indices = batch * _NODES + jnp.arange(_NODES)
            grid = _grid(prior, indices, effort)
            outermost = (indices == 0) | (indices == _NODES * effort - 1)

            def score(totals: _Totals) -> tuple[Array, ...]:
                log_terms = _log_terms(prior, grid, totals)
                peak = finite_max(log_terms, 0)
                terms = jnp.exp(log_terms - peak)
                return peak[0], terms.sum(), (terms**2).sum(), (terms * outermost).sum()

            return segments.reduce(data.points, _fold(prior, grid.shapes), score)

        def add_batch(batch: Array, old: tuple[Array, ...]) -> tuple[Array, ...]:
            new = sums(batch)
            peak = jnp.maximum(old[0], new[0])
            a, b = jnp.exp(old[0] - peak), jnp.exp(new[0] - peak)
            squares = a**2 * old[2] + b**2 * new[2]
            return peak, a * old[1] + b * new[1], squares, a * old[3] + b * new[3]

        zero = jnp.zeros(segments.bounds()[0].shape, prior.constants.dtype)
        start = (zero - jnp.inf, zero, zero, zero)
        peak, total, squares, edges = jax.lax.fori_loop(0, effort, add_batch, start)
        # The trapezoid rule's error falls exponentially with the number of nodes under the peak.
        # This bounds it for the skewed peak of a one-point segment, the slowest case.
        spanned = total**2 / squares
        error = jnp.minimum(jnp.exp(6.5 - 5 * spanned) + edges / total, 1)
        return Evidence(peak + jnp.log(total), error)

    def describe(self, data: Prepared, segments: ListedSegments, key: Array) -> Description:
        prior, effort = data.prior, 32 * self.efforts(len(data.points[0]))[0]
        grid = _grid(prior, jnp.arange(_NODES * effort), effort)
        totals, log_terms = segments.reduce(
            data.points,
            _fold(prior, grid.shapes),
            lambda totals: (totals, _log_terms(prior, grid, totals)),
        )
        log_factor = data.units + totals.largest[:, None] + jnp.log(totals.power_sum) / grid.shapes
        scale = _Scale(prior.scale_shape + totals.points, log_factor, grid.shapes, log_terms)
        median = scale._replace(log_factor=log_factor + math.log(math.log(2)) / grid.shapes)
        shape = Weighted(jnp.broadcast_to(grid.shapes, log_terms.shape), log_terms)
        return Description(OrderedDict(shape=shape, scale=scale), median)

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        found = super().misfit(fits)
        if self.reference is not None:
            return found
        log_reference = np.nanmean(np.log(np.concatenate([fit.values for fit in fits])))
        for fit in fits:
            log_z = np.log(fit.values[fit.observed]) - log_reference
            data_weight = special.logsumexp(fit.parameters["shape"] * log_z) if log_z.size else 0
            if log_z.size >= 5 and data_weight < math.log(30 * self.scale_prior[1]):
                return [
                    *found,
                    "One segment lies so far below the rest that the prior distorts its shape "
                    "and scale; set Weibull(reference=...) near the lowest segment's level.",
                ]
        return found
