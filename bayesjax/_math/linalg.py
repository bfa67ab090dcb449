"""Factorisations of small matrices in plain array operations.

On a CPU, JAX's versions call LAPACK, and a large batch of those calls can deadlock when several
threads run at once (seen with QR in jaxlib 0.10). These vectorise over a batch.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float
from scipy.linalg import lapack

from bayesjax._runtime.eager import in_jax

_MOST_UNROLLED = 3


def _rows(
    step: Callable, state: Array, count: int, *, reverse: bool = False
) -> tuple[Array, Array]:
    unroll = count <= _MOST_UNROLLED
    return jax.lax.scan(step, state, jnp.arange(count), reverse=reverse, unroll=unroll)


def orthogonalise(
    columns: Float[Array, "columns rows"], count: int
) -> tuple[Float[Array, "columns rows"], Float[Array, "count columns"]]:
    """Modified Gram-Schmidt on the first `count` columns: what is left, and the rows of R.

    With the right-hand side as a further column, this is as stable for least squares as
    Householder's method. The matrix comes transposed, so that the long axis vectorises.
    """

    def step(left: Array, column: Array) -> tuple[Array, Array]:
        own = left[column]
        products = jnp.where(jnp.arange(len(left)) >= column, jnp.sum(own * left, axis=1), 0)
        shares = products / products[column]
        return left - own * shares[:, None], products / jnp.sqrt(products[column])

    return _rows(step, columns, count)


def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The upper triangular R with R.T @ R = matrix."""

    def step(left: Array, at: Array) -> tuple[Array, Array]:
        row = jnp.where(jnp.arange(len(left)) >= at, left[at], 0) / jnp.sqrt(left[at, at])
        return left - row[:, None] * row, row

    return _rows(step, (matrix + matrix.T) / 2, len(matrix))[1]


def solve(
    upper: Float[Array, "n n"], targets: Float[Array, "n systems"], *, transposed: bool = False
) -> Float[Array, "n systems"]:
    """x with upper @ x = targets, or upper.T @ x = targets; each column is one system."""
    matrix = upper.T if transposed else upper

    def step(left: Array, at: Array) -> tuple[Array, Array]:
        solved = left[at] / matrix[at, at]
        return left - matrix[:, at, None] * solved, solved

    return _rows(step, targets, len(upper), reverse=not transposed)[1]


def inverse_root(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The upper triangular U with U @ U.T the inverse of `matrix`; in NumPy for NumPy's arrays."""
    if in_jax(matrix):
        return solve(cholesky(matrix), jnp.eye(len(matrix), dtype=matrix.dtype))
    root, _ = lapack.dpotrf(matrix)
    return lapack.dtrtri(root)[0]


def eliminate(matrix: Array, pivots: int) -> tuple[Array, Array]:
    """Gaussian elimination: the log-determinant of the leading block, and its Schur complement.

    Unlike a Cholesky call, this vectorises over millions of small matrices.
    """
    log_determinant = jnp.zeros((), matrix.dtype)
    for _ in range(pivots):
        log_determinant += jnp.log(matrix[0, 0])
        matrix = matrix[1:, 1:] - matrix[1:, :1] * (matrix[:1, 1:] / matrix[0, 0])
    return log_determinant, matrix
