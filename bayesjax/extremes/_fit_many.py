"""The entry point for many series of maxima."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesjax._data.batch import grids
from bayesjax._data.batch.inputs import COVARIATES, split_inputs
from bayesjax._data.batch.read import Batch, read_batch
from bayesjax._data.containers import is_dataset, is_xarray
from bayesjax._data.times import as_times, is_dated
from bayesjax._runtime.options import flag, one_of, real_number
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._batch.maxima import ManyMaxima
from bayesjax.extremes._batch.on_dask import fit_on_dask
from bayesjax.extremes._batch.pooling import Population, shape_evidence
from bayesjax.extremes._batch.run import Plan, fit_rows
from bayesjax.extremes._block_maxima import block_maxima
from bayesjax.extremes._core.priors import Prior, fixed_shape, resolve_prior
from bayesjax.extremes._data.covariates import chosen_columns, read_layout
from bayesjax.extremes._data.years import TIME
from bayesjax.extremes._pure import QUICK_DRAWS
from bayesjax.extremes._result.batch import ExtremesBatch
from bayesjax.extremes._result.conditions import condition_table, read_conditions
from bayesjax.extremes._result.return_levels import read_periods
from bayesjax.extremes._sampling import check_settings

_DTYPES = ("float64", "float32")
_DOUBT = "can be fitted, but look wrong"


def _own_covariates(data: Any, names: Sequence[str]) -> tuple[Any, dict[str, Any] | None]:
    """Variables and coordinates of xarray data may serve as its covariates."""
    held = {*data.coords, *(data.data_vars if is_dataset(data) else ())} - {TIME}
    found = {name: data[name].reset_coords(drop=True) for name in names if name in held}
    return data.drop_vars(set(found) - set(data.dims)), found or None


def _as_maxima(data: Any, dim: Hashable | None, minima: bool) -> Any:
    """Yearly extremes, if xarray data have more than one value a month."""
    timed, along = grids.along_time(data, dim)
    if len(timed.sizes) < 2:
        return data
    time = grids.time_dimension(
        timed, along, list(timed.sizes)[1] if len(timed.sizes) == 2 else None
    )[0]
    dates = as_times(timed.get_index(time))
    if not is_dated(dates) or len(dates) < 1.5 * (12 * dates.year + dates.month).nunique():
        return data
    return block_maxima(timed, dim=time, minima=minima).rename({time: dim or time})


def _read_inputs(batch: Batch, covariates: Any, names: tuple[str, ...]) -> dict[str, Any]:
    table = split_inputs(batch, covariates=covariates).get(COVARIATES)
    table = table if isinstance(table, Batch) else chosen_columns(table, names)
    return {COVARIATES: table} if table else {}


def _check_pool(pool: Any, prior: Prior) -> None:
    one_of("pool", pool, ["shape"])
    if not isinstance(prior, dict) or "shape" in prior:
        raise ValueError("pool='shape' learns the shape's prior, so do not fix it or give one.")


def fit_extremes_many(
    series: Any,
    *,
    dim: Hashable | None = None,
    distribution: str = "gev",
    pool: str | None = None,
    prior: Any = "weak",
    method: str = "auto",
    loc: str | Sequence[str] | None = None,
    scale: str | Sequence[str] | None = None,
    fixed_dispersion: bool = False,
    covariates: Any = None,
    periods: Any = None,
    at: Any = None,
    keep_fits: bool = False,
    minima: bool | None = None,
    per_year: float | None = None,
    positive: bool = False,
    zeros: bool = False,
    resolution: float | None = None,
    draws: int | None = None,
    level: float = 0.95,
    dtype: Any = "float64",
    seed: int = 0,
) -> ExtremesBatch:
    """The GEV posterior of each of many series of maxima.

    A series whose ESS is under 1,000, or whose Pareto k is over 0.7, is tried again, and then
    fitted as by `fit_extremes`. A bad series gets `ok = False`, and the rest go on.

    Pooling needs all the maxima at once, so it loads those that Dask holds.

    Args:
        series: an array of shape (series, blocks); a DataFrame with a column a series; an xarray
            DataArray or Dataset; or, more slowly, a list or dict of series of any lengths and
            dates. NaN is a missing block. xarray data with several values a month are first cut
            into years, and those that Dask holds are fitted on Dask, a chunk at a time.
        dim: the dimension of the blocks, as for `detect_many`.
        pool: "shape" takes the shapes to come from one normal population, and learns it.
        covariates: shared by the series, or one for each, as for `detect_many`. By default, the
            variables or coordinates of xarray data that `loc` and `scale` name.
        periods, at: for `return_levels`, as for a fit's `return_level`.
        keep_fits: also keep each series' whole fit, at 32 bytes a draw.
        draws: for each series; by default 1,280, and 640 more for each slope and for pooling; or
            the sampler's own default.
        dtype: "float64" or "float32", for the importance sampling that follows standardising.
        distribution, prior, method, loc, scale, fixed_dispersion: as for `fit_extremes`.
        minima, per_year, positive, zeros, resolution, level, seed: as for `fit_extremes`.

    >>> maxima = np.random.default_rng(0).gumbel(10, 2, size=(30, 38))
    >>> fit_extremes_many(maxima).mean.mean(axis=0).round()[:2].tolist()
    [10.0, 2.0]
    """
    dtype = one_of("dtype", dtype if isinstance(dtype, str) else np.dtype(dtype).name, _DTYPES)
    years = np.zeros(0) if periods is None else read_periods(periods)
    layout = read_layout(False, loc, scale, fixed_dispersion)
    prior, names = resolve_prior(prior, layout.names, distribution), layout.loc + layout.scale
    layout = layout._replace(fixed_shape=fixed_shape(prior) is not None)
    if pool is not None:
        _check_pool(pool, prior)
    if draws is None and isinstance(method, str) and method in ("auto", "importance"):
        draws = QUICK_DRAWS + QUICK_DRAWS // 2 * (len(names) + (pool is not None))
    settings = check_settings(method, draws, level, seed)
    options: dict[str, Any] = {
        "minima": None if minima is None else flag("minima", minima),
        "positive": flag("positive", positive),
        "zeros": flag("zeros", zeros),
        "loc": layout.loc,
        "scale": layout.scale,
        "fixed_dispersion": layout.fixed_dispersion,
    }
    for name, number in {"per_year": per_year, "resolution": resolution}.items():
        options[name] = None if number is None else real_number(name, number, positive=True)
    if at is not None and not len(years):
        raise ValueError("at sets the conditions of the return levels; give periods as well.")
    stated = (
        read_conditions(at, list(dict.fromkeys(names)), None, optional=[TIME]) if len(years) else {}
    )
    conditions, keep_fits = condition_table(stated), flag("keep_fits", keep_fits)
    plan = Plan(layout, options, prior, settings, years, conditions, keep_fits, dtype)

    if is_xarray(series) and covariates is None:
        series, covariates = _own_covariates(series, names)
    if is_xarray(series) and per_year is None:
        series = _as_maxima(series, dim, bool(minima))
    given = read_batch(series, dim, for_one="fit_extremes", lazy=True)
    if pool is not None and hasattr(given.values, "dask"):
        given = replace(given, values=given.values.compute())
    inputs, population = _read_inputs(given, covariates, names), None
    warn(*given.warnings)
    if hasattr(given.values, "dask"):
        results = fit_on_dask(given, inputs, plan)
    else:
        batch = ManyMaxima(given, layout, options, inputs)
        # These come first, since such series are the ones that take long to fit.
        given.layout.report(np.flatnonzero(batch.doubtful).tolist(), _DOUBT, sorted(batch.warnings))
        if pool is not None:
            population = Population(shape_evidence(batch, prior, settings.seed, dtype))
        results = fit_rows(batch, plan, population)

    problems, ok = dict(sorted(results.problems.items())), np.ones(len(given), bool)
    ok[list(problems)] = False
    given.layout.report(np.flatnonzero(results.doubtful).tolist(), _DOUBT, sorted(results.warnings))
    given.layout.report(list(problems), "have ok=False; see .problems", problems.items())
    return ExtremesBatch(
        parameters=tuple(plan.names),
        mean=results.mean,
        sd=results.sd,
        ess=results.ess,
        pareto_k=results.pareto_k,
        ok=ok,
        problems=problems,
        return_levels=results.levels if len(conditions) > 1 else results.levels[:, 0],
        fits=tuple(results.fits) if keep_fits else None,
        population=None if population is None else population.summary(settings.level),
        _layout=given.layout,
        _periods=years,
        _conditions=conditions,
        _logarithmic=options["positive"],
    )
