"""Conjugate least squares on whitened terms, from the sums of their products."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Num

from bayesjax._math.conjugate import NoisePrior
from bayesjax._math.linalg import cholesky, eliminate, solve
from bayesjax._math.marginals import Student
from bayesjax.families._contract import Approximation, Fold

_REWEIGHTINGS = 8


class Sums(NamedTuple):
    count: Num[Array, ""]  # type: ignore[assignment]
    gram: Float[Array, "terms+1 terms+1"]  # of the whitened terms and the standardised value


def gram_fold(points: tuple[Bool[Array, " points"], Float[Array, "points terms+1"]]) -> Fold:
    def merge(first: Sums, second: Sums) -> Sums:
        return Sums(first.count + second.count, first.gram + second.gram)

    def add(sums: Sums, point: tuple[Array, Array]) -> Sums:
        return merge(sums, Sums(point[0], point[1][:, None] * point[1]))

    rows = points[1]
    return Fold(Sums(jnp.int32(0), jnp.zeros(rows.shape[1:] * 2, rows.dtype)), add, merge)


def _penalised(gram: Array, weight: Array, terms: int) -> Array:
    return gram + jnp.diag(jnp.where(np.arange(len(gram)) < terms, weight, 0))


def regress(prior: NoisePrior, sums: Sums) -> tuple[Array, ...]:
    gram = _penalised(sums.gram, prior.weight, len(sums.gram) - 1)
    inverse_root = solve(cholesky(gram[:-1, :-1]), jnp.eye(len(gram) - 1, dtype=gram.dtype))
    projected = gram[-1, :-1] @ inverse_root
    return sums.count, gram[-1, -1] - projected @ projected, inverse_root @ projected, inverse_root


def combine(prior: NoisePrior, fitted: tuple[Array, ...], terms: Array, noise: int = 0) -> Student:
    """A linear combination of the coefficients, or with `noise` 1 a new point."""
    count, squares, coefficients, inverse_root = fitted
    leverage = noise + jnp.sum((terms @ inverse_root) ** 2)
    return prior.coefficient(count, jnp.maximum(squares, 0), terms @ coefficients, leverage)


def log_marginal(prior: NoisePrior, sums: Sums) -> Float[Array, ""]:
    terms = len(sums.gram) - 1
    log_determinant, squares = eliminate(_penalised(sums.gram, prior.weight, terms), terms)
    return prior.fit_term(sums.count, squares[0, 0]) - 0.5 * log_determinant


def fit_fixed(prior: NoisePrior, by_segment: Sums, fixed: int) -> Approximation:
    """The last terms' common coefficients, in units of their prior, by reweighted least squares."""
    changing, identity = (
        by_segment.gram.shape[1] - 1 - fixed,
        jnp.eye(fixed, dtype=by_segment.gram.dtype),
    )
    unit = jnp.append(jnp.full(fixed, prior.weight**-0.5), 1)

    def without_changing(gram: Array) -> Array:
        left = eliminate(_penalised(gram, prior.weight, changing), changing)[1]
        return left * unit * unit[:, None]

    grams = jax.vmap(without_changing)(by_segment.gram)

    def reweigh(_: int, guess: Approximation) -> Approximation:
        along = jnp.append(-guess.centre, 1)
        precisions = (2 * prior.shape + by_segment.count) / (
            2 * prior.scale + grams @ along @ along
        )
        total = jnp.tensordot(precisions, grams, 1)
        root = solve(cholesky(total[:-1, :-1] + identity), identity)
        return Approximation(root @ (total[-1, :-1] @ root), cholesky(root @ root.T).T)

    return jax.lax.fori_loop(0, _REWEIGHTINGS, reweigh, Approximation(0 * identity[0], identity))
