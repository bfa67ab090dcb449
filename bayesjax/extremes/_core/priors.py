"""The priors that replace the weak default, in the data's own units."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy import stats

from bayesjax._math.shapes import Scalar
from bayesjax._runtime.options import one_of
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

# A dict holds NumPyro distributions by parameter; the parameters that it omits get the weak prior.
Prior = Hierarchical | dict[str, Any]


def resolve_prior(prior: Any, names: Sequence[str]) -> Prior:
    if isinstance(prior, Hierarchical):
        return prior
    if isinstance(prior, str):
        return {} if one_of("prior", prior, ["weak", "hierarchical"]) == "weak" else Hierarchical()
    if not isinstance(prior, Mapping):
        raise TypeError(
            "prior must be 'weak', 'hierarchical', a Hierarchical, or a dict of NumPyro "
            f"distributions such as {{'shape': Normal(0.1, 0.2)}}, not {type(prior).__name__}."
        )
    for name, distribution in prior.items():
        check_prior(one_of("parameter", name, names), distribution, positive=name == "scale")
    return dict(prior)


def prior_name(prior: Prior) -> str:
    return "hierarchical" if isinstance(prior, Hierarchical) else "given" if prior else "weak"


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
            name: jnp.where(given.support(values[name]), given.log_prob(values[name]), -jnp.inf)
            for name, given in prior.items()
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
    support = prior["shape"].support if "shape" in prior else None
    return getattr(support, "lower_bound", None), getattr(support, "upper_bound", None)
