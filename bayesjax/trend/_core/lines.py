"""One regime: a line that starts from the observation before it, by a turn or by a jump.

A prior that looks only at earlier data leaves the regimes' evidences a product, which is all that
the change-point engine needs. Values here are in units of the noise, and times in mean steps.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.conjugate import NoisePrior
from bayesjax._math.numerics import logsumexp
from bayesjax.families._contract import AllSegments, EndSegments, Fold, Moments, moments_fold

Points: TypeAlias = Float[Array, " points"]
ByKind: TypeAlias = Float[Array, "*starts kinds"]

# A turn, a sharp turn and a jump.
KIND_PROBS = (0.8, 0.1, 0.1)
SHARPNESS = 3.0


class Kinds(NamedTuple):
    """The prior of each kind of change."""

    probs: Float[Array, " kinds"]
    jump_variance: Float[Array, " kinds"]
    slope_variance: Float[Array, " kinds"]


class Anchor(NamedTuple):
    """Where a regime starts from."""

    time: Float[Array, "*starts"]
    value: Float[Array, "*starts"]
    variance: Float[Array, "*starts"]


class Line(NamedTuple):
    """A regime's posterior. At the time `pivot`, its level and its slope are independent."""

    points: Int[Array, "*starts kinds"]
    squares: ByKind
    occam: ByKind  # the prior's volume over the posterior's, squared
    pivot: ByKind
    level: ByKind
    level_leverage: ByKind
    slope: ByKind
    slope_leverage: ByKind

    def at(self, time: Array | float) -> tuple[Array, Array]:
        """The line's mean, and its variance over the noise's."""
        lead = time - self.pivot
        return self.level + self.slope * lead, self.level_leverage + self.slope_leverage * lead**2


def kinds_of_change(jump_variance: Array, slope_variance: Array) -> Kinds:
    dtype = jump_variance.dtype
    return Kinds(
        jnp.array(KIND_PROBS, dtype),
        jump_variance * jnp.array([0, 0, 1], dtype),
        slope_variance * jnp.array([1, SHARPNESS**2, 1], dtype),
    )


def _anchors(t: Array, z: Array, kinds: Kinds) -> Anchor:
    before = jnp.maximum(jnp.arange(len(t)) - 1, 0)
    # The first regime has nothing to continue, so its level is as free as after a jump.
    variance = jnp.ones_like(t).at[0].add(kinds.jump_variance.max())
    return Anchor(t[before], z[before], variance)


def _fit_line(moments: Moments, anchor: Anchor, kind: Kinds) -> Line:
    count = jnp.maximum(moments.count, 1).astype(anchor.time.dtype)
    lead, rise = moments.mean[0] - anchor.time, moments.mean[1] - anchor.value
    start_variance = anchor.variance + kind.jump_variance
    pull = 1 / (1 + count * start_variance)  # the anchor's share in the level
    weight = count * pull
    precision = 1 / kind.slope_variance + moments.scatter[0, 0] + weight * lead**2
    slope = (moments.scatter[0, 1] + weight * lead * rise) / precision
    return Line(
        points=moments.count,
        squares=jnp.maximum(moments.scatter[1, 1] + weight * rise**2 - precision * slope**2, 0),
        occam=kind.slope_variance * precision / pull,
        pivot=moments.mean[0] - pull * lead,
        level=moments.mean[1] - pull * rise,
        level_leverage=start_variance * pull,
        slope=slope,
        slope_leverage=1 / precision,
    )


_by_kind = jax.vmap(_fit_line, in_axes=(None, None, 0))


class Noise(NamedTuple):
    prior: NoisePrior
    by_count: Float[Array, " points+1"]  # its count term, which is slow to compute


def log_evidence(lines: Line, kinds: Kinds, noise: Noise) -> ByKind:
    """Of each kind along the last axis, times its prior, less a constant for each point."""
    occam = jnp.log(kinds.probs) - jnp.log(lines.occam) / 2
    return occam + noise.by_count[lines.points] + noise.prior.fit_term(lines.points, lines.squares)


def open_lines(t: Points, z: Points, inside: Array, kinds: Kinds) -> Line:
    """Entry [s, kind] is the regime that runs from point s to the end."""
    points = (inside, jnp.stack([t, z], axis=1))
    ends = EndSegments(len(t)).reduce(points, moments_fold(points), lambda moments: moments)
    suffixes = jax.tree.map(lambda field: field[1], ends)
    return jax.vmap(_by_kind, in_axes=(0, 0, None))(suffixes, _anchors(t, z, kinds), kinds)


def closed_evidence(
    t: Points, z: Points, inside: Array, kinds: Kinds, noise: Noise
) -> Float[Array, "points points"]:
    """Entry [i, j] is the log evidence of the regime z[i:j], given the points before it."""
    points, anchors = (inside, jnp.stack([t, z], axis=1)), _anchors(t, z, kinds)
    moments = moments_fold(points)

    def add(state: tuple[Moments, Anchor], item: tuple[tuple, Anchor]) -> tuple[Moments, Anchor]:
        first = state[0].count == 0
        anchor = jax.tree.map(lambda own, kept: jnp.where(first, own, kept), item[1], state[1])
        return moments.add(state[0], item[0]), anchor

    def score(state: tuple[Moments, Anchor]) -> Array:
        return logsumexp(log_evidence(_by_kind(*state, kinds), kinds, noise))

    fold = Fold((moments.empty, jax.tree.map(lambda field: field[0], anchors)), add)
    return AllSegments(len(t)).reduce((points, anchors), fold, score)[:-1, :-1]
