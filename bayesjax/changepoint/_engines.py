"""What each engine finds for one series, in one form."""

import functools
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import jax
import numpy as np
from jax import Array

from bayesjax._runtime.options import one_of
from bayesjax._runtime.threads import at_once
from bayesjax.changepoint._averaging.average import average, host_scan, locate
from bayesjax.changepoint._averaging.nodes import Nodes
from bayesjax.changepoint._averaging.partitions import AveragedPartitions
from bayesjax.changepoint._exact.driver import Job, Rows, solve_rows
from bayesjax.changepoint._exact.partitions import ExactPartitions
from bayesjax.changepoint._mcmc.draws import Draws
from bayesjax.changepoint._mcmc.driver import Sampler, Settings
from bayesjax.changepoint._partitions import NoEvidenceError, PartitionPosterior, Solution
from bayesjax.changepoint._result.segments import describe_segments
from bayesjax.families import Family
from bayesjax.families._contract import ClosedFormFamily, Description, Series, names_where
from bayesjax.samplers import Diagnostics, diagnose

if TYPE_CHECKING:
    from bayesjax.changepoint._filter.driver import Filtered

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


def _filtered_given(job: Job, series: Series, shared: Any = None) -> "Filtered":
    from bayesjax.changepoint._filter.driver import run_filter  # short series start sooner without

    given = series._replace(shared=None if shared is None else cast(Array, np.asarray(shared)))
    return run_filter(cast(ClosedFormFamily, job.family), job.prior, given)


def _partitions_given(job: Job, series: Series, filtered: bool, shared: Any) -> PartitionPosterior:
    """The posterior with the shared parameters held."""
    if filtered:
        return _filtered_given(job, series, shared).configurations
    (finished,) = solve_rows(job, Rows.of(series._replace(shared=shared)))
    return ExactPartitions(jax.tree.map(lambda part: part[0], finished.detail))


def _average_filters(job: Job, series: Series) -> tuple[Solution, tuple[Nodes, Solution]]:
    family, size = cast(ClosedFormFamily, job.family), len(series.values)
    most = size // job.prior.min_size

    def engine(shared: Array) -> Solution:
        return filtered(tuple(shared.tolist()))

    @functools.lru_cache(4)  # a climb that has ended repeats itself
    def filtered(shared: tuple[float, ...]) -> Solution:
        partitions, counts, log_evidence, error, *_ = _filtered_given(job, series, shared)
        places, best = partitions.location_probs, partitions.best
        padded = (
            np.pad(places, (0, size - len(places))),
            np.pad(counts, (0, most + 1 - len(counts))),
        )
        best = np.pad(best, (0, most - len(best)), constant_values=-1)
        return Solution._make((*padded, log_evidence, best, error, 0, None))

    proposal = locate(family, series, engine, most, host_scan)[0]
    for count in family.efforts(size):
        solution, nodes, each = average(
            engine, proposal, count, jax.random.key(job.seed), host_scan
        )
        if solution.integration_error <= family.tolerance + each.integration_error.max():
            break
        proposal = solution.focus
    return jax.device_get((solution, (nodes, each)))


def _answer(
    job: Job, series: Series, level: float, solved: tuple[Solution, Any], filtered: bool
) -> Answer:
    (solution, detail), family, length = solved, job.family, int(series.length)
    if not np.isfinite(solution.log_evidence):
        raise NoEvidenceError
    partitions: PartitionPosterior
    if family.shared_size:
        engine, (nodes, each) = functools.partial(_partitions_given, job, series, filtered), detail
        partitions = AveragedPartitions(
            cast(ClosedFormFamily, family), series, job.prior, nodes, each, engine
        )
        changepoints = np.array(next(partitions.ranked(partitions.counts)).changepoints, np.int64)
    else:
        partitions = ExactPartitions(detail)
        changepoints = np.array(solution.changepoints[solution.changepoints > 0], np.int64)
    error = float(solution.integration_error)
    return Answer(
        changepoints,
        partitions.intervals(changepoints, level),
        np.asarray(solution.location_probs[:length]),
        np.asarray(solution.count_probs[: job.prior.most_changes(length) + 1]),
        float(solution.log_evidence),
        error,
        partitions,
        [rough_integration_message(family, error)] if error > family.tolerance else [],
        describe_segments(family, series, changepoints, job.seed),
    )


def by_recursion(job: Job, series: Series, level: float) -> Answer:
    padded = series.padded()
    (finished,) = solve_rows(job, Rows.of(padded))
    return _answer(job, padded, level, jax.tree.map(lambda part: part[0], finished[1:]), False)


def by_filter(job: Job, series: Series, level: float) -> Answer:
    from bayesjax.changepoint._filter.driver import padded_for_filter

    padded = padded_for_filter(series)
    if job.family.shared_size:
        solution, (_, each) = solved = _average_filters(job, padded)
        answer = _answer(job, padded, level, solved, True)
        # The filter's own errors are told as at the likeliest node, and not as the average's.
        likeliest = _filtered_given(job, padded, solution.focus.centre)
        rough = answer.error > job.family.tolerance + each.integration_error.max()
        return answer._replace(
            count_probs=np.trim_zeros(answer.count_probs, "b"),
            messages=likeliest.messages + answer.messages * int(rough),
            dropped_mass=likeliest.dropped_mass,
        )
    filtered = _filtered_given(job, padded)
    retained = filtered.configurations
    bounds, description = at_once(
        lambda: retained.intervals(retained.best, level),
        lambda: describe_segments(job.family, padded, retained.best, job.seed),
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


def by_sampler(
    job: Job, series: Series, names: list[str], level: float, settings: Settings
) -> Answer:
    sampler = Sampler(job, series, names, settings)
    draws = sampler.run()
    assert draws.states is not None
    if not np.isfinite(draws.states.log_likelihood).all():
        raise NoEvidenceError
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
        or describe_segments(job.family, series.padded(), changepoints, job.seed),
        draws=draws,
        diagnostics=diagnostics,
    )


def rough_integration_message(family: Family, error: float) -> str:
    return (
        f"Numerical integration reached an error of about {error:.1g} in the log evidence, not "
        f"{family.tolerance:g}, and probabilities may be off by as much; narrow the priors, "
        "use fewer parameters, or analyse the series in parts."
    )
