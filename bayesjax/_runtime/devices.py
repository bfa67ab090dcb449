"""Where JAX computes, given any `jax.default_device`, which `jax.default_backend` ignores."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax

_FEWEST_CHUNKS, _WIDTH_STEP = 8, 4


def chosen_device() -> Any:
    """A device, a platform's name, or None."""
    return jax.default_device.value


def usable_devices() -> list[Any]:
    """Those that the caller has made the default, or else all the local ones."""
    chosen = chosen_device()
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def on_cpu() -> bool:
    chosen = chosen_device()
    return getattr(chosen, "platform", chosen or jax.default_backend()) == "cpu"


def _has_cpu() -> bool:
    try:
        return bool(jax.local_devices(backend="cpu"))
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return False


@contextlib.contextmanager
def latency_bound(applies: bool = True) -> Iterator[None]:
    """For a long chain of small steps, each of which would cost an accelerator a launch.

    It runs on the CPU, unless the caller has chosen a device. This is also a decorator.
    """
    if applies and chosen_device() is None and not on_cpu() and _has_cpu():
        with jax.default_device("cpu"):
            yield
    else:
        yield


def chunk_width(count: int, widest: int) -> int:
    """One of a few widths, so narrow that every device has chunks and padding adds under an eighth.

    It does not depend on the number of devices, so neither do the results.
    """
    width = widest
    while width > 1 and count < _FEWEST_CHUNKS * width:
        width = max(width // _WIDTH_STEP, 1)
    return width
