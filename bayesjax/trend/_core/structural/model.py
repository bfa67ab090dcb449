"""The posterior over scales, trends and shocks, and the history that it implies."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.scaling import masked_mean
from bayesjax._runtime.loops import row, with_row
from bayesjax.trend._core.structural.dynamics import (
    DIFFUSE,
    DRIFT,
    LEVEL,
    SLOPE,
    ByModel,
    ByPoint,
    Either,
    Transition,
    added_covariance,
    first_variances,
)
from bayesjax.trend._core.structural.kalman import (
    OUTLIER,
    Gains,
    Rows,
    loop,
    run_filter,
    run_smoother,
)
from bayesjax.trend._core.structural.priors import Kinds, Nodes, kinds_of_shock
from bayesjax.trend._core.structural.screening import Screened
from bayesjax.trend._core.structural.search import search
from bayesjax.trend._core.structural.shocks import Noise, Shocks, effect, take

_SLOPE_SPANS = 6
_LEAST_SQUARES = 1e-14  # of the range; a series without noise still has intervals


class Posterior(NamedTuple):
    """Weighted particles. Models are numbered by scale, then node."""

    model: Int[Either, " models"]
    weights: ByModel
    squares: ByModel  # over `df`, the estimate of σ²
    errors: ByPoint
    state: Float[Either, "states models"]  # at the last point
    cov: Float[Either, "states states models"]  # over σ²
    shocks: Shocks
    kinds: Kinds
    start_probs: Float[Either, " points"]


def joined(*pair: Gains) -> Gains:
    """The nodes with the values' season, then with their logarithms'."""
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves, axis=-1), *pair)


def _typical_slope(z: Float[Array, "points 2"], rows: Rows) -> Float[Array, " 2"]:
    """Over a sixth of the series. Noise alone would give the floor."""
    later = jnp.arange(len(z)) + jnp.maximum(rows.length // _SLOPE_SPANS, 1)
    usable, later = (later < rows.length)[:, None], jnp.minimum(later, rows.length - 1)
    times = jnp.cumsum(rows.gaps)[:, None]
    rises = jnp.maximum(masked_mean((z[later] - z) ** 2, usable), 2)
    return jnp.sqrt(rises / jnp.maximum(masked_mean((times[later] - times) ** 2, usable), 1e-6))


def posterior(
    gains: Gains, rows: Rows, screened: Screened, nodes: Nodes, df: Array, noise: Array
) -> Posterior:
    """`gains` are `joined`, and `df` counts what the values tell of σ².

    `noise` is a prior on the noise's variance and the points that it is worth, which may be 0.
    """
    scales, count = screened.scales, len(nodes.reset)
    log_prior = jnp.ravel(nodes.log_prior + screened.log_prior[:, None])
    nodes = jax.tree.map(lambda leaf: jnp.concatenate([leaf, leaf], axis=-1), nodes)

    def by_model(by_scale: Array) -> Array:
        return jnp.repeat(by_scale, count, axis=-1)

    z = scales.values / screened.noise
    sizes = (
        by_model(jnp.ptp(z, axis=0)),
        by_model(_typical_slope(screened.adjusted / screened.noise, rows)),
    )
    kinds = kinds_of_shock(nodes, rows.length.astype(z.dtype), *sizes)
    squares = _LEAST_SQUARES + noise[1] * noise[0] / scales.unit**2 / nodes.dynamics.noise
    log_prior += noise[1] / 2 * jnp.log(squares)
    found, start_probs = search(
        gains, rows, by_model(scales.values), log_prior, Noise(squares, df + noise[1]), kinds
    )
    # A change just after the first point says only that the start was steep, or an outlier.
    roots, first = found.state_roots, 1.0 * (jnp.arange(len(z)) == 0)
    return Posterior(
        found.model,
        jnp.exp(found.log_weight),
        found.squares,
        found.errors,
        found.state,
        take(gains.cov, found.model) + jnp.sum(roots[:, None] * roots[:, :, None], axis=0),
        found.shocks,
        take(kinds, found.model),
        start_probs + start_probs[1] * (first - jnp.roll(first, 1)),
    )


class History(NamedTuple):
    """Each particle's means, given all the values."""

    signal: ByPoint  # the value, less its noise and any outlier
    level: ByPoint
    slope: ByPoint


def history(
    gains: Gains, rows: Rows, values: ByPoint, model: Array, errors: ByPoint, shocks: Shocks
) -> History:
    """`values` are each particle's own. A disturbance's mean is its variance times its score."""
    gains = take(gains, model)
    scores = run_smoother(gains.steps, rows, errors, lambda scores: scores[:2])

    def advance(trend: Array, point: tuple[Transition, Array]) -> tuple[Array, Array]:
        move, score = point
        trend = move.apply(trend) + jnp.sum(added_covariance(gains.dynamics, move) * score, axis=1)
        return trend, trend

    first = first_variances(gains.dynamics) * scores[1][0]
    trend = loop(advance, first, (gains.steps.move, scores[1]), rows.length)[1]

    def add(sums: tuple[Array, Array, Array], shock: Shocks) -> tuple[tuple, None]:
        level, drift = effect(rows, shock.point, shock.way)
        size = shock.shift + shock.variance * jnp.sum(level * scores[0], axis=0)
        wild = shock.way == OUTLIER
        return (
            sums[0] + size * level * wild,
            sums[1] + size * level * ~wild,
            sums[2] + size * drift,
        ), None

    plain = (jnp.zeros_like(values), trend[:, LEVEL], trend[:, DRIFT] + trend[:, SLOPE])
    outliers, level, slope = jax.lax.scan(add, plain, shocks)[0]
    return History(values - outliers - gains.dynamics.noise * scores[0], level, slope)


def leave_one_out(
    gains: Gains, rows: Rows, model: Array, errors: ByPoint, shocks: Shocks
) -> tuple[ByPoint, ByPoint]:
    """Each value less its mean given all the others, and its variance over σ², by particle.

    Both follow from the diagonal of the values' precision, from which each shock takes a part.
    """
    gains = take(gains, model)

    def precision_times(errors: ByPoint) -> ByPoint:
        return run_smoother(gains.steps, rows, errors, lambda scores: scores.value)

    def without(carried: tuple, slot: Array) -> tuple[tuple, None]:
        (roots, precision), shock = carried, row(shocks, slot)
        seen = run_filter(gains.steps, rows, effect(rows, shock.point, shock.way)[0]).errors
        new = seen - jnp.sum(jnp.sum(roots * seen, axis=1, keepdims=True) * roots, axis=0)
        root = new * jnp.sqrt(shock.variance / (1 + shock.variance * jnp.sum(seen * new, axis=0)))
        return (with_row(roots, slot, root), precision - precision_times(root) ** 2), None

    slots = jnp.arange(len(shocks.point))
    first = (jnp.zeros((len(slots), *errors.shape), errors.dtype), gains.information[:, OUTLIER])
    precision = jnp.maximum(jax.lax.scan(without, first, slots)[0][1], 1 / DIFFUSE)
    return precision_times(errors) / precision, 1 / precision
