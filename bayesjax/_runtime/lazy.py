"""Package attributes that are imported on first use, to keep start-up short."""

import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any


def lazy_attributes(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A module's `__getattr__`, and a `__dir__` that lists names before their first use.

    `homes` maps a name to its module. Any other name in `__all__` is a subpackage.
    """
    namespace = vars(sys.modules[package])

    def load(name: str) -> Any:
        if name not in namespace["__all__"]:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(f"{package}.{homes.get(name, name)}")
        namespace[name] = getattr(module, name) if name in homes else module
        return namespace[name]

    def listing() -> list[str]:
        return [*namespace["__all__"], *(name for name in namespace if name.startswith("__"))]

    return load, listing
