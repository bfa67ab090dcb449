"""The priors that replace the weak default, in the data's own units."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import stats
from jaxtyping import Float

from bayesjax._math.shapes import AnyArray, Scalar
from bayesjax._runtime.options import one_of, real_number
from bayesjax.families._contract import check_prior, settle

# The weak prior, in units of the data's median absolute deviation about their median.
LOC_WIDTH, LOG_SCALE_SPREAD, SHAPE_SPREAD, LOG_SLOPE_SPREAD = 3.0, 1.5, 0.5, 1.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Hierarchical:
    """The prior of Sung and Sohn (2013). It is in the data's units, and allows only ξ > 0.

    Args:
        scale_prior: the shape and the scale of the inverse-gamma prior on σ.
        shape_prior: the shape and the scale of the gamma prior on ξ.
        loc_mean, loc_spread: given σ, μ ~ N(`loc_mean`, (`loc_spread` × σ)²).
    """

    scale_prior: tuple[float, float] = (3.0, 2.0)
    shape_prior: tuple[float, float] = (3.0, 2.0)
    loc_mean: float = 0.0
    loc_spread: float = 1.0

    def __post_init__(self) -> None:
        settle(self, "scale_prior", "shape_prior", shape="a pair of numbers")
        settle(self, "loc_mean", positive=False)
        settle(self, "loc_spread")


def _rebuild(names: tuple[str, ...], settings: Sequence[Any]) -> Hierarchical:
    # JAX rebuilds pytrees around placeholders, which the constructor's checks would reject.
    prior = object.__new__(Hierarchical)
    vars(prior).update(zip(names, settings, strict=True))
    return prior


jax.tree_util.register_pytree_node(
    Hierarchical, lambda prior: (list(vars(prior).values()), tuple(vars(prior))), _rebuild
)


class Fixed(NamedTuple):
    """In place of a prior on the shape. 0 is the Gumbel, or for peaks the exponential."""

    value: Scalar | Float[AnyArray, " series"]


class Tabulated(NamedTuple):
    """A prior on the shape by its log-density on an even grid, with a guess at the posterior."""

    ends: Float[AnyArray, "*series 2"]
    log_densities: Float[AnyArray, "*series nodes"]
    centre: Float[AnyArray, "*series"]
    spread: Float[AnyArray, "*series"]

    def log_prob(self, shape: Array) -> Array:
        last = len(self.log_densities) - 1
        place = (shape - self.ends[0]) / (self.ends[1] - self.ends[0]) * last
        below = jnp.clip(jnp.floor(place), 0, last - 1).astype(jnp.int32)
        low, high = self.log_densities[below], self.log_densities[below + 1]
        inside = (place >= 0) & (place <= last)
        return jnp.where(inside, low + (place - below) * (high - low), -jnp.inf)


# A dict holds NumPyro distributions by parameter; the parameters that it omits get the weak prior.
Prior = Hierarchical | dict[str, Any]


def _point_mass(name: str, distribution: Any) -> Fixed | None:
    from numpyro.distributions import Delta

    if not isinstance(distribution, Delta):
        return None
    if name != "shape" or distribution.shape() != ():
        raise ValueError(
            f"Only the shape can be fixed, at one number; give {name!r} a narrow prior instead."
        )
    return Fixed(real_number("A fixed shape", float(distribution.v)))


def resolve_prior(prior: Any, names: Sequence[str], distribution: str = "gev") -> Prior:
    given = _read_prior(prior, names)
    if one_of("distribution", distribution, ["gev", "gumbel"]) == "gev":
        return given
    if isinstance(given, Hierarchical) or "shape" in given:
        raise ValueError("The Gumbel's shape is 0; give a prior that does not speak of the shape.")
    return given | {"shape": Fixed(0.0)}


def _read_prior(prior: Any, names: Sequence[str]) -> Prior:
    if isinstance(prior, Hierarchical):
        return prior
    if isinstance(prior, str):
        return {} if one_of("prior", prior, ["weak", "hierarchical"]) == "weak" else Hierarchical()
    if not isinstance(prior, Mapping):
        raise TypeError(
            "prior must be 'weak', 'hierarchical', a Hierarchical, or a dict of NumPyro "
            f"distributions such as {{'shape': Normal(0.1, 0.2)}}, not {type(prior).__name__}."
        )
    read = {}
    for name, distribution in prior.items():
        fixed = _point_mass(one_of("parameter", name, names), distribution)
        if fixed is None:
            check_prior(name, distribution, positive=name == "scale")
        read[name] = distribution if fixed is None else fixed
    return read


def shape_prior(prior: Prior) -> Any:
    return None if isinstance(prior, Hierarchical) else prior.get("shape")


def fixed_shape(prior: Prior) -> Any:
    given = shape_prior(prior)
    return given.value if isinstance(given, Fixed) else None


def prior_name(prior: Prior) -> str:
    if isinstance(prior, Hierarchical):
        return "hierarchical"
    if isinstance(shape_prior(prior), Tabulated):
        return "pooled"
    return "weak" if all(isinstance(given, Fixed) for given in prior.values()) else "given"


def weak_log_density(role: str, value: Array) -> Array:
    """Of one standardised parameter; for the scale, of its logarithm."""
    if role in ("loc", "loc_slope"):
        return -jnp.log(math.pi * LOC_WIDTH * (1 + (value / LOC_WIDTH) ** 2))
    spread = {"scale": LOG_SCALE_SPREAD, "shape": SHAPE_SPREAD, "scale_slope": LOG_SLOPE_SPREAD}
    return -0.5 * (value / spread[role]) ** 2 - math.log(spread[role] * math.sqrt(2 * math.pi))


def stated_log_densities(prior: Prior, values: Mapping[str, Array]) -> dict[str, Array]:
    """The log-density of each parameter that the prior speaks of."""
    if not isinstance(prior, Hierarchical):
        return {
            name: given.log_prob(values[name])
            if isinstance(given, Tabulated)
            else jnp.where(given.support(values[name]), given.log_prob(values[name]), -jnp.inf)
            for name, given in prior.items()
            if not isinstance(given, Fixed)
        }
    scale, (a, b), (c, d) = values["scale"], prior.scale_prior, prior.shape_prior
    terms = {
        "scale": stats.gamma.logpdf(b / scale, a) + jnp.log(b) - 2 * jnp.log(scale),
        "shape": stats.gamma.logpdf(values["shape"], c, scale=d),
    }
    if "loc" in values:
        terms["loc"] = stats.norm.logpdf(values["loc"], prior.loc_mean, prior.loc_spread * scale)
    return terms


def shape_bounds(prior: Prior) -> tuple[Scalar | None, Scalar | None]:
    """The least and the greatest ξ that the prior allows; None where it sets no bound."""
    if isinstance(prior, Hierarchical):
        return 0.0, None
    support = getattr(prior.get("shape"), "support", None)
    return getattr(support, "lower_bound", None), getattr(support, "upper_bound", None)
