"""The GEV or GPD posterior of one standardised sample. Pure JAX.

Parameters are stacked on the first axis, in the order loc, log scale, shape, the location's
slopes, the log scale's slopes. A second axis, if any, holds draws. The GPD's loc is always 0.
"""

import dataclasses
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Bool, Float

from bayesjax._math.numerics import positive_log
from bayesjax._math.scaling import masked_mean, masked_median, standardise
from bayesjax._math.shapes import Count, Scalar
from bayesjax.extremes._core.priors import Prior, stated_log_densities, weak_log_density

PARAMETERS = ("loc", "scale", "shape")
Parameters: TypeAlias = Float[Array, " parameters *draws"]


class Layout(NamedTuple):
    """Which parameters a model has."""

    pareto: bool = False
    loc: tuple[str, ...] = ()  # covariates
    scale: tuple[str, ...] = ()

    @property
    def rows(self) -> list[str]:
        slopes = [f"loc_{name}" for name in self.loc] + [f"log_scale_{name}" for name in self.scale]
        return [*PARAMETERS, *slopes]

    @property
    def names(self) -> list[str]:
        return self.rows[self.pareto :]

    @property
    def roles(self) -> list[str]:
        return [*PARAMETERS, *["loc_slope"] * len(self.loc), *["scale_slope"] * len(self.scale)]

    def split(self, slopes: Any) -> tuple[Any, Any]:
        """The location's rows and the scale's, of anything that has one row a slope."""
        return slopes[: len(self.loc)], slopes[len(self.loc) :]


class Units(NamedTuple):
    """value = centre + unit × z, and each covariate = its mean + its spread × its design."""

    centre: Float[Array, ""]
    unit: Float[Array, ""]  # negative for minima
    means: Float[Array, " slopes"]
    spreads: Float[Array, " slopes"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Model:
    z: Float[Array, " points"]
    observed: Bool[Array, " points"]
    design: Float[Array, "slopes points"]
    units: Units
    prior: Prior
    layout: Layout = dataclasses.field(metadata={"static": True})
    length: Count | None = None  # skipping the padding is faster, but has no reverse gradient

    def trimmed(self, size: int) -> "Model":
        """With less padding."""
        z, observed, design = self.z[:size], self.observed[:size], self.design[:, :size]
        return dataclasses.replace(self, z=z, observed=observed, design=design)

    def for_speed(self, dtype: DTypeLike) -> "Model":
        """The units keep their precision, since the data may be far from 0."""
        z, design = self.z.astype(dtype), self.design.astype(dtype)
        length = jnp.max(jnp.where(self.observed, jnp.arange(len(z)) + 1, 0))
        return dataclasses.replace(self, z=z, design=design, length=length)

    def effects(self, slopes: Array, design: Array) -> tuple[Array | float, Array | float]:
        """What the covariates add to the location and to the log scale, at each point."""
        pairs = zip(self.layout.split(design), self.layout.split(slopes), strict=True)
        loc, log_scale = (jnp.tensordot(x, b, (0, 0)) if len(b) else 0.0 for x, b in pairs)
        return loc, log_scale

    def log_likelihood(self, theta: Parameters) -> Float[Array, "*draws"]:
        """The sum of `gev_logpdf` or `gpd_logpdf`, with just one log and one exp a term."""
        limits = jnp.finfo(theta.dtype)
        # Moving ξ this far off 0 errs no more than rounding would there.
        least = float(limits.eps) ** 0.5
        shape = jnp.where(jnp.abs(theta[2]) < least, least, theta[2])
        loc, slopes, rate, inverse = theta[0], theta[3:], shape * jnp.exp(-theta[1]), 1 / shape

        def cost(at: Count | slice) -> Array:
            shift, stretch = self.effects(slopes, self.design[:, at])
            base = 1 + rate * (self.z[at] - loc - shift) * jnp.exp(-stretch)
            inside = (base > limits.tiny) & (base < limits.max)
            u = positive_log(jnp.where(inside, base, 1)) * inverse
            term = stretch + (1 + shape) * u
            if not self.layout.pareto:
                term += jnp.exp(jnp.minimum(-u, 60))
            return jnp.where(self.observed[at], jnp.where(inside, term, jnp.inf), 0)

        start = -self.observed.sum().astype(theta.dtype) * theta[1]
        if theta.ndim == 1:
            return start - cost(slice(None)).sum()
        # On a CPU this loop is several times faster than a sum over a table of points and draws.
        stop = len(self.z) if self.length is None else self.length
        return jax.lax.fori_loop(0, stop, lambda at, total: total - cost(at), start)

    def log_prior(self, theta: Parameters) -> Float[Array, "*draws"]:
        layout, units = self.layout, self.units
        values = dict(zip(layout.rows, in_user_units(theta, units, layout), strict=True))
        stated = stated_log_densities(self.prior, {name: values[name] for name in layout.names})
        unit, (by_loc, by_scale) = jnp.abs(units.unit), layout.split(units.spreads)
        stretches = [unit, values["scale"], 1.0, *(unit / by_loc), *(1 / by_scale)]
        rows = list(zip(layout.rows, layout.roles, theta, stretches, strict=True))[layout.pareto :]
        total = sum(
            stated[name] + jnp.log(stretch) if name in stated else weak_log_density(role, value)
            for name, role, value, stretch in rows
        )
        return jnp.asarray(total, theta.dtype)


def in_user_units(theta: Any, units: Units, layout: Layout) -> Any:
    """With the scale itself, and intercepts where every covariate is 0. NumPy or JAX."""
    xp = theta.__array_namespace__()
    count = len(layout.loc)
    slopes = [
        theta[3 + at] * (units.unit if at < count else 1) / spread
        for at, spread in enumerate(units.spreads)
    ]
    loc_part, scale_part = layout.split([b * m for b, m in zip(slopes, units.means, strict=True)])
    loc = units.centre + units.unit * theta[0] - sum(loc_part)
    scale = abs(units.unit) * xp.exp(theta[1] - sum(scale_part))
    return xp.stack([loc, scale, theta[2], *slopes])


def build_model(
    values: Float[Array, " points"],
    covariates: Float[Array, "slopes points"],
    sign: Scalar,
    threshold: Scalar | None,
    prior: Prior,
    layout: Layout,
) -> Model:
    """Standardise. `values` has NaN where it is missing."""
    observed = ~jnp.isnan(values)
    centre = jnp.asarray(threshold) if layout.pareto else masked_median(values, observed)
    gaps = jnp.abs(jnp.where(observed, values, centre) - centre)
    deviation = masked_median(gaps, observed)
    deviation = jnp.where(deviation > 0, deviation, masked_mean(gaps, observed))
    unit = sign * jnp.where(deviation > 0, deviation, 1)
    means = masked_mean(covariates.T, observed[:, None])
    centred = standardise(covariates.T, observed, means, jnp.ones_like(means))
    spreads = jnp.sqrt(masked_mean(centred**2, observed[:, None]))
    z = standardise(values, observed, centre, unit)
    units = Units(centre, unit, means, spreads)
    return Model(z, observed, (centred / spreads).T, units, prior, layout)
