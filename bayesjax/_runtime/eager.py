"""One source for two settings: NumPy and Python's own control flow, or JAX under a trace.

A long chain of small steps takes far longer to compile than to run once. Written with these, it
runs at once on NumPy arrays, and is pure JAX on JAX's. It may not change an array in place, nor
index beyond an array's end.
"""

import functools
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

State = TypeVar("State")
_ON_HOST = frozenset({np.ndarray, np.float64, np.int64, np.bool, float, int, bool})


def in_jax(*values: Any) -> bool:
    for value in values:
        if type(value) not in _ON_HOST and (
            in_jax(*value) if isinstance(value, list | tuple) else isinstance(value, Array)
        ):
            return True
    return False


class _EitherNumPy:
    """Each function is JAX's if an argument is, and otherwise NumPy's."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        traced, eager = getattr(jnp, name), getattr(np, name)

        def either(*arguments: Any, **options: Any) -> Any:
            if not options and _ON_HOST.issuperset(map(type, arguments)):  # the usual call
                return eager(*arguments)
            chosen = traced if in_jax(*arguments, *options.values()) else eager
            return chosen(*arguments, **options)

        setattr(self, name, either)
        return either


if TYPE_CHECKING:
    xp: Any
else:
    xp = _EitherNumPy()


def traced_once(function: Callable[..., State]) -> Callable[..., State]:
    """`jax.jit` for JAX's arrays, so that each use does not trace and differentiate it anew."""
    traced = jax.jit(function)

    @functools.wraps(function)
    def either(*arguments: Any) -> State:
        return traced(*arguments) if in_jax(*arguments) else function(*arguments)

    return either


def branch(condition: Any, yes: Callable[[], State], no: Callable[[], State]) -> State:
    if in_jax(condition):
        return jax.lax.cond(condition, yes, no)
    return yes() if condition else no()


def loop(goes_on: Callable[[State], Any], step: Callable[[State], State], state: State) -> State:
    """`jax.lax.while_loop`, if the state holds any of JAX's arrays."""
    if in_jax(state):
        return jax.lax.while_loop(goes_on, step, state)
    while goes_on(state):
        state = step(state)
    return state


def row_of(tree: Any, index: Any) -> Any:
    pick = functools.partial(take, index=index) if in_jax(index) else operator.itemgetter(index)
    return jax.tree.map(pick, tree)


def stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *parts: xp.array(parts), *trees)


def for_each(function: Callable[..., Any], *rows: Any) -> Any:
    """The results for each row of the arguments, stacked."""
    if in_jax(rows):
        return jax.lax.map(lambda own: function(*own), rows)
    count = len(jax.tree.leaves(rows)[0])
    return stacked([function(*row_of(rows, index)) for index in range(count)])


def either(condition: Any, yes: State, no: State) -> State:
    """One of two trees."""
    if in_jax(condition):
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)
    return yes if condition else no


def take(array: Any, index: Any) -> Any:
    if in_jax(index) and not in_jax(array):
        array = jnp.asarray(array.copy())  # JAX remembers an array's first precision
    return array[index]


def bin_totals(terms: Any, bins: Any, size: int) -> Any:
    """The sum of the rows in each bin."""
    if in_jax(terms, bins):
        return jax.ops.segment_sum(terms, bins, size)
    return np.bincount(bins, terms, size)


def running_max(values: Any) -> Any:
    return jax.lax.cummax(values) if in_jax(values) else np.maximum.accumulate(values)


def rfft(values: Any) -> Any:
    return (jnp if in_jax(values) else np).fft.rfft(values)


def gammaln(x: Any) -> Any:
    return jax.lax.lgamma(1.0 * x) if in_jax(x) else special.gammaln(x)
