"""What each engine finds for one series, in one form."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesjax._math.shapes import AnyArray, Tree
from bayesjax._runtime.options import one_of
from bayesjax.changepoint._averaging.modes import Averaged, average_modes
from bayesjax.changepoint._averaging.partitions import AveragedPartitions
from bayesjax.changepoint._exact.driver import (
    Job,
    require_feasible,
)
from bayesjax.changepoint._exact.partitions import ExactPartitions
from bayesjax.changepoint._mcmc.draws import Draws
from bayesjax.changepoint._mcmc.driver import Sampler, Settings
from bayesjax.changepoint._one_series import solve_alone, solve_table, trimmed
from bayesjax.changepoint._partitions import (
    NoEvidenceError,
    PartitionPosterior,
    Solution,
    SolvedPartitions,
)
from bayesjax.changepoint._prior import PartitionPrior
from bayesjax.changepoint._result.segments import Describer, describe_segments
from bayesjax.families import Family
from bayesjax.families._contract import (
    Description,
    LearningFamily,
    Modes,
    Series,
    as_closed_form,
    names_where,
    resolve_family,
    with_engine,
)
from bayesjax.samplers import Diagnostics, diagnose

_METHODS = ("auto", "exact", "filter", "metropolis", "nuts", "gibbs")
_LONGEST_AT_EVERY_NODE = 384  # points, of which a whole table is filled


class Answer(NamedTuple):
    changepoints: np.ndarray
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
    modes: tuple[Modes, int] | None = None  # and which of them describes the best configuration


def choose_family(family: str | Family | None, method: str = "auto", **settings: Any) -> Family:
    """With none named: "auto", unless a method is. The samplers take a stand-in for "auto"."""
    found = resolve_family(
        ("auto" if method == "auto" else "trend") if family is None else family, **settings
    )
    return with_engine(found, method) if method in _METHODS[3:] else found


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


def choose_method(asked: str, family: Family, prior: PartitionPrior, shape: tuple[int, ...]) -> str:
    """The method to use, once it is known to take a series of this shape."""
    method, length = resolve_method(asked, family), shape[0]
    prior.require_room(length)
    longest = _LONGEST_AT_EVERY_NODE if family.shared_size else family.max_points[0]
    if prior.most_changes(length) <= 1:
        # An average repeats the engine's work, so the filter's slower start repays itself sooner.
        averages = family.shared_size or isinstance(family, LearningFamily)
        longest = family.max_points[1] // (5 if averages else 1)
    too_long = length > longest
    if method == "filter" or (asked == "auto" and too_long and "filter" in family.engines):
        as_closed_form(family).require_filterable(shape)
        return "filter"
    require_feasible(family, prior, shape)
    return method


def _exact_given(job: Job, series: Series, shared: AnyArray) -> PartitionPosterior:
    return ExactPartitions(solve_table(job, series.given(shared))[1])


def _filtered_given(job: Job, series: Series, shared: AnyArray) -> PartitionPosterior:
    from bayesjax.changepoint._filter.driver import run_filter

    return run_filter(as_closed_form(job.family), job.prior, series.given(shared)).configurations


def _averaged(
    job: Job, padded: Series, solved: tuple[Solution, Tree], given: Callable
) -> tuple[Solution, PartitionPosterior]:
    """`given` runs the engine again, with the shared parameters held."""
    (solution, (nodes, each)), engine = solved, functools.partial(given, job, padded)
    if not np.isfinite(solution.log_evidence):
        raise NoEvidenceError
    family = as_closed_form(job.family)
    partitions = AveragedPartitions(family, padded, job.prior, nodes, each, engine)
    best: Any = np.array(next(partitions.ranked(partitions.counts)).changepoints, np.int64)
    return trimmed(solution, job.prior, int(padded.length))._replace(changepoints=best), partitions


def _answer(job: Job, padded: Series, solution: Solution, partitions: PartitionPosterior) -> Answer:
    if not np.isfinite(solution.log_evidence):
        raise NoEvidenceError
    changepoints = np.array(solution.changepoints[solution.changepoints > 0], np.int64)
    family, error = job.family, float(solution.integration_error)
    messages = [rough_integration_message(family, error)] if error > family.tolerance else []
    description = describe_segments(family, padded, changepoints, job.seed)
    return _assemble(changepoints, solution, partitions, messages, description)


def _assemble(
    changepoints: np.ndarray,
    solution: Solution,
    partitions: PartitionPosterior,
    messages: list[str],
    description: Description,
) -> Answer:
    return Answer(
        changepoints,
        np.asarray(solution.location_probs),
        np.asarray(solution.count_probs),
        float(solution.log_evidence),
        float(solution.integration_error),
        partitions,
        messages,
        description,
    )


def by_recursion(job: Job, series: Series) -> Answer:
    padded = series.padded()
    if not job.family.shared_size:
        return _answer(job, padded, *solve_alone(job, series))
    return _answer(job, padded, *_averaged(job, padded, solve_table(job, padded), _exact_given))


def by_filter(job: Job, series: Series) -> Answer:
    # Short series start sooner without these.
    from bayesjax.changepoint._filter.averaged import average_filters
    from bayesjax.changepoint._filter.driver import padded_for_filter, run_filter

    family, padded = as_closed_form(job.family), padded_for_filter(series)
    if family.shared_size:
        solution, (_, each) = solved = average_filters(family, job.prior, padded, job.seed)
        answer = _answer(job, padded, *_averaged(job, padded, solved, _filtered_given))
        # The filter's own errors are told as at the likeliest node, and not as the average's.
        likeliest = run_filter(family, job.prior, padded.given(solution.focus.centre))
        rough = answer.error > family.tolerance + each.integration_error.max()
        return answer._replace(
            count_probs=np.trim_zeros(answer.count_probs, "b"),
            messages=likeliest.messages + answer.messages * int(rough),
            dropped_mass=likeliest.dropped_mass,
        )
    filtered = run_filter(family, job.prior, padded)
    retained = filtered.configurations
    return Answer(
        retained.best.copy(),
        retained.location_probs,
        filtered.count_probs,
        filtered.log_evidence,
        filtered.error,
        retained,
        filtered.messages,
        describe_segments(family, padded, retained.best, job.seed),
        filtered.dropped_mass,
    )


def solve_at_modes(job: Job, series: Series, method: str) -> tuple[Averaged, list[str], float]:
    """Also the filter's messages, and the most mass that it dropped."""
    family = job.family
    assert isinstance(family, LearningFamily)
    filters: list[Any] = []

    def by_pruning(given: Series) -> tuple[Solution, SolvedPartitions]:
        from bayesjax.changepoint._filter.driver import padded_for_filter, run_filter

        filters.append(found := run_filter(family, job.prior, padded_for_filter(given)))
        kept = found.configurations
        numbers = found.count_probs, found.log_evidence, kept.best, found.error
        return Solution._make((kept.location_probs, *numbers, 0, None)), kept

    averaged = average_modes(
        family,
        series,
        job.prior,
        by_pruning if method == "filter" else functools.partial(solve_alone, job),
    )
    messages = list(dict.fromkeys(text for found in filters for text in found.messages))[:1]
    return averaged, messages, max((found.dropped_mass for found in filters), default=0.0)


def by_modes(job: Job, series: Series, level: float, method: str) -> Answer:
    (solution, partitions, modes, chosen), messages, dropped = solve_at_modes(job, series, method)
    changepoints = np.array(solution.changepoints)
    description = Describer(job.family, series, job.seed, level, modes.at(chosen))(changepoints)
    answer = _assemble(changepoints, solution, partitions, messages, description)
    return answer._replace(dropped_mass=dropped, modes=(modes, chosen))


def by_sampler(job: Job, series: Series, names: list[str], settings: Settings) -> Answer:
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
