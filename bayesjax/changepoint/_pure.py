"""The engine as a pure JAX function, for use under the caller's jit, vmap and grad."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from bayesjax.changepoint._averaging.modes import (
    average_traced_modes,
)
from bayesjax.changepoint._exact.solve import Plan, Solution, make_plan, solve
from bayesjax.changepoint._prior import Hazard, PriorNumbers, partition_prior
from bayesjax.changepoint._traced import effort_and_key, if_sound, require_table, traced_series
from bayesjax.families import Family
from bayesjax.families._contract import (
    Integration,
    LearningFamily,
    Series,
    first_focus,
    resolve_family,
)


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
        require_table(size, "allow at most one change")
    plan = make_plan(prior, size, max(most, 1), series.values.dtype)
    batches, key = effort_and_key(family, size, effort, key)
    plan = plan._replace(nodes=batches if family.shared_size else 0)
    solution = _solve(family, series, prior.as_numbers(), key, batches, plan)
    found = ExactPosterior(
        solution.location_probs,
        solution.count_probs[: most + 1],
        solution.log_evidence,
        solution.changepoints[:most],
        solution.integration_error,
    )
    return if_sound(found, family, series)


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
    if family.needs_pilot:
        size = len(series.values)
        pilot = Integration(family.efforts(size)[0], key, jnp.asarray(first_focus(np.array(size))))
        focus = solve(*jax.lax.stop_gradient((family, series)), prior, pilot, plan)[0].focus
    return solve(family, series, prior, Integration(batches, key, focus), plan)[0]
