"""For each candidate start, the Bayes factor for a shift in a regression from there on.

The residuals' products with a shift's own residuals add up to its score. The factor is that of a
normal score, with the lighter tail of a Poisson where the residuals are skewed, and allowing for
their autocorrelation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._math.numerics import positive_log, quick_exp, ratio
from bayesjax.changepoint._online.alarms.residuals import Fit, Residuals, no_fit

_SHIFT_VARIANCE = 2.0**2  # the prior's, in that of the residuals
_LONGEST_MEMORY, _HIGHEST_CORRELATION = 2000, 0.98


class Memory(NamedTuple):
    pairs: Float[Array, " series *starts"]  # of neighbouring residuals
    correlation: Float[Array, " series *starts"]


class AtStarts(NamedTuple):
    memory: Memory
    share: Float[Array, "series starts"]  # of the evidence, that this memory leaves
    residual: Float[Array, "series starts"]
    skew: Float[Array, "series starts"]  # the third moment over the second


class Scores(NamedTuple):
    score: Float[Array, "series directions starts"]
    variance: Float[Array, "series directions starts"]
    upward: Float[Array, "series directions starts"]  # the positive terms of its third moment
    downward: Float[Array, "series directions starts"]
    information: Float[Array, "directions starts"]  # the variance for standard residuals


class Track(NamedTuple):
    """Some series, each regressed on the same terms."""

    fit: Fit
    moments: Float[Array, "moments series"]
    memory: Memory
    last: Float[Array, " series"]  # residual, standardised
    at_starts: AtStarts
    scores: Scores


def no_track(terms: int, series: int, starts: int) -> Track:
    one, by_start = np.zeros(series), np.zeros((series, starts))
    memories = (Memory._make((zeros, zeros)) for zeros in (one, by_start))
    scores = Scores._make([np.zeros((series, terms, starts))] * 4 + [np.zeros((terms, starts))])
    memory, at_starts = next(memories), AtStarts._make((next(memories), *[by_start] * 3))
    return Track._make((*no_fit(terms, series, starts), memory, one, at_starts, scores))


def _independent_share(pairs: Array, correlation: Array) -> Array:
    """An AR(1)'s effective share of points. A correlation that may be chance counts for less."""
    pairs, correlation = jnp.maximum(pairs, 1), correlation.clip(0, 1)
    clear = (pairs * correlation**2) ** 2
    high = correlation + 3 / pairs + jnp.sqrt((1 - correlation**2) / pairs)
    correlation = jnp.minimum(high * clear / (clear + 9), _HIGHEST_CORRELATION)
    return (1 - correlation) / (1 + correlation)


def cleared(track: Track, fresh: Bool[Array, " starts"]) -> Track:
    """With the `fresh` starts ready to begin at the next point."""
    others, scores = jax.tree.map(
        lambda x: jnp.where(fresh, 0, x), (track.fit.others, track.scores)
    )
    return track._replace(fit=track.fit._replace(others=others), scores=scores)


def scored(track: Track, new: Residuals, fresh: Bool[Array, " starts"]) -> Track:
    skew, standard = ratio(new.cube, new.variance), ratio(new.clipped, jnp.sqrt(new.variance))
    now = AtStarts(track.memory, _independent_share(*track.memory), new.raw, skew)
    at_starts = jax.tree.map(lambda a, b: jnp.where(fresh, a[:, None], b), now, track.at_starts)
    (pairs, correlation), paired = track.memory, standard * track.last != 0
    pairs = jnp.minimum(pairs + paired, _LONGEST_MEMORY)
    correlation += ratio(paired * (standard * track.last - correlation), pairs)
    # Points since a step pass for skew, so they count half, unless skew comes in rare events.
    skews = jnp.where(new.sparse[:, None], skew[:, None], (skew[:, None] + at_starts.skew) / 2)
    variance = new.variance[:, None, None] * new.others**2
    score, cube = new.clipped[:, None, None] * new.others, variance * skews[:, None] * new.others
    terms = Scores(score, variance, cube.clip(0), cube.clip(max=0), new.others**2)
    return track._replace(
        memory=Memory(pairs, correlation),
        last=standard,
        at_starts=at_starts,
        scores=jax.tree.map(jnp.add, track.scores, terms),
    )


def bayes_factors(track: Track) -> Float[Array, "series directions starts"]:
    score, variance, upward, downward, information = track.scores
    precision, share = ratio(jnp.ones(()), variance), track.at_starts.share[:, None]
    slope = score * precision
    # Choosing between the two with `where` would keep the whole from being vectorised.
    third = jnp.maximum(slope * upward, slope * downward)
    skew = jnp.maximum(third * precision, 1e-4)
    deviance = score * slope * ((1 + skew) * positive_log(1 + skew) - skew) / skew**2
    left = 1 / (1 + _SHIFT_VARIANCE * information * share)  # of the shift's prior variance
    return jnp.sqrt(left) * quick_exp(jnp.minimum(share * deviance * (1 - left), 600))
