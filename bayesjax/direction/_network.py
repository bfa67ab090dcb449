"""Nonlinear principal components: the autoassociative network of Kramer (1991)."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from flax import nnx
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike, DTypeLike

from bayesjax._math.shapes import RandomKey, Tree
from bayesjax._runtime.options import whole_number
from bayesjax.direction._pca import complete_rows

_BATCH = 64
_LEARNING_RATE = 0.02


def _lecun_limit(key: RandomKey, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """The half-width of LeCun's uniform start, which `fit_autoencoder` multiplies by its draws."""
    return jnp.full(shape, (3 / shape[0]) ** 0.5, dtype)


class Autoencoder(nnx.Module):
    """What `fit_autoencoder` returns: a Flax NNX module, and so a pytree.

    Only `encode` and `decode` are public.
    """

    def __init__(self, mean: Array, spread: Array, components: int, hidden: int) -> None:
        self._mean, self._spread = nnx.Variable(mean), nnx.Variable(spread)
        options: dict[str, Any] = {
            "kernel_init": _lecun_limit,
            "param_dtype": mean.dtype,
            "rngs": nnx.Rngs(0),
        }
        self._mapping = nnx.Linear(len(mean), hidden, **options)
        self._bottleneck = nnx.Linear(hidden, components, **options)
        self._demapping = nnx.Linear(components, hidden, **options)
        self._output = nnx.Linear(hidden, len(mean), **options)

    def encode(self, x: ArrayLike) -> Array:
        """From shape (..., columns) to (..., components)."""
        scaled = (jnp.asarray(x) - self._mean[...]) / self._spread[...]
        return self._bottleneck(jnp.tanh(self._mapping(scaled)))

    def decode(self, codes: ArrayLike) -> Array:
        """From shape (..., components) back to (..., columns)."""
        scaled = self._output(jnp.tanh(self._demapping(jnp.asarray(codes))))
        return self._mean[...] + self._spread[...] * scaled


def fit_autoencoder(
    key: RandomKey, x: ArrayLike, components: int, *, hidden: int = 12, steps: int = 2000
) -> Autoencoder:
    """Train a network to reproduce the rows of x through a bottleneck, in one compiled loop.

    The mapping and demapping layers are tanh, and the other two linear. Adam minimises the squared
    error on random batches. `jax.vmap` over `key` and `x` trains several networks together.

    Args:
        key: draws the first weights and the batches.
        x: shape (rows, columns). A row with a NaN is left out.
        components: the width of the bottleneck.
        hidden: the width of the mapping and demapping layers.
        steps: how many batches to train on.
    """
    rows, complete = complete_rows(x, components)
    hidden, steps = whole_number("hidden", hidden, lowest=1), whole_number("steps", steps, lowest=1)
    # One scale for all columns, so that the error is the one that PCA minimises.
    spread = jnp.sqrt(jnp.nanvar(rows, axis=0).mean())
    spread = jnp.where(spread > 0, spread, 1)
    network = Autoencoder(jnp.nanmean(rows, axis=0), spread, components, hidden)
    structure, parameters, scaling = nnx.split(network, nnx.Param, ...)
    # One vector of weights and one random draw compile several times faster than one a layer.
    limits, unflatten = ravel_pytree(parameters)
    draws = jax.random.uniform(key, (len(limits) + steps * _BATCH,), limits.dtype)
    weights = limits * (2 * draws[: len(limits)] - 1)
    places = (draws[len(limits) :] * complete.sum()).astype(int).reshape(steps, _BATCH)
    batches = jnp.argsort(~complete)[places]
    optimiser = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, steps))

    def loss(weights: Array, batch: Array) -> Array:
        network = nnx.merge(structure, unflatten(weights), scaling)
        return jnp.square((network.decode(network.encode(batch)) - batch) / spread).mean()

    def train(state: tuple[Array, Tree], picks: Array) -> tuple[tuple[Array, Tree], None]:
        weights, moments = state
        updates, moments = optimiser.update(jax.grad(loss)(weights, rows[picks]), moments)
        return (optax.apply_updates(weights, updates), moments), None

    (weights, _), _ = jax.lax.scan(train, (weights, optimiser.init(weights)), batches)
    return nnx.merge(structure, unflatten(weights), scaling)
