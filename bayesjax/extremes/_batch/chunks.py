"""The compiled fit of chunks of series, which are dealt to the local devices."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._runtime.compiling import SizedJit
from bayesjax._runtime.devices import chunk_width, on_cpu
from bayesjax._runtime.threads import on_all_devices
from bayesjax.extremes._core.importance import WeightedDraws, importance_sample
from bayesjax.extremes._core.levels import level_quantiles
from bayesjax.extremes._core.model import Layout, Units, build_model, in_user_units
from bayesjax.extremes._pure import moments

Result = TypeVar("Result")

# Draws in one call: a CPU wants short calls to share among cores, an accelerator long ones.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 2**16, 2**22


class Chunk(NamedTuple):
    """Every array has a row a series."""

    numbers: Any  # in the whole batch, which place the draws; -1 for padding
    values: Any
    covariates: Any
    ranges: Any = None
    shape_prior: Any = None  # if each series has its own


class Fitted(NamedTuple):
    draws: WeightedDraws
    units: Units
    mean: Any  # of the free parameters, in the data's units
    sd: Any


@functools.partial(SizedJit, static_argnames=("layout", "draws", "dtype"))
def _fit_chunk(
    chunk: Chunk, stream: Array, sign: Array, prior: Any, layout: Layout, draws: int, dtype: str
) -> Fitted:
    key = jax.random.fold_in(jax.random.key(stream[0]), stream[1])

    @jax.jit  # so that it is traced once
    def fit_one(one: Chunk) -> Fitted:
        own = prior if one.shape_prior is None else prior | {"shape": one.shape_prior}
        model = build_model(one.values, one.covariates, sign, None, own, layout, one.ranges)
        found = importance_sample(
            model.for_speed(dtype), jax.random.fold_in(key, one.numbers), draws
        )
        parameters = in_user_units(found.theta.astype(float), model.units, layout)
        mean, sd = moments(layout.only_free(parameters), found.weights)
        return Fitted(found._replace(free=found.free[:0]), model.units, mean, sd)

    if not on_cpu():
        return jax.vmap(fit_one)(chunk)

    def fill(at: Array, filled: Fitted) -> Fitted:
        found = fit_one(jax.tree.map(lambda part: part[at], chunk))
        return jax.tree.map(lambda whole, part: whole.at[at].set(part), filled, found)

    forms = fit_one.eval_shape(jax.tree.map(lambda part: part[0], chunk))
    rows = len(chunk.numbers)
    empty = jax.tree.map(lambda form: jnp.zeros((rows, *form.shape), form.dtype), forms)
    return jax.lax.fori_loop(0, jnp.sum(chunk.numbers >= 0), fill, empty)


@functools.partial(jax.jit, static_argnames=("layout", "minima", "logarithmic"))
def chunk_levels(
    fitted: Fitted, targets: Any, levels: Array, layout: Layout, minima: bool, logarithmic: bool
) -> Array:
    """`targets` are each series' covariates, intensities and chances of zero."""
    each = functools.partial(
        level_quantiles, levels=levels, layout=layout, minima=minima, logarithmic=logarithmic
    )
    return jax.vmap(each)(fitted.draws.theta, fitted.draws.weights, fitted.units, *targets)


def fit_chunk(chunk: Chunk, seed: int, attempt: int, *settings: Any) -> Fitted:
    """`settings` run from the sign to the dtype. The result stays on the device."""
    with jax.enable_x64(True):
        stream = np.array([seed, attempt], np.uint32)
        return _fit_chunk(chunk, stream, *settings)


def in_chunks(
    work: Callable[[np.ndarray, np.ndarray], Result], items: np.ndarray, draws: int
) -> Iterator[Result]:
    """`work` gets a full chunk of items, on one of the devices, and marks on the real ones.

    A CPU skips the padding. An accelerator cannot, so a few series get a narrower chunk.
    """
    width = _CPU_CHUNK // draws or 1
    if not on_cpu():
        width = chunk_width(len(items), _ACCELERATOR_CHUNK // draws or 1)

    def one(start: int) -> Result:
        at = np.arange(start, start + width)
        return work(items[np.minimum(at, len(items) - 1)], at < len(items))

    return on_all_devices(one, range(0, len(items), width))
