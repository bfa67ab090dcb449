"""An engine run at each mode that a family has found, and its answers weighed by evidence."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from scipy import special

from bayesjax._math.numerics import cast_floats, logsumexp
from bayesjax._math.shapes import Count
from bayesjax.changepoint._averaging.mixture import Component, MixedPartitions
from bayesjax.changepoint._averaging.vague import with_vague_changes
from bayesjax.changepoint._partitions import NoEvidenceError, Solution, SolvedPartitions
from bayesjax.changepoint._prior import PartitionPrior
from bayesjax.families._contract import LearningFamily, ListedSegments, Modes, Series

_FAINTEST = 0.02  # a mode that seems less probable is left out


class Averaged(NamedTuple):
    solution: Solution
    partitions: MixedPartitions
    modes: Modes  # those that were used, with the engine's probabilities
    chosen: int  # the likeliest of them, given the best configuration


def _used(modes: Modes, default_prior: bool) -> Array:
    """The rough probabilities hold only under the default prior on partitions."""
    return modes.probs > _FAINTEST if default_prior else modes.log_weights > -np.inf


def average_modes(
    family: LearningFamily,
    series: Series,
    prior: PartitionPrior,
    engine: Callable[[Series], tuple[Solution, SolvedPartitions]],
) -> Averaged:
    """On the host, for a series with no padding."""
    with np.errstate(all="ignore"):
        modes = family.find_modes(series, prior.min_size)
        used = np.flatnonzero(_used(modes, prior.counts is None)).tolist()
        solved = [engine(series.given(family.prepare_at(series, modes.at(at)))) for at in used]
    log_masses = np.array([own.log_evidence for own, _ in solved]) + modes.log_weights[used]
    if not np.isfinite(log_masses).any():
        raise NoEvidenceError
    total = special.logsumexp(np.nan_to_num(log_masses, nan=-np.inf))
    kept = np.flatnonzero(log_masses > total - 30)
    weights, (each, partitions) = (
        np.exp(log_masses[kept] - total),
        zip(*(solved[at] for at in kept), strict=True),
    )
    most = max(len(own.count_probs) for own in each)
    counts = np.array([np.pad(own.count_probs, (0, most - len(own.count_probs))) for own in each])
    count_probs = np.minimum(weights @ counts, 1)
    heavy = modes.take(np.array(used)[kept])._replace(probs=weights)
    components = list(map(Component, weights, counts, partitions))
    mixed = MixedPartitions(components, [heavy.at(at) for at in range(len(kept))])
    bests = [own.changepoints[own.changepoints > 0].astype(np.int64) for own in each]
    joints = np.array([mixed.log_joints(best.tolist()) for best in bests])
    best = bests[special.logsumexp(joints, axis=1).argmax()]
    location_probs = np.minimum(weights @ [own.location_probs for own in each], 1)
    if prior.counts is None:
        marks: Any = np.isin(np.arange(len(location_probs)), best)
        vague = np.flatnonzero(with_vague_changes(marks, location_probs, prior.min_size))
        best = vague if len(vague) < most and count_probs[len(vague)] else best
    solution = Solution(
        location_probs=location_probs,
        count_probs=count_probs,
        log_evidence=total,
        changepoints=best,
        integration_error=weights @ [own.integration_error for own in each],
        changes_needed=0 * total,
        focus=None,
    )
    return Averaged(solution, mixed, heavy, int(mixed.log_joints(best.tolist()).argmax()))


def traced_modes(family: LearningFamily, series: Series, min_size: Count) -> Modes:
    """They are found in the widest precision there is, and have no gradient."""
    return jax.lax.stop_gradient(
        family.find_modes(jax.lax.stop_gradient(_widened(series)), min_size)
    )


def _widened(series: Series) -> Series:
    return cast_floats(series._replace(tied=None), jnp.result_type(float))


def evidence_at_modes(
    family: LearningFamily, series: Series, modes: Modes, changepoints: Int[Array, "rows slots"]
) -> Float[Array, " rows"]:
    """log p(y | each row of change points, padded with -1), averaged over the modes."""
    wide, inner = _widened(series), jnp.where(changepoints > 0, changepoints, series.length)
    edges = jnp.pad(inner, ((0, 0), (1, 1)), constant_values=(0, len(series.values)))

    def at(mode: Array) -> Array:
        data = family.prepare_at(wide, modes.at(mode))
        return jax.lax.map(
            lambda row: family.partition_evidence(data, ListedSegments(row[:-1], row[1:])), edges
        )

    each = jax.lax.map(at, jnp.arange(len(modes.probs))) + modes.log_weights[:, None]
    return logsumexp(each, axis=0).astype(series.values.dtype)


def average_traced_modes(
    family: LearningFamily,
    series: Series,
    min_size: Count,
    log_priors: Float[Array, " counts"],
    default_prior: bool,
    engine: Callable[[Series], Solution],
) -> Solution:
    """`average_modes` as a pure function. `log_priors` are those of one configuration."""
    modes, wide = traced_modes(family, series, min_size), _widened(series)
    used = _used(modes, default_prior)
    modes = modes._replace(log_weights=jnp.where(used, modes.log_weights, -jnp.inf))
    each = jax.lax.map(
        lambda mode: engine(series.given(family.prepare_at(wide, modes.at(mode)))),
        jnp.arange(len(used)),
    )
    log_masses = jnp.where(used, each.log_evidence + modes.log_weights, -jnp.inf)
    weights, dtype = jax.nn.softmax(log_masses), series.values.dtype
    scores = evidence_at_modes(family, jax.lax.stop_gradient(series), modes, each.changepoints)
    scores += log_priors[jnp.sum(each.changepoints > 0, axis=1)]
    total = logsumexp(log_masses)
    ok = jnp.isfinite(total)
    location_probs = jnp.minimum(weights @ each.location_probs, 1).astype(dtype)
    best = each.changepoints[jnp.argmax(jnp.where(used, scores, -jnp.inf))]
    if default_prior:
        marks = jnp.any(jnp.arange(len(location_probs))[:, None] == best, axis=1)
        marks = with_vague_changes(marks, location_probs, min_size)
        best = jnp.flatnonzero(marks, size=len(best), fill_value=-1).astype(best.dtype)
    return Solution(
        location_probs=location_probs,
        count_probs=jnp.minimum(weights @ each.count_probs, 1).astype(dtype),
        log_evidence=jnp.where(ok, total, jnp.nan).astype(dtype),
        changepoints=jnp.where(ok, best, -1),
        integration_error=jnp.where(ok, 0, jnp.nan).astype(dtype),
        changes_needed=jnp.asarray(0),
        focus=None,
    )
