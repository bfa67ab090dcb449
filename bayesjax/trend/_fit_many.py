"""The entry point for many series."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.batch.read import Batch, in_groups, read_batch
from bayesjax._runtime.threads import on_all_devices
from bayesjax._runtime.warnings import warn
from bayesjax.trend._basis import read_basis
from bayesjax.trend._observations import Observations, read_observations
from bayesjax.trend._posterior import Analysis, analyse
from bayesjax.trend._result.batch import GROUP, WORTH_OPTIMISING, TrendBatch
from bayesjax.trend._settings import AUTO, LOCAL, Settings, read_settings
from bayesjax.trend._shared_work import SharedWork
from bayesjax.trend._structural_engine import shared_engines


def _rectangle(batch: Batch, times: Any, regressors: Any) -> Observations | None:
    """The times and regressors that all the series share, if they can be read once."""
    if batch.shape is None or len(batch.shape) != 1:
        return None
    positions = np.arange(batch.shape[0], dtype=float)
    try:
        given = positions if batch.index is None else pd.Series(positions, batch.index)
        return read_observations(given, times, regressors)
    except ValueError:  # perhaps only where some series have no value
        return None


def _by_gaps(batch: Batch) -> list[int]:
    """An order that brings together the series that are likely to have the same times."""
    if batch.shape is None or len(batch.shape) != 1:
        keys: list[Any] = [getattr(batch[row], "shape", ()) for row in range(len(batch))]
    else:
        groups = in_groups(range(len(batch)), batch.shape[0])
        keys = [gaps.tobytes() for rows in groups for gaps in np.isnan(batch.take(rows))]
    return sorted(range(len(batch)), key=keys.__getitem__)


def fit_trend_many(
    data: Any,
    *,
    dim: Hashable | None = None,
    times: Any = None,
    time_unit: str | None = None,
    start: Any = AUTO,
    degree: int | None = 1,
    period: Any = None,
    harmonics: int = 1,
    basis: Any = None,
    regressors: Any = None,
    prior_ranges: Any = None,
    prior_mean: Any = None,
    prior_cov: Any = None,
    noise_variance: float | str | None = None,
    noise_df: float | None = None,
    positive: bool = False,
    clock: str = LOCAL,
) -> TrendBatch:
    """`fit_trend` for each of many series, here with start="auto" by default.

    Series with the same times share most of the work. One that cannot be fitted gets `ok = False`
    and the rest go on. The other options are those of `fit_trend`, and hold for every series.

    From 400 series on the programs are optimised, which makes the first call for a shape much
    longer.

    Args:
        data: a DataFrame with a column a series, a dict or list of series, an array with a row a
            series, or xarray data.
        dim: the dimension of time, for xarray data or a DataFrame.

    Raises:
        ValueError, TypeError: if an option cannot be used, or no series can.
    """
    batch = read_batch(data, dim, for_one="fit_trend")
    priors = (prior_ranges, prior_mean, prior_cov, noise_variance, noise_df)
    terms = read_basis(degree, period, harmonics, basis)
    options = Settings(terms, time_unit, start, *priors, positive, clock)
    shared, names = _rectangle(batch, times, regressors), batch.layout.to_frame({}).index
    work = SharedWork(shared_engines(many=len(batch) >= WORTH_OPTIMISING))

    def observations(row: int) -> Observations:
        name = str(names[row])
        if shared is not None and not np.isinf(values := batch.take(np.array([row]))[0]).any():
            order = shared.values.to_numpy().astype(int)
            return shared._replace(values=pd.Series(values[order], shared.labels, name=name))
        read = read_observations(batch[row], times, regressors)
        return read._replace(values=read.values.rename(name))

    def fit(row: int) -> Analysis | Exception:
        try:
            read = observations(row)
            return analyse(read, read_settings(options, read.labels), work)
        except (TypeError, ValueError) as error:
            return error

    order = _by_gaps(batch)
    groups = [order[:1], *(order[at : at + GROUP] for at in range(1, len(order), GROUP))]
    done = on_all_devices(lambda group: [fit(row) for row in group], groups)
    results = sorted(zip(order, (result for group in done for result in group), strict=True))
    analyses = {row: result for row, result in results if isinstance(result, Analysis)}
    if not analyses:
        raise results[0][1]  # type: ignore[misc]
    problems = {row: str(result) for row, result in results if row not in analyses}
    warn(*batch.warnings)
    batch.layout.report(list(problems), "could not be fitted", problems.items())
    found = [(row, text) for row, analysis in analyses.items() for text in analysis.warnings]
    batch.layout.report(list(dict(found)), "have a warning", found)
    ok = np.isin(np.arange(len(batch)), list(analyses))
    return TrendBatch(ok=ok, problems=problems, _layout=batch.layout, _analyses=analyses)
