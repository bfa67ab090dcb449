"""Loops of many small steps, compiled to one native function on a CPU."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array, lax

from bayesjax._runtime import versions
from bayesjax._runtime.devices import latency_bound, on_cpu
from bayesjax._runtime.exports import kept
from bayesjax._runtime.threads import at_once, cores, on_all_cores

Result = TypeVar("Result")

_WORTH_THREADS = 2**10


def fused_jit(function: Callable[..., Result]) -> Callable[..., Result]:
    """Like `jax.jit`, for calls from the host. The function may not scatter, sort or factorise.

    XLA on a CPU dispatches each step of a loop apart, unless the loop is marked as small. The mark
    is worth a factor of four here. Without it the results are the same.
    """
    function = kept(function)
    plain, options_known = jax.jit(function), True

    @jax.jit
    def touching_all(*arguments: Any) -> tuple[Array, Result]:
        # XLA aborts on a marked call with an argument that it has found to be unused.
        leaves = [leaf for leaf in jax.tree.leaves(arguments) if leaf.size]
        corners = [leaf[(0,) * leaf.ndim].astype(float) for leaf in leaves]
        return sum(corners[1:], corners[0]), function(*arguments)

    @functools.partial(jax.jit, compiler_options=versions.WIDE_VECTORS | versions.NO_LIBRARY_CALLS)
    @functools.wraps(function)
    def marked(*arguments: Any) -> tuple[Array, Result]:
        touched, result = touching_all(*arguments)
        mark = versions.small_call_mark()
        return mark(touched) if mark else touched, result

    def call(*arguments: Any) -> Result:
        nonlocal options_known
        with jax.enable_x64(True), latency_bound():
            if options_known and on_cpu() and versions.small_call_mark():
                try:
                    return marked(*arguments)[1]
                except jax.errors.JaxRuntimeError as error:
                    if not versions.is_unknown_option(error):
                        raise
                    options_known = False
            return plain(*arguments)

    return call


def row(tree: Any, index: Array | int) -> Any:
    """One entry of every leaf, without the checks that plain indexing adds."""
    return jax.tree.map(
        lambda leaf: lax.dynamic_index_in_dim(leaf, index, 0, False, allow_negative_indices=False),
        tree,
    )


def with_row(tree: Any, index: Array, entry: Any) -> Any:
    return jax.tree.map(
        lambda leaf, new: lax.dynamic_update_index_in_dim(
            leaf, new.astype(leaf.dtype), index, 0, allow_negative_indices=False
        ),
        tree,
        entry,
    )


def side_by_side(work: Callable[[bool], Result]) -> tuple[Result, Result]:
    """`work(False)` and `work(True)` at once, as NumPy arrays."""
    return at_once(lambda: jax.device_get(work(False)), lambda: jax.device_get(work(True)))


def in_chunks(
    function: Callable[[np.ndarray, Any], Array], pairs: np.ndarray, chunk: int = 2**15
) -> np.ndarray:
    """An entry for each pair, from a function that takes a padded list of them and its length."""

    def run(part: np.ndarray) -> np.ndarray:
        padded = np.zeros((chunk, 2), np.int32)
        padded[: len(part)] = part
        return np.asarray(function(padded, np.int32(len(part))))[: len(part)].copy()

    if len(pairs) < _WORTH_THREADS:
        return run(pairs)
    parts = np.array_split(pairs, 2 * cores() + len(pairs) // chunk)
    return np.concatenate(list(on_all_cores(run, [pairs[:0], *parts])))
