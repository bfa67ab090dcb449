"""A pure function's results, kept for the tests that give it the same numbers again."""

import copy
import functools

import jax
import numpy as np

_RESULTS = {}


def _fingerprint(leaf):
    if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        leaf = jax.random.key_data(leaf)
    array = np.asarray(leaf)
    if array.dtype == object:  # whose bytes are only an address
        return type(leaf), leaf
    return type(leaf), array.dtype, array.shape, array.tobytes()


def remembered(function):
    """The arguments must be pytrees, and agree in every bit for a result to be used again."""

    @functools.wraps(function)
    def call(*arguments, **options):
        leaves, structure = jax.tree.flatten((arguments, options))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return function(*arguments, **options)
        key = function, jax.config.jax_enable_x64, structure, *map(_fingerprint, leaves)
        if key not in _RESULTS:
            _RESULTS[key] = function(*arguments, **options)
        return copy.deepcopy(_RESULTS[key])

    return call
