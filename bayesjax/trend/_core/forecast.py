"""Forecasts that allow for the regimes so far and for changes yet to come, as pure JAX."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from bayesjax._math.numerics import as_floats, expm1_ratio
from bayesjax.trend._core.lines import Points
from bayesjax.trend._core.predictive import Predictive, variance_factor
from bayesjax.trend._core.regimes import FEWEST_POINTS, Regimes, learn_regimes

_NEXT_CHANGE_NODES = 8


def _after_another_change(regimes: Regimes, lead: Array, chance: Array) -> Predictive:
    """One t for each time and kind of the next change, with the right mean and variance."""
    kinds, hazard, probs = regimes.kinds, regimes.hazard, regimes.probs
    levels = (jnp.arange(_NEXT_CHANGE_NODES, dtype=lead.dtype) + 0.5) / _NEXT_CHANGE_NODES
    waits = -jnp.log1p(-chance * levels) / hazard
    reached, leverage = regimes.lines.at(waits[:, None, None])
    loc = jnp.sum(probs * reached, axis=(1, 2))
    own = regimes.variance * variance_factor(regimes.df) * (1 + leverage)
    at_change = jnp.sum(probs * (own + (reached - loc[:, None, None]) ** 2), axis=(1, 2))

    left = (lead - waits)[:, None]
    changes = jnp.maximum(hazard * left, 1e-3)
    persistence = 2 * (1 - expm1_ratio(-changes)) / changes  # later changes redraw the slope
    jumps = kinds.jump_variance + hazard * left * jnp.sum(kinds.probs * kinds.jump_variance)
    variance = at_change[:, None] + kinds.slope_variance * left**2 * persistence + jumps
    df = jnp.sum(probs * regimes.df)
    weights = chance * kinds.probs / _NEXT_CHANGE_NODES
    return Predictive(
        *as_floats(weights, loc[:, None], (variance / variance_factor(df)) ** 0.5, df)
    )


def predictive_mixture(regimes: Regimes, times: Float[Array, " times"]) -> Predictive:
    """NaN for a time before the last observation."""

    def at(lead: Array) -> Predictive:
        chance = -jnp.expm1(-regimes.hazard * lead)
        loc, leverage = regimes.lines.at(lead)
        scale = jnp.sqrt(regimes.variance * (1 + leverage))
        unchanged = Predictive((1 - chance) * regimes.probs, loc, scale, regimes.df)
        changed = _after_another_change(regimes, lead, chance)
        return jax.tree.map(jnp.append, unchanged, changed)

    leads = (times - regimes.last_time) / regimes.step
    mixture = jax.vmap(at)(jnp.where(leads >= 0, leads, jnp.nan))
    return mixture._replace(
        loc=regimes.centre + regimes.unit * mixture.loc, scale=regimes.unit * mixture.scale
    )


def forecast_regimes(
    y: ArrayLike, future: ArrayLike, *, times: ArrayLike | None = None
) -> Predictive:
    """The forecast of `fit_trend(y, start="piecewise")`, pure and in the precision of `y`.

    It works under `jit`, `vmap` and `grad`, in O(n²) time and memory. Fewer than 4 values, times
    that fall, or a time to forecast before the last value give NaN.

    Args:
        y: shape (n,). NaN is a missing value, so series of unequal length can be padded.
        future: the times to forecast, shape (m,).
        times: of the values; 0, 1, 2, ... by default.

    >>> y = jnp.array([0.1, 0.9, 2.1, 2.9, 4.0, 5.1, 3.9, 3.1, 1.9])
    >>> round(float(forecast_regimes(y, jnp.array([9.0])).mean[0]))
    1
    """
    (values,) = as_floats(y)
    if values.ndim != 1 or len(values) < FEWEST_POINTS:
        raise ValueError(
            f"y must have shape (n,) with n at least {FEWEST_POINTS}, not {values.shape}; "
            "use jax.vmap for a batch."
        )
    if isinstance(times, np.ndarray) and times.ndim == 1:
        times, future = times - times[:1], future - times[:1]  # before JAX narrows large stamps
    stamps = jnp.arange(len(values)) if times is None else jnp.asarray(times)
    if stamps.shape != values.shape or jnp.ndim(future) > 1:
        raise ValueError(
            f"times must have the shape of y, {values.shape}, and future one axis, but their "
            f"shapes are {stamps.shape} and {jnp.shape(future)}."
        )
    ahead = jnp.atleast_1d(jnp.asarray(future)) - stamps[0]
    return _forecast(values, (stamps - stamps[0]).astype(values.dtype), ahead.astype(values.dtype))


@jax.jit
def _forecast(y: Points, times: Points, future: Float[Array, " times"]) -> Predictive:
    return predictive_mixture(learn_regimes(y, times), future)
