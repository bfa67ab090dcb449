"""The posterior over where the current regime began, from the change-point engine, as pure JAX."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from bayesjax._math.conjugate import NoisePrior
from bayesjax._math.numerics import logsumexp
from bayesjax._math.scaling import MAD_TO_SD, masked_mean, masked_median, mean_and_spread
from bayesjax.changepoint._exact.recursions import Pieces, allowed_only, sums_by_odds
from bayesjax.trend._core import lines as _lines
from bayesjax.trend._core.lines import Kinds, Line, Points

FEWEST_POINTS = 4
_EXPECTED_CHANGES = 2
_HAZARD_NODES = 16
_MOST_NOISE_DF = 16
_SLOPE_SPANS = 6


class Regimes(NamedTuple):
    """Rows are the observed points, then padding. Times are mean steps since the last of them."""

    probs: Float[Array, "points kinds"]  # that the current regime began there, in that way
    lines: Line
    variance: Float[Array, "points kinds"]  # of each line's noise, with `df` degrees of freedom
    df: Float[Array, "points kinds"]
    kinds: Kinds
    hazard: Float[Array, ""]  # changes to expect in a step
    previous: Int[Array, " points"]  # [c] is the likeliest start of a regime that ends before c
    last_time: Float[Array, ""]
    step: Float[Array, ""]
    centre: Float[Array, ""]  # a value y is centre + unit × z; NaN if the series cannot be used
    unit: Float[Array, ""]


def _noise_guess(t: Points, z: Points, length: Array) -> Float[Array, ""]:
    """From each point's distance to the chord of its neighbours, leaving out kinks and jumps."""
    usable = jnp.arange(2, len(t)) < length
    apart = usable & (t[2:] > t[:-2])
    share = jnp.where(apart, t[1:-1] - t[:-2], 0.5) / jnp.where(apart, t[2:] - t[:-2], 1)
    gaps = z[1:-1] - (1 - share) * z[:-2] - share * z[2:]
    squares = gaps**2 / (1 + share**2 + (1 - share) ** 2)
    floor = 1000 * jnp.finfo(z.dtype).eps  # below this, the sums of squares are only rounding
    typical = MAD_TO_SD**2 * masked_median(squares, usable)
    ordinary = (squares < 25 * typical) | (typical < floor)  # coarse data can have a median of 0
    return jnp.sqrt(jnp.maximum(masked_mean(squares, usable & ordinary), floor))


def _typical_slope_squared(t: Points, z: Points, length: Array) -> Float[Array, ""]:
    later = jnp.arange(len(t)) + jnp.maximum(length // _SLOPE_SPANS, 1)
    usable, later = later < length, jnp.minimum(later, length - 1)
    spans = jnp.where(usable, t[later] - t, 1)
    # The second term is what noise alone would give, so that a constant series has a scale.
    measured = masked_mean((z[later] - z) ** 2, usable)
    return jnp.maximum(measured, 2) / masked_mean(spans**2, usable)


def _hazard_nodes(length: Array) -> tuple[Array, Array]:
    """Log odds of a change at each step, and the log weight of a series with none under each.

    The odds are exponential, so the prior on the count of changes is about geometric.
    """
    log_odds = jnp.linspace(jnp.log(0.02 / length), 0, _HAZARD_NODES, dtype=length.dtype)
    odds = jnp.exp(log_odds)
    return log_odds, log_odds - length * odds / _EXPECTED_CHANGES - (length - 1) * jnp.log1p(odds)


def learn_regimes(
    y: Points, times: Points, noise_variance: ArrayLike = jnp.nan, noise_df: ArrayLike = jnp.nan
) -> Regimes:
    """`y` may hold NaN. If `noise_variance` is NaN, the noise's prior is scaled to the data."""
    order = jnp.argsort(jnp.isnan(y), stable=True)
    length = jnp.sum(~jnp.isnan(y))
    count, inside = length.astype(y.dtype), jnp.arange(len(y)) < length
    y, times = y[order], times[order]
    last_time = times[length - 1]
    step = (last_time - times[0]) / (count - 1)
    t = jnp.where(inside, times - last_time, 0) / step
    centre, spread = mean_and_spread(y, inside)
    z = jnp.where(inside, y - centre, 0) / spread

    unknown = jnp.isnan(noise_variance)
    unit = jnp.where(unknown, spread * _noise_guess(t, z, length), jnp.sqrt(noise_variance))
    noise_df = jnp.where(unknown, jnp.clip(count / 2 - 1, 2, _MOST_NOISE_DF), noise_df)
    z *= spread / unit
    # A recent jump adds little to the variance, so the largest step counts too.
    largest_step = jnp.max(jnp.where(inside[1:], jnp.diff(z) ** 2, 0))
    jump_variance = jnp.maximum(jnp.maximum(masked_mean(z**2, inside), largest_step), 1)
    kinds = _lines.kinds_of_change(jump_variance, _typical_slope_squared(t, z, length))
    shape = noise_df / 2
    prior = NoisePrior(shape, shape, jnp.ones_like(shape))
    noise = _lines.Noise(prior, prior.count_term(jnp.arange(len(y) + 1)).astype(y.dtype))

    lines = _lines.open_lines(t, z, inside, kinds)
    by_kind = _lines.log_evidence(lines, kinds, noise)
    closed = _lines.closed_evidence(t, z, inside, kinds, noise)
    evidence = allowed_only(Pieces(closed[0], logsumexp(by_kind), closed), length, jnp.asarray(1))
    assert evidence.inner is not None
    log_odds, log_weights = _hazard_nodes(count)
    before = sums_by_odds(evidence, log_odds) + log_weights[:, None]
    joint = jax.nn.softmax(before + evidence.last, axis=None)  # over hazards and starts
    hazard_probs = joint.sum(axis=1)

    df = noise_df + jnp.maximum(lines.points, 1)  # so that padding has a variance too
    rising = jnp.all((jnp.diff(times) >= 0) | ~inside[1:]) & (step > 0)
    usable = rising & (length >= FEWEST_POINTS)
    return Regimes(
        probs=joint.sum(axis=0)[:, None] * jax.nn.softmax(by_kind),
        lines=lines,
        variance=(noise_df + lines.squares) / df,
        df=df,
        kinds=kinds,
        hazard=jnp.sum(hazard_probs * jax.nn.sigmoid(log_odds)),
        previous=jnp.argmax(before[hazard_probs.argmax()][:, None] + evidence.inner, axis=0),
        last_time=last_time,
        step=step,
        centre=jnp.where(usable, centre, jnp.nan),
        unit=unit,
    )
