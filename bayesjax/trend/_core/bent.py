"""Mixtures of t's, each of which may be logarithmic below a knee. Arrays may be JAX's or NumPy's.

A component describes u, which is the value y itself above the knee and knee × (1 + log(y / knee))
below it. So a multiplicative model stays positive, but far above the data it grows only linearly,
and has a finite mean. A knee of 0 leaves a component as it is.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from bayesjax.trend._core.predictive import Predictive

CELLS = 4096
_MOST_ITERATIONS = 200


class StandardT(NamedTuple):
    """What the components' shared degrees of freedom come to."""

    cubics: Float[Any, "4 cells"]  # its distribution function, on even cells of z / (2 + |z|)
    nodes: Float[Any, " nodes"]  # a quadrature
    node_weights: Float[Any, " nodes"]


class Tails(NamedTuple):
    """The quantiles to find."""

    sign: Float[Any, " tails"]  # 1 for a lower tail, -1 for an upper one
    mass: Float[Any, " tails"]  # at most 1/2
    score: Float[Any, " tails"]  # the standard t's quantile of `mass`


def to_values(u: Any, knee: Any) -> Any:
    xp = u.__array_namespace__()
    safe = xp.where(knee > 0, knee, 1)
    return xp.where((knee > 0) & (u < knee), safe * xp.exp(xp.minimum(u / safe - 1, 0)), u)


def from_values(y: Any, knee: Any) -> Any:
    xp = y.__array_namespace__()
    safe = xp.where(knee > 0, knee, 1)
    logged = safe * (1 + xp.log(xp.maximum(y, 1e-300)) - xp.log(safe))
    return xp.where((knee > 0) & (y < knee), logged, y)


def at_nodes(
    mixture: Predictive, knee: Any, floor: Any, t: StandardT
) -> Float[Any, "nodes times components"]:
    return to_values(mixture.loc + mixture.scale * t.nodes[:, None, None], knee).clip(floor)


def moments(mixture: Predictive, knee: Any, floor: Any, t: StandardT) -> tuple[Any, Any]:
    """The mean and the sd."""
    values, weights = at_nodes(mixture, knee, floor, t), t.node_weights
    middle = values[len(values) // 2]
    first, second = (
        sum(
            weight * (value - middle) ** power
            for weight, value in zip(weights, values, strict=True)
        )
        for power in (1, 2)
    )
    mean = (mixture.weights * (middle + first)).sum(axis=1)
    squares = second - first**2 + (middle + first - mean[:, None]) ** 2
    return mean, (mixture.weights * squares).sum(axis=1) ** 0.5


def _cdf_and_pdf(z: Any, t: StandardT) -> tuple[Any, Any]:
    """Good to 1e-10, and many times as quick as the incomplete beta function."""
    shrink = 1 / (2 + abs(z))
    place = (z * shrink + 1) * (CELLS / 2)
    cell = place.astype(np.int32).clip(0, CELLS - 1)
    (a, b, c, d), x = (row.take(cell, mode="clip") for row in t.cubics), place - cell
    return a + x * (b + x * (c + x * d)), (b + x * (2 * c + 3 * x * d)) * CELLS * shrink**2


def quantiles(
    mixture: Predictive, knee: Any, t: StandardT, tails: Tails
) -> Float[Any, "tails times"]:
    """Newton's method on the tail's logarithm, within a bracket that bisection falls back on."""
    (weights, loc, scale, _), xp = mixture, mixture.loc.__array_namespace__()
    sign, goal, score = (part[:, None] for part in tails)
    own = to_values(loc + scale * (sign * score)[..., None], knee)
    rate = sign[..., None] / scale

    def improve(state: tuple) -> tuple:
        count, x, low, high, done = state
        y = x[..., None]
        cdf, pdf = _cdf_and_pdf((from_values(y, knee) - loc) * rate, t)
        stretch = xp.maximum(knee * xp.where(y > 0, 1 / y, 0), 1)
        mass, slope = (xp.sum(weights * part, axis=-1) for part in (cdf, pdf * stretch * rate))
        miss, short = xp.log(mass / goal), sign * (mass - goal) < 0
        low, high, step = xp.where(short, x, low), xp.where(short, high, x), x - miss * mass / slope
        inside = (step >= low) & (step <= high)
        new = xp.where(done, x, xp.where(inside, step, low / 2 + high / 2))
        return count + 1, new, low, high, (inside & (abs(miss) < 1e-5)) | (new == x)

    def unfinished(state: tuple) -> Any:
        return (state[0] < _MOST_ITERATIONS) & ~state[-1].all()

    first = xp.sum(weights * own, axis=-1)
    state = (0, first, own.min(axis=-1), own.max(axis=-1), xp.zeros(first.shape, bool))
    if xp is not np:
        return jax.lax.while_loop(unfinished, improve, state)[1]
    with np.errstate(all="ignore"):  # a useless step gives way to bisection
        while unfinished(state):
            state = improve(state)
    return state[1]
