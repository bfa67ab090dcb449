"""What the noise's memory adds to the doubt about a segment's level."""

from typing import Any

import numpy as np

from bayesjax.families._auto.fits import AmountFit, Partition
from bayesjax.families._auto.innovations import HEAVY_TAILS, LOCAL_LEVEL
from bayesjax.families._auto.lines import start_precision
from bayesjax.families._auto.shared import Column


def _lasting(column: Column, fit: AmountFit) -> Any:
    """The variance of the part of an innovation that is carried on, in units of the noise."""
    innovations, marks = column.standard_innovations(), fit.chain.kept & fit.chain.joined
    if innovations.law == HEAVY_TAILS and marks.any():  # the weights tell each one's square
        return np.mean((innovations.df + 1) / innovations.weights[marks] ** 2 - innovations.df)
    if innovations.law == LOCAL_LEVEL and marks.any():  # the offsets are the share that is undone
        return (1 - innovations.offsets[marks].std()) ** 2
    return 1.0


def _average_variances(memory: float, sizes: np.ndarray) -> np.ndarray:
    """Of so many points of AR(1) noise, with innovations of variance 1."""
    reaches = np.cumsum(memory ** np.arange(sizes.max()))  # an innovation's total over 1, 2, ...
    later = (np.cumsum(reaches**2) - reaches**2)[sizes - 1]
    return (later + reaches[sizes - 1] ** 2 / start_precision(memory)) / sizes**2


def lost_memory_factors(column: Column, partition: Partition, fit: AmountFit) -> np.ndarray:
    """On each level's variance: fitted levels take some memory with them, by Kendall's formula."""
    sizes, memory = np.bincount(partition.owners), float(column.memory)
    lost = (memory > 0) * len(sizes) * (1 + 3 * memory) / np.maximum(fit.run.size.sum(), 1)
    whole = min(memory + lost, (1 + memory) / 2)
    return _average_variances(whole, sizes) / _average_variances(memory, sizes)


def average_error(column: Column, partition: Partition, fit: AmountFit, variances: Any) -> Any:
    """The variance of a wandering segment's average, in units of the shared noise.

    A random walk returns to no level, so this stops at the variance of the levels' prior.
    """
    spread = _average_variances(float(column.memory), np.bincount(partition.owners))
    spread = spread * lost_memory_factors(column, partition, fit)
    spread = np.minimum(variances * _lasting(column, fit) * spread, column.variance / column.noise)
    return np.maximum(spread, variances / np.maximum(fit.run.size, 1))
