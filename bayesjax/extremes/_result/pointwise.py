"""Each value's log-likelihood and replicates under each draw, for ArviZ."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from bayesjax._runtime.warnings import warn
from bayesjax.extremes._core.model import Model
from bayesjax.extremes._result.return_levels import Forecaster
from bayesjax.extremes._sampling import trimmed_size

_MOST_NUMBERS = 2**25


@jax.jit
def _pointwise(model: Model, theta: Array) -> Array:
    return jax.vmap(model.pointwise)(theta.T)


def observed_and_replicated(
    model: Model, forecaster: Forecaster, positions: np.ndarray
) -> dict[str, Any]:
    """For the record's own values, without any history. `positions` is (chains, draws)."""
    record, picked = forecaster.record, positions.ravel()
    observed, size = record.with_zeros.to_numpy(), len(record.series)
    if len(picked) * len(observed) > _MOST_NUMBERS:
        warn("The log-likelihood and the replicates are too large, and left out; lower draws.")
        return {"observed": observed}
    theta, zero = forecaster.theta[:, picked], forecaster.frequency.zero
    plain = dataclasses.replace(model, prior={}).trimmed(trimmed_size(model))
    with jax.enable_x64(True):
        terms = np.asarray(_pointwise(plain, theta))[:, :size]
    log_units = np.log(abs(model.units.unit)) + record.positive * record.modelled()[0][:size]
    terms = terms - np.where(record.is_exact[:size], log_units, 0)

    # A block of zero has no covariates in the record, so it borrows those of the one before.
    fitted = np.ones(size, bool) if zero is None else observed != 0
    rows, generator = np.maximum(fitted.cumsum() - 1, 0), np.random.default_rng(0)
    blocks = forecaster._replace(theta=theta).of_blocks(record.covariates[:, rows])
    draw = generator.gumbel if record.peaks is None else generator.exponential
    replicates = blocks._user(blocks._at_variates(draw(size=blocks._loc.shape))).T
    if zero is not None:
        chance = zero[picked, None]
        terms = np.where(fitted, terms[:, rows] + np.log1p(-chance), np.log(chance))
        replicates *= generator.uniform(size=replicates.shape) > chance
    if step := record.resolution:
        replicates = observed[0] + step * np.round((replicates - observed[0]) / step)
    shape = (*positions.shape, -1)
    return {
        "observed": observed,
        "log_likelihood": terms.reshape(shape),
        "predictive": replicates.reshape(shape),
    }
