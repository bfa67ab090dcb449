"""NumPyro distributions over the pure functions."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints

from bayesjax._math.shapes import RandomKey
from bayesjax.distributions import _extreme, _noncentral_t


class _FromFunctions(Distribution):
    """A distribution whose methods pass `arg_constraints`, in order, to four pure functions."""

    # The log-densities are -inf outside a support that moves with the parameters.
    support = constraints.real
    _functions: ClassVar[dict[str, Callable[..., Array]]]

    def __init__(self, *parameters: ArrayLike, validate_args: bool | None) -> None:
        batch_shape = jnp.broadcast_shapes(*(jnp.shape(value) for value in parameters))
        for name, value in zip(self.arg_constraints, parameters, strict=True):
            # NumPyro's scan stacks the parameters, so they need one rank. Its promote_shapes
            # would turn a Python number into float64.
            missing = tuple(range(len(batch_shape) - jnp.ndim(value)))
            setattr(self, name, jnp.expand_dims(value, missing) if missing else value)
        super().__init__(batch_shape=batch_shape, validate_args=validate_args)

    def _apply(self, function: str, first: ArrayLike, **options: Any) -> Array:
        parameters = (getattr(self, name) for name in self.arg_constraints)
        return self._functions[function](first, *parameters, **options)

    def log_prob(self, value: ArrayLike) -> Array:
        """The log-density; -inf outside the support."""
        return self._apply("logpdf", value)

    def cdf(self, value: ArrayLike) -> Array:
        """P(X <= value)."""
        return self._apply("cdf", value)

    def icdf(self, q: ArrayLike) -> Array:
        """The quantile of probability `q`."""
        return self._apply("quantile", q)

    def sample(self, key: RandomKey, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draws, of shape `sample_shape + batch_shape`."""
        return self._apply("sample", key, sample_shape=sample_shape)


class _ExtremeValue(_FromFunctions):
    # NumPyro needs an argument to be stored under its own name, and `shape` is one of its methods.
    arg_constraints: ClassVar = {
        "loc": constraints.real,
        "scale": constraints.positive,
        "concentration": constraints.real,
    }
    reparametrized_params: ClassVar = list(arg_constraints)

    def __init__(
        self,
        loc: ArrayLike,
        scale: ArrayLike,
        concentration: ArrayLike,
        *,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(loc, scale, concentration, validate_args=validate_args)


class GEV(_ExtremeValue):
    """Generalised extreme-value distribution; `concentration` is ξ, positive for a heavy tail."""

    _functions: ClassVar = {
        "logpdf": _extreme.gev_logpdf,
        "cdf": _extreme.gev_cdf,
        "quantile": _extreme.gev_quantile,
        "sample": _extreme.gev_sample,
    }


class GPD(_ExtremeValue):
    """Generalised Pareto distribution above `loc`; `concentration` is ξ, as for `GEV`."""

    _functions: ClassVar = {
        "logpdf": _extreme.gpd_logpdf,
        "cdf": _extreme.gpd_cdf,
        "quantile": _extreme.gpd_quantile,
        "sample": _extreme.gpd_sample,
    }

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        return constraints.greater_than_eq(self.loc)


class NoncentralT(_FromFunctions):
    """Noncentral t distribution: (Z + noncentrality) / sqrt(chi-square(df) / df)."""

    arg_constraints: ClassVar = {"df": constraints.positive, "noncentrality": constraints.real}
    reparametrized_params: ClassVar = list(arg_constraints)
    _functions: ClassVar = {
        "logpdf": _noncentral_t.noncentral_t_logpdf,
        "cdf": _noncentral_t.noncentral_t_cdf,
        "quantile": _noncentral_t.noncentral_t_quantile,
        "sample": _noncentral_t.noncentral_t_sample,
    }

    def __init__(
        self, df: ArrayLike, noncentrality: ArrayLike, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(df, noncentrality, validate_args=validate_args)
