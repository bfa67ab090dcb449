"""How well a short record of maxima gives the GEV's parameters and a return level.

The defaults are the maximum-likelihood fit to Seoul's 38 July maxima of daily rain.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax._math.shapes import RandomKey, Tree
from bayesjax._runtime.options import one_of
from bayesjax.distributions import gev_quantile, gev_sample
from bayesjax.extremes import gev_posterior
from bayesjax.studies._ready.catalogue import (
    QUANTILES,
    require_at_least,
    require_positive,
    with_interval,
)


@dataclass(frozen=True)
class GEV:
    n: int = 38
    loc: float = 84.34
    scale: float = 34.03
    shape: float = 0.262
    period: float = 100.0
    prior: str = "weak"

    static: ClassVar = ("n", "prior")

    def check(self) -> None:
        require_at_least(self, n=5)
        require_positive(self, "scale")
        one_of("prior", self.prior, ["weak", "hierarchical"])
        if self.period <= 1:
            raise ValueError(f"period must be more than 1 block, not {self.period}.")

    def simulate(self, key: RandomKey) -> tuple[Float[Array, " n"], RandomKey]:
        data_key, fit_key = jax.random.split(key)
        maxima = gev_sample(data_key, self.loc, self.scale, self.shape, sample_shape=(self.n,))
        return maxima, fit_key

    def analyse(self, data: tuple[Float[Array, " n"], RandomKey]) -> dict[str, Array]:
        maxima, key = data
        posterior = gev_posterior(key, maxima, prior=self.prior)
        draws = jnp.vstack([posterior.return_level(self.period), posterior.draws])
        quantiles = jax.vmap(posterior.quantile, (0, None))(draws, jnp.array(QUANTILES))
        outputs: dict[str, Array] = {}
        for name, row in zip(self.truth(), quantiles, strict=True):
            outputs |= with_interval(name, *row)
        return outputs | {"ok": posterior.ok}

    def truth(self) -> dict[str, Tree]:
        return {
            "return_level": gev_quantile(1 - 1 / self.period, self.loc, self.scale, self.shape),
            "loc_median": self.loc,
            "scale_median": self.scale,
            "shape_median": self.shape,
        }
