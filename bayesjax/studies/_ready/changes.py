"""One change in GEV or Student t noise: how well it is found, beside a model of normal noise."""

import abc
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax import families
from bayesjax._math.shapes import RandomKey, Tree
from bayesjax.changepoint import exact_posterior
from bayesjax.distributions import gev_quantile
from bayesjax.studies._ready.catalogue import (
    QUANTILES,
    require_positive,
    require_two_segments,
    with_interval,
)


@dataclass(frozen=True)
class _OneChange(abc.ABC):
    """The first segment has location 0 and scale 1."""

    n: int = 60
    place: int = 30
    shift: float = 1.5
    scale_ratio: float = 1.0
    min_size: int = 5

    static: ClassVar = ("n", "min_size")

    @abc.abstractmethod
    def noise(self, key: RandomKey) -> Float[Array, " n"]: ...

    @abc.abstractmethod
    def family(self) -> families.Family: ...

    def check(self) -> None:
        require_two_segments(self)
        require_positive(self, "scale_ratio")

    def simulate(self, key: RandomKey) -> Float[Array, " n"]:
        noise = self.noise(key)
        later = self.shift + self.scale_ratio * noise
        return jnp.where(jnp.arange(self.n) < self.place, noise, later)

    def analyse(self, y: Float[Array, " n"]) -> dict[str, Array]:
        """A change and none are equally likely beforehand. A place is the median given one."""
        outputs: dict[str, Array] = {}
        for prefix, family in {"bayes_": self.family(), "normal_": families.Normal()}.items():
            posterior = exact_posterior(y, family, changes=range(2), min_size=self.min_size)
            below = jnp.cumsum(posterior.location_probs)
            places = [jnp.argmax(below >= level * below[-1]) for level in QUANTILES]
            outputs |= with_interval(f"{prefix}place", *places)
            outputs[f"{prefix}change_probability"] = posterior.count_probs[1]
            outputs[f"{prefix}detected"] = posterior.count_probs[1] > 0.95
            outputs.setdefault("integration_error", posterior.integration_error)
        return outputs

    def truth(self) -> dict[str, Tree]:
        return dict.fromkeys(["bayes_place", "normal_place"], self.place)


@dataclass(frozen=True)
class GEVChange(_OneChange):
    first_shape: float = 0.1
    second_shape: float = 0.1

    def noise(self, key: RandomKey) -> Float[Array, " n"]:
        shape = jnp.where(jnp.arange(self.n) < self.place, self.first_shape, self.second_shape)
        levels = jax.random.uniform(key, (self.n,), minval=jnp.finfo(shape.dtype).tiny)
        return gev_quantile(levels, 0.0, 1.0, shape)

    def family(self) -> families.Family:
        return families.GEV()


@dataclass(frozen=True)
class StudentTChange(_OneChange):
    df: float = 3.0
    assumed_df: float = 4.0

    def check(self) -> None:
        super().check()
        require_positive(self, "df", "assumed_df")

    def noise(self, key: RandomKey) -> Float[Array, " n"]:
        return jax.random.t(key, self.df, (self.n,))

    def family(self) -> families.Family:
        return families.StudentT(df=self.assumed_df)
