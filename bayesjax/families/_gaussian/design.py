"""A regression's terms, and the whitened coordinates in which their prior is spherical."""

import math
from collections import OrderedDict
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._math.conjugate import NoisePrior
from bayesjax._math.linalg import eliminate, orthogonalise, solve
from bayesjax._math.numerics import HALF_LOG_TWO_PI, ratio
from bayesjax._math.scaling import masked_mean, masked_median, mean_and_spread, standardise
from bayesjax.families._contract import Prepared, Series

# Each seasonal term is cos(2π (time / cycle - lag)); this holds the cycle and the lag.
Waves: TypeAlias = dict[str, tuple[float, float]]

_LONGEST_FULL_SEASON, _USUAL_HARMONICS = 12, 3
_LEAST_NOISE_SHARE = 1e-8  # of the pooled fit's residual variance


def waves(periods: tuple[float, ...], harmonics: int | None) -> Waves:
    terms = {}
    for period in periods:
        usual = int(period // 2) if period <= _LONGEST_FULL_SEASON else _USUAL_HARMONICS
        for harmonic in range(1, min(harmonics or usual, int(period // 2)) + 1):
            if 2 * harmonic < period:  # at two steps to a cycle, the sine is zero at every step
                terms[f"sin{harmonic}_{period:g}"] = (period / harmonic, 0.25)
            terms[f"cos{harmonic}_{period:g}"] = (period / harmonic, 0.0)
    # Periods such as 12 and 24 have harmonics in common; the first name stays.
    firsts = {wave: name for name, wave in reversed(terms.items())}
    return {name: wave for name, wave in terms.items() if firsts[wave] == name}


def seasonal_terms(times: Array, waves: Waves) -> dict[str, Float[Array, " points"]]:
    cos = times.__array_namespace__().cos  # the host's checks give NumPy arrays
    phases = {name: times % cycle / cycle - lag for name, (cycle, lag) in waves.items()}
    return {name: cos(2 * math.pi * phase) for name, phase in phases.items()}


class Whitening(NamedTuple):
    """(terms - centre) @ matrix has orthogonal columns, each with a mean square of 1."""

    centre: Float[Array, " terms"]  # 0 unless the first term is an intercept
    matrix: Float[Array, "terms terms"]  # upper triangular; NaN if the terms are collinear

    @classmethod
    def fit(
        cls,
        terms: Float[Array, "points terms"],
        observed: Bool[Array, " points"],
        *,
        centred: bool,
        ridge: float,
    ) -> "Whitening":
        """A `ridge` counts as so many more points, in which the terms are independent."""
        count, (mean, spread) = terms.shape[1], mean_and_spread(terms, observed)
        centre = mean.at[0].set(0) if centred else jnp.zeros_like(mean)
        unit = spread if centred else jnp.hypot(mean, spread)
        columns = standardise(terms, observed, centre, unit).T
        columns = jnp.hstack([columns, ridge**0.5 * jnp.eye(count, dtype=terms.dtype)])
        root = orthogonalise(columns / jnp.sqrt(observed.sum(dtype=terms.dtype)), count)[1]
        independent = jnp.diagonal(root).min() > jnp.finfo(terms.dtype).eps ** 0.5
        matrix = solve(root, jnp.eye(count, dtype=terms.dtype)) / unit[:, None]
        return cls(centre, jnp.where(independent, matrix, jnp.nan))

    def apply(self, terms: Float[Array, "points terms"]) -> Float[Array, "points terms"]:
        return jnp.sum((terms - self.centre)[:, :, None] * self.matrix, axis=1)

    @property
    def to_coefficients(self) -> Float[Array, "terms terms"]:
        """From the whitened columns' coefficients to the terms'."""
        shift = jnp.sum(self.centre[:, None] * self.matrix, axis=0)
        return jnp.vstack([self.matrix[0] - shift, self.matrix[1:]])


def local_noise_share(
    rows: Float[Array, "points terms+1"], observed: Bool[Array, " points"]
) -> Float[Array, ""]:
    """The median residual variance of fits to short pieces, of which few hold a change.

    The rows are the whitened terms and the pooled fit's standardised residual, or 0 if missing.
    """
    terms = rows.shape[1] - 1
    size = max(4 * terms, 16)
    spare = -len(rows) % size
    pieces = jnp.pad(rows, ((0, spare), (0, 0))).reshape(-1, size, terms + 1)
    freedom = jnp.pad(observed, (0, spare)).reshape(-1, size).sum(axis=1) - terms
    grams = jnp.einsum("pia,pib->pab", pieces, pieces, precision="highest")
    ridge = max(_LEAST_NOISE_SHARE, 8 * size * float(jnp.finfo(rows.dtype).eps))
    grams += ridge * jnp.eye(terms + 1, dtype=rows.dtype)
    squares = jax.vmap(lambda gram: eliminate(gram, terms)[1][0, 0])(grams)
    usable = freedom >= 4
    share = jnp.where(usable.any(), masked_median(ratio(squares, freedom), usable), 1)
    return share.clip(_LEAST_NOISE_SHARE, 1)


class Units(NamedTuple):
    names: OrderedDict[str, None]  # the terms, the fixed ones last
    coefficients: Float[Array, " terms"]  # where the changing terms' whitened ones are 0
    to_coefficients: Float[Array, "terms changing"]
    baseline: Float[Array, " points"]  # the curve that they give
    noise: Float[Array, ""]


def standardise_regression(
    family: Any, series: Series, named: OrderedDict[str, Array], fixed: list[str], ridge: float = 0
) -> tuple[Prepared, dict[str, Array]]:
    """With the fixed terms still among the columns; and the settings that were used."""
    observed = series.observed
    names = [*(name for name in named if name not in fixed), *fixed]
    order = np.array([list(named).index(name) for name in names])
    terms = jnp.where(observed[:, None], jnp.stack([named[name] for name in names], axis=1), 0)
    y, centred = jnp.where(observed, series.values, 0), "intercept" not in fixed
    if family._whitening is None:
        whitening = Whitening.fit(terms, observed, centred=centred, ridge=ridge)
    else:
        whitening = Whitening(family._whitening[0], family._whitening[1:])
    white = jnp.where(observed[:, None], whitening.apply(terms), 0)

    if family.mean is None:
        level = masked_mean(y, observed) * centred
        projections = masked_mean(white * (y - level)[:, None], observed[:, None])
        mean = (whitening.to_coefficients @ projections).at[0].add(level)
    else:
        mean = jnp.broadcast_to(jnp.asarray(family.mean, y.dtype), order.shape)[order]
    baseline = jnp.sum(terms * mean, axis=1)
    left, noise, weight = y - baseline, family.noise, family.mean_weight
    if noise is None or weight is None:
        unit = mean_and_spread(y, observed)[1]
        # What an exact fit leaves is rounding, in which no changes should be found.
        size = unit * jnp.sqrt(masked_mean((left / unit) ** 2, observed) + jnp.finfo(y.dtype).eps)
        if noise is None:
            rows = jnp.column_stack([white, left / size])
            noise = size * jnp.sqrt(local_noise_share(rows, observed))
        weight = (noise / size) ** 2 if weight is None else weight

    shape, noise = jnp.asarray(family.noise_shape), jnp.asarray(noise)
    data = Prepared(
        points=(observed, jnp.column_stack([white, left / noise])),
        prior=NoisePrior(shape, shape, jnp.asarray(weight)),
        units=Units(OrderedDict.fromkeys(names), mean, whitening.to_coefficients, baseline, noise),
        offset=observed * -(HALF_LOG_TWO_PI + jnp.log(noise)) + 0 * whitening.matrix[0, 0],
        length=series.length,
    )
    return data, {"mean": mean, "noise": noise, "_whitening": jnp.vstack(whitening)}
