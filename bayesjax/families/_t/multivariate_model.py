"""The multivariate t: θ is a segment's location, and all segments share the scale matrix."""

import math
from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular
from jax.scipy.special import gammaln, multigammaln

from bayesjax._math.marginals import Drawn, Marginal
from bayesjax.families._contract import Approximation, Description, Placed, SegmentModel
from bayesjax.families._contract.model import model_class

_REWEIGHTINGS = 3


def _inverse_wishart_log_density(matrix: Array, df: Array, scale: Array) -> Array:
    size, root = len(matrix), jnp.linalg.cholesky(matrix)
    return (
        df * (jnp.log(jnp.diag(jnp.linalg.cholesky(scale))).sum() - size / 2 * math.log(2))
        - multigammaln(df / 2, size)
        - (df + size + 1) * jnp.log(jnp.diag(root)).sum()
        - jnp.trace(cho_solve((root, True), scale)) / 2
    )


def _inverse_wishart_draw(key: Array, df: Array, scale: Array) -> Array:
    """By Bartlett's decomposition."""
    size, (gamma_key, normal_key) = len(scale), jax.random.split(key)
    squares = jax.random.chisquare(gamma_key, df - jnp.arange(size), dtype=scale.dtype)
    normals = jax.random.normal(normal_key, scale.shape, scale.dtype)
    bartlett = jnp.tril(normals, -1) + jnp.diag(jnp.sqrt(squares))
    factor = solve_triangular(bartlett, jnp.linalg.cholesky(scale).T, lower=True)
    return factor.T @ factor


def _squared_distances(gaps: Array, root: Array) -> Array:
    return jnp.sum(solve_triangular(root, gaps.T, lower=True) ** 2, axis=0)


def _df(lengths: Array, like: Array) -> Array:
    return jnp.maximum(lengths - 1, 1).astype(like.dtype)


@model_class
class MultivariateTModel(SegmentModel):
    methods = ("metropolis",)
    pointwise = False
    shares_parameters = True

    def parameter_names(self, columns: list[str]) -> list[str]:
        return [f"loc_{name}" for name in columns]

    def log_prior(self, theta: Array) -> Array:
        low, high = self.data.prior.lower, self.data.prior.upper
        inside = jnp.all((low <= theta) & (theta <= high))
        return jnp.where(inside, -jnp.log(high - low).sum(), -jnp.inf)

    def log_densities(self, placed: Placed) -> Array:
        z, root = self.data.points[1], jnp.linalg.cholesky(placed.shared)
        df, half = _df(jnp.diff(placed.edges), z), z.shape[1] / 2
        constants = gammaln(df / 2 + half) - gammaln(df / 2) - half * jnp.log(df * math.pi)
        distances = _squared_distances(z - placed.thetas[placed.owners], root)
        own = df[placed.owners]
        return (
            constants[placed.owners]
            - jnp.log(jnp.diag(root)).sum()
            - (own / 2 + half) * jnp.log1p(distances / own)
        )

    def approximate(self, start: Array, end: Array, shared: Array | None) -> Approximation:
        z, inside, root = self.data.points[1], self.inside(start, end), jnp.linalg.cholesky(shared)
        df, size = _df(end - start, z), z.shape[1]

        def average(weights: Array) -> Array:
            return weights @ z / jnp.maximum(weights.sum(), jnp.finfo(z.dtype).tiny)

        def reweigh(_: int, centre: Array) -> Array:
            return average(inside / (df + _squared_distances(z - centre, root)))

        centre = jax.lax.fori_loop(0, _REWEIGHTINGS, reweigh, average(inside.astype(z.dtype)))
        information = jnp.maximum(inside.sum(), 0.1) * (df + size) / (df + size + 2)
        centre = jnp.clip(centre, self.data.prior.lower, self.data.prior.upper)
        return Approximation(centre, root / jnp.sqrt(information))

    def values(self, theta: Array, start: Array, end: Array) -> Array:
        centre, unit = self.data.units
        return centre + unit * theta

    def first_shared(self) -> Array:
        return jnp.eye(self.data.points[1].shape[1], dtype=self.data.points[1].dtype)

    def shared_log_prior(self, shared: Array) -> Array:
        return _inverse_wishart_log_density(shared, self.data.prior.df, self.data.prior.scale)

    def shared_value(self, shared: Array) -> tuple[Array, Array]:
        """In the user's units, and the log of the Jacobian of that change."""
        unit = self.data.units[1]
        return shared * unit * unit[:, None], (len(unit) + 1) * jnp.log(unit).sum()

    def propose_shared(self, key: Array, edges: Array, draws: int) -> tuple[Array, Array]:
        """Scale matrices from near their posterior given the places, and their log weights."""
        z, prior = self.data.points[1], self.data.prior
        lengths, size = jnp.diff(edges), z.shape[1]
        owners = self.place(edges, edges).owners
        df = _df(lengths, z)[owners]
        freedom = jnp.maximum(self.observed.sum() - jnp.sum(lengths > 0), 0)

        def refit(_: int, shared: Array) -> Array:
            fits = jax.vmap(self.approximate, in_axes=(0, 0, None))(edges[:-1], edges[1:], shared)
            gaps = z - fits.centre[owners]
            distances = _squared_distances(gaps, jnp.linalg.cholesky(shared))
            weights = self.observed * (df + size) / (df + distances)
            return (prior.scale + (gaps.T * weights) @ gaps) / (prior.df + freedom)

        typical = jax.lax.fori_loop(0, 10 * _REWEIGHTINGS, refit, self.first_shared())
        # Heavy tails say less about the scale than normal points would.
        worth = jnp.sum(self.observed * df / (df + size + 2)) / self.observed.sum() * freedom
        proposal = (prior.df + 0.9 * worth, (prior.df + 0.9 * worth) * typical)

        def draw(key: Array) -> tuple[Array, Array]:
            shared = _inverse_wishart_draw(key, *proposal)
            proposed = _inverse_wishart_log_density(shared, *proposal)
            return shared, self.shared_log_prior(shared) - proposed

        return jax.vmap(draw)(jax.random.split(key, draws))

    @staticmethod
    def describe(locations: np.ndarray, matrices: np.ndarray) -> Description:
        """From draws of shape (draws, segments, columns) and (draws, columns, columns)."""
        scales = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
        first, second = np.triu_indices(scales.shape[1], 1)
        correlations = matrices[:, first, second] / scales[:, first] / scales[:, second]
        parameters: OrderedDict[str, Marginal] = OrderedDict(loc=Drawn(locations))
        for name, shared in (("scale", scales), ("correlation", correlations)):
            if shared.size:
                parameters[name] = Drawn(np.repeat(shared[:, None], locations.shape[1], axis=1))
        return Description(parameters, parameters["loc"])
