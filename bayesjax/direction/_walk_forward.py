"""Tuning and calibration in which row t sees the outcomes before t, and no other.

Outcomes are 1 for up, 0 for not, and NaN for a row that teaches nothing.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Float, Int

from bayesjax._math.numerics import ratio

MEMORY = 1000  # periods in a calibration, which keeps the cost of a long panel linear
_INTERCEPT_SD = 1.0
_MAX_NEWTON_STEPS = 50


@jax.jit
def best_so_far(
    scores: Float[Array, "rows settings"], outcomes: Float[Array, " rows"]
) -> Int[Array, " rows"]:
    """For each row, the column of `scores` with the highest AUC before it; the first of equals."""
    rows = jnp.arange(len(outcomes))

    def advance(wins: Array, t: Array) -> tuple[Array, Array]:
        # Every column has the same pairs of an up and a down, so wins less losses rank them.
        order = jnp.where(
            (rows < t) & ~jnp.isnan(outcomes[t] - outcomes), outcomes[t] - outcomes, 0
        )
        return wins + order @ jnp.sign(scores[t] - scores), jnp.argmax(wins)

    return jax.lax.scan(advance, jnp.zeros_like(scores[0]), rows)[1]


def _logistic_mode(design: Float[Array, "rows terms"], outcomes: Float[Array, " rows"]) -> Array:
    """Logistic coefficients under standard normal priors, by Newton's method."""
    identity = jnp.eye(design.shape[1], dtype=design.dtype)
    tolerance = jnp.finfo(design.dtype).eps ** 0.5

    def improve(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        beta, _, count = state
        p = jax.nn.sigmoid(design @ beta)
        curvature = (design.T * p * (1 - p)) @ design + identity
        step = cho_solve(cho_factor(curvature), design.T @ (outcomes - p) - beta)
        return beta + step, jnp.abs(step).max(), count + 1

    first = (jnp.zeros_like(design[0]), jnp.array(jnp.inf, design.dtype), 0)
    return jax.lax.while_loop(
        lambda state: (state[1] > tolerance) & (state[2] < _MAX_NEWTON_STEPS), improve, first
    )[0]


@jax.jit
def calibrate(inputs: Array, scores: Array, chosen: Array, outcomes: Array, sds: Array) -> Array:
    """P(up) for each row and model, from a logistic regression on the rows before it.

    Row t regresses on `inputs` and on column `chosen[t]` of `scores`, each scaled to a root mean
    square of 1. A row of `sds` is one model's prior for these coefficients; 0 leaves an input out.
    """
    size = min(len(outcomes), MEMORY + 1)
    sds = jnp.insert(sds, 0, _INTERCEPT_SD, axis=1)

    def predict(t: Array) -> Array:
        rows = jnp.maximum(t - MEMORY, 0) + jnp.arange(size)
        used = (rows < t) & ~jnp.isnan(outcomes[rows])
        design = jnp.column_stack(
            [jnp.ones(size, sds.dtype), inputs[rows], scores[rows, chosen[t]]]
        )
        past = jnp.where(used[:, None], design, 0)
        scales = ratio(sds, jnp.sqrt(ratio(jnp.square(past).sum(axis=0), used.sum())))
        seen = jnp.where(used, outcomes[rows], 0)
        betas = jax.lax.map(lambda scale: _logistic_mode(past * scale, seen), scales)
        return jax.nn.sigmoid((betas * scales) @ design[t - rows[0]])

    return jax.lax.map(predict, jnp.arange(len(outcomes)))
