"""The `bayesjax` command."""

from bayesjax.cli._main import main

__all__ = ["main"]
