"""`jax.jit` for calls from the host, with the CPU compiler's options chosen by the size of work."""

from collections.abc import Callable
from typing import Any

import jax

from bayesjax._runtime.devices import latency_bound, on_cpu
from bayesjax._runtime.exports import kept
from bayesjax._runtime.versions import UNOPTIMISED, WIDE_VECTORS, is_unknown_option


class SizedJit:
    """A compiled function whose callers may say that a run is `brief`: a few milliseconds.

    Optimising a brief program takes as long as hundreds of its runs, so on a CPU it is left out.
    Nor does it repay an accelerator's launches.
    `brief` must follow from the input alone, so that equal calls give equal bits.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        function = kept(function)
        self._plain = jax.jit(function, **options)
        self._on_cpu = {
            brief: jax.jit(function, compiler_options=chosen, **options)
            for brief, chosen in [(False, WIDE_VECTORS), (True, UNOPTIMISED)]
        }

    def __call__(self, *arguments: Any, brief: bool = False) -> Any:
        with latency_bound(brief):
            return self._run(arguments, brief)

    def _run(self, arguments: tuple[Any, ...], brief: bool) -> Any:
        if on_cpu():
            try:
                return self._on_cpu[brief](*arguments)
            except jax.errors.JaxRuntimeError as error:
                if not is_unknown_option(error):
                    raise
                self._on_cpu[brief] = self._plain
        return self._plain(*arguments)
