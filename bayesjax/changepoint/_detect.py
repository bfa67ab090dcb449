"""The entry point for one series."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from bayesjax._data.series import LabelledSeries
from bayesjax._data.times import as_times, is_dated
from bayesjax._math.shapes import Tree
from bayesjax._runtime.devices import latency_bound
from bayesjax._runtime.nans import allowing_nans
from bayesjax._runtime.options import probability, random_seed
from bayesjax._runtime.progress import progress
from bayesjax._runtime.warnings import warn
from bayesjax.changepoint._engines import (
    Answer,
    by_filter,
    by_modes,
    by_recursion,
    by_sampler,
    choose_family,
    choose_method,
    resolve_method,
)
from bayesjax.changepoint._exact.driver import Job, working_shape
from bayesjax.changepoint._input import as_series, check_values, explain_failure, read_series
from bayesjax.changepoint._mcmc.driver import sampler_settings
from bayesjax.changepoint._partitions import NoEvidenceError
from bayesjax.changepoint._prior import Hazard, partition_prior
from bayesjax.changepoint._result.posterior import ChangepointPosterior
from bayesjax.changepoint._result.segments import Describer, summarise_segments
from bayesjax.families import Family
from bayesjax.families._contract import Labels, Learned, LearningFamily


@allowing_nans
def detect(
    y: Any,
    family: str | Family | None = None,
    *,
    changes: int | range | Hazard | None = None,
    min_size: int | None = None,
    times: Any = None,
    covariates: Any = None,
    trials: Any = None,
    exposure: Any = None,
    period: Any = None,
    level: float = 0.95,
    method: str = "auto",
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int = 0,
) -> ChangepointPosterior:
    """The posterior over the number and the places of changes in one series.

    A change point c means that y[:c] and y[c:] are different segments.

    Args:
        y: a list, array, Series or DataFrame, one row a time. NaN is a missing value.
        family: the model of one segment: a name, or an object from `bayesjax.families`. By
            default "auto", which learns the noise, its memory, slopes, seasons and outliers; or
            "trend" if a `method` is given.
        changes: a count, or a range of equally likely counts. By default any count is allowed,
            each half as likely as the one before. Given the count, placements are equally likely.
            A `Hazard` gives each place fixed odds.
        min_size: the fewest positions in a segment; each family has a default.
        times: labels for the points, in place of the index of `y`.
        covariates: for the regression family: a table with a row a point, matched by label.
        trials: for the binomial family: one number, or one a point; 1 by default.
        exposure: for the families of counts, in the same way: the time or population behind each.
        period: for the auto and regression families: a season's length, in steps of the series.
        level: the probability inside every interval.
        method: "exact"; "filter", in linear time, for the closed-form families; or a sampler of
            the same posterior: "metropolis", "nuts" or "gibbs". "auto" is exact wherever the
            family and the length allow, and filters longer series.
        chains, warmup, draws: for a sampler: by default 4 chains, each of 1,000 warm-up steps and
            5,000 draws (2,500 for NUTS).
        seed: for a sampler, and for the nodes of families that are integrated numerically.

    Raises:
        ValueError, TypeError: naming the value or option that cannot be used.

    >>> import bayesjax as bj
    >>> bj.detect(bj.datasets.load("nile")).labels.tolist()
    [1899]
    """
    family = choose_family(family, method, period=period)
    prior = partition_prior(changes, min_size, family)
    level, seed = probability("level", level), random_seed(seed)
    sampling = sampler_settings(resolve_method(method, family), chains, warmup, draws)
    series = read_series(y, family, times, covariates=covariates, trials=trials, exposure=exposure)
    method = choose_method(method, family, prior, working_shape(series.values.shape, series.inputs))
    check_values(series, family)
    warn(*series.warnings)

    job = Job(family, prior, "float64", seed)
    # Only numerical integration gives one series enough parallel work for an accelerator.
    stepwise = method != "exact" or "filter" in family.engines
    with jax.enable_x64(True), latency_bound(stepwise), progress("Detecting changes"):
        try:
            if sampling is not None:
                answer = by_sampler(job, as_series(series), series.names, sampling)
            elif isinstance(family, LearningFamily):
                answer = by_modes(job, as_series(series), level, method)
            else:
                engine = by_filter if method == "filter" else by_recursion
                answer = engine(job, as_series(series))
        except NoEvidenceError:
            raise ValueError(explain_failure(series, family)) from None
    changepoints = answer.changepoints
    series = series._replace(values=series.values.copy())
    summary = summarise_segments(family, series, changepoints, answer.description, level)
    learned, settings = _learned(family, series, answer)
    messages = [*answer.messages, *family.misfit(summary.fits), *learned.warnings]
    if not np.logical_or.reduceat(series.observed, np.append(0, changepoints)).all():
        messages.append(
            "A segment of the best configuration holds only missing values, so its place and "
            "parameters come from the prior; allow fewer changes, or drop the gap."
        )
    warn(*messages)

    return ChangepointPosterior(
        changepoints=changepoints,
        labels=series.index[changepoints],
        location_probs=answer.location_probs,
        count_probs=answer.count_probs,
        log_evidence=answer.log_evidence,
        integration_error=answer.error,
        dropped_mass=answer.dropped_mass,
        intervals=lambda: _intervals(answer, series.index, level),
        segments=summary.table,
        family=family,
        method=method,
        diagnostics=answer.diagnostics,
        level=level,
        warnings=(*series.warnings, *messages),
        notes=lambda: (*family.remarks(summary.fits), *learned.notes),
        model=learned.model,
        outliers=learned.outliers,
        _phrases=tuple(learned.phrases),
        _series=series,
        _describer=Describer(family, as_series(series), seed, level, settings),
        _steps=answer.description.steps,
        _curve=summary.curve,
        _configurations=answer.configurations,
        _prior=prior,
        _draws=answer.draws,
    )


def _learned(family: Family, series: LabelledSeries, answer: Answer) -> tuple[Learned, Tree]:
    """What the family has learned, and its settings for describing a configuration."""
    if answer.modes is None or not isinstance(family, LearningFamily):
        return Learned({}, np.zeros(0, np.int64), [], [], []), None
    (modes, chosen), labels = answer.modes, Labels(series.names, is_dated(as_times(series.index)))
    with np.errstate(all="ignore"):
        learned = family.report(as_series(series), modes, chosen, answer.changepoints, labels)
    return learned, modes.at(chosen)


@allowing_nans
def _intervals(answer: Answer, index: pd.Index, level: float) -> pd.DataFrame:
    changepoints = answer.changepoints
    with jax.enable_x64(True), latency_bound():
        lower, upper = answer.configurations.intervals(changepoints, level)
    columns = {
        "changepoint": changepoints,
        "lower": lower,
        "upper": upper,
        "label": index[changepoints],
        "lower_label": index[lower],
        "upper_label": index[upper],
        "probability": answer.location_probs[changepoints],
    }
    return pd.DataFrame(columns, pd.RangeIndex(len(changepoints), name="change"))
