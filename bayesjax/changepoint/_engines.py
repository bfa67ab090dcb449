"""What each engine finds for one series, in one form."""

from typing import NamedTuple, cast

import jax
import numpy as np

from bayesjax._runtime.options import one_of
from bayesjax._runtime.threads import at_once
from bayesjax.changepoint._exact.driver import Job, Rows, padded_series, solve_rows
from bayesjax.changepoint._exact.partitions import ExactPartitions
from bayesjax.changepoint._input import LabelledSeries, explain_failure
from bayesjax.changepoint._mcmc.draws import Draws
from bayesjax.changepoint._mcmc.driver import Sampler, Settings
from bayesjax.changepoint._partitions import PartitionPosterior
from bayesjax.changepoint._result.segments import describe_segments
from bayesjax.families import Family
from bayesjax.families._contract import ClosedFormFamily, Description, names_where
from bayesjax.samplers import Diagnostics, diagnose

_METHODS = ("auto", "exact", "filter", "metropolis", "nuts", "gibbs")


class Answer(NamedTuple):
    changepoints: np.ndarray
    bounds: tuple[np.ndarray, np.ndarray]  # of each change's interval
    location_probs: np.ndarray
    count_probs: np.ndarray
    log_evidence: float
    error: float
    configurations: PartitionPosterior
    messages: list[str]
    description: Description
    dropped_mass: float = 0.0
    draws: Draws | None = None
    diagnostics: Diagnostics | None = None


def resolve_method(method: str, family: Family) -> str:
    usable = [engine for engine in family.engines if engine in _METHODS]
    if one_of("method", method, _METHODS) == "auto":
        return usable[0]
    if method in usable:
        return method
    those = "with a filter" if method == "filter" else f"that {method!r} samples"
    elsewhere = f" The families {those} are: {names_where(lambda other: method in other.engines)}."
    raise ValueError(
        f"method={method!r} cannot be used with the {family.name} family; use "
        f"{' or '.join(map(repr, usable))}.{elsewhere * (method != 'exact')}"
    )


def by_filter(job: Job, series: LabelledSeries, level: float) -> Answer:
    from bayesjax.changepoint._filter.driver import run_filter  # short series start sooner without

    filtered = run_filter(cast(ClosedFormFamily, job.family), job.prior, series)
    retained = filtered.configurations
    bounds, description = at_once(
        lambda: retained.intervals(retained.best, level),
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
    family, padded, length = job.family, padded_series(series), len(series.values)
    (finished,) = solve_rows(job, Rows.of(padded))
    _, solution, lattice = jax.tree.map(lambda part: part[0], finished)
    if not np.isfinite(solution.log_evidence):
        raise ValueError(explain_failure(series, family))
    error = float(solution.integration_error)
    changepoints = solution.changepoints[solution.changepoints > 0].astype(np.int64)
    configurations = ExactPartitions(lattice)
    return Answer(
        changepoints,
        configurations.intervals(changepoints, level),
        solution.location_probs[:length],
        solution.count_probs[: job.prior.most_changes(length) + 1],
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
        visited.intervals(changepoints, level),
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
