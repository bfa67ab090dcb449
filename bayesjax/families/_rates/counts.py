"""What the families of counts share: their support, and checks of their spread."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from bayesjax._data.inputs import Inputs
from bayesjax.families._contract import ClosedFormFamily, SegmentFit


class CountFamily(ClosedFormFamily):
    """Each count has a size, its trials or its exposure, and each segment a rate per unit size."""

    discrete = True
    support = (
        "whole numbers from 0 up, and 0 where the exposure is 0; 'exponential' takes fractions, "
        "and 'normal' any number"
    )

    def unsupported(self, values: Array, inputs: Inputs) -> Array:
        sizes = 1 if inputs.sizes is None else inputs.sizes
        return super().unsupported(values, inputs) | (sizes < 0) | ((sizes == 0) & (values > 0))

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        return super().misfit([fit._replace(values=fit.values / fit.sizes) for fit in fits])


def overdispersion(
    fits: list[SegmentFit], variance: Callable[[float, np.ndarray], Any]
) -> float | None:
    """Pearson's dispersion, if clearly above 1. `variance` is per unit size, by rate and size."""
    squares, freedom = 0.0, 0
    for fit in fits:
        counts, sizes = fit.values[fit.observed], fit.sizes[fit.observed]
        if counts.any() and np.all(
            (spread := variance(rate := counts.sum() / sizes.sum(), sizes)) > 0
        ):
            squares += np.sum((counts - rate * sizes) ** 2 / sizes / spread)
            freedom += counts.size - 1
    dispersion = squares / (freedom := max(freedom, 1))
    return dispersion if dispersion > max(1.5, 1 + 4 * np.sqrt(2 / freedom)) else None
