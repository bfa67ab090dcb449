"""Posterior marginals of one quantity: built in JAX, turned into quantiles on the host."""

from typing import NamedTuple, Protocol

import numpy as np
from jax import Array
from jaxtyping import Float
from scipy import special

from bayesjax._math.mixtures import mixture_quantile, weighted_quantiles
from bayesjax._math.shapes import Tree


class Marginal(Protocol):
    def quantiles(
        self, probabilities: Float[np.ndarray, " levels"]
    ) -> Float[np.ndarray, "*own levels"]:
        """Of each entry."""


def _columns(*fields: Array) -> list[np.ndarray]:
    return [np.asarray(field)[..., None] for field in fields]


class Student(NamedTuple):
    df: Float[Array, "#segments ..."]
    loc: Float[Array, "#segments ..."]
    scale: Float[Array, "#segments ..."]

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        df, loc, scale = _columns(*self)
        distinct, which = np.unique(df[..., 0], return_inverse=True)
        return loc + scale * special.stdtrit(distinct[:, None], probabilities)[which]

    def cdf(self, x: float) -> np.ndarray:
        return special.stdtr(self.df, (x - self.loc) / self.scale)


class GammaPower(NamedTuple):
    """factor × G^power, where G is gamma with rate 1."""

    shape: Float[Array, "#segments ..."]
    factor: Float[Array, "#segments ..."]
    power: Float[Array, "#segments ..."]

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        shape, factor, power = _columns(*self)
        levels = np.where(power > 0, probabilities, 1 - probabilities)
        return factor * special.gammaincinv(shape, levels) ** power

    def cdf(self, x: float) -> np.ndarray:
        below = special.gammainc(self.shape, (x / self.factor) ** (1 / self.power))
        return np.where(self.power > 0, below, 1 - below)


class Beta(NamedTuple):
    a: Float[Array, " segments"]
    b: Float[Array, " segments"]

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        return special.betaincinv(*_columns(*self), probabilities)


class BetaOdds(NamedTuple):
    """factor × p / (1 - p), where p is beta(a, b)."""

    a: Float[Array, " segments"]
    b: Float[Array, " segments"]
    factor: Float[Array, " segments"]

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        a, b, factor = _columns(*self)
        p, q = special.betaincinv(a, b, probabilities), special.betainccinv(b, a, probabilities)
        return factor * p / q

    def cdf(self, x: float) -> np.ndarray:
        return special.betainc(self.a, self.b, x / (x + self.factor))


class Known(NamedTuple):
    """A parameter that is set, or that is given at one node of an average."""

    value: Float[Array, " segments"]

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        return _columns(self.value)[0] + 0 * probabilities


class Quantiles(NamedTuple):
    """Already found, at the probabilities that will be asked for."""

    table: Float[np.ndarray, "*own levels"]

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        return self.table


class Mixture(NamedTuple):
    """Over nodes. Components are `Known` or have a `cdf`, with fields (nodes, segments)."""

    components: Tree
    weights: Float[Array, " nodes"]

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        heavy, kind = np.asarray(self.weights) > 1e-9, type(self.components)
        weights = np.asarray(self.weights)[heavy]
        fields = np.broadcast_arrays(*(np.asarray(field)[heavy].T for field in self.components))
        if kind is Known:
            return weighted_quantiles(fields[0], 0 * fields[0] + np.log(weights), probabilities)

        def of_segment(own: Tree) -> list[float]:
            pairs = zip(probabilities, own.quantiles(probabilities).T, strict=True)
            return [
                mixture_quantile(
                    lambda x: weights @ own.cdf(x),
                    p,
                    bounds,
                    tolerance=1e-6 * np.ptp(bounds) + 1e-300,
                )
                for p, bounds in pairs
            ]

        return np.array([of_segment(kind(*own)) for own in zip(*fields, strict=True)])


class Weighted(NamedTuple):
    """Weighted nodes."""

    values: Float[Array, "segments nodes"]
    log_weights: Float[Array, "segments nodes"]

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        return weighted_quantiles(
            np.asarray(self.values), np.asarray(self.log_weights), probabilities
        )


class Drawn(NamedTuple):
    """Equally weighted draws."""

    values: Float[np.ndarray, "draws ..."]

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.quantile(self.values, probabilities, axis=0), 0, -1)


class Correlation(NamedTuple):
    """The correlation of a 2 × 2 inverse-Wishart matrix whose scale has correlation `centre`."""

    df: Array
    centre: Array

    def quantiles(self, probabilities: np.ndarray) -> np.ndarray:
        # It is distributed as a sample correlation, whose density Hotelling gave; that is summed
        # over Fisher's z.
        df, centre = np.broadcast_arrays(*_columns(*self))
        angle = np.arctanh(centre) + np.sinh(np.linspace(-4, 4, 2001)) / np.sqrt(df)
        r = np.tanh(angle)
        log_density = (
            -(df - 1) * np.logaddexp(angle, -angle)
            - (df - 0.5) * np.log1p(-centre * r)
            + np.log(special.hyp2f1(0.5, 0.5, df + 0.5, (1 + centre * r) / 2))
            + np.log(np.gradient(angle, axis=-1))
        )
        flat = weighted_quantiles(r.reshape(-1, 2001), log_density.reshape(-1, 2001), probabilities)
        return flat.reshape(*r.shape[:-1], -1)
