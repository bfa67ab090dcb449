"""From a panel to what the models see: labels, node features and the target's own indicators."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax._math.numerics import ratio
from bayesjax._math.shapes import RandomKey
from bayesjax.direction._indicators import (
    WINDOWS,
    changes,
    fill,
    gap_from_average,
    indicators,
    relative,
    standardise_to_date,
)
from bayesjax.direction._pca import fit_pca

WARM_UP = max(WINDOWS)
LABEL_WINDOW = 3
_K, _RSI = 4, 6  # places among the indicators
_NEGLIGIBLE_SPREAD = 1e-6  # of a component of z-scores; scaling it up would amplify rounding


class PanelFeatures(NamedTuple):
    """Row t uses the panel up to and including period t."""

    indicators: Float[Array, "periods nodes 7 windows"]  # z-scores; all NaN where a node is absent
    labels: Float[Array, "periods nodes"]  # 1, -1, 0 for a tie, NaN where missing
    momentum: Float[Array, " periods"]  # the move whose sign is the target's label, over its level
    own: Float[Array, "periods 5"]  # the target's indicators, that move first


@jax.jit
def panel_features(
    panel: Float[Array, "periods nodes"], target: Array, label_by_change: Array
) -> PanelFeatures:
    raw = indicators(panel)
    absent = jnp.isnan(raw).any(axis=(2, 3), keepdims=True)
    level, age = fill(panel)
    steps = changes(level)
    gaps = gap_from_average(steps, LABEL_WINDOW)
    move, other_move = jnp.where(
        label_by_change, jnp.stack([steps, gaps]), jnp.stack([gaps, steps])
    )
    labels = jnp.where(jnp.isnan(panel) | (age < 1), jnp.nan, jnp.sign(move))

    level, age, steps, move, other_move = (
        part[:, target] for part in (level, age, steps, move, other_move)
    )
    squares = jnp.square(steps)
    volatility = jnp.sqrt(jnp.maximum(squares - gap_from_average(changes(squares), WARM_UP), 0))
    moves = jnp.stack([move, other_move, gap_from_average(steps, WARM_UP)], axis=1)
    own = [ratio(moves, volatility[:, None]), raw[:, target, (_K, _RSI), -1] - 0.5]
    return PanelFeatures(
        jnp.where(absent, jnp.nan, standardise_to_date(raw)),
        labels,
        relative(move, level, level, age),
        jnp.concatenate(own, axis=1),
    )


@functools.partial(jax.jit, static_argnames=["reduction", "components"])
def node_features(
    scores: Float[Array, "periods nodes 7 windows"],
    start: Array,
    seed: Array,
    reduction: str,
    components: int,
) -> Float[Array, "periods nodes features"]:
    """Reduce each indicator's windows to components of unit variance, fitted before `start`."""
    periods, nodes, kinds, windows = scores.shape
    if reduction == "none":
        return scores.reshape(periods, nodes, -1)
    in_training = jnp.repeat(jnp.arange(periods) < start, nodes)[:, None]

    def reduce(key: RandomKey, rows: Array) -> Array:
        training = jnp.where(in_training, rows, jnp.nan)
        if reduction == "pca":
            codes = fit_pca(training, components).encode(rows)
        else:
            from bayesjax.direction._network import fit_autoencoder

            codes = fit_autoencoder(key, training, components).encode(rows)
        spread = jnp.nanstd(jnp.where(in_training, codes, jnp.nan), axis=0)
        return codes / jnp.where(spread > _NEGLIGIBLE_SPREAD, spread, 1)

    keys = jax.random.split(jax.random.key(seed), kinds)
    codes = jax.vmap(reduce, (0, 1), 1)(keys, scores.reshape(-1, kinds, windows))
    return codes.reshape(periods, nodes, -1)
