"""The entry point for one series of maxima, or one set of peaks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesjax._runtime.warnings import warn
from bayesjax.changepoint import ChangepointPosterior
from bayesjax.extremes._core.model import Model
from bayesjax.extremes._core.priors import resolve_prior
from bayesjax.extremes._data.record import Record, read_record, record_warnings
from bayesjax.extremes._result.fit import ExtremesFit
from bayesjax.extremes._result.return_levels import Forecaster
from bayesjax.extremes._sampling import Draws, Settings, check_settings, draw_posterior, model_of


def fit_extremes(
    data: Any,
    *,
    prior: Any = "weak",
    method: str = "auto",
    loc: str | Sequence[str] | None = None,
    scale: str | Sequence[str] | None = None,
    covariates: Any = None,
    minima: bool | None = None,
    per_year: float | None = None,
    draws: int | None = None,
    level: float = 0.95,
    seed: int = 0,
) -> ExtremesFit:
    """The GEV posterior of block maxima, or the GPD posterior of peaks over a threshold.

    Args:
        data: maxima as a list, array or Series, with NaN for a missing block; or `Peaks`.
        prior: "weak", which is free of units; "hierarchical", or a `Hierarchical` with other
            settings; or a dict of NumPyro distributions by parameter, with the rest left weak.
        method: "importance", "nuts" or "metropolis". "auto" is importance sampling, and falls
            back on NUTS if its effective sample size or its Pareto k is poor.
        loc, scale: the covariates that the location and the log of the scale are linear in.
            "time" is the years since the first label.
        covariates: a DataFrame, matched to the data by label, or a dict of columns.
        minima: the data are minima, and return levels are those of the lower tail.
        per_year: the blocks in a year. By default it follows from the dates, or else is 1.
        draws: how many in all, after warm-up. Each method has a default.
        level: the probability inside every credible interval.
        seed: the same seed gives the same fit.

    Raises:
        ValueError, TypeError: naming the value or option that cannot be used.

    >>> import bayesjax as bj
    >>> fit = bj.fit_extremes(bj.datasets.load("port_pirie"))
    >>> fit.return_level(100).round(1).loc[100].to_dict()
    {'median': 4.7, 'lower': 4.5, 'upper': 5.3, 'predictive': 4.8}
    """
    settings = check_settings(method, draws, level, seed)
    record = read_record(
        data, minima=minima, per_year=per_year, loc=loc, scale=scale, covariates=covariates
    )
    model = model_of(record, resolve_prior(prior, record.layout.names))
    warn(*record_warnings(record))  # at once, since a stray code can make the sampling long
    posterior = draw_posterior(model, settings)
    warn(*posterior.problems)
    return assemble(record, model, posterior, settings)


def assemble(
    record: Record,
    model: Model,
    draws: Draws,
    settings: Settings,
    changes: ChangepointPosterior | None = None,
) -> ExtremesFit:
    size = len(record.series)
    rate: float | np.ndarray = record.per_year
    if record.peaks is not None:
        # Peaks arrive as a Poisson process; this is its posterior under Jeffreys's prior.
        generator = np.random.default_rng(settings.seed)
        rate = generator.gamma(size + 0.5, 1 / record.peaks.years, len(draws.weights))
    log_evidence = draws.log_evidence
    if log_evidence is not None:
        log_evidence -= float(size * np.log(abs(model.units.unit)))
    return ExtremesFit(
        method=draws.method,
        ess=draws.ess,
        pareto_k=draws.pareto_k,
        diagnostics=draws.diagnostics,
        log_evidence=log_evidence if changes is None else changes.log_evidence,
        changes=changes,
        level=settings.level,
        warnings=(*record_warnings(record), *draws.problems),
        _model=model,
        _draws=draws,
        _forecaster=Forecaster(record, model.units, draws.theta, draws.weights, rate),
    )
