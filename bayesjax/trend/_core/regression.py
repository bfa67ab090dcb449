"""Conjugate linear regression in square-root information form, as pure JAX.

Only orthogonal transformations touch the design, so its condition number is never squared.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from bayesjax._math.linalg import cholesky, orthogonalise, solve
from bayesjax._math.shapes import Scalar
from bayesjax.trend._core.predictive import Predictive, single_component, variance_factor


def add_rows(
    mean: Float[Array, " terms"],
    root: Float[Array, "terms terms"],
    design: Float[Array, "points terms"],
    y: Float[Array, " points"],
) -> tuple[Float[Array, " terms"], Float[Array, "terms terms"], Float[Array, ""]]:
    """The mean and root after more rows, and the sum of squares that those rows leave over."""
    # Written out, this sum fuses with its neighbours; a reduction over so short an axis is slow.
    fitted = sum(design[:, at] * mean[at] for at in range(len(mean)))
    surprise = jnp.concatenate([jnp.zeros_like(mean), y - fitted])
    columns = jnp.vstack([jnp.hstack([root.T, design.T]), surprise])
    left, factor = orthogonalise(columns, len(mean))
    root, explained = factor[:, :-1], factor[:, -1:]
    return mean + solve(root, explained)[:, 0], root, jnp.sum(left[-1] ** 2)


def pooled_variance(variance: Array, df: Scalar, squares: Array, count: Array) -> Array:
    """(df × variance + squares) / (df + count), which is `variance` for an infinite `df`."""
    known = jnp.isinf(df) | (df + count == 0)
    df = jnp.where(known, 1, df)
    return jnp.where(known, variance, (df * variance + squares) / (df + count))


class Regression(NamedTuple):
    """What is known of B and σ² in y = design @ B + N(0, σ²): a normal-inverse-gamma.

    It is a pytree, and its methods work under `jit`, `vmap` and `grad`. Make one with
    `from_prior`. Nothing is standardised, so in float32 count time from near the data.

    >>> prior = Regression.from_prior(jnp.array([5.0, 0.0]), jnp.eye(2) / 36, noise_variance=0.0206)
    >>> fit = prior.update(jnp.array([[1.0, 0.0], [1.0, 1.0]]), jnp.array([4.959, 4.991]))
    >>> print(f"{fit.predict(jnp.array([[1.0, 11.0]])).mean[0]:.3f}")
    5.053
    """

    mean: Float[Array, " terms"]
    """Of the coefficients."""
    root: Float[Array, "terms terms"]
    """Upper triangular; given σ², the coefficients' precision is root.T @ root / σ²."""
    noise_variance: Float[Array, ""]
    """σ² ~ inverse-gamma(noise_df / 2, noise_df × noise_variance / 2)."""
    noise_df: Float[Array, ""]
    """Infinite if the noise variance is known."""

    @classmethod
    def from_prior(
        cls,
        mean: ArrayLike,
        cov: ArrayLike,
        *,
        noise_variance: ArrayLike,
        noise_df: ArrayLike = math.inf,
    ) -> "Regression":
        """B | σ² ~ N(mean, cov × σ² / noise_variance); NaN unless both are positive."""
        mean, cov = jnp.asarray(mean), jnp.asarray(cov)
        if mean.ndim != 1 or cov.shape != mean.shape * 2:
            raise ValueError(
                f"mean and cov must have shapes (k,) and (k, k), not {mean.shape} and {cov.shape}; "
                "use jax.vmap for a batch."
            )
        dtype = jnp.result_type(float, mean, cov)
        variance, df = (jnp.asarray(number, dtype) for number in (noise_variance, noise_df))
        variance = jnp.where((variance > 0) & (df >= 0), variance, jnp.nan)
        upper = jnp.flip(cholesky(jnp.flip(cov.astype(dtype))).T)  # cov = upper @ upper.T
        root = solve(upper, jnp.sqrt(variance) * jnp.eye(len(mean), dtype=dtype))
        return cls(mean.astype(dtype), root, variance, df)

    def update(self, design: ArrayLike, y: ArrayLike) -> "Regression":
        """Learn from one point, or from `design` (n, k) and `y` (n,). NaN in `y` is missing."""
        design, y = self._rows(design), jnp.atleast_1d(jnp.asarray(y, self.mean.dtype))
        if y.shape != design.shape[:1]:
            raise ValueError(
                f"design has {len(design)} row(s), but y has shape {y.shape}; "
                "use jax.vmap for a batch."
            )
        seen = ~jnp.isnan(y)
        mean, root, squares = add_rows(
            self.mean, self.root, jnp.where(seen[:, None], design, 0), jnp.where(seen, y, 0)
        )
        count = seen.sum().astype(mean.dtype)
        variance = pooled_variance(self.noise_variance, self.noise_df, squares, count)
        return Regression(mean, root, variance, self.noise_df + count)

    def predict(self, design: ArrayLike, *, noise: bool = True) -> Predictive:
        """A new value for each row of `design`; without `noise`, the curve itself."""
        design = self._rows(design)
        leverage = jnp.sum(solve(self.root, design.T, transposed=True) ** 2, axis=0)
        scale = jnp.sqrt(self.noise_variance * (leverage + noise))
        return single_component((design * self.mean).sum(axis=1), scale, self.noise_df)

    @property
    def cov(self) -> Float[Array, "terms terms"]:
        """Of the coefficients; not finite with 2 degrees of freedom or fewer."""
        spread = solve(self.root, jnp.eye(len(self.mean), dtype=self.mean.dtype))
        shape = jnp.dot(spread, spread.T, precision="highest")
        return shape * self.noise_variance * variance_factor(self.noise_df)

    def _rows(self, design: ArrayLike) -> Float[Array, "points terms"]:
        rows = jnp.atleast_2d(jnp.asarray(design, self.mean.dtype))
        if rows.shape[1:] != self.mean.shape:
            raise ValueError(
                f"design has shape {rows.shape}, but the coefficients have shape "
                f"{self.mean.shape}; give one column for each, and use jax.vmap for a batch."
            )
        return rows
