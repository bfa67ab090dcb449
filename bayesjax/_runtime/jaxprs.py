"""What can be read from a traced function without compiling it, through JAX's own structures."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

_GUESSED_TRIPS = 16  # of a loop whose length depends on the data
_POWERS = {"integer_pow", "pow", "shift_left", "shift_right_logical"}
# Bounds on the operations that LAPACK takes, as multiples of rows × columns × the lesser of them.
_LAPACK_FACTORS = (
    dict.fromkeys(["cholesky", "lu", "triangular_solve"], 1)
    | dict.fromkeys(["qr", "geqrf", "geqp3", "householder_product", "ormqr"], 4)
    | dict.fromkeys(["eig", "eigh", "svd", "schur", "hessenberg"], 32)
    | dict.fromkeys(["tridiagonal", "tridiagonal_solve"], 32)
)


class LapackCall(NamedTuple):
    matrices: int
    operations: int  # for them all


class Cost(NamedTuple):
    widest: int  # bytes in the largest array
    work: int  # numbers computed in all


def _inner(equation: Any) -> Iterator[Any]:
    for value in equation.params.values():
        for part in value if isinstance(value, tuple) else [value]:
            if hasattr(part, "eqns"):
                yield part


def _equation_cost(equation: Any) -> Cost:
    arrays = [out.aval for out in equation.outvars if hasattr(out.aval, "shape")]
    inner = [estimate_cost(part) for part in _inner(equation)]
    trips = {"scan": equation.params.get("length"), "while": _GUESSED_TRIPS}
    work = sum(math.prod(array.shape) for array in arrays)
    work += trips.get(equation.primitive.name, 1) * sum(cost.work for cost in inner)
    sizes = [math.prod(array.shape) * array.dtype.itemsize for array in arrays]
    return Cost(max([1, *sizes, *(cost.widest for cost in inner)]), work)


def estimate_cost(jaxpr: Any) -> Cost:
    costs = [Cost(1, 1), *map(_equation_cost, jaxpr.eqns)]
    return Cost(max(cost.widest for cost in costs), sum(cost.work for cost in costs))


def shared_work(jaxpr: Any, shared: Sequence[Any], own: Sequence[Any]) -> int:
    """The work that vmap saves if it maps only the inputs `own`, and not `shared` too."""
    ranks = dict.fromkeys(map(id, shared), 1) | dict.fromkeys(map(id, own), 2)
    work = 0
    for equation in jaxpr.eqns:
        given, name = (
            [ranks.get(id(value), 0) for value in equation.invars],
            equation.primitive.name,
        )
        ranks |= dict.fromkeys(map(id, equation.outvars), max(given, default=0))
        if max(given, default=0) == 1 or (name == "cond" and given[0] == 1):
            work += _equation_cost(equation).work
        elif name == "jit" and 1 in given:
            (inner,) = _inner(equation)
            pairs = list(zip(getattr(inner, "jaxpr", inner).invars, given, strict=True))
            work += shared_work(inner, *([x for x, rank in pairs if rank == k] for k in (1, 2)))
    return work


def calls_back_with_float64(jaxpr: Any) -> bool:
    return any(
        any(value.aval.dtype == np.float64 for value in equation.invars)
        if equation.primitive.name in ("pure_callback", "io_callback")
        else any(map(calls_back_with_float64, _inner(equation)))
        for equation in jaxpr.eqns
    )


def constant_arrays(jaxpr: Any) -> Iterator[np.ndarray]:
    """The arrays that the function closes over, at any depth. JAX 0.12 prints no large one."""
    literals = [value.val for eqn in jaxpr.eqns for value in eqn.invars if hasattr(value, "val")]
    for array in [*getattr(jaxpr, "consts", ()), *filter(jnp.ndim, literals)]:
        is_key = jnp.issubdtype(getattr(array, "dtype", float), jax.dtypes.prng_key)
        yield np.asarray(jax.random.key_data(array) if is_key else array)
    for equation in jaxpr.eqns:
        for part in _inner(equation):
            yield from constant_arrays(part)


def lapack_calls(jaxpr: Any) -> Iterator[LapackCall]:
    for equation in jaxpr.eqns:
        for part in _inner(equation):
            yield from lapack_calls(part)
        if factor := _LAPACK_FACTORS.get(equation.primitive.name):
            first = equation.invars[0].aval
            elements = max(math.prod(value.aval.shape) for value in equation.invars)
            factor *= 3 if jnp.issubdtype(first.dtype, jnp.complexfloating) else 1
            yield LapackCall(math.prod(first.shape[:-2]), factor * elements * min(first.shape[-2:]))


def has_integer_powers(jaxpr: Any, settings: Sequence[Any]) -> bool:
    """Whether whole-number settings are part of a power, or of a product that could overflow.

    Python gets 10 ** -k and n * n right. JAX's integers give a wrong number, with no error.
    """
    derived = set(map(id, settings))
    for equation in jaxpr.eqns:
        uses = [id(value) in derived for value in equation.invars]
        if not any(uses):
            continue
        # JAX's own samplers wrap around on purpose.
        for part in () if equation.params.get("name") == "_randint" else _inner(equation):
            # Loops and branches put their own operands first, so the lists agree from the end.
            pairs = zip(getattr(part, "jaxpr", part).invars[::-1], uses[::-1], strict=False)
            if has_integer_powers(part, [value for value, used in pairs if used]):
                return True
        if any(getattr(out.aval, "shape", ()) for out in equation.outvars):
            continue
        derived.update(map(id, equation.outvars))
        name = equation.primitive.name
        if name in _POWERS or name == "mul":
            dtype = equation.outvars[0].aval.dtype
            risky = name != "mul" or all(uses) or dtype.itemsize < 8
            if risky and jnp.issubdtype(dtype, jnp.integer):
                return True
    return False


def reaches_outputs(jaxpr: Any, source: Any) -> bool:
    """False only if no output can depend on this input."""
    derived = {id(source)}
    for equation in jaxpr.eqns:
        if any(id(value) in derived for value in equation.invars):
            derived.update(map(id, equation.outvars))
    return any(id(value) in derived for value in jaxpr.outvars)
