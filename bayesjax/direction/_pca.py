"""Principal components of rows, some of which may be missing."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from bayesjax._math.numerics import as_floats
from bayesjax._runtime.options import whole_number


class PCA(NamedTuple):
    """What `fit_pca` returns."""

    mean: Float[Array, " columns"]
    axes: Float[Array, "columns components"]
    """Orthonormal columns, the largest variance first; each one's largest entry is positive."""
    variances: Float[Array, " components"]
    """Along each axis, dividing by the number of rows."""

    def encode(self, x: ArrayLike) -> Array:
        """From shape (..., columns) to (..., components)."""
        return (jnp.asarray(x) - self.mean) @ self.axes

    def decode(self, codes: ArrayLike) -> Array:
        """From shape (..., components) back to (..., columns)."""
        return self.mean + jnp.asarray(codes) @ self.axes.T


def complete_rows(x: ArrayLike, components: int) -> tuple[Array, Array]:
    """Check a reduction's arguments. Give the rows, NaN if any entry is, and mark the others."""
    (rows,) = as_floats(x)
    if rows.ndim != 2 or not len(rows):
        raise ValueError(
            f"x must have shape (rows, columns), with a row or more, not {rows.shape}."
        )
    whole_number("components", components, lowest=1, highest=rows.shape[1])
    complete = ~jnp.isnan(rows).any(axis=1)
    return jnp.where(complete[:, None], rows, jnp.nan), complete


def fit_pca(x: ArrayLike, components: int) -> PCA:
    """The leading principal axes of x, of shape (rows, columns). A row with a NaN is left out.

    >>> fit_pca(jnp.array([[0.0, 1.0], [0.0, 5.0]]), 1).variances.tolist()
    [4.0]
    """
    rows, complete = complete_rows(x, components)
    mean = jnp.nanmean(rows, axis=0)
    centred = jnp.where(complete[:, None], rows - mean, 0)
    variances, axes = jnp.linalg.eigh(centred.T @ centred / complete.sum())
    variances, axes = variances[::-1][:components], axes[:, ::-1][:, :components]
    signs = jnp.where(axes.max(axis=0) >= -axes.min(axis=0), 1, -1)
    return PCA(mean, axes * signs, jnp.maximum(variances, 0))
