"""The first look at a series: its two scales, the season for each, and its gross outliers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from bayesjax._math.numerics import logsumexp
from bayesjax._math.scaling import masked_mean
from bayesjax.trend._core.structural.dynamics import TREND, Either
from bayesjax.trend._core.structural.kalman import OUTLIER, Gains, Rows, run_filter, shock_scores
from bayesjax.trend._core.structural.shocks import effect, take

_GROSS = 6.0  # sds
_CLEANINGS = 8
_FEWEST_TO_CLEAN = 13
_LEAST_NOISE = 1e-6  # of the range


class Scales(NamedTuple):
    """The values and their logarithms, from the first value, in units with the same Jacobian.

    So their evidences compare as they are. Without logarithms, both columns are the values.
    """

    values: Float[Either, "points 2"]
    first: Float[Either, ""]
    unit: Float[Either, ""]
    log_unit: Float[Either, ""]
    has_log: Bool[Either, ""]


class Screened(NamedTuple):
    scales: Scales  # with each gross outlier replaced by what its neighbours suggest
    gross: Bool[Either, " points"]
    options: Int[Either, " 2"]  # the likeliest season on each scale
    log_prior: Float[Either, " 2"]  # allows for the other seasons' share of the evidence
    noise: Float[Either, " 2"]  # a robust sd
    adjusted: Float[Either, "points 2"]  # the values less their seasons and regressors


def _scales(y: Array, inside: Array, may_log: Array) -> Scales:
    y = jnp.where(inside, y, y[0])
    unit = jnp.max(jnp.abs(y - y[0]))
    unit = jnp.where(unit > 0, unit, jnp.where(y[0] == 0, 1, jnp.abs(y[0])))
    has_log = may_log & jnp.all(y > 0)
    logs = jnp.log(jnp.where(has_log, y, 1) / jnp.where(has_log, y[0], 1))
    log_unit = unit / jnp.where(has_log, y[0] * jnp.exp(masked_mean(logs, inside)), unit)
    plain = (y - y[0]) / unit
    both = jnp.stack([plain, jnp.where(has_log, logs / log_unit, plain)], axis=1)
    return Scales(both, y[0], unit, log_unit, has_log)


def _robust_sd(x: Array, usable: Array) -> Array:
    """Of normal values, some of which may be wild. 0.955 is the mean of a χ² capped at 5."""
    first = masked_mean(jnp.abs(x), usable) ** 2 * np.pi / 2
    return jnp.sqrt(
        jax.lax.fori_loop(
            0, 12, lambda _, mean: masked_mean(jnp.minimum(x**2, 5 * mean), usable) / 0.955, first
        )
    )


def _gross_shocks(sizes: Float[Array, "points ways"], length: Array) -> tuple[Array, Array]:
    """The points of gross outliers, and whether any shock is gross.

    An outlier must be likelier than any shock beside it. Only the largest count, since they may
    hide a season that would explain the rest.
    """
    points, wild, any_way = jnp.arange(len(sizes)), sizes[:, OUTLIER], sizes.max(axis=1)
    least = _GROSS * jnp.maximum(_robust_sd(wild, points < length), _LEAST_NOISE)
    least = jnp.where(length >= _FEWEST_TO_CLEAN, least, jnp.inf)
    alone = (wild >= any_way) & (wild > jnp.roll(any_way, 1)) & (wild > jnp.roll(any_way, -1))
    large = wild > jnp.maximum(least, any_way.max() / 3)
    return large & alone & (points > 0) & (points < length - 1), any_way.max() > least


def screen(
    probes: Gains,
    log_prior: Float[Array, "seasons trends"],
    rows: Rows,
    y: Array,
    df: Array,
    may_log: Array,
) -> Screened:
    """`probes` has a few trends for each season.

    Gross shocks would spoil the choice of season, so they are taken out while it is made. The
    outliers among them stay out, since the search could not take many. The rest are left to it.
    """
    inside, both = jnp.arange(len(y)) < rows.length, jnp.arange(2)
    lowest, highest = y.min(where=inside, initial=jnp.inf), y.max(where=inside, initial=-jnp.inf)

    def look(carried: tuple) -> tuple:
        count, y, changes, before, _ = carried
        scales = _scales(y, inside, may_log)
        units = jnp.stack([scales.unit, jnp.where(scales.has_log, scales.log_unit, scales.unit)])
        values = scales.values - changes / units
        seen = jax.lax.map(lambda own: run_filter(probes.steps, rows, own[:, None]), values.T)
        evidence = -probes.log_volume - df / 2 * jnp.log(jnp.sum(seen.errors**2, axis=1) + 1e-14)
        scale, best = evidence.max(axis=1).argmax(), evidence.argmax(axis=1)
        errors = seen.errors[both, :, best].T
        information = jnp.maximum(take(probes.information, best), 1e-6)
        estimates = shock_scores(take(probes.steps, best), rows, errors) / information
        sizes = jnp.abs(estimates * jnp.sqrt(information))[..., scale]
        gross, again = _gross_shocks(sizes, rows.length)
        again &= count < _CLEANINGS

        excess = estimates[:, OUTLIER, scale] * units[scale]
        usual = jnp.where((scale == 1) & scales.has_log, y * jnp.exp(-excess), y - excess)
        point, way = jnp.unravel_index(sizes.argmax(), sizes.shape)
        change = effect(rows, point[None], way[None])[0] * estimates[point, way] * units
        by_option = logsumexp(evidence.reshape(2, *log_prior.shape) + log_prior)
        screened = Screened(
            scales,
            before.gross | (gross & again),
            by_option.argmax(axis=1).astype(jnp.int32),
            logsumexp(by_option) - by_option.max(axis=1),
            jnp.maximum(_robust_sd(errors[1:], inside[1:, None]), _LEAST_NOISE),
            scales.values - jnp.sum(rows.design[..., None] * seen.state[both, TREND:, best].T, 1),
        )
        y = jnp.where(gross, usual.clip(lowest, highest), y)
        return count + 1, y, changes + change * ~gross.any(), screened, again

    scales, pair = _scales(y, inside, may_log), jnp.zeros(2, y.dtype)
    blank = Screened(scales, inside & False, pair.astype(jnp.int32), pair, pair, scales.values)
    first = (0, y, jnp.zeros_like(scales.values), blank, True)
    return jax.lax.while_loop(lambda carried: carried[-1], look, first)[3]
