"""The distribution that every forecast takes: a mixture of Student t's."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import betainc, ndtr
from jax.typing import ArrayLike
from jaxtyping import Float

from bayesjax._math.shapes import AnyArray

# Beyond this a t is within 2e-6 of the normal, and the incomplete beta function gets rough.
_AS_GOOD_AS_NORMAL = 1e5


def variance_factor(df: Float[AnyArray, "*shape"]) -> Float[AnyArray, "*shape"]:
    """A t's variance over its squared scale; `df` may be infinite."""
    xp = df.__array_namespace__()
    return xp.where(df > 2, 1 + 2 / xp.where(df > 2, df - 2, 1), xp.inf)


class Predictive(NamedTuple):
    """A mixture of Student t's for each time."""

    weights: Float[AnyArray, "times components"]
    """They sum to 1 for each time."""
    loc: Float[AnyArray, "times components"]
    scale: Float[AnyArray, "times components"]
    df: Float[AnyArray, "times components"]
    """Infinite for a normal component."""

    @property
    def mean(self) -> Float[AnyArray, " times"]:
        """The mixture's mean."""
        return (self.weights * self.loc).sum(axis=-1)

    @property
    def sd(self) -> Float[AnyArray, " times"]:
        """Infinite with 2 degrees of freedom or fewer."""
        own = self.scale**2 * variance_factor(self.df)
        return (self.weights * (own + (self.loc - self.mean[..., None]) ** 2)).sum(axis=-1) ** 0.5

    def cdf(self, x: ArrayLike) -> Float[Array, " times"]:
        """P(the value is at most x), for one x or one for each time."""
        z = (jnp.asarray(x)[..., None] - self.loc) / self.scale
        normal = self.df > _AS_GOOD_AS_NORMAL
        df = jnp.where(normal, 1, self.df)
        tail = betainc(df / 2, 0.5, df / (df + z**2)) / 2
        below = jnp.where(normal, ndtr(z), jnp.where(z > 0, 1 - tail, tail))
        return (self.weights * below).sum(axis=-1)


def single_component(
    loc: Float[AnyArray, " times"], scale: Float[AnyArray, " times"], df: AnyArray | float
) -> Predictive:
    """One t for each entry of `loc`."""
    ones = loc.__array_namespace__().ones_like(loc)
    return Predictive(*(field[..., None] for field in (ones, loc, scale, ones * df)))
