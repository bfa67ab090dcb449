"""A location for each segment of several columns, and one scale matrix for them all."""

from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.scaling import median_and_noise, standardise
from bayesjax.families._contract import Prepared, Series, SeveralColumnsFamily, family_class, settle
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
    Stretch,
    draw_covariance_root,
    numpyro_law,
)
from bayesjax.families._t.multivariate_model import MultivariateTModel

_DEFAULT_MARGIN = 3.0


class _Prior(NamedTuple):
    lower: Array
    upper: Array
    df: Array
    scale: Array


def _as_array(name: str, value: Any, needed: str) -> np.ndarray:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all() or not array.size:
        raise ValueError(f"MultivariateT({name}=...) takes {needed}, not {value!r}.")
    return array


@family_class
class MultivariateT(SeveralColumnsFamily):
    """The rows of a segment of L positions are multivariate t with L - 1 degrees of freedom.

    Each segment has its own location, uniform within `bounds`. All share one scale matrix,
    Σ ~ inverse-Wishart(scale_df, scale_matrix). That ties the segments together, so this family
    is sampled. A row with any missing value counts as missing.

    Args:
        bounds: (lower, upper), both numbers or both one number a column. Defaults to 3 s beyond
            each column's range, where s is its median step between unequal neighbours.
        scale_df: above the number of columns less 1; defaults to that number plus 2.
        scale_matrix: defaults to diag(s²).
    """

    bounds: Any = None
    scale_df: float | None = None
    scale_matrix: Any = None

    name = "multivariate_t"
    model = MultivariateTModel
    smallest_min_size = 2
    max_columns = 20

    def __post_init__(self) -> None:
        settle(self, "scale_df")
        if self.bounds is not None:
            needed = "a pair (lower, upper) that rises"
            bounds = _as_array("bounds", self.bounds, needed)
            if bounds.ndim not in (1, 2) or len(bounds) != 2 or (bounds[0] >= bounds[1]).any():
                raise ValueError(f"MultivariateT(bounds=...) takes {needed}, not {self.bounds!r}.")
            object.__setattr__(self, "bounds", bounds)
        if self.scale_matrix is not None:
            needed = "a symmetric, positive-definite matrix"
            matrix = _as_array("scale_matrix", self.scale_matrix, needed)
            square = matrix.ndim == 2 and matrix.shape == matrix.T.shape
            if not (
                square
                and np.allclose(matrix, matrix.T, atol=0)
                and np.linalg.eigvalsh(matrix).min() > 0
            ):
                raise ValueError(f"MultivariateT(scale_matrix=...) takes {needed}.")
            object.__setattr__(self, "scale_matrix", matrix)

    def require_columns(self, columns: int) -> None:
        if self.scale_df is not None and self.scale_df <= columns - 1:
            raise ValueError(
                f"MultivariateT(scale_df=...) must be above {columns - 1} for {columns} columns."
            )
        if self.scale_matrix is not None and len(self.scale_matrix) != columns:
            raise ValueError(
                f"MultivariateT(scale_matrix=...) has {len(self.scale_matrix)} rows, but the data "
                f"have {columns} columns."
            )

    def prepare(self, series: Series) -> Prepared:
        observed, columns = series.observed, series.values.shape[1]
        centre, unit = jax.vmap(median_and_noise, in_axes=(1, None))(series.values, observed)
        z = standardise(series.values, observed, centre, unit)
        lower, upper = z.min(axis=0) - _DEFAULT_MARGIN, z.max(axis=0) + _DEFAULT_MARGIN
        if self.bounds is not None:
            lower, upper = (
                (self.by_column("bounds", side, centre) - centre) / unit for side in self.bounds
            )
        scale = jnp.eye(columns)
        if self.scale_matrix is not None:
            scale = self.scale_matrix / unit / unit[:, None]
        df = jnp.asarray(columns + 2.0 if self.scale_df is None else self.scale_df)
        offset = -observed.sum() * jnp.log(unit).sum()
        prior = _Prior(lower, upper, df, scale)
        return Prepared((observed, z), prior, (centre, unit), offset, series.length)

    def evidence(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError(
            "The multivariate_t family shares its scale matrix between segments, so it has no "
            "exact posterior; sample it with detect, or use 'multivariate_normal'."
        )

    describe = evidence

    def draw_parameters(self, data: Prepared, stretch: Stretch) -> Parameters:
        (lower, upper, df, scale), (centre, unit) = data.prior, data.units
        loc = lower + (upper - lower) * jax.random.uniform(stretch.key, unit.shape)
        root = draw_covariance_root(stretch.common_key, df, scale) * unit
        return {"loc": centre + unit * loc, "scale_matrix": root.T @ root}

    def named(self, names: Any, values: Any, shared: Any = None) -> Parameters:
        matrices = jnp.repeat(shared[..., None, :, :], values.shape[-2], axis=-3)
        return {"loc": values, "scale_matrix": matrices}

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        df = jnp.maximum(scene.totals(jnp.ones_like(scene.series.times)) - 1, 1)
        root = jnp.linalg.cholesky(parameters["scale_matrix"])
        return numpyro_law("MultivariateStudentT", df, parameters["loc"], root)
