"""Small published data sets, with their credits."""

from bayesjax.datasets._bundled import describe, load, names

__all__ = ["describe", "load", "names"]
