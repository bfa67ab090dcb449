"""The simulation of Park and Lee: one Weibull change, with the paper's estimators and ours."""

import itertools
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax._math.shapes import RandomKey, Tree
from bayesjax.changepoint import exact_posterior
from bayesjax.changepoint._mcmc.weibull import (
    maximum_likelihood,
    posterior_means,
    profile_log_likelihoods,
)
from bayesjax.studies._ready.catalogue import (
    require_positive,
    require_two_segments,
)

_PARAMETERS = ("shape", "scale")
_ESTIMATES = list(itertools.product(["first", "second", "pooled"], _PARAMETERS, ["bayes", "mle"]))


@dataclass(frozen=True)
class Weibull:
    n: int = 25
    place: int = 14
    first_shape: float = 2.0
    first_scale: float = 1.5
    second_shape: float = 1.0
    second_scale: float = 1.3
    min_size: int = 2

    static: ClassVar = ("n", "min_size")

    def check(self) -> None:
        require_two_segments(self)
        require_positive(self, "first_shape", "first_scale", "second_shape", "second_scale")

    def simulate(self, key: RandomKey) -> Float[Array, " n"]:
        first = jnp.arange(self.n) < self.place
        shape = jnp.where(first, self.first_shape, self.second_shape)
        scale = jnp.where(first, self.first_scale, self.second_scale)
        # A Gumbel draw is never infinite, whereas an exponential one can be 0 in float32.
        return scale * jnp.exp(-jax.random.gumbel(key, (self.n,)) / shape)

    def analyse(self, y: Float[Array, " n"]) -> dict[str, Array]:
        """As in the paper's tables, the parameters are estimated with the true place known."""
        log_y, first = jnp.log(y), jnp.arange(self.n) < self.place
        parts = jnp.stack([first, ~first, jnp.ones_like(first)])
        bayes = jax.vmap(posterior_means, (None, 0))(log_y, parts)
        mle = jax.vmap(maximum_likelihood, (None, 0))(log_y, parts)[:2]
        estimates = jnp.array([bayes, mle]).T.ravel()
        posterior = exact_posterior(y, "weibull", changes=1, min_size=self.min_size)
        return {
            "bayes_place": posterior.changepoints[0],
            "profile_place": jnp.argmax(profile_log_likelihoods(log_y, self.min_size)),
            **dict(zip(map("_".join, _ESTIMATES), estimates, strict=True)),
        }

    def truth(self) -> dict[str, Tree]:
        return dict.fromkeys(["bayes_place", "profile_place"], self.place) | {
            f"{part}_{parameter}_{method}": getattr(self, f"{part}_{parameter}")
            for part, parameter, method in _ESTIMATES
            if part != "pooled"
        }
