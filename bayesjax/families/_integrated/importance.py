"""Families whose parameters are all integrated numerically, on nodes that every segment shares.

The nodes come from a mixture of proposals, each fitted to one window of the series: half to a
fixed spread of windows, half to the segments that the last pass found probable.
"""

import abc
import math
from collections import OrderedDict
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.marginals import Marginal, Weighted
from bayesjax._math.proposals import (
    Proposal,
    even_points,
    fit_proposal,
    mixture_log_density,
    mixture_quantiles,
)
from bayesjax.families._contract.family import Description, Evidence, Family, Integration, Prepared
from bayesjax.families._contract.interleaved import average_batches
from bayesjax.families._contract.segments import EndSegments, ListedSegments, Segments

FOCUS_WINDOWS = 32
_NODES = 512
_SUMMARY_NODES = 32_768
_BLOCK = 16


class Densities(NamedTuple):
    """A family and its data, as densities over coordinates in which the prior has unit size."""

    family: "IntegratedFamily"
    data: Prepared
    centre: Array
    scale: Array

    def parameters(self, nodes: Array) -> tuple[OrderedDict[str, Array], Array]:
        """The parameters at each node, and the log prior density of the nodes."""
        from numpyro.distributions.transforms import biject_to

        free = self.centre + self.scale * nodes
        reach = math.log(jnp.finfo(self.data.points[1].dtype).max) / 4
        values, log_prior = OrderedDict(), jnp.log(self.scale).sum()
        for column, (name, prior) in enumerate(self.family.parameter_priors(self.data).items()):
            transform = biject_to(prior.support)
            # The proposals' tails reach values whose exponentials overflow.
            trial = transform(free[:, column])
            moderate = (trial == free[:, column]) | (jnp.abs(free - self.centre)[:, column] < reach)
            usable = moderate & jnp.isfinite(prior.log_prob(trial))
            safe = jnp.where(usable, free[:, column], self.centre[column])
            values[name] = transform(safe)
            term = prior.log_prob(values[name]) + transform.log_abs_det_jacobian(safe, values[name])
            log_prior += jnp.where(usable, term, -jnp.inf)
        return values, log_prior

    def log_densities(self, rows: Array, parameters: OrderedDict[str, Array]) -> Array:
        """Shape (rows, nodes). NaN counts as a density of zero, as it does for a sampler."""
        observed, values = self.data.points
        density = self.family.log_densities(self.data, values[rows], parameters)
        density = jnp.where(jnp.isnan(density), -jnp.inf, density).astype(values.dtype)
        return jnp.where(observed[rows, None], density, 0)

    def log_posterior(self, nodes: Array, start: Array, end: Array) -> Array:
        """Unnormalised, for one window, at a cost that follows the window's length."""
        parameters, log_prior = self.parameters(nodes)

        def add_block(block: Array, total: Array) -> Array:
            rows = start + block * _BLOCK + jnp.arange(_BLOCK)
            densities = self.log_densities(jnp.minimum(rows, end - 1), parameters)
            return total + jnp.where(rows[:, None] < end, densities, 0).sum(axis=0)

        return jax.lax.fori_loop(0, (end - start + _BLOCK - 1) // _BLOCK, add_block, log_prior)

    def fit(self, start: Array, end: Array, key: Array) -> Proposal:
        frozen = jax.lax.stop_gradient(self)
        return fit_proposal(
            lambda nodes: frozen.log_posterior(nodes, start, end), len(self.centre), key
        )


def _drawn_extent(prior: Any) -> tuple[Array, Array]:
    from numpyro.distributions.transforms import biject_to

    draws = biject_to(prior.support).inv(prior.sample(jax.random.key(0), (33,)))
    low, middle, high = jnp.sort(draws)[8:25:8]
    # Very vague priors underflow when they are drawn from.
    usable = jnp.isfinite(high - low) & (high > low)
    return jnp.where(usable, middle, 0.0), jnp.where(usable, (high - low) / 1.5, 10.0)


def build_densities(family: "IntegratedFamily", data: Prepared) -> Densities:
    known = family.prior_extents(data)
    extents = [
        known[name] if name in known else _drawn_extent(prior)
        for name, prior in family.parameter_priors(data).items()
    ]
    centre, scale = jax.lax.stop_gradient(jnp.array(extents, float)).T
    return Densities(family, data, centre, scale)


def survey_windows(segments: Segments) -> np.ndarray:
    """Starts and ends, in 32nds of the series. The empty window's proposal is the prior."""
    if isinstance(segments, EndSegments):
        windows = [(0, end) for end in range(2, 33, 2)] + [(start, 32) for start in range(2, 32, 2)]
    else:
        windows = [(at, at + size) for size in (32, 16, 8, 4, 2) for at in range(0, 32, size)]
    return np.array([(0, 0), *windows]).T


class IntegratedFamily(Family):
    """Subclasses give priors and a log-density; `points` is (observed, values)."""

    adapts_nodes = True
    max_points = (2_048, 20_000)

    @abc.abstractmethod
    def parameter_priors(self, data: Prepared) -> dict[str, Any]:
        """A NumPyro distribution for each parameter."""

    @abc.abstractmethod
    def log_densities(self, data: Prepared, values: Array, parameters: dict[str, Array]) -> Array:
        """Shape (values, nodes)."""

    def in_user_units(self, data: Prepared, parameters: dict[str, Array]) -> dict[str, Array]:
        """Convert from the units that the priors are in."""
        return parameters

    def median(self, parameters: dict[str, Array]) -> Array | None:
        """The distribution's median, if it is known."""
        return None

    def prior_extents(self, data: Prepared) -> dict[str, tuple[Any, Any]]:
        """The rough centre and width, unconstrained, of priors that need not be drawn from."""
        return {}

    @property
    def tolerance(self) -> float:
        return 1e-2

    def efforts(self, size: int) -> tuple[int, ...]:
        return 8, 64, 256, 1024

    def working_size(self, columns: int) -> int:
        return 16 * _NODES

    def evidence(self, data: Prepared, segments: Segments, integration: Integration) -> Evidence:
        model = build_densities(self, data)
        dimensions, effort = len(model.centre), integration.effort
        fit_key, node_key = jax.random.split(integration.key)
        assert integration.focus is not None
        survey = survey_windows(segments) * data.length // 32
        windows = jnp.concatenate([survey, integration.focus], axis=1)
        count = windows.shape[1]
        mixture = jax.lax.map(
            lambda window: model.fit(*window), (*windows, jax.random.split(fit_key, count))
        )
        shifts = jax.random.bits(node_key, (2, count, dimensions), jnp.uint32)
        rows = jnp.arange(len(data.points[0]))

        def draw(batch: Array) -> Array:
            if dimensions == 1:
                # One even grid over the whole mixture converges far faster than a grid a part.
                levels = (jnp.arange(_NODES) * effort + batch + 0.5) / (_NODES * effort)
                return mixture_quantiles(mixture, levels)
            indices = batch // 2 * (_NODES // count) + jnp.arange(_NODES // count)
            uniforms = jax.vmap(even_points, in_axes=(None, 0))(indices, shifts[batch % 2])
            return jax.vmap(Proposal.nodes)(mixture, uniforms).reshape(_NODES, dimensions)

        def estimate(batch: Array) -> Array:
            nodes = draw(batch)
            parameters, log_prior = model.parameters(nodes)
            log_weights = log_prior - mixture_log_density(mixture, nodes) - jnp.log(_NODES)
            log_densities = model.log_densities(rows, parameters)
            return segments.integrate(log_densities, log_weights.astype(log_densities.dtype))

        return average_batches(estimate, effort)

    def describe(self, data: Prepared, segments: ListedSegments, key: Array) -> Description:
        model = build_densities(self, data)
        shift = jax.random.bits(key, model.centre.shape, jnp.uint32)
        uniforms = even_points(jnp.arange(_SUMMARY_NODES), shift)

        def posterior(bounds: tuple[Array, Array]) -> tuple[OrderedDict[str, Array], Array]:
            proposal = model.fit(*bounds, key)
            nodes = proposal.nodes(uniforms)
            log_weights = model.log_posterior(nodes, *bounds) - jnp.log(proposal.density(nodes))
            return model.parameters(nodes)[0], log_weights

        values, log_weights = jax.lax.map(posterior, segments.bounds())
        values = OrderedDict(self.in_user_units(data, values))
        parameters: OrderedDict[str, Marginal] = OrderedDict(
            (name, Weighted(value, log_weights)) for name, value in values.items()
        )
        median = self.median(values)
        return Description(parameters, None if median is None else Weighted(median, log_weights))


def first_focus(lengths: np.ndarray) -> np.ndarray:
    """For each series, before anything is known of its posterior: short windows that tile it."""
    edges = np.arange(FOCUS_WINDOWS + 1) * lengths[..., None] // FOCUS_WINDOWS
    starts = np.maximum(np.minimum(edges[..., :-1], edges[..., 1:] - 2), 0)
    return np.stack([starts, edges[..., 1:]], axis=-2).astype(np.int32)
