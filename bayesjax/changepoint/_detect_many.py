"""The entry point for a batch of series."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np

from bayesjax._data.batch.read import read_batch
from bayesjax._runtime.devices import latency_bound
from bayesjax._runtime.nans import allowing_nans
from bayesjax._runtime.options import one_of, random_seed
from bayesjax._runtime.threads import on_all_devices
from bayesjax._runtime.warnings import warn
from bayesjax.changepoint._engines import (
    choose_method,
    rough_integration_message,
    solve_at_modes,
)
from bayesjax.changepoint._exact.driver import Finished, Job, Rows, solve_rows, ties, working_shape
from bayesjax.changepoint._exact.solve import is_valid
from bayesjax.changepoint._groups import ListedSeries, StackedSeries, read_groups
from bayesjax.changepoint._input import check_values, explain_failure
from bayesjax.changepoint._one_series import solve_alone, suits_tiles
from bayesjax.changepoint._partitions import NoEvidenceError, Solution
from bayesjax.changepoint._prior import Hazard, partition_prior
from bayesjax.changepoint._result.batch import ChangepointBatch
from bayesjax.families import Family
from bayesjax.families._contract import LearningFamily, Series, resolve_family


@allowing_nans
def detect_many(
    series: Any,
    family: str | Family = "auto",
    *,
    changes: int | range | Hazard | None = None,
    min_size: int | None = None,
    dim: Hashable | None = None,
    times: Any = None,
    covariates: Any = None,
    trials: Any = None,
    exposure: Any = None,
    period: Any = None,
    dtype: Any = "float64",
    seed: int = 0,
) -> ChangepointBatch:
    """The posterior of `detect` for each of many series, in memory that does not grow with them.

    A bad series does not stop the rest: it gets `ok = False` and an entry in `problems`.

    Lazy xarray data are loaded whole. A DataArray's dimension of columns is called `variable`,
    `column`, `feature`, `channel` or `component`, or else comes last. The rounding of float32 is
    not part of `integration_error`.

    Args:
        series: an array of shape (series, points) or (series, points, columns); a DataFrame with
            a column a series; an xarray DataArray or Dataset; or, more slowly, a list or dict of
            series of any lengths and dates.
        dim: the dimension of time in xarray data; by default the one called "time", or the only
            one that holds dates or years. For a DataFrame, "index", "columns" or the name of the
            column of times.
        times: time stamps that all the series share, in place of their own indexes.
        covariates, trials, exposure: as for `detect`, and then shared by all the series; or one
            for each series, in a container like theirs, matched by name and by time.
        dtype: "float64" or "float32", for the work that follows centring and scaling.
        family, changes, min_size, period, seed: as for `detect`.

    >>> counts = [[0, 1, 0, 9, 8, 9], [7, 8, 0, 1, 0]]
    >>> batch = detect_many(counts, "poisson", changes=1)
    >>> batch.changepoints.tolist()
    [[3], [2]]
    >>> batch
    Changes in 2 series, 2 of them ok
    Likeliest number of changes: 1 in 2 series
    """
    family = resolve_family(family, period=period)
    prior = partition_prior(changes, min_size, family)
    name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    job = Job(family, prior, one_of("dtype", name, ["float64", "float32"]), random_seed(seed))
    # By default each cell and each variable of a grid is a series, and none is taken for a column.
    columns = "one" if isinstance(family, LearningFamily) else family.columns
    given = read_batch(series, dim, for_one="detect", columns=columns)
    batch = read_groups(given, job, times, covariates=covariates, trials=trials, exposure=exposure)

    total, longest = len(given), batch.longest
    doubtful = np.zeros(total, bool)
    most = max(prior.most_changes(longest), 0)
    fixed = prior.counts[0] if prior.counts is not None and len(prior.counts) == 1 else None
    location_probs = np.zeros((total, longest), job.dtype)
    count_probs = np.zeros((total, 1), job.dtype)
    log_evidence, errors = np.full(total, np.nan), np.full(total, np.nan)
    changepoints = np.empty(total, object) if fixed is None else np.full((total, fixed), -1)
    if fixed is None:
        changepoints.fill(np.array([], dtype=np.int64))

    for positions, rows, suspect in batch.groups():
        doubtful[positions] = suspect
        for finished, solution, _ in _solve_group(job, rows):
            at = positions[finished]
            places, counts = (
                solution.location_probs[:, :longest],
                solution.count_probs[:, : most + 1],
            )
            if (extra := counts.shape[1] - count_probs.shape[1]) > 0:
                count_probs = np.pad(count_probs, ((0, 0), (0, extra)))
            location_probs[at, : places.shape[1]] = places
            count_probs[at, : counts.shape[1]] = counts
            log_evidence[at], errors[at] = solution.log_evidence, solution.integration_error
            best = np.asarray(solution.changepoints, dtype=np.int64)
            if fixed is None:
                for position, row in zip(at, best, strict=True):
                    changepoints[position] = row[row > 0]
            else:
                changepoints[at] = best[:, :fixed]

    ok = np.isfinite(log_evidence)
    location_probs[~ok] = count_probs[~ok] = log_evidence[~ok] = np.nan
    problems = {int(at): _problem(batch, int(at), family) for at in np.flatnonzero(~ok)}
    verdict = "could not be analysed and have ok=False; see .problems"
    given.layout.report(list(problems), verdict, problems.items())
    doubted = np.flatnonzero(doubtful & ok).tolist()
    verdict = "were analysed, but look wrong"
    given.layout.report(doubted, verdict, batch.warnings(doubted))
    if (rough := errors > family.tolerance).any():
        message = rough_integration_message(family, errors[rough].max())
        warn(f"In {rough.sum():,} of {total:,} series (see .integration_error): {message}")
    return ChangepointBatch(
        location_probs=location_probs,
        count_probs=count_probs,
        log_evidence=log_evidence,
        changepoints=changepoints,
        integration_error=errors,
        ok=ok,
        problems=problems,
        _layout=given.layout,
        _labels=batch.labels,
    )


def _solve_group(job: Job, rows: Rows) -> Iterator[Finished]:
    if isinstance(job.family, LearningFamily):
        with latency_bound():
            yield from _one_by_one(job, rows, _at_modes)
    elif suits_tiles(job, int(rows.lengths.min())):
        yield from _one_by_one(job, rows, lambda job, series: solve_alone(job, series)[0])
    else:
        yield from solve_rows(job, rows)


def _at_modes(job: Job, series: Series) -> Solution:
    shape = working_shape(series.values.shape, series.inputs)
    method = choose_method("auto", job.family, job.prior, shape)
    return solve_at_modes(job, series, method)[0].solution


def _one_by_one(
    job: Job, rows: Rows, solve: Callable[[Job, Series], Solution]
) -> Iterator[Finished]:
    """As `detect` does. Those that cannot be analysed are passed over."""

    def work(row: int) -> Finished | None:
        values, times, length, inputs, *_ = rows.take(row)
        values, times, inputs = jax.tree.map(lambda part: part[:length], (values, times, inputs))
        series = Series.of(values, times, inputs, ties(times))
        with jax.enable_x64(True), np.errstate(invalid="ignore"):
            if not is_valid(job.family, series):
                return None
            try:
                solution = solve(job, series)
            except NoEvidenceError:
                return None
        return Finished(np.array([row]), jax.tree.map(lambda x: np.array([x]), solution), None)

    return filter(None, on_all_devices(work, range(len(rows.values))))


def _problem(batch: ListedSeries | StackedSeries, position: int, family: Family) -> str:
    try:
        series = batch.series(position)
        check_values(series, family)
    except (TypeError, ValueError) as error:
        return str(error)
    with jax.enable_x64(True):
        return explain_failure(series, family)
