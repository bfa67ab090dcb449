"""What a comparison takes: a target, and samplers that run on any target."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from bayesjax import samplers
from bayesjax._math.shapes import AnyArray, RandomKey
from bayesjax.studies._comparison.numpyro_models import target_fields

Vector: TypeAlias = Float[Array, " dimensions"]


class SamplerRun(NamedTuple):
    """What a sampler gives to `compare_samplers`."""

    draws: Float[AnyArray, "chains draws dimensions"]
    """After warm-up. There may be any number of chains."""
    evaluations: ArrayLike = math.nan
    """Calls of the log-density, with or without its gradient, warm-up included. It is summed."""
    divergences: ArrayLike = 0
    """After warm-up. It is summed."""
    weights: Float[AnyArray, "chains draws"] | None = None
    """Not in logs. They are normalised within each chain."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Target:
    """A posterior over a vector of unconstrained floats, with a known answer. All is JAX."""

    name: str
    log_density: Callable[[Vector], Float[Array, ""]]
    """Of one vector, up to a constant."""
    start: Callable[[RandomKey], Vector]
    """`start(key)` gives a random starting vector; spread them wider than the posterior."""
    statistic: Callable[[Vector], Array]
    """An array computed from one vector. Each entry is judged on its own scale."""
    exact: ArrayLike
    """The posterior mean of `statistic`."""
    tolerance: float = 0.0
    """An error that is allowed in every entry, beyond the Monte Carlo error."""
    samplers: Mapping[str, Callable[..., Any]] = dataclasses.field(default_factory=dict)
    """Samplers that suit this target alone, by name."""
    labels: Sequence[str] | None = None
    """A name for each entry of the statistic."""
    exact_error: ArrayLike = 0.0
    """The standard error of `exact`, if that is itself an estimate."""
    reference: str = "exact"
    """Where `exact` comes from."""

    @classmethod
    def from_numpyro(
        cls,
        model: Callable[..., Any],
        *args: Any,
        exact: Mapping[str, ArrayLike] | None = None,
        **kwargs: Any,
    ) -> "Target":
        """The posterior of `model(*args, **kwargs)`, over its unconstrained latent sites.

        Args:
            exact: the posterior means of some sites, which may be deterministic ones. Without it,
                every latent site's mean and spread come from a long run of NUTS, made now;
                `reference` says so, and a warning tells if that run is doubtful.
        """
        with jax.enable_x64(True):
            return cls(**target_fields(model, args, kwargs, exact))

    def _draw_starts(self, keys: Array) -> Array:
        """A start for each of the (runs, chains) keys, after checking that the parts fit."""
        starts = jax.jit(jax.vmap(jax.vmap(self.start)))(keys).astype(float)
        if starts.ndim != 3:
            raise ValueError(f"start must give a vector, not shape {starts.shape[2:]}.")
        shape = jax.eval_shape(self.statistic, starts[0, 0]).shape
        if shape != np.shape(self.exact):
            raise ValueError(f"statistic has shape {shape}, but exact has {np.shape(self.exact)}.")
        if not np.isfinite(self.exact).all():
            raise ValueError("exact must be finite; choose a statistic that has a mean.")
        if self.labels is not None and len(self.labels) != math.prod(shape):
            raise ValueError(f"statistic has {math.prod(shape)} entries; give a label for each.")
        densities = jax.jit(jax.vmap(jax.vmap(self.log_density)))(starts)
        if densities.ndim != 2 or not np.isfinite(densities).all():
            raise ValueError("log_density must give one finite number at every start.")
        return starts


def _metropolis(
    log_density: Callable, key: RandomKey, starts: Array, warmup: int, draws: int
) -> SamplerRun:
    kernel = samplers.metropolis_within_gibbs(
        lambda at: log_density(at["x"]), {"x": samplers.Continuous()}, warmup=warmup
    )
    chains = samplers.run_chains(kernel, key, {"x": starts}, draws=draws)
    return SamplerRun(chains.draws["x"], chains.evaluations)


def _nuts(
    log_density: Callable, key: RandomKey, starts: Array, warmup: int, draws: int
) -> SamplerRun:
    kernel = samplers.nuts(log_density, warmup=warmup)
    chains = samplers.run_chains(kernel, key, starts, draws=draws)
    return SamplerRun(chains.draws, chains.evaluations, chains.info.diverged)


GENERAL_SAMPLERS: dict[str, Callable[..., Any]] = {"metropolis": _metropolis, "nuts": _nuts}
