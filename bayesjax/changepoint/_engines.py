"""What each engine finds for one series, in one form."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from bayesjax._runtime.threads import at_once
from bayesjax.changepoint._exact.driver import Job, Rows, padded_series, solve_rows
from bayesjax.changepoint._exact.partitions import Configurations
from bayesjax.changepoint._input import LabelledSeries, explain_failure
from bayesjax.changepoint._mcmc.draws import Draws
from bayesjax.changepoint._mcmc.driver import Sampler, Settings
from bayesjax.changepoint._mcmc.partitions import Visited
from bayesjax.changepoint._result.segments import describe_segments
from bayesjax.families import Family
from bayesjax.families._contract.closed_form import ClosedFormFamily
from bayesjax.families._contract.family import Description
from bayesjax.samplers import Diagnostics, diagnose

if TYPE_CHECKING:
    from bayesjax.changepoint._filter.partitions import Retained


class Answer(NamedTuple):
    changepoints: np.ndarray
    bounds: tuple[np.ndarray, np.ndarray]  # of each change's interval
    location_probs: np.ndarray
    count_probs: np.ndarray
    log_evidence: float
    error: float
    configurations: "Configurations | Visited | Retained"
    messages: list[str]
    description: Description
    dropped_mass: float = 0.0
    draws: Draws | None = None
    diagnostics: Diagnostics | None = None


def _bounds(
    configurations: Configurations | Visited, count: int, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Equal-tailed intervals for the first, second, ... change, given the count."""
    cumulative = np.cumsum(configurations.place_probs(count), axis=1)
    cumulative /= cumulative[:, -1:]
    lower = np.argmax(cumulative > (1 - level) / 2, axis=1)
    return lower, np.argmax(cumulative >= (1 + level) / 2, axis=1)


def by_filter(job: Job, series: LabelledSeries, level: float) -> Answer:
    from bayesjax.changepoint._filter.driver import run_filter  # short series start sooner without

    assert isinstance(job.family, ClosedFormFamily)
    filtered = run_filter(job.family, job.prior, series)
    retained = filtered.configurations
    bounds, description = at_once(
        lambda: retained.place_bounds(retained.best, level),
        lambda: describe_segments(job.family, filtered.padded, retained.best, job.seed),
    )
    return Answer(
        retained.best.copy(),
        bounds,
        retained.location_probs,
        filtered.count_probs,
        filtered.log_evidence,
        filtered.error,
        retained,
        filtered.messages,
        description,
        filtered.dropped_mass,
    )


def by_recursion(job: Job, series: LabelledSeries, level: float) -> Answer:
    values, times, length = padded = padded_series(series)
    family = job.family
    (finished,) = solve_rows(job, Rows(values[None], times, np.array(length)))
    _, solution, lattice = jax.tree.map(lambda part: part[0], finished)
    if not np.isfinite(solution.log_evidence):
        raise ValueError(explain_failure(series, family))
    error = float(solution.integration_error)
    changepoints = solution.changepoints[solution.changepoints > 0].astype(np.int64)
    configurations = Configurations(lattice)
    return Answer(
        changepoints,
        _bounds(configurations, len(changepoints), level),
        solution.location_probs[:length],
        solution.count_probs[: job.prior.most_changes(int(length)) + 1],
        float(solution.log_evidence),
        error,
        configurations,
        [rough_integration_message(family, error)] if error > family.tolerance else [],
        describe_segments(family, padded, changepoints, job.seed),
    )


def by_sampler(job: Job, series: LabelledSeries, level: float, settings: Settings) -> Answer:
    sampler = Sampler(job, series, settings)
    draws = sampler.run()
    assert draws.states is not None
    if not np.isfinite(draws.states.log_likelihood).all():
        raise ValueError(explain_failure(series, job.family))
    visited, diagnostics = sampler.visited(draws), diagnose(draws.quantities()[0], draws.info)
    changepoints = np.array(next(visited.ranked(visited.counts)).changepoints, np.int64)
    messages = [*diagnostics.problems, *sampler.messages]
    if np.isnan(visited.log_evidence):
        messages.append(
            "The chains seldom returned to any configuration, so the best one is only a good "
            "draw and the log evidence is NaN; take more draws, or allow fewer changes."
        )
    return Answer(
        changepoints,
        _bounds(visited, len(changepoints), level),
        visited.location_probs(),
        visited.count_probs(job.prior.most_changes(len(series.values))),
        visited.log_evidence,
        visited.error,
        visited,
        messages,
        sampler.describe(changepoints, draws)
        or describe_segments(job.family, padded_series(series), changepoints, job.seed),
        draws=draws,
        diagnostics=diagnostics,
    )


def rough_integration_message(family: Family, error: float) -> str:
    return (
        f"Numerical integration reached an error of about {error:.1g} in the log evidence, not "
        f"{family.tolerance:g}, and probabilities may be off by as much; narrow the priors, "
        "use fewer parameters, or analyse the series in parts."
    )
