"""`jax.jit` for calls from the host, with the CPU compiler's options chosen by the size of work."""

from collections.abc import Callable
from typing import Any

import jax

from bayesjax._runtime.devices import on_cpu

# XLA leaves a CPU's widest registers unused unless asked.
_WIDE = {"xla_cpu_prefer_vector_width": 512}
_UNOPTIMISED: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 1,
}
if jax.__version_info__ < (0, 11):  # later versions lack the older, quicker code generator
    _UNOPTIMISED["xla_cpu_use_fusion_emitters"] = False


class SizedJit:
    """A compiled function whose callers may say that a run is `brief`: a few milliseconds.

    Optimising a brief program takes as long as hundreds of its runs, so on a CPU it is left out.
    `brief` must follow from the input alone, so that equal calls give equal bits.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._plain = jax.jit(function, **options)
        self._on_cpu = {
            brief: jax.jit(function, compiler_options=_UNOPTIMISED if brief else _WIDE, **options)
            for brief in (False, True)
        }

    def __call__(self, *arguments: Any, brief: bool = False) -> Any:
        if on_cpu():
            try:
                return self._on_cpu[brief](*arguments)
            except jax.errors.JaxRuntimeError as error:
                # XLA does not promise to keep its options.
                if "compile option" not in str(error):
                    raise
                self._on_cpu[brief] = self._plain
        return self._plain(*arguments)
