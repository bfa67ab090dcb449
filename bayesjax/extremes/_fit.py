"""The entry point for one series of maxima, or one set of peaks."""

from collections.abc import Sequence
from typing import Any

from bayesjax._runtime.warnings import warn
from bayesjax.changepoint import ChangepointPosterior
from bayesjax.extremes._core.model import Model
from bayesjax.extremes._core.priors import resolve_prior
from bayesjax.extremes._data.checks import is_degenerate, record_warnings
from bayesjax.extremes._data.imperfect import Historical
from bayesjax.extremes._data.read import read_record
from bayesjax.extremes._data.record import Record
from bayesjax.extremes._result.fit import ExtremesFit
from bayesjax.extremes._result.frequency import draw_frequency
from bayesjax.extremes._result.misfit import level_warnings
from bayesjax.extremes._result.return_levels import Forecaster
from bayesjax.extremes._sampling import Draws, Settings, check_settings, draw_posterior, model_of


def fit_extremes(
    data: Any,
    *,
    distribution: str = "gev",
    prior: Any = "weak",
    method: str = "auto",
    loc: str | Sequence[str] | None = None,
    scale: str | Sequence[str] | None = None,
    rate: str | Sequence[str] | None = None,
    fixed_dispersion: bool = False,
    covariates: Any = None,
    minima: bool | None = None,
    per_year: float | None = None,
    positive: bool = False,
    zeros: bool = False,
    resolution: float | None = None,
    ranges: Any = None,
    historical: Historical | Sequence[Historical] | None = None,
    draws: int | None = None,
    level: float = 0.95,
    seed: int = 0,
) -> ExtremesFit:
    """The GEV posterior of block maxima, or the GPD posterior of peaks over a threshold.

    The weak prior applies at the covariates' means. For one standard deviation of a covariate, it
    gives the location a slope that is Cauchy with a scale of three median absolute deviations, and
    the log scale and the log rate slopes that are N(0, 1). For peaks, the median excess stands for
    that deviation. The rate of peaks and the chance of zero have Jeffreys's priors.

    Importance sampling takes 20,000 draws, NUTS 40,000 in 4 chains, and Metropolis 32 chains of
    10,000 iterations, half of them warm-up.

    Args:
        data: maxima as a list, array or Series, with NaN for a missing block; or `Peaks`.
        distribution: "gev", or "gumbel" for a shape of 0, which for peaks is the exponential.
        prior: "weak", which is free of units; "hierarchical", or a `Hierarchical` with other
            settings; or a dict of NumPyro distributions by parameter, with the rest left weak.
            A `Delta` fixes the shape.
        method: "importance", "nuts" or "metropolis". "auto" is importance sampling, and falls
            back on NUTS if its effective sample size or its Pareto k is poor.
        loc, scale: the covariates that the location and the log of the scale are linear in.
            "time" is the years since the first label.
        rate: for peaks, those that the log of their rate is linear in.
        fixed_dispersion: the covariates multiply the location along with the scale, as suits rain.
        covariates: a DataFrame, matched to the data by label, or a dict of columns.
        minima: the data are minima, and return levels are those of the lower tail.
        per_year: the blocks in a year. By default it follows from the dates, or else is 1.
        positive: fit the logarithms, so that no level is negative, as suits low flows. The
            parameters and their priors are then those of the logarithms.
        zeros: give blocks of zero a probability of their own, and fit the others.
        resolution: the step that the values were rounded to.
        ranges: values that are known only to lie in a range: a dict of (lower, upper) by label,
            with None for an open end, or a DataFrame with those columns. Each replaces or adds to
            the data.
        historical: what is known of the years before the record; a list for several thresholds.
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
        data,
        minima=minima,
        per_year=per_year,
        loc=loc,
        scale=scale,
        rate=rate,
        fixed_dispersion=fixed_dispersion,
        covariates=covariates,
        positive=positive,
        zeros=zeros,
        resolution=resolution,
        ranges=ranges,
        historical=historical,
    )
    model = model_of(record, resolve_prior(prior, record.layout.names, distribution))
    warn(*(early := record_warnings(record)))  # at once, since a stray code can make sampling long
    if settings.method == "auto" and is_degenerate(record):
        settings = settings._replace(method="importance")
    fit = assemble(record, model, draw_posterior(model, settings), settings)
    warn(*fit.warnings[len(early) :])
    return fit


def assemble(
    record: Record,
    model: Model,
    draws: Draws,
    settings: Settings,
    changes: ChangepointPosterior | None = None,
) -> ExtremesFit:
    frequency = draw_frequency(record, len(draws.weights), settings.seed)
    # A posterior over changes is of the values as the model has them, but not standardised.
    log_evidence = draws.log_evidence if changes is None else changes.log_evidence
    if log_evidence is not None:
        unit = model.units.unit if changes is None else 1.0
        log_evidence += record.log_jacobian(unit) + float(frequency.log_evidence)
    forecaster = Forecaster(record, model.units, draws.theta, draws.weights, frequency)
    return ExtremesFit(
        method=draws.method,
        ess=draws.ess,
        pareto_k=draws.pareto_k,
        diagnostics=draws.diagnostics,
        log_evidence=log_evidence,
        changes=changes,
        level=settings.level,
        warnings=(
            *record_warnings(record),
            *draws.problems,
            *level_warnings(forecaster, settings.level),
        ),
        _model=model,
        _draws=draws,
        _forecaster=forecaster,
    )
