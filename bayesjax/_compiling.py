"""Cheap compilation of programs that run for only milliseconds."""

from collections.abc import Callable
from typing import Any

import jax

_UNOPTIMISED: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 1,
}
if jax.__version_info__ < (0, 11):  # later versions lack the older, quicker code generator
    _UNOPTIMISED["xla_cpu_use_fusion_emitters"] = False


class SizedJit:
    """`jax.jit` for calls from the host, which say whether the run is `brief`.

    Optimising a brief program takes as long as hundreds of its runs, so on a CPU it is left out.
    `brief` must follow from the input alone, so that equal calls give equal bits.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._usual = jax.jit(function, **options)
        self._brief = jax.jit(function, compiler_options=_UNOPTIMISED, **options)

    def __call__(self, *arguments: Any, brief: bool) -> Any:
        if brief and jax.default_backend() == "cpu":
            try:
                return self._brief(*arguments)
            except jax.errors.JaxRuntimeError as error:
                # XLA does not promise to keep its options.
                if "compile option" not in str(error):
                    raise
                self._brief = self._usual
        return self._usual(*arguments)
