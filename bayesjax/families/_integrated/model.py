"""Families given by priors and a log-density: θ is the coordinates of their integration."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax._math.proposals import Proposal, mixture_log_density, quasi_random_points
from bayesjax.families._contract.model import (
    FLOOR,
    Approximation,
    Placed,
    SegmentModel,
    model_class,
)
from bayesjax.families._contract.segments import AllSegments
from bayesjax.families._contract.series import Prepared
from bayesjax.families._integrated.densities import Densities, build_densities, survey_windows

_NODES_A_WINDOW = 24


@model_class
class IntegratedModel(SegmentModel):
    """Approximations reweigh one pool of nodes, drawn from fits to windows of the series."""

    densities: Densities
    nodes: Float[Array, "nodes parameters"]
    variances: Array  # of the fit that each node came from
    log_weights: Float[Array, " nodes"]
    running_totals: Float[Array, "points+1 nodes"]

    @classmethod
    def build(cls, family: Any, data: Prepared, key: Array) -> Self:
        densities, size = build_densities(family, data), len(data.points[0])
        starts, ends = survey_windows(AllSegments(size)) * data.length // 32
        fit_key, node_key = jax.random.split(key)
        keys = jax.random.split(fit_key, len(starts))
        mixture = jax.lax.map(lambda window: densities.fit(*window), (starts, ends, keys))
        shifts = jax.random.bits(node_key, mixture.centre.shape, jnp.uint32)
        uniforms = jax.vmap(quasi_random_points, in_axes=(None, 0))(
            jnp.arange(_NODES_A_WINDOW), shifts
        )
        nodes = jax.vmap(Proposal.nodes)(mixture, uniforms).reshape(-1, shifts.shape[1])
        parameters, log_prior = densities.parameters(nodes)
        terms = jnp.maximum(densities.log_densities(jnp.arange(size), parameters), FLOOR)
        return cls(
            data,
            densities,
            nodes,
            jnp.repeat(jnp.sum(mixture.root**2, axis=-1), _NODES_A_WINDOW, axis=0),
            log_prior - mixture_log_density(mixture, nodes),
            jnp.cumsum(jnp.pad(terms, ((1, 0), (0, 0))), axis=0),
        )

    def parameter_names(self, columns: list[str]) -> list[str]:
        return list(self.densities.family.parameter_priors(self.data))

    def log_prior(self, theta: Array) -> Array:
        return self.densities.parameters(theta[None])[1][0]

    def log_densities(self, placed: Placed) -> Array:
        parameters, _ = self.densities.parameters(placed.thetas)

        def at_point(row: Array, owner: Array) -> Array:
            own = jax.tree.map(lambda values: values[owner][None], parameters)
            return self.densities.log_densities(row[None], own)[0, 0]

        return jax.vmap(at_point)(jnp.arange(len(placed.owners)), placed.owners)

    def approximate(self, start: Array, end: Array, shared: Array | None) -> Approximation:
        totals = self.running_totals
        weights = jax.nn.softmax(self.log_weights + totals[end] - totals[start])
        centre = weights @ self.nodes
        gaps = self.nodes - centre
        # When a few nodes hold all the weight, their scatter alone would be far too narrow.
        covariance = (gaps.T * weights) @ gaps + jnp.diag(weights**2 @ self.variances)
        return Approximation(centre, jnp.linalg.cholesky(covariance))

    def values(self, theta: Array, start: Array, end: Array) -> Array:
        parameters, _ = self.densities.parameters(theta[None])
        converted = self.densities.family.in_user_units(self.data, parameters)
        return jnp.concatenate([part.ravel() for part in converted.values()])
