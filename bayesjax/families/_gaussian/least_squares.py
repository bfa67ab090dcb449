"""Least squares under each segment's own g-prior, from sums of products of whitened terms.

The first `changing` columns are the terms that change. Any fixed ones follow, and then the value.
"""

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

# The whole series' share in a segment's prior, which keeps it proper where terms are collinear.
POOLED_SHARE = 1e-4
_REWEIGHTINGS = 8


class Sums(NamedTuple):
    count: Num[Array, ""]  # type: ignore[assignment]
    gram: Float[Array, "columns columns"]


class Fitted(NamedTuple):
    count: Num[Array, ""]  # type: ignore[assignment]
    squares: Float[Array, ""]
    coefficients: Float[Array, " changing"]
    inverse_root: Float[Array, "changing changing"]  # of their precision, given σ = 1


def gram_fold(points: tuple[Bool[Array, " points"], Float[Array, "points columns"]]) -> Fold:
    def merge(first: Sums, second: Sums) -> Sums:
        return Sums(first.count + second.count, first.gram + second.gram)

    def add(sums: Sums, point: tuple[Array, Array]) -> Sums:
        return merge(sums, Sums(point[0], point[1][:, None] * point[1]))

    rows = points[1]
    return Fold(Sums(jnp.int32(0), jnp.zeros(rows.shape[1:] * 2, rows.dtype)), add, merge)


def _precisions(prior: NoisePrior, sums: Sums, changing: int) -> tuple[Array, Array]:
    """The quadratic forms before and after the data, over all the columns."""
    count, gram, order = sums.count.astype(sums.gram.dtype), sums.gram, np.arange(len(sums.gram))
    own, is_term = np.diag(order < changing), order < len(order) - 1
    ridge = jnp.where(count > 0, POOLED_SHARE, 1).astype(gram.dtype)
    before = prior.weight * (
        jnp.where(is_term[:, None] & is_term, gram, 0) / jnp.maximum(count, 1) + ridge * own
    )
    # Where terms are collinear, the prior alone holds a pivot above the rounding of the sums.
    before += 32 * jnp.finfo(gram.dtype).eps * count * own
    return before, before + gram


def _without_changing(prior: NoisePrior, sums: Sums, changing: int) -> tuple[Array, Array]:
    """The changing terms' log Occam factor, and the squares as a form in the other columns."""
    (log_before, before), (log_after, after) = (
        eliminate(form, changing) for form in _precisions(prior, sums, changing)
    )
    return (log_before - log_after) / 2, after - before


def _at_one(form: Float[Array, "rest rest"]) -> Float[Array, ""]:
    """Its value where the fixed terms' one column, if there is one, has a coefficient of 1."""
    return form[0, 0] - 2 * form[0, 1] + form[1, 1] if len(form) > 1 else form[0, 0]


def log_marginal(prior: NoisePrior, sums: Sums, changing: int) -> Float[Array, ""]:
    """NaN where so little is left of the sums that rounding would pass for changes."""
    log_occam, form = _without_changing(prior, sums, changing)
    squares, rounding = _at_one(form), jnp.finfo(form.dtype).eps * sums.gram[-1, -1]
    fit = prior.fit_term(sums.count, squares) + log_occam
    return jnp.where(2 * prior.scale + squares > 1000 * rounding, fit, jnp.nan)


def regress(prior: NoisePrior, sums: Sums, changing: int) -> Fitted:
    after, squares = (
        _precisions(prior, sums, changing)[1],
        _without_changing(prior, sums, changing)[1],
    )
    root = solve(cholesky(after[:changing, :changing]), jnp.eye(changing, dtype=after.dtype))
    target = after[-1, :changing] - after[changing:-1, :changing].sum(axis=0)
    return Fitted(sums.count, jnp.maximum(_at_one(squares), 0), root @ (target @ root), root)


def unconditioned(prior: NoisePrior, sums: Sums, changing: int) -> Fitted:
    """The prior of a segment with these terms, in the form of a fit."""
    before = _precisions(prior, sums, changing)[0]
    root = solve(cholesky(before[:changing, :changing]), jnp.eye(changing, dtype=before.dtype))
    target = -before[changing:-1, :changing].sum(axis=0)
    return Fitted(0 * sums.count, jnp.zeros((), before.dtype), root @ (target @ root), root)


def combine(
    prior: NoisePrior, fitted: Fitted, terms: Float[Array, " changing"], noise: int = 0
) -> Student:
    """A linear combination of the coefficients, or with `noise` 1 a new point."""
    leverage = noise + jnp.sum((terms @ fitted.inverse_root) ** 2)
    return prior.coefficient(fitted.count, fitted.squares, terms @ fitted.coefficients, leverage)


def fit_fixed(prior: NoisePrior, by_segment: Sums, fixed: int) -> Approximation:
    """The fixed coefficients, in units of their prior, by reweighted least squares."""
    changing, dtype = by_segment.gram.shape[1] - 1 - fixed, by_segment.gram.dtype
    unit = jnp.append(jnp.full(fixed, (POOLED_SHARE * prior.weight) ** -0.5), 1)
    forms = jax.vmap(lambda sums: _without_changing(prior, sums, changing)[1])(by_segment)
    forms, identity = forms * unit * unit[:, None], jnp.eye(fixed, dtype=dtype)

    def reweigh(_: int, guess: Approximation) -> Approximation:
        along = jnp.append(-guess.centre, 1)
        precisions = (2 * prior.shape + by_segment.count) / (
            2 * prior.scale + forms @ along @ along
        )
        total = jnp.tensordot(precisions, forms, 1)
        root = solve(cholesky(total[:-1, :-1] + identity), identity)
        return Approximation(root @ (total[-1, :-1] @ root), cholesky(root @ root.T).T)

    return jax.lax.fori_loop(0, _REWEIGHTINGS, reweigh, Approximation(0 * identity[0], identity))
