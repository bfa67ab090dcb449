"""What the families of several columns share."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax.families._contract.family import Family
from bayesjax.families._contract.misfit import SegmentFit


class SeveralColumnsFamily(Family):
    default_min_size = 3
    columns = "several"

    def by_column(self, name: str, given: Any, default: Array) -> Array:
        """A setting with one number a column, or one for all."""
        value = default if given is None else jnp.asarray(given)
        if value.shape not in ((), default.shape):
            raise ValueError(
                f"{type(self).__name__}({name}=...) has {value.size} numbers, "
                f"but the data have {default.size} columns."
            )
        return jnp.broadcast_to(value, default.shape)

    def column_suffixes(self, parameter: str, names: list[str]) -> list[str]:
        if parameter != "correlation":
            return [f"_{name}" for name in names]
        pairs = zip(*np.triu_indices(len(names), 1), strict=True)
        return [f"_{names[first]}_{names[second]}" for first, second in pairs]

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        return super().misfit(fits) + partly_missing_rows(fits)


def partly_missing_rows(fits: list[SegmentFit]) -> list[str]:
    missing = np.isnan(np.concatenate([fit.values for fit in fits]))
    partial = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1))
    if not len(partial):
        return []
    return [
        f"{len(partial)} row(s) with only some columns missing, the first at row {partial[0]}, "
        "were treated as wholly missing; fill them in to use the rest."
    ]
