"""The evidence of given configurations, as a pure JAX function."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from bayesjax.changepoint._averaging.modes import (
    evidence_at_modes,
    traced_modes,
)
from bayesjax.changepoint._averaging.segments import averaged_evidence
from bayesjax.changepoint._exact.solve import is_valid, prepare
from bayesjax.changepoint._prior import partition_prior
from bayesjax.changepoint._traced import effort_and_key, if_sound, require_table, traced_series
from bayesjax.families import Family
from bayesjax.families._contract import (
    AllSegments,
    Evidence,
    Integration,
    LearningFamily,
    ListedSegments,
    Series,
    as_closed_form,
    resolve_family,
    spread_focus,
)


class ConfigurationScores(NamedTuple):
    """One entry a candidate. Invalid data give NaN."""

    log_evidence: Float[Array, " rows"]
    """log p(y | the candidate), with no prior on partitions; -inf for an impossible candidate."""
    integration_error: Float[Array, " rows"]
    """The estimated error of `log_evidence`; 0 for a closed form."""


def score_configurations(
    y: ArrayLike,
    candidates: ArrayLike,
    family: str | Family = "trend",
    *,
    min_size: int | None = None,
    times: ArrayLike | None = None,
    covariates: ArrayLike | Mapping[str, ArrayLike] | None = None,
    trials: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    effort: int = 1,
    key: Array | None = None,
) -> ConfigurationScores:
    """The evidence of each row of `candidates`, with the segments' parameters integrated out.

    Args:
        candidates: integers of shape (rows, k): rising change points, padded on the right with -1
            where a row has fewer than k. A row that is out of order or out of range, or that
            leaves a segment below `min_size`, is impossible.
        y, family, min_size, times, covariates, trials, exposure, effort, key: as for
            `exact_posterior`.

    >>> y = jnp.array([0.0, 1.0, 0.0, 1.0, 9.0, 8.0, 9.0])
    >>> scores = score_configurations(y, jnp.array([[-1, -1], [4, -1], [2, 4]]), "poisson")
    >>> int(scores.log_evidence.argmax())
    1
    """
    family = resolve_family(family)
    prior = partition_prior(None, min_size, family)
    series = traced_series(y, times, family, covariates, trials=trials, exposure=exposure)
    prior.require_room(len(series.values))
    rows = jnp.asarray(candidates)
    if rows.ndim != 2 or not len(rows):
        raise ValueError(f"candidates must have shape (rows, changes), not {rows.shape}.")
    if rows.size and not jnp.issubdtype(rows.dtype, jnp.signedinteger):
        raise TypeError(f"candidates must be signed integers, not {rows.dtype}.")
    if rows.size + len(rows) > len(series.values):
        require_table(len(series.values), "score fewer candidates at a time")
    batches, key = effort_and_key(family, len(series.values), effort, key)
    scores = _score(family, series, rows.astype(int), key, batches, prior.min_size)
    return if_sound(scores, family, series)


@functools.partial(jax.jit, static_argnames=["batches", "min_size"])
def _score(
    family: Family, series: Series, rows: Array, key: Array, batches: int, min_size: int
) -> ConfigurationScores:
    size = len(series.values)
    edges = jnp.pad(jnp.where(rows == -1, size, rows), ((0, 0), (1, 1)), constant_values=(0, size))
    used = jnp.pad(rows != -1, ((0, 0), (1, 0)), constant_values=True)
    sizes = jnp.diff(edges, axis=1)
    possible = jnp.where(used, sizes >= min_size, sizes == 0).all(axis=1)
    edges = jnp.clip(edges, 0, size)
    starts, ends = edges[:, :-1], edges[:, 1:]

    if isinstance(family, LearningFamily):
        total = evidence_at_modes(family, series, traced_modes(family, series, min_size), rows)
        error: Any = jnp.zeros_like(total)
    elif family.shared_size:
        averaged = functools.partial(averaged_evidence, as_closed_form(family), series)
        total, error = jax.lax.map(
            lambda bounds: averaged(ListedSegments(*bounds), batches, key), (starts, ends)
        )
    else:
        focus = spread_focus((used & possible[:, None]).ravel(), starts.ravel(), ends.ravel())
        integration = Integration(batches, key, focus, min_size)
        total, error = _sum_segments(family, series, starts, ends, used, integration)
    scores = ConfigurationScores(
        jnp.where(possible, total, -jnp.inf), jnp.where(possible, error, 0)
    )
    return jax.tree.map(lambda part: jnp.where(is_valid(family, series), part, jnp.nan), scores)


def _sum_segments(
    family: Family,
    series: Series,
    starts: Array,
    ends: Array,
    used: Array,
    integration: Integration,
) -> Evidence:
    data, size = prepare(family, series, series.values.dtype), len(series.values)
    if starts.size > size:
        table = family.evidence(data, AllSegments(size), integration)
        look_up = jax.vmap(lambda start, end: jax.tree.map(lambda part: part[start, end], table))
        evidence = look_up(starts, ends)
    else:
        listed = family.evidence(data, ListedSegments(starts.ravel(), ends.ravel()), integration)
        evidence = jax.tree.map(lambda part: part.reshape(starts.shape), listed)

    total = jnp.where(used, evidence.log_value, 0).sum(axis=1) + data.offset
    errors = jnp.zeros(used.shape, total.dtype) if evidence.error is None else evidence.error
    variance = jnp.where(used, errors**2, 0).sum(axis=1)
    return Evidence(total, jnp.sqrt(jax.lax.stop_gradient(variance)))
