"""A user's own log-density, or closed form."""

import dataclasses
import functools
import math
from collections import OrderedDict
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.numerics import cast_floats
from bayesjax.families._contract import Prepared, Series, check_prior, family_class, static
from bayesjax.families._contract.draws import (
    Law,
    Parameters,
    Scene,
)
from bayesjax.families._contract.settings import warn_if_too_vague
from bayesjax.families._integrated.importance import IntegratedFamily

MAX_PARAMETERS = 6


def called(name: str, given: str, function: Any, /, *arguments: Any, **named: Any) -> Any:
    """A user's function, with advice if it fails."""
    try:
        return function(*arguments, **named)
    except TypeError as error:
        raise TypeError(
            f"{name} failed when called with {given}; it must take those, and use jax.numpy and "
            "jnp.where in place of NumPy, math and if. The point is a float; index with "
            f"x.astype(int). The cause: {str(error).splitlines()[0]}"
        ) from error


@family_class
class Custom(IntegratedFamily):
    """Any model of independent points, written in JAX: a density with priors, or a closed form.

    A closed form is far quicker, and also takes long series and streams. Give both kinds to have
    that together with estimates of the parameters, and the samplers.

    A positive parameter is followed for about 75 orders of magnitude each way from its prior's
    centre, or 9 in float32. A prior of a vector gives entries `name_0`, `name_1` and so on, and
    rules out the samplers. A stream takes the points as discrete if the recent ones are whole
    numbers, and their density adds up to 1 over those and rules out -1 or does not integrate to 1.

    Args:
        log_density: called as `log_density(x, **parameters)` with one point (a number, or a row
            when the data have several columns) and one number for each parameter. It returns
            one number: -inf, or NaN, where the density is zero.
        priors: a proper NumPyro distribution for each parameter, by name. Up to three parameters
            are comfortable; up to six are accepted. With a closed form they may be vectors.
        statistics: called with one point, it returns that point's sufficient statistics: a tuple,
            dict or array. A segment's are their sums, so a statistic of 1 gives its count.
        log_evidence: the log marginal likelihood of a segment from those sums, taken as one
            argument or as one argument each. It must be 0 when they are all 0.
        sample: for `simulate` and predictive checks. `sample(key, x, **parameters)` draws a point
            in place of x, which it needs only for columns such as covariates, that it keeps.

    >>> import jax.numpy as jnp, numpyro.distributions as dist
    >>> waits = Custom(lambda x, rate: jnp.log(rate) - rate * x, priors={"rate": dist.Gamma(2, 1)})
    >>> from jax.scipy.special import gammaln
    >>> the_same = Custom(
    ...     statistics=lambda x: (1, x),
    ...     log_evidence=lambda n, total: gammaln(2 + n) - (2 + n) * jnp.log(1 + total),
    ... )
    """

    log_density: Callable[..., Array] | None = static(default=None, kw_only=False)
    priors: Any = dataclasses.field(default=None, kw_only=False)
    statistics: Callable[..., Any] | None = static(default=None)
    log_evidence: Callable[..., Array] | None = static(default=None)
    sample: Callable[..., Array] | None = static(default=None)

    name = "custom"
    columns = "any"

    def __new__(
        cls,
        log_density: Callable[..., Array] | None = None,
        priors: Mapping[str, Any] | None = None,
        *,
        statistics: Callable[..., Any] | None = None,
        log_evidence: Callable[..., Array] | None = None,
        sample: Callable[..., Array] | None = None,
    ) -> "Custom":
        if cls is Custom and (statistics is not None or log_evidence is not None):
            return object.__new__(import_module(f"{__package__}.closed_custom").ClosedCustom)
        return object.__new__(cls)

    def __post_init__(self) -> None:
        if not callable(self.log_density):
            raise TypeError(f"Custom needs a log-density function, not {self.log_density!r}.")
        if not isinstance(self.priors, Mapping) or not all(isinstance(k, str) for k in self.priors):
            raise TypeError(
                "Custom(priors=...) takes a dict from parameter names to distributions."
            )
        if not 1 <= len(self.priors) <= MAX_PARAMETERS:
            raise ValueError(
                f"Custom integrates over 1 to {MAX_PARAMETERS} parameters, not "
                f"{len(self.priors)}; fix the others inside the log-density."
            )
        for name, prior in self.priors.items():
            check_prior(name, prior, vector=self.statistics is not None)
            if not prior.shape():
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
        given = f"a point and {', '.join(parameters)} by name"
        value = jnp.asarray(called("The log-density", given, self.log_density, x, **parameters))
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

    @property
    def draws_values(self) -> bool:
        return self.sample is not None and bool(self.priors)

    def named(self, names: Any, values: Any, shared: Any = None) -> Parameters:
        shapes = {name: prior.shape() for name, prior in self.priors.items()}
        parts = jnp.split(values, np.cumsum(list(map(math.prod, shapes.values())))[:-1], axis=-1)
        pairs = zip(shapes.items(), parts, strict=True)
        return {name: part.reshape(values.shape[:-1] + shape) for (name, shape), part in pairs}

    def law(self, parameters: Parameters, scene: Scene) -> Law:
        return _OwnLaw(self, parameters, scene.data.points[1])


class _OwnLaw(NamedTuple):
    family: Custom
    parameters: Parameters
    points: Array

    def log_prob(self, values: Array) -> Array:
        return jax.vmap(self.family._at_point)(values, self.parameters)

    def sample(self, key: Array) -> Array:
        def draw(key: Array, x: Array, own: Parameters) -> Array:
            given = f"a key, a point and {', '.join(own)} by name"
            return jnp.asarray(called("sample", given, self.family.sample, key, x, **own), x.dtype)

        drawn = jax.vmap(draw)(
            jax.random.split(key, len(self.points)), self.points, self.parameters
        )
        if drawn.shape != self.points.shape:
            raise ValueError(
                f"sample must give a whole point, of shape {self.points.shape[1:]}, not "
                f"{drawn.shape[1:]}; for several columns, simulate also needs like=."
            )
        return drawn
