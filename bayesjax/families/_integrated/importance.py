"""Families whose parameters are all integrated numerically, on nodes that every segment shares.

The nodes come from a mixture of proposals, each fitted to one window of the series: half to a
fixed spread of windows, half to the segments that the last pass found probable.
"""

import abc
from collections import OrderedDict
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.marginals import Marginal, Weighted
from bayesjax._math.proposals import (
    Proposal,
    mixture_log_density,
    proposal_quantiles,
    quasi_random_points,
)
from bayesjax._math.shapes import Scalar
from bayesjax.families._contract.draws import (
    Parameters,
    Stretch,
)
from bayesjax.families._contract.family import Family
from bayesjax.families._contract.interleaved import average_batches
from bayesjax.families._contract.node_blocks import in_blocks
from bayesjax.families._contract.segments import ListedSegments, Segments
from bayesjax.families._contract.series import Description, Evidence, Integration, Prepared
from bayesjax.families._integrated.densities import Densities, build_densities, survey_windows
from bayesjax.families._integrated.model import IntegratedModel

_NODES = 512
_SUMMARY_NODES = 32_768


class IntegratedFamily(Family):
    """Subclasses give priors and a log-density; `points` is (observed, values)."""

    model = IntegratedModel
    adapts_nodes = True
    samples_from: ClassVar[float] = 0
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

    def prior_extents(self, data: Prepared) -> dict[str, tuple[Scalar, Scalar]]:
        """The rough centre and width, unconstrained, of priors that need not be drawn from."""
        return {}

    def guesses(self, model: Densities, start: Array, end: Array) -> tuple[Proposal, ...]:
        """Where else than at the prior to start the search for a window's posterior."""
        return ()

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

        def draw(batch: Array) -> Array:
            if dimensions == 1:
                # One even grid over the whole mixture converges far faster than a grid a part.
                levels = (jnp.arange(_NODES) * effort + batch + 0.5) / (_NODES * effort)
                return proposal_quantiles(mixture, levels)
            indices = batch // 2 * (_NODES // count) + jnp.arange(_NODES // count)
            uniforms = jax.vmap(quasi_random_points, in_axes=(None, 0))(indices, shifts[batch % 2])
            return jax.vmap(Proposal.nodes)(mixture, uniforms).reshape(_NODES, dimensions)

        def estimate(batch: Array) -> Array:
            nodes = draw(batch)
            parameters, log_prior = model.parameters(nodes)
            log_weights = log_prior - mixture_log_density(mixture, nodes) - jnp.log(_NODES)
            log_densities = in_blocks(
                lambda rows: model.log_densities(rows, parameters), len(data.points[0])
            )
            return segments.integrate(log_densities, log_weights.astype(log_densities.dtype))

        return average_batches(estimate, effort)

    def describe(self, data: Prepared, segments: ListedSegments, key: Array) -> Description:
        model = build_densities(self, data)
        shift = jax.random.bits(key, model.centre.shape, jnp.uint32)
        uniforms = quasi_random_points(jnp.arange(_SUMMARY_NODES), shift)

        def posterior(bounds: tuple[Array, Array]) -> tuple[OrderedDict[str, Array], Array]:
            proposal = model.fit(*bounds, key)
            nodes = proposal.nodes(uniforms)
            log_weights = model.log_posterior(nodes, *bounds) - jnp.log(proposal.density(nodes))
            return model.parameters(nodes)[0], log_weights

        like = jax.eval_shape(posterior, (segments.starts[0], segments.ends[0]))

        def nothing(_: Any) -> tuple[OrderedDict[str, Array], Array]:
            values, log_weights = jax.tree.map(jnp.zeros_like, like)
            return values, (log_weights - jnp.inf).at[0].set(0)

        values, log_weights = jax.lax.map(
            lambda bounds: jax.lax.cond(bounds[0] < bounds[1], posterior, nothing, bounds),
            segments.bounds(),
        )
        values = OrderedDict(self.in_user_units(data, values))
        parameters: OrderedDict[str, Marginal] = OrderedDict(
            (name + "".join(f"_{entry}" for entry in at), Weighted(value[:, :, *at], log_weights))
            for name, value in values.items()
            for at in np.ndindex(value.shape[2:])
        )
        median = self.median(values)
        return Description(parameters, None if median is None else Weighted(median, log_weights))

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        priors = self.parameter_priors(data)
        keys = jax.random.split(stretch.key, len(priors))
        drawn = {name: priors[name].sample(key) for name, key in zip(priors, keys, strict=True)}
        return self.in_user_units(data, drawn)
