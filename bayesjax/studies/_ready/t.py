"""The two simulations of the thesis on t change points: three segments of equal length."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from bayesjax import families
from bayesjax._math.shapes import RandomKey, Tree
from bayesjax._runtime.options import whole_number
from bayesjax.changepoint import exact_posterior
from bayesjax.changepoint._mcmc.chains import Lengths, build_model, sample_jointly
from bayesjax.changepoint._prior import partition_prior
from bayesjax.distributions import noncentral_t_logpdf, noncentral_t_sample
from bayesjax.families._contract import Series, family_class
from bayesjax.studies._ready.catalogue import (
    QUANTILES,
    require_at_least,
    require_correlation,
    require_positive,
    with_interval,
)

_COUNTS = range(1, 4)
_NODES = 256


def _change_estimates(count_probs: Array, location_probs: Array, best: Array) -> dict[str, Array]:
    """`best` is the best configuration, padded with -1 to three changes."""
    length = len(location_probs) // 3
    early = jnp.arange(3 * length) <= 1.5 * length
    return {
        "changes": jnp.argmax(count_probs),
        "first_place": jnp.argmax(location_probs * early),
        "second_place": jnp.argmax(location_probs * ~early),
        "exact": (best == jnp.array([length, 2 * length, -1])).all(),
        "count_probs": count_probs,
    }


def _true_changes(length: int) -> dict[str, int]:
    return {"changes": 2, "first_place": length, "second_place": 2 * length}


@family_class
class _FewNodes(families.NoncentralT):
    """Nodes about one posterior sd apart. The usual number, for any bounds, costs more."""

    def efforts(self, size: int) -> tuple[int, ...]:
        low, high = self.bounds or (0, 0)
        return (2 * math.ceil((high - low) / 10 * math.sqrt(size / 60)),)


@dataclass(frozen=True)
class NoncentralT:
    length: int = 20
    noncentralities: tuple[float, ...] = (4.0, 7.0, 2.0)
    bounds: tuple[float, float] = (0.0, 10.0)

    static: ClassVar = ("length", "bounds")

    def check(self) -> None:
        require_at_least(self, length=4)
        low, high = self.bounds
        if not all(low < value < high for value in self.noncentralities):
            raise ValueError(
                f"The noncentralities {list(self.noncentralities)} must lie inside the prior's "
                f"bounds, {list(self.bounds)}; widen bounds."
            )

    def simulate(self, key: RandomKey) -> Float[Array, " points"]:
        centres = jnp.repeat(jnp.array(self.noncentralities), self.length)
        return noncentral_t_sample(key, self.length - 1, centres)

    def _noncentrality(self, segment: Float[Array, " length"]) -> Float[Array, "3"]:
        low, high = self.bounds
        nodes = low + (high - low) * (jnp.arange(_NODES, dtype=segment.dtype) + 0.5) / _NODES
        log_terms = noncentral_t_logpdf(segment[:, None], self.length - 1, nodes)
        weights = jax.nn.softmax(log_terms.sum(axis=0))
        return jnp.interp(jnp.array(QUANTILES), jnp.cumsum(weights) - weights / 2, nodes)

    def analyse(self, y: Float[Array, " points"]) -> dict[str, Array]:
        posterior = exact_posterior(y, _FewNodes(bounds=self.bounds), changes=_COUNTS)
        quantiles = jax.vmap(self._noncentrality)(y.reshape(3, self.length))
        found = _change_estimates(
            posterior.count_probs, posterior.location_probs, posterior.changepoints
        )
        return found | with_interval("noncentrality", *quantiles.T)

    def truth(self) -> dict[str, Tree]:
        return _true_changes(self.length) | {"noncentrality": self.noncentralities}


def _commonest_row(places: Int[Array, "draws 3"], size: int) -> Int[Array, "3"]:
    codes = jnp.sort(places @ (size + 1) ** jnp.arange(3))
    visits = jnp.searchsorted(codes, codes, "right") - jnp.searchsorted(codes, codes, "left")
    return codes[jnp.argmax(visits)] // (size + 1) ** jnp.arange(3) % (size + 1)


@dataclass(frozen=True)
class BivariateT:
    """The thesis does not give its scale matrix; by default it is the identity."""

    length: int = 20
    locations: tuple[tuple[float, float], ...] = ((3.31, 2.85), (6.82, 6.26), (11.56, 10.65))
    scale: float = 1.0
    correlation: float = 0.0
    sweeps: int = 400

    static: ClassVar = ("length", "sweeps")

    def check(self) -> None:
        whole_number("length", self.length, lowest=4, highest=400)  # three places fit in 32 bits
        require_at_least(self, sweeps=100)
        require_positive(self, "scale")
        require_correlation(self, "correlation")

    def simulate(self, key: RandomKey) -> tuple[Float[Array, "points 2"], RandomKey]:
        normal_key, spread_key, sampler_key = jax.random.split(key, 3)
        size, df = 3 * self.length, self.length - 1
        first, other = jax.random.normal(normal_key, (2, size))
        second = self.correlation * first + jnp.sqrt(1 - self.correlation**2) * other
        spread = self.scale * jnp.sqrt(df / jax.random.chisquare(spread_key, df, (size, 1)))
        centres = jnp.repeat(jnp.array(self.locations), self.length, axis=0)
        return centres + spread * jnp.column_stack([first, second]), sampler_key

    def analyse(self, data: tuple[Float[Array, "points 2"], RandomKey]) -> dict[str, Array]:
        """Two chains start from one change and from three, away from the true places."""
        (y, key), size, family = data, 3 * self.length, families.MultivariateT()
        series = Series(y, jnp.arange(size, dtype=y.dtype), jnp.asarray(size))
        model: Any = build_model(family, series, key)
        prior = partition_prior(_COUNTS, 3, family).as_numbers()
        starts = jnp.array([[size // 2, size, size], [size // 4, size // 2, 3 * size // 4]])
        lengths = Lengths(warmup=self.sweeps // 4, draws=self.sweeps - self.sweeps // 4)
        chains = sample_jointly(model, prior, key, starts, lengths=lengths).draws
        draws = jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:]), chains)

        places, total = draws["places"], len(draws["count"])
        count_probs = jnp.bincount(draws["count"], length=4).astype(y.dtype) / total
        best = _commonest_row(places, size)
        visits = jnp.bincount(places.ravel(), length=size + 1)[:size]
        # A location is that of the segment that holds the middle of a true one.
        middles = self.length // 2 + self.length * jnp.arange(3)
        owners = jnp.sum(places[:, None, :] <= middles[:, None], axis=2)
        locations = model.values(jnp.take_along_axis(draws["thetas"], owners[..., None], 1), 0, 0)
        two = jnp.mean(chains["count"] == 2, axis=1, dtype=y.dtype)
        return {
            **_change_estimates(count_probs, visits, jnp.where(best < size, best, -1)),
            **with_interval("location", *jnp.quantile(locations, jnp.array(QUANTILES), axis=0)),
            "chain_gap": jnp.abs(two[0] - two[1]),
        }

    def truth(self) -> dict[str, Tree]:
        return _true_changes(self.length) | {"location": self.locations}
