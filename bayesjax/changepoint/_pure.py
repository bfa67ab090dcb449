"""The engine as pure JAX functions, for use under the caller's jit, vmap and grad."""

import functools
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from bayesjax._data.inputs import Inputs
from bayesjax._math.numerics import as_floats
from bayesjax._runtime.options import whole_number
from bayesjax.changepoint._averaging.modes import (
    average_traced_modes,
    evidence_at_modes,
    traced_modes,
)
from bayesjax.changepoint._averaging.segments import averaged_evidence
from bayesjax.changepoint._exact.solve import Plan, Solution, is_valid, make_plan, prepare, solve
from bayesjax.changepoint._input import fit_columns
from bayesjax.changepoint._prior import Hazard, PriorNumbers, partition_prior
from bayesjax.families import Family
from bayesjax.families._contract import (
    AllSegments,
    Evidence,
    Integration,
    LearningFamily,
    ListedSegments,
    Series,
    as_closed_form,
    first_focus,
    has_valid_settings,
    resolve_family,
    spread_focus,
)

# Above the limits of `detect`, for large accelerators: one such table is 5 GB in float64.
_MOST_POINTS_IN_A_TABLE = 25_000
_MOST_ROUNDING = 0.02  # in a log evidence


class ExactPosterior(NamedTuple):
    """Arrays of fixed shape. Invalid data or settings give NaN, and -1 for the change points.

    So does a model whose formula would lose too many digits in float32.
    """

    location_probs: Float[Array, " points"]
    """Entry t is P(a new segment starts at t)."""
    count_probs: Float[Array, " most+1"]
    """Entry k is P(k changes)."""
    log_evidence: Float[Array, ""]
    """log p(y)."""
    changepoints: Int[Array, " most"]
    """The best configuration, padded with -1 to the largest count allowed."""
    integration_error: Float[Array, ""]
    """The estimated error of `log_evidence`; 0 for a closed form."""


def _require_precision(name: str, y: np.ndarray, dtype: np.dtype) -> None:
    """Refuse data whose variation would be lost when JAX, without x64, narrows them."""
    for column in y.reshape(len(y), -1).T if y.dtype.itemsize > dtype.itemsize else ():
        seen = column[np.isfinite(column)]
        if len(seen) and 0 < np.ptp(seen) < 1e-4 * np.abs(seen).max():
            raise ValueError(
                f"{name} varies too little beside its size for float32; subtract its mean, or call "
                "this inside jax.enable_x64(True)."
            )


def _require_table(size: int, way_out: str) -> None:
    if size > _MOST_POINTS_IN_A_TABLE:
        raise ValueError(
            f"A table of all segments takes at most {_MOST_POINTS_IN_A_TABLE:,} points, not "
            f'{size:,}; {way_out}, or use detect(..., method="filter") with a closed-form family.'
        )


def _as_input(name: str, given: ArrayLike, values: Array) -> Array:
    if not any(isinstance(leaf, Array) for leaf in jax.tree.leaves(given)):
        given = np.asarray(given)
    if isinstance(given, np.ndarray) and given.ndim and name not in ("trials", "exposure"):
        _require_precision(name, given, values.dtype)
    column = jnp.asarray(given, values.dtype)
    if column.shape not in ((), (len(values),)):
        raise ValueError(f"{name} has shape {column.shape}, but y has {len(values)} points.")
    return jnp.broadcast_to(column, (len(values),))


def _as_inputs(values: Array, covariates: Any, **sizes: ArrayLike | None) -> Inputs:
    if covariates is not None:
        if not hasattr(covariates, "items") or getattr(covariates, "ndim", 2) == 1:
            table = covariates if isinstance(covariates, Array) else np.asarray(covariates)
            covariates = {f"x{at}": x for at, x in enumerate(table.reshape(len(table), -1).T)}
        covariates = OrderedDict(
            (str(name), _as_input(f"The covariate {name!r}", x, values))
            for name, x in covariates.items()
        )
    given = {
        name: _as_input(name, size, values) for name, size in sizes.items() if size is not None
    }
    return Inputs(covariates or None, **given)


def traced_series(
    y: ArrayLike,
    times: ArrayLike | None,
    family: Family,
    covariates: Any,
    **sizes: ArrayLike | None,
) -> Series:
    values = fit_columns(as_floats(y)[0], family)
    if isinstance(y, np.ndarray):
        _require_precision("y", y, values.dtype)
    inputs = _as_inputs(values, covariates, **sizes)
    family.require_inputs(inputs)
    if isinstance(times, np.ndarray) and times.ndim == 1:
        times = (times - times[:1]).astype(float)  # before JAX narrows large stamps
    stamps = jnp.arange(len(values)) if times is None else jnp.asarray(times)
    if stamps.shape != (len(values),):
        raise ValueError(f"times has shape {stamps.shape}, but y has {len(values)} points.")
    elapsed, tied = (stamps - stamps[:1]).astype(values.dtype), None if times is None else True
    return Series(values, elapsed, jnp.asarray(len(values)), inputs, tied)


def _integration(family: Family, size: int, effort: int, key: Array | None) -> tuple[int, Array]:
    usual = family.efforts(size)[1 if family.adapts_nodes else 0]
    batches = usual * whole_number("effort", effort, lowest=1)
    return batches, jax.random.key(0) if key is None else key


def exact_posterior(
    y: ArrayLike,
    family: str | Family = "trend",
    *,
    changes: int | range | Hazard | None = None,
    min_size: int | None = None,
    times: ArrayLike | None = None,
    covariates: ArrayLike | Mapping[str, ArrayLike] | None = None,
    trials: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    effort: int = 1,
    key: Array | None = None,
) -> ExactPosterior:
    """The posterior of `detect`, as a pure function that follows the precision of `y`.

    It is differentiable in `y`, the family's settings, a `Hazard`, and any value that the functions
    of a `Custom` close over. Nothing adapts to the result: every
    allowed count is followed, so give a range for `changes` on long series, and check
    `integration_error`. With two or more changes allowed, y has at most 25,000 points.

    Args:
        y: shape (n,), or (n, columns). NaN is a missing value.
        family, changes, min_size: as for `detect`; counts and sizes must be static.
        times: rising time stamps, for the trend family; or the steps that seasons are counted in.
        covariates: shape (n,) or (n, covariates), or a dict of columns.
        trials, exposure: one number, or one a point.
        effort: a static multiple of the usual number of integration nodes.
        key: places the nodes of families with two or more integrated parameters.

    >>> y = jnp.array([0.0, 1.0, 0.0, 1.0, 9.0, 8.0, 9.0])
    >>> int(jax.jit(lambda y: exact_posterior(y, "poisson", changes=1))(y).changepoints[0])
    4
    """
    family = resolve_family(family)
    prior = partition_prior(changes, min_size, family)
    series = traced_series(y, times, family, covariates, trials=trials, exposure=exposure)
    size = len(series.values)
    prior.require_room(size)
    most = prior.most_changes(size)
    if most > 1:
        _require_table(size, "allow at most one change")
    plan = make_plan(prior, size, max(most, 1), series.values.dtype)
    batches, key = _integration(family, size, effort, key)
    plan = plan._replace(nodes=batches if family.shared_size else 0)
    solution = _solve(family, series, prior.as_numbers(), key, batches, plan)
    found = ExactPosterior(
        solution.location_probs,
        solution.count_probs[: most + 1],
        solution.log_evidence,
        solution.changepoints[:most],
        solution.integration_error,
    )
    return _if_sound(found, family, series)


@jax.jit
def _if_sound(result: Any, family: Family, series: Series) -> Any:
    """NaN, or -1, if a setting is invalid or the family's formula needs more digits."""
    family, series = jax.lax.stop_gradient((family, series))
    sound = has_valid_settings(family)
    if series.values.dtype != jnp.float64 and type(family).cancelled is not Family.cancelled:
        rounding = jnp.finfo(series.values.dtype).eps * family.cancelled(family.prepare(series))
        sound &= rounding < _MOST_ROUNDING
    return jax.tree.map(
        lambda part: jnp.where(sound, part, -1 if part.dtype.kind == "i" else jnp.nan), result
    )


@functools.partial(jax.jit, static_argnames=["batches", "plan"])
def _solve(
    family: Family, series: Series, prior: PriorNumbers, key: Array, batches: int, plan: Plan
) -> Solution:
    focus = None
    if isinstance(family, LearningFamily):
        return average_traced_modes(
            family,
            series,
            prior.min_size,
            prior.log_weights(series.length, plan.most),
            prior.span is None,
            lambda given: solve(family, given, prior, Integration(batches, key, None), plan)[0],
        )
    if family.adapts_nodes:
        size = len(series.values)
        pilot = Integration(family.efforts(size)[0], key, jnp.asarray(first_focus(np.array(size))))
        focus = solve(*jax.lax.stop_gradient((family, series)), prior, pilot, plan)[0].focus
    return solve(family, series, prior, Integration(batches, key, focus), plan)[0]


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
        _require_table(len(series.values), "score fewer candidates at a time")
    batches, key = _integration(family, len(series.values), effort, key)
    scores = _score(family, series, rows.astype(int), key, batches, prior.min_size)
    return _if_sound(scores, family, series)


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
        integration = Integration(batches, key, focus)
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
