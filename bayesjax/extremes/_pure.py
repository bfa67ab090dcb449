"""One series' GEV posterior as a pure function, for use under `jit`, `vmap` and `grad`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from bayesjax._math.numerics import as_floats, expm1_ratio
from bayesjax._math.shapes import AnyArray, RandomKey
from bayesjax._runtime.options import whole_number
from bayesjax.extremes._core.importance import importance_sample
from bayesjax.extremes._core.model import PARAMETERS, Layout, build_model, in_user_units
from bayesjax.extremes._core.priors import fixed_shape, resolve_prior

FEWEST_VALUES = 5
FEWEST_DRAWS = 200
QUICK_DRAWS = 1280


class GEVPosterior(NamedTuple):
    """Weighted draws of (loc, scale, shape). Data that cannot be fitted give NaN and `ok` False."""

    mean: Float[Array, "3"]
    sd: Float[Array, "3"]
    draws: Float[Array, "3 draws"]
    weights: Float[Array, " draws"]
    """They sum to 1."""
    log_evidence: Float[Array, ""]
    """log p(maxima) in the data's units."""
    ess: Float[Array, ""]
    """The weights' effective sample size."""
    pareto_k: Float[Array, ""]
    """The shape of the weights' tail."""
    ok: Bool[Array, ""]
    """Whether k is at most 0.7, and the ESS reaches 1,000 or a quarter of the draws."""

    def return_level(self, period: ArrayLike) -> Float[Array, " draws"]:
        """For each draw, the level that one block in `period` exceeds."""
        loc, scale, shape = jnp.moveaxis(self.draws, -2, 0)
        u = -jnp.log(-jnp.log1p(-1 / jnp.asarray(period, loc.dtype)))
        return loc + scale * u * expm1_ratio(shape * u)

    def quantile(self, values: Float[Array, " draws"], p: ArrayLike) -> Array:
        """Posterior quantiles of one number a draw, such as `draws[2]` or `return_level(100)`."""
        ordered, weights = jax.lax.sort_key_val(values, self.weights)
        levels = jnp.asarray(p, ordered.dtype)
        return jnp.interp(levels, jnp.cumsum(weights) - weights / 2, ordered)


def can_be_fitted(values: Float[AnyArray, "*series blocks"]) -> Bool[AnyArray, "*series"]:
    """For each row: enough values, three of them distinct, no infinity."""
    xp = values.__array_namespace__()
    observed = ~xp.isnan(values)
    low = xp.min(xp.where(observed, values, xp.inf), axis=-1, keepdims=True)
    high = xp.max(xp.where(observed, values, -xp.inf), axis=-1, keepdims=True)
    varied = xp.any((low < values) & (values < high), axis=-1)
    return varied & (observed.sum(axis=-1) >= FEWEST_VALUES) & ~xp.any(xp.isinf(values), axis=-1)


def gev_posterior(
    key: RandomKey, maxima: ArrayLike, *, prior: Any = "weak", draws: int = QUICK_DRAWS
) -> GEVPosterior:
    """The posterior of one series of block maxima, by importance sampling with no fallback.

    Args:
        key: places the draws.
        maxima: shape (blocks,), with NaN for a missing block. The work follows its precision.
        prior: as for `fit_extremes`.
        draws: how many, rounded up to a multiple of 5.

    >>> from bayesjax.datasets import load
    >>> posterior = jax.jit(gev_posterior)(jax.random.key(0), load("port_pirie").to_numpy())
    >>> round(float(posterior.quantile(posterior.return_level(100), 0.5)), 1)
    4.7
    """
    (values,) = as_floats(maxima)
    if values.ndim != 1 or len(values) < FEWEST_VALUES:
        raise ValueError(
            f"maxima must be one series of at least {FEWEST_VALUES} blocks, not shape "
            f"{values.shape}; use jax.vmap or jax.lax.map for several."
        )
    draws = whole_number("draws", draws, lowest=FEWEST_DRAWS)
    usable = can_be_fitted(values)
    values = jnp.where(usable, values, jnp.arange(len(values), dtype=values.dtype))
    nothing = jnp.zeros((0, len(values)), values.dtype)
    prior = resolve_prior(prior, PARAMETERS)
    layout = Layout(fixed_shape=fixed_shape(prior) is not None)
    model = build_model(values, nothing, 1, None, prior, layout)
    found = importance_sample(model, key, draws)
    parameters = in_user_units(found.theta, model.units, model.layout)
    mean, sd = moments(parameters, found.weights)
    log_evidence = found.log_evidence - model.observed.sum() * jnp.log(model.units.unit)
    numbers = mean, sd, parameters, found.weights, log_evidence, found.ess, found.pareto_k
    return GEVPosterior._make(
        [*(jnp.where(usable, number, jnp.nan) for number in numbers), usable & found.trusted()]
    )


def moments(
    parameters: Float[AnyArray, "rows draws"], weights: Float[AnyArray, " draws"]
) -> tuple[Float[AnyArray, " rows"], Float[AnyArray, " rows"]]:
    """The mean and the standard deviation of each row."""
    # Measuring from the first draw, in units of the range, survives any origin and unit.
    gaps: Any = parameters - parameters[:, :1]
    unit = abs(gaps).max(axis=1, keepdims=True)
    unit = unit + (unit == 0)
    mean = (gaps / unit * weights).sum(axis=1)
    sd = ((gaps / unit - mean[:, None]) ** 2 * weights).sum(axis=1) ** 0.5
    return parameters[:, 0] + unit[:, 0] * mean, unit[:, 0] * sd
