"""What differs between versions of JAX, and every use of a part that it does not document."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

# Raise this once tests/changepoint/test_filter.py passes on that version with the mark.
FIRST_UNTESTED = (0, 13)

# XLA leaves a CPU's widest registers unused unless asked.
WIDE_VECTORS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
# Calls to a library would split a small call, and cost more than such small arrays repay.
NO_LIBRARY_CALLS = {"xla_cpu_experimental_ynn_fusion_type": ""}
UNOPTIMISED: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 1,
}
if jax.__version_info__ < (0, 11):  # later versions lack the older, quicker code generator
    UNOPTIMISED["xla_cpu_use_fusion_emitters"] = False

# Before 0.12, jaxlib splits a batch of matrices that takes this many operations over its own
# threads, and waits in one of them. Two such calls at once can hang for good.
LAPACK_SPLIT = 200_000 if jax.__version_info__ < (0, 12) else math.inf


@functools.cache
def small_call_mark() -> Callable[[Array], Array] | None:
    """Marks a call, by one of its results, to compile to one native function; None if it cannot.

    XLA does not document the mark, so only tested versions get it.
    """
    if jax.__version_info__ >= FIRST_UNTESTED:
        return None
    try:
        from jax.experimental.xla_metadata import set_xla_metadata
    except ImportError:
        return None
    return functools.partial(set_xla_metadata, xla_cpu_small_call="true", inlineable="false")


def is_unknown_option(error: jax.errors.JaxRuntimeError) -> bool:
    """XLA does not promise to keep its options."""
    return "compile option" in str(error)


def reopen_cache() -> None:
    """JAX reads its persistent cache's settings only once."""
    from jax.experimental.compilation_cache import compilation_cache

    compilation_cache.reset_cache()


def without_derivative(exported: jax.export.Exported) -> jax.export.Exported:
    """That closure is all that keeps an export from being pickled."""
    return dataclasses.replace(exported, _get_vjp=None)
