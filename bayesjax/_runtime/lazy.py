"""Package attributes that are imported on first use, to keep start-up short."""

import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any


def lazy_attributes(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A module's `__getattr__`, and a `__dir__` that lists names before their first use.

    `homes` maps a name to its module; a subpackage is its own home.
    """

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(f"{package}.{homes[name]}")
        value = module if homes[name] == name else getattr(module, name)
        setattr(sys.modules[package], name, value)
        return value

    def listing() -> list[str]:
        names = vars(sys.modules[package])
        return [*names["__all__"], *(name for name in names if name.startswith("__"))]

    return load, listing
