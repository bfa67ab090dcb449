"""Columns whose noises move together, turned into columns whose noises do not."""

import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from bayesjax._math.linalg import inverse_root
from bayesjax._math.scaling import masked_mean
from bayesjax._runtime.eager import for_each, xp
from bayesjax.families._auto.robust import TINY, previous, scale_of


def decorrelation(
    values: Float[Array, "columns points"],
    observed: Bool[Array, " points"],
    continuous: Bool[Array, " columns"],
) -> Float[Array, "columns columns"]:
    """Unit lower triangular, so the likelihood needs no Jacobian. It is fitted to the steps."""
    size, before = len(values), previous(observed)
    pairs, identity = observed & (before >= 0), np.eye(size)
    steps = xp.where(pairs, values - values[:, before], 0)
    scales = for_each(lambda own: scale_of(own, pairs), steps) + TINY
    z = steps.T / scales
    usual = (pairs & ((z**2).mean(axis=1) < 3 + 9 / size))[:, None]
    z = xp.where(usual & continuous, z - masked_mean(z, usual), 0)
    products, count = z.T @ z, xp.maximum(pairs.sum(), 1)
    sizes = xp.sqrt(xp.diagonal(products)) + TINY
    correlations = products / sizes / sizes[:, None] * (1 - identity)
    related = (abs(correlations) > xp.maximum(0.25, 4 / xp.sqrt(count))).any(axis=0)
    both = related & related[:, None]
    # Shrunk as by Ledoit and Wolf, so that many columns or identical ones leave it invertible.
    sampling = 1.5 * (1 - correlations**2) ** 2 * (1 - identity) / count
    trust = 1 - xp.clip(sampling.sum() / ((correlations**2).sum() + TINY), 1e-3, 1)
    root = inverse_root(identity + trust * correlations * both)
    units = sizes * scales
    return xp.where(both, (root / xp.diagonal(root)).T * units[:, None] / units, identity)
