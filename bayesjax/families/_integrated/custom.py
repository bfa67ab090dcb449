"""A user's own log-density."""

import dataclasses
import functools
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.numerics import cast_floats
from bayesjax.families._contract import Prepared, Series, check_prior, family_class, static
from bayesjax.families._contract.settings import warn_if_too_vague
from bayesjax.families._integrated.importance import IntegratedFamily

_MAX_PARAMETERS = 6


@family_class
class Custom(IntegratedFamily):
    """Any density of independent points, written in JAX.

    Args:
        log_density: called as `log_density(x, **parameters)` with one point (a number, or a row
            when the data have several columns) and one number for each parameter. It returns
            one number: -inf, or NaN, where the density is zero.
        priors: a proper NumPyro distribution for each parameter, by name. Up to three parameters
            are comfortable; up to six are accepted.

    >>> import jax.numpy as jnp, numpyro.distributions as dist
    >>> waits = Custom(lambda x, rate: jnp.log(rate) - rate * x, priors={"rate": dist.Gamma(2, 1)})
    """

    log_density: Callable[..., Array] = static(kw_only=False)
    priors: Mapping[str, Any] = dataclasses.field(kw_only=False)

    name = "custom"
    columns = "any"

    def __post_init__(self) -> None:
        if not callable(self.log_density):
            raise TypeError(f"Custom needs a log-density function, not {self.log_density!r}.")
        if not isinstance(self.priors, Mapping) or not all(isinstance(k, str) for k in self.priors):
            raise TypeError(
                "Custom(priors=...) takes a dict from parameter names to distributions."
            )
        if not 1 <= len(self.priors) <= _MAX_PARAMETERS:
            raise ValueError(
                f"Custom integrates over 1 to {_MAX_PARAMETERS} parameters, not "
                f"{len(self.priors)}; fix the others inside the log-density."
            )
        for name, prior in self.priors.items():
            check_prior(name, prior)
            warn_if_too_vague(name, prior)
        # A new identity makes a new family trace again, and see its function's current globals.
        object.__setattr__(self, "log_density", functools.partial(self.log_density))
        object.__setattr__(self, "priors", OrderedDict(self.priors))

    @property
    def tolerance(self) -> float:
        return 1e-4 if len(self.priors) == 1 else super().tolerance

    def efforts(self, size: int) -> tuple[int, ...]:
        return (2, 4, 16, 64, 256) if len(self.priors) == 1 else super().efforts(size)

    def prepare(self, series: Series) -> Prepared:
        observed = series.observed
        # A real point stands in for missing ones, since the density may not be defined at 0.
        rows = jnp.where(observed, jnp.arange(len(observed)), jnp.argmax(observed))
        offset = jnp.zeros((), series.values.dtype)
        return Prepared((observed, series.values[rows]), None, None, offset, series.length)

    def parameter_priors(self, data: Prepared) -> dict[str, Any]:
        return dict(self.priors)

    def _at_point(self, x: Array, parameters: dict[str, Array]) -> Array:
        try:
            value = jnp.asarray(self.log_density(x, **parameters))
        except TypeError as error:
            raise TypeError(
                f"The log-density failed when called with a point and {', '.join(parameters)} by "
                f"name; it must take those, and use jax.numpy and jnp.where in place of NumPy, "
                f"math and if. The point is a float; index with x.astype(int). "
                f"The cause: {str(error).splitlines()[0]}"
            ) from error
        if value.size != 1:
            raise ValueError(
                f"The log-density must give one number for a point, not shape {value.shape}; "
                "sum over the columns."
            )
        return value.reshape(())

    def log_densities(self, data: Prepared, values: Array, parameters: dict[str, Array]) -> Array:
        return self._on_grid(values, cast_floats(parameters, values.dtype))

    def _on_grid(self, values: Array, parameters: dict[str, Array]) -> Array:
        over_nodes = jax.vmap(self._at_point, in_axes=(None, 0))
        return jax.vmap(over_nodes, in_axes=(0, None))(values, parameters)

    def impossible_rows(self, values: np.ndarray) -> np.ndarray:
        keys = jax.random.split(jax.random.key(0), len(self.priors))
        draws = {
            name: prior.sample(key, (256,))
            for key, (name, prior) in zip(keys, self.priors.items(), strict=True)
        }
        densities = np.asarray(self._on_grid(jnp.asarray(values), draws))
        missing = np.isnan(values).reshape(len(values), -1).any(axis=1)
        unusable = ~np.isfinite(densities).any(axis=1) | np.isposinf(densities).any(axis=1)
        return np.flatnonzero(unusable & ~missing)
