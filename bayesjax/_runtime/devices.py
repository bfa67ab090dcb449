"""Where JAX computes, given any `jax.default_device`, which `jax.default_backend` ignores."""

from typing import Any

import jax


def usable_devices() -> list[Any]:
    """Those that the caller has made the default, or else all the local ones."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def on_cpu() -> bool:
    chosen = jax.config.values["jax_default_device"]
    return getattr(chosen, "platform", chosen or jax.default_backend()) == "cpu"
