"""Checks on a family's settings, made when it is constructed."""

from collections import defaultdict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesjax._runtime.options import real_number
from bayesjax._runtime.warnings import warn

# For each class, the settings that `settle` checks, and whether they must be positive.
_POSITIVE: dict[type, dict[str, bool]] = defaultdict(dict)


def settle(family: Any, *names: str, positive: bool = True, shape: str = "a number") -> None:
    """Check numeric settings and store them as floats; a setting that defaults to None may be None.

    `shape` is "a number", "a pair of numbers" or "one number a column".
    """
    for name in names:
        value, _POSITIVE[type(family)][name] = getattr(family, name), positive
        if value is None and getattr(type(family), name) is None:
            continue
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
            continue
        setting = f"{type(family).__name__}({name}=...)"
        array = np.asarray(value)
        fits = {
            "a number": array.ndim == 0,
            "a pair of numbers": array.shape == (2,),
            "one number a column": array.ndim <= 1 and array.size > 0,
        }[shape]
        if array.dtype.kind not in "iuf" or not fits:
            raise TypeError(f"{setting} takes {shape}, not {value!r}.")
        if not np.isfinite(array).all() or (positive and (array <= 0).any()):
            needed = "positive and finite" if positive else "finite"
            raise ValueError(f"{setting} must be {needed}, not {value!r}.")
        floats = array.astype(float).tolist()
        object.__setattr__(family, name, tuple(floats) if array.ndim else floats)


def read_periods(period: Any) -> tuple[float, ...] | None:
    """The lengths of seasons, from one, several or none."""
    given = np.atleast_1d(() if period is None else np.array(period, object))
    periods = tuple(dict.fromkeys(real_number("period", length) for length in given))
    if min(periods, default=2) < 2:
        raise ValueError(f"A period is at least 2 steps of the series, not {min(periods):g}.")
    return periods or None


def check_prior(name: str, prior: Any, *, positive: bool = False, vector: bool = False) -> None:
    """Require a proper, continuous NumPyro distribution, of one number unless `vector`."""
    from numpyro.distributions import Distribution, ImproperUniform

    subject = f"The prior for {name!r}"
    if not isinstance(prior, Distribution):
        raise TypeError(
            f"{subject} must be a NumPyro distribution, such as "
            f"numpyro.distributions.Gamma(2.0, 1.0), not {prior!r}."
        )
    if prior.shape() != () and not vector:
        raise ValueError(
            f"{subject} has shape {prior.shape()}; give each number its own prior. Only a Custom "
            "with a closed form takes a vector."
        )
    if isinstance(prior, ImproperUniform) or prior.support.is_discrete:
        raise ValueError(f"{subject} must be proper and continuous, to be integrated over.")
    lowest = getattr(prior.support, "lower_bound", -1.0)
    if positive and not isinstance(lowest, jax.core.Tracer) and lowest < 0:
        raise ValueError(f"{subject} allows negative values; use one such as LogNormal.")


def warn_if_too_vague(name: str, prior: Any) -> None:
    """Integration cannot follow a prior's mass to within rounding of a bound."""
    low, high = (getattr(prior.support, side, None) for side in ("lower_bound", "upper_bound"))
    if low is None and high is None:
        return
    with jax.enable_x64(True):
        drawn = prior.sample(jax.random.key(0), (4096,))
    if isinstance(drawn, jax.core.Tracer):
        return
    draws = np.asarray(drawn, dtype=float)
    bounds = [float(bound) for bound in (low, high) if bound is not None]
    share = sum(np.mean(abs(draws - bound) < 1e-75 + 1e-15 * abs(bound)) for bound in bounds)
    if share > 0:
        warn(
            f"The prior for {name!r} has {share:.2%} of its mass too near a bound to integrate, so "
            "results may be off by more than the reported error; use a less extreme prior."
        )


def has_valid_settings(family: Any) -> jax.Array:
    """The constructor's checks, for values that were traced or put in by a pytree's map."""
    valid = jnp.asarray(True)
    for name, positive in _POSITIVE[type(family)].items():
        for value in jax.tree.leaves(getattr(family, name)):
            valid &= jnp.all(jnp.isfinite(value) & ((value > 0) | (not positive)))
    for prior in jax.tree.leaves(vars(family), is_leaf=lambda x: hasattr(x, "arg_constraints")):
        for name, allows in getattr(prior, "arg_constraints", {}).items():
            if vars(prior).get(name) is not None and type(allows).__name__ != "_Dependent":
                valid &= jnp.all(allows(getattr(prior, name)))
    return valid
