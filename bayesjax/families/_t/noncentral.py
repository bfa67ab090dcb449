"""A noncentral t for each segment, whose degrees of freedom follow the segment's length."""

from collections import OrderedDict

import jax
import jax.numpy as jnp
from jax import Array

from bayesjax import distributions
from bayesjax._math.marginals import Weighted
from bayesjax._math.numerics import logsumexp
from bayesjax.distributions import noncentral_t_logpdf
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
    Stretch,
)
from bayesjax.families._contract.family import Family, family_class
from bayesjax.families._contract.interleaved import average_batches
from bayesjax.families._contract.segments import ListedSegments, Segments
from bayesjax.families._contract.series import Description, Evidence, Integration, Prepared, Series
from bayesjax.families._contract.settings import settle
from bayesjax.families._t.noncentral_model import NoncentralTModel

_NODES = 32
_DEFAULT_MARGIN = 3.0


def _nodes(fractions: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Spread fractions of (0, 1) over the bounds, crowding the ends, and give their log-weights.

    The crowding keeps the trapezoid rule accurate when the posterior presses on a bound.
    """
    share = fractions - jnp.sin(2 * jnp.pi * fractions) / (2 * jnp.pi)
    return low + (high - low) * share, jnp.log(2 * jnp.sin(jnp.pi * fractions) ** 2)


def _log_densities(data: Prepared, length: Array, noncentralities: Array) -> Array:
    observed, y = data.points
    df = jnp.maximum(length - 1, 1).astype(y.dtype)
    return jnp.where(observed[:, None], noncentral_t_logpdf(y[:, None], df, noncentralities), 0)


@family_class
class NoncentralT(Family):
    """A segment of L positions is noncentral t with L - 1 degrees of freedom, and no scale.

    The noncentrality is uniform on `bounds`. The length also fixes the spread, so this family
    depends on the data's units and can place changes that only fit the spread. `StudentT` is the
    robust choice for everyday use.

    Args:
        bounds: defaults to 3 beyond the smallest and the largest value.
    """

    bounds: tuple[float, float] | None = None

    name = "noncentral_t"
    model = NoncentralTModel
    default_min_size = 3
    smallest_min_size = 2
    max_points = (500, 500)

    def __post_init__(self) -> None:
        settle(self, "bounds", positive=False, shape="a pair of numbers")
        if self.bounds is not None:
            low, high = self.bounds
            if isinstance(low, float) and isinstance(high, float) and low >= high:
                raise ValueError(f"NoncentralT(bounds=...) must rise, not {self.bounds}.")

    @property
    def tolerance(self) -> float:
        return 1e-4

    def efforts(self, size: int) -> tuple[int, ...]:
        return 8, 16, 32, 128

    def working_size(self, columns: int) -> int:
        return 8 * _NODES

    def prepare(self, series: Series) -> Prepared:
        y, observed = series.values, series.observed
        low = jnp.where(observed, y, jnp.inf).min() - _DEFAULT_MARGIN
        high = jnp.where(observed, y, -jnp.inf).max() + _DEFAULT_MARGIN
        return Prepared(
            points=(observed, jnp.where(observed, y, 0)),
            prior=(low, high) if self.bounds is None else tuple(self.bounds),
            units=None,
            offset=jnp.zeros((), y.dtype),
            length=series.length,
        )

    def evidence(self, data: Prepared, segments: Segments, integration: Integration) -> Evidence:
        y, effort = data.points[1], integration.effort
        positions = jnp.arange(len(y))
        starts, ends = segments.bounds()
        lengths = jnp.minimum(ends, data.length) - starts

        def estimate(batch: Array) -> Array:
            fractions = (jnp.arange(_NODES) * effort + batch).astype(y.dtype) / (_NODES * effort)
            nodes, log_weights = _nodes(fractions, *data.prior)

            def by_start(length: Array) -> Array:
                sums = jnp.cumsum(jnp.pad(_log_densities(data, length, nodes), ((1, 0), (0, 0))), 0)
                totals = sums[jnp.minimum(positions + length, len(y))] - sums[:-1]
                return logsumexp(totals + log_weights) - jnp.log(_NODES)

            by_length = jax.lax.map(jax.checkpoint(by_start), positions + 1)
            return by_length[jnp.maximum(lengths, 1) - 1, jnp.minimum(starts, len(y) - 1)]

        return average_batches(estimate, effort)

    def describe(self, data: Prepared, segments: ListedSegments, key: Array) -> Description:
        positions = jnp.arange(len(data.points[1]))
        fractions = (jnp.arange(512) + 0.5) / 512

        def posterior(bounds: tuple[Array, Array]) -> Weighted:
            start, end = bounds
            inside = (start <= positions) & (positions < end)

            def zoom(span: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Weighted]:
                nodes, log_weights = _nodes(fractions, *span)
                log_terms = log_weights + inside @ _log_densities(data, end - start, nodes)
                kept = jnp.convolve(log_terms > log_terms.max() - 25, jnp.ones(3), "same") > 0
                low = jnp.where(kept[0], span[0], nodes[jnp.argmax(kept)])
                high = jnp.where(kept[-1], span[1], nodes[::-1][jnp.argmax(kept[::-1])])
                return (low, high), Weighted(nodes, log_terms)

            _, passes = jax.lax.scan(zoom, data.prior, length=3)
            return jax.tree.map(lambda field: field[-1], passes)

        marginal = jax.lax.map(posterior, segments.bounds())
        return Description(OrderedDict(noncentrality=marginal), marginal)

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        low, high = data.prior
        return {"noncentrality": low + (high - low) * jax.random.uniform(stretch.key)}

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        df = jnp.maximum(scene.totals(jnp.ones_like(scene.series.times)) - 1, 1)
        return distributions.NoncentralT(df, parameters["noncentrality"], validate_args=False)
