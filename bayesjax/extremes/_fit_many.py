"""The entry point for many series of maxima."""

import functools
from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._data.batch.read import read_batch
from bayesjax._runtime.compiling import SizedJit
from bayesjax._runtime.devices import on_cpu
from bayesjax._runtime.options import flag, one_of
from bayesjax._runtime.progress import progress
from bayesjax._runtime.threads import on_all_cores
from bayesjax._runtime.warnings import warn
from bayesjax.extremes._core.importance import ENOUGH_DRAWS, importance_sample
from bayesjax.extremes._core.model import PARAMETERS, Layout, build_model, in_user_units
from bayesjax.extremes._core.priors import Prior, resolve_prior
from bayesjax.extremes._data.maxima import ManyMaxima
from bayesjax.extremes._fit import assemble
from bayesjax.extremes._pure import QUICK_DRAWS, moments
from bayesjax.extremes._result.batch import ExtremesBatch
from bayesjax.extremes._result.fit import ExtremesFit, median_and_ends
from bayesjax.extremes._result.predictive import growth, variate
from bayesjax.extremes._result.return_levels import read_periods
from bayesjax.extremes._sampling import (
    DEFAULT_DRAWS,
    Draws,
    Settings,
    check_settings,
    draw_posterior,
    from_weighted,
    model_of,
)

# Draws in one call: a CPU wants short calls to share among cores, an accelerator long ones.
_CPU_CHUNK, _ACCELERATOR_CHUNK = 2**16, 2**22
_TRIES = 3
_DTYPES = ("float64", "float32")


@functools.partial(SizedJit, static_argnames=("draws", "dtype"))
def _fit_chunk(
    values: Array, rows: Array, stream: Array, sign: Array, prior: Prior, draws: int, dtype: str
) -> Any:
    key = jax.random.fold_in(jax.random.key(stream[0]), stream[1])

    def fit_one(series: tuple[Array, Array]) -> Any:
        model = build_model(series[0], jnp.zeros((0, values.shape[1])), sign, None, prior, Layout())
        found = importance_sample(model.for_speed(dtype), jax.random.fold_in(key, series[1]), draws)
        parameters = in_user_units(found.theta.astype(float), model.units, model.layout)
        return found._replace(free=found.free[:0]), parameters, moments(parameters, found.weights)

    if on_cpu():
        return jax.lax.map(fit_one, (values, rows))
    return jax.vmap(fit_one)((values, rows))


class _Run:
    """Fills the result's rows, first in compiled chunks and then one series at a time."""

    def __init__(
        self, batch: ManyMaxima, prior: Prior, settings: Settings, periods: np.ndarray, keep: bool
    ) -> None:
        self.batch, self.prior, self.settings, self.periods = batch, prior, settings, periods
        self.mean, self.sd = np.full((2, len(batch), 3), np.nan)
        self.ess, self.pareto_k = np.full((2, len(batch)), np.nan)
        self.levels = np.full((len(batch), len(periods), 3), np.nan)
        self.fits: list[ExtremesFit | None] | None = [None] * len(batch) if keep else None
        self.problems = dict(batch.problems)

    def _store_levels(self, row: int, parameters: np.ndarray, weights: np.ndarray) -> None:
        if len(self.periods):
            u = variate(1 / self.periods[:, None], self.batch.per_year[row])
            draws = parameters[0] + self.batch.sign * parameters[1] * growth(u, parameters[2])
            self.levels[row] = median_and_ends(draws, weights, self.settings.level)

    def _keep(self, row: int, draws: Draws) -> None:
        if self.fits is not None:
            record = self.batch.record(row)
            self.fits[row] = assemble(record, model_of(record, self.prior), draws, self.settings)

    def quickly(self, size: int, rows: np.ndarray, attempt: int, dtype: str) -> np.ndarray:
        """Fit rows of one padded size, and give back those whose draws fell short."""
        draws = self.settings.draws
        chunk = (_CPU_CHUNK if on_cpu() else _ACCELERATOR_CHUNK) // draws or 1
        stream = np.array([self.settings.seed, attempt], np.uint32)

        def work(start: int) -> np.ndarray:
            own = rows[start : start + chunk]
            padded = np.resize(own, chunk)
            arguments = self.batch.values(padded, size), padded, stream, self.batch.sign, self.prior
            with jax.enable_x64(True):
                results = _fit_chunk(*arguments, draws, dtype)
                found, parameters, (mean, sd) = jax.tree.map(
                    lambda part: np.asarray(part)[: len(own)], results
                )
            good = found.trusted() & (found.ess >= min(ENOUGH_DRAWS, 0.8 * draws))
            done = own[good]
            self.mean[done], self.sd[done] = mean[good], sd[good]
            self.ess[done], self.pareto_k[done] = found.ess[good], found.pareto_k[good]
            for at in np.flatnonzero(good) if len(self.periods) or self.fits else ():
                weights = found.weights[at].astype(float)
                self._store_levels(own[at], parameters[at], weights)
                if self.fits:
                    one = jax.tree.map(lambda part, at=at: part[at].astype(float), found)
                    self._keep(
                        own[at], from_weighted(one._replace(weights=weights / weights.sum()))
                    )
            return own[~good]

        return np.concatenate(list(on_all_cores(work, range(0, len(rows), chunk))))

    def carefully(self, row: int, settings: Settings) -> None:
        model = model_of(self.batch.record(row), self.prior)
        try:
            draws = draw_posterior(model, settings, row)
        except ValueError as error:
            self.problems[row] = str(error)
            return
        parameters = in_user_units(draws.theta, model.units, model.layout)
        self.mean[row], self.sd[row] = moments(parameters, draws.weights)
        self.ess[row] = draws.ess
        self.pareto_k[row] = np.nan if draws.pareto_k is None else draws.pareto_k
        self._store_levels(row, parameters, draws.weights)
        self._keep(row, draws)
        if draws.problems:
            self.problems[row] = " ".join(draws.problems)


def fit_extremes_many(
    series: Any,
    *,
    dim: Hashable | None = None,
    prior: Any = "weak",
    method: str = "auto",
    periods: Any = None,
    keep_fits: bool = False,
    minima: bool | None = None,
    per_year: float | None = None,
    draws: int | None = None,
    level: float = 0.95,
    dtype: Any = "float64",
    seed: int = 0,
) -> ExtremesBatch:
    """The GEV posterior of each of many series of maxima.

    A series whose ESS is under 1,000, or whose Pareto k is over 0.7, is tried again, and then
    fitted as by `fit_extremes`. A bad series gets `ok = False`, and the rest go on.

    Args:
        series: an array of shape (series, blocks); a DataFrame with a column a series; an xarray
            DataArray or Dataset; or, more slowly, a list or dict of series of any lengths and
            dates. NaN is a missing block.
        dim: the dimension of the blocks, as for `detect_many`.
        periods: return periods in years, for `return_levels`.
        keep_fits: also keep each series' whole fit, at 32 bytes a draw.
        draws: for each series; 1,280 by default, or the sampler's own default.
        dtype: "float64" or "float32", for the importance sampling that follows standardising.
        prior, method, minima, per_year, level, seed: as for `fit_extremes`.

    >>> maxima = np.random.default_rng(0).gumbel(10, 2, size=(30, 38))
    >>> fit_extremes_many(maxima).mean.mean(axis=0).round()[:2].tolist()
    [10.0, 2.0]
    """
    weighted = isinstance(method, str) and method in ("auto", "importance")
    settings = check_settings(
        method, QUICK_DRAWS if weighted and draws is None else draws, level, seed
    )
    dtype = one_of("dtype", dtype if isinstance(dtype, str) else np.dtype(dtype).name, _DTYPES)
    years = np.zeros(0) if periods is None else read_periods(periods)
    prior = resolve_prior(prior, PARAMETERS)
    given = read_batch(series, dim, for_one="fit_extremes")
    batch = ManyMaxima(given, minima, per_year)
    # These come first, since such series are the ones that take long to fit.
    warn(*given.warnings)
    doubted = np.flatnonzero(batch.doubtful).tolist()
    given.layout.report(doubted, "can be fitted, but look wrong", sorted(batch.warnings))
    run = _Run(batch, prior, settings, years, flag("keep_fits", keep_fits))
    thorough = max(settings.draws, DEFAULT_DRAWS[method]) if weighted else settings.draws
    for size, rows in batch.groups():
        for attempt in range(_TRIES * weighted):
            rows = run.quickly(size, rows, attempt, dtype) if len(rows) else rows
        with progress("Sampling", len(rows)) as advance:
            for row in rows.tolist():
                run.carefully(row, settings._replace(draws=thorough))
                advance(1)

    ok = np.ones(len(batch), bool)
    ok[list(run.problems)] = False
    verdict = "have ok=False; see .problems"
    given.layout.report(sorted(run.problems), verdict, sorted(run.problems.items()))
    return ExtremesBatch(
        mean=run.mean,
        sd=run.sd,
        ess=run.ess,
        pareto_k=run.pareto_k,
        ok=ok,
        problems=dict(sorted(run.problems.items())),
        return_levels=run.levels,
        fits=None if run.fits is None else tuple(run.fits),
        _layout=given.layout,
        _periods=years,
    )
