"""The GEV or GPD posterior of one standardised sample. Pure JAX.

Parameters are stacked on the first axis, in the order loc, log scale, shape, the location's
slopes, the log scale's slopes. A second axis, if any, holds draws. The GPD's loc is always 0, and
a fixed shape keeps its row.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Bool, Float

from bayesjax._math.numerics import cast_floats, log1p_ratio, positive_log
from bayesjax._math.scaling import masked_mean, masked_median, standardise
from bayesjax._math.shapes import Count, Scalar
from bayesjax.extremes._core.censoring import HIGHEST, LOWEST, Ranges, range_cost
from bayesjax.extremes._core.priors import Prior, stated_log_densities, weak_log_density

PARAMETERS = ("loc", "scale", "shape")
Parameters: TypeAlias = Float[Array, " parameters *draws"]


class Layout(NamedTuple):
    """Which parameters a model has."""

    pareto: bool = False
    loc: tuple[str, ...] = ()  # covariates
    scale: tuple[str, ...] = ()
    fixed_shape: bool = False  # at the value in the prior
    fixed_dispersion: bool = False  # the location is multiplied along with the scale

    @property
    def rows(self) -> list[str]:
        slopes = [f"loc_{name}" for name in self.loc] + [f"log_scale_{name}" for name in self.scale]
        return [*PARAMETERS, *slopes]

    @property
    def free(self) -> list[int]:
        """The rows that are estimated."""
        fixed = [0] * self.pareto + [2] * self.fixed_shape
        return [row for row in range(len(self.rows)) if row not in fixed]

    @property
    def names(self) -> list[str]:
        return [self.rows[row] for row in self.free]

    def only_free(self, rows: Any) -> Any:
        """NumPy or JAX, as is `with_fixed`."""
        return rows.__array_namespace__().stack([rows[row] for row in self.free])

    def with_fixed(self, free: Any, shape: Any = 0.0) -> Any:
        xp = free.__array_namespace__()
        given, zero = dict(zip(self.free, free, strict=True)), xp.zeros_like(free[0])
        fixed = {0: zero, 2: (zero + shape).astype(free.dtype)}
        return xp.stack([(fixed | given)[row] for row in range(len(self.rows))])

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
    ranges: Ranges | None = None  # if any value is censored; `z` is then only for a first guess

    def trimmed(self, size: int) -> "Model":
        """With less padding."""
        points = {name: getattr(self, name) for name in ("z", "observed", "design", "ranges")}
        return dataclasses.replace(self, **jax.tree.map(lambda part: part[..., :size], points))

    def for_speed(self, dtype: DTypeLike) -> "Model":
        """The units keep their precision, since the data may be far from 0."""
        z, design, ranges = cast_floats((self.z, self.design, self.ranges), dtype)
        length = jnp.max(jnp.where(self.observed, jnp.arange(len(z)) + 1, 0))
        return dataclasses.replace(self, z=z, design=design, ranges=ranges, length=length)

    def effects(self, slopes: Array, design: Array) -> tuple[Array | float, Array | float]:
        """What the covariates add to the location and to the log scale, at each point."""
        pairs = zip(self.layout.split(design), self.layout.split(slopes), strict=True)
        loc, log_scale = (jnp.tensordot(x, b, (0, 0)) if len(b) else 0.0 for x, b in pairs)
        return loc, log_scale

    def residuals(self, z: Array, shift: Array | float, stretch: Array | float) -> Array:
        """Without what the covariates do to the location."""
        if not self.layout.fixed_dispersion:
            return z - shift
        zero = jnp.asarray(-self.units.centre / self.units.unit, z.dtype)
        return z + (z - zero) * jnp.expm1(-stretch)

    def _costs(self, theta: Parameters, smooth: bool) -> Callable[[Count | slice], Array]:
        """Minus the log-likelihood of the points that it is given, but for their log scale.

        Unless it must be `smooth` in the shape, a term takes just one log and one exp.
        """
        limits, layout = jnp.finfo(theta.dtype), self.layout
        # Moving ξ this far off 0 errs no more than rounding would there.
        least = 0.0 if smooth else float(limits.eps) ** 0.5
        shape = jnp.where(jnp.abs(theta[2]) < least, least, theta[2])
        precision = jnp.exp(-theta[1])
        rate, inverse = shape * precision, 1 / shape

        def variate(z: Array, shift: Array | float, stretch: Array | float) -> tuple[Array, ...]:
            """The Gumbel or exponential variate, whether z is in the support, and its side."""
            gap = self.residuals(z, shift, stretch) - theta[0]
            gap = gap if layout.fixed_dispersion else gap * jnp.exp(-stretch)
            base = 1 + rate * gap
            inside = (base > limits.tiny) & (base < limits.max)
            if smooth:
                kept = jnp.where(inside, gap, 0)
                return precision * kept * log1p_ratio(rate * kept), inside, gap > 0
            return positive_log(jnp.where(inside, base, 1)) * inverse, inside, gap > 0

        def at_end(end: Array, *effects: Array | float) -> Array:
            closed = jnp.isfinite(end)
            u, inside, above = variate(jnp.where(closed, end, 0), *effects)
            beyond = jnp.where(jnp.where(closed, above, end > 0), HIGHEST, LOWEST).astype(u.dtype)
            return jnp.where(closed & inside, jnp.clip(u, LOWEST, HIGHEST), beyond)

        def cost(at: Count | slice) -> Array:
            shift, stretch = self.effects(theta[3:], self.design[:, at])
            if self.ranges is None:
                u, inside, _ = variate(self.z[at], shift, stretch)
            else:
                lower, upper, counts = (part[at] for part in self.ranges)
                u, top = at_end(lower, shift, stretch), at_end(upper, shift, stretch)
                inside = (u > LOWEST) & (u < HIGHEST)
            term = stretch + (1 + shape) * u
            if not layout.pareto:
                term += jnp.exp(jnp.minimum(-u, -LOWEST))
            term = jnp.where(inside, term, jnp.inf)
            if self.ranges is not None:
                term = jnp.where(lower == upper, term, counts * range_cost(u, top, layout.pareto))
            return jnp.where(self.observed[at], term, 0)

        return cost

    @property
    def exact(self) -> Bool[Array, " points"]:
        """Marks the points that enter by their density."""
        ranges = self.ranges
        return self.observed if ranges is None else self.observed & (ranges.lower == ranges.upper)

    def pointwise(self, theta: Float[Array, " parameters"]) -> Float[Array, " points"]:
        """Each point's log-likelihood, with derivatives that are accurate at a shape of 0."""
        return -self._costs(theta, True)(slice(None)) - self.exact * theta[1]

    def log_likelihood(self, theta: Parameters) -> Float[Array, "*draws"]:
        """The sum of `gev_logpdf` or `gpd_logpdf`, and of the log probability of each range."""
        cost, start = self._costs(theta, False), -self.exact.sum().astype(theta.dtype) * theta[1]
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
        of_loc = values["scale"] * jnp.exp(-theta[1]) if layout.fixed_dispersion else unit
        stretches = [of_loc, values["scale"], 1.0, *(unit / by_loc), *(1 / by_scale)]
        rows = zip(layout.rows, layout.roles, theta, stretches, strict=True)
        total = sum(
            stated[name] + jnp.log(stretch) if name in stated else weak_log_density(role, value)
            for name, role, value, stretch in rows
            if name in layout.names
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
    loc = loc * xp.exp(-sum(scale_part)) if layout.fixed_dispersion else loc
    scale = abs(units.unit) * xp.exp(theta[1] - sum(scale_part))
    return xp.stack([loc, scale, theta[2], *slopes])


def at_covariates(theta: Any, units: Units, layout: Layout, covariates: Any) -> tuple[Any, Any]:
    """The standardised location and scale, each (columns of covariates, draws). NumPy or JAX."""
    xp = theta.__array_namespace__()
    design = (covariates.T - units.means) / units.spreads
    pairs = zip(layout.split(design.T), layout.split(theta[3:]), strict=True)
    shift, stretch = (columns.T @ slopes for columns, slopes in pairs)
    if layout.fixed_dispersion:
        shift = (theta[0] + units.centre / units.unit) * xp.expm1(stretch)
    return theta[0] + shift, xp.exp(theta[1] + stretch)


def build_model(
    values: Float[Array, " points"],
    covariates: Float[Array, "slopes points"],
    sign: Scalar,
    threshold: Scalar | None,
    prior: Prior,
    layout: Layout,
    ranges: Ranges | None = None,
) -> Model:
    """Standardise. NaN is missing, unless it has a range; it then has no say in the units."""
    observed = measured = ~jnp.isnan(values)
    centre = jnp.asarray(threshold) if layout.pareto else masked_median(values, measured)
    gaps = jnp.abs(jnp.where(measured, values, centre) - centre)
    deviation = masked_median(gaps, measured)
    deviation = jnp.where(deviation > 0, deviation, masked_mean(gaps, measured))
    unit = sign * jnp.where(deviation > 0, deviation, 1)
    if ranges is not None:
        observed = ~jnp.isnan(ranges.lower)
        ends = [standardise(end, observed, centre, unit) for end in ranges[:2]]
        counts = jnp.where(observed, ranges.counts, 0)
        ranges = Ranges(jnp.minimum(*ends), jnp.maximum(*ends), counts)
    means = masked_mean(covariates.T, observed[:, None])
    centred = standardise(covariates.T, observed, means, jnp.ones_like(means))
    spreads = jnp.sqrt(masked_mean(centred**2, observed[:, None]))
    z = standardise(values, measured, centre, unit)
    units = Units(centre, unit, means, spreads)
    return Model(z, observed, (centred / spreads).T, units, prior, layout, None, ranges)
