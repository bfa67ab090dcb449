"""`bayesjax extremes`."""

import argparse
import dataclasses
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from bayesjax._runtime.warnings import warn
from bayesjax.cli import _shared
from bayesjax.cli._extremes_flags import BLOCK_OPTIONS, add_flags, conditions, refuse
from bayesjax.cli._extremes_many import fit_or_join, run_many

if TYPE_CHECKING:
    import pandas as pd

    from bayesjax.extremes import ExtremesFit

# Undated values beyond this many are more likely daily ones than yearly maxima.
_MOST_YEARS = 1000
_OF_PEAKS = ("threshold", "quantile", "events")
_CENSORED = ("historical", "range", "lower", "upper")
_OF_THE_MODEL = ("distribution", "loc", "scale", "rate", "fixed_dispersion")


def add_command(commands: Any) -> None:
    about = "Estimate return levels from daily values, block maxima or a list of events."
    parser = _shared.new_command(commands, "extremes", about, _run)
    _shared.add_file_options(parser)
    add_flags(parser)


def _covariate_names(options: argparse.Namespace) -> list[str]:
    named = [*(options.loc or []), *(options.scale or []), *(options.rate or [])]
    return [name for name in dict.fromkeys(named) if name != "time"]


def _read(options: argparse.Namespace) -> tuple["pd.Series", "pd.DataFrame"]:
    """The values, and the columns that other flags name."""
    return _shared.read_with_columns(
        options,
        [*_covariate_names(options), *_shared.given(options, "lower", "upper").values()],
        repeats="keep" if options.events else "min" if options.minima else "max",
        blank_is_zero=options.blank == "zero",
    )


def _peaks(options: argparse.Namespace, series: "pd.Series") -> Any:
    from bayesjax._data.times import is_dated
    from bayesjax.extremes import peaks_from_events, peaks_over_threshold

    refuse(options, BLOCK_OPTIONS + _CENSORED, "is for blocks, not for peaks")
    if options.events is not None:
        refuse(options, ("quantile", "run_length", "per_year"), "does not go with --events")
        if options.threshold == "auto":
            raise ValueError("With --events, --threshold is the size from which all are listed.")
        return peaks_from_events(
            series, options.threshold, years=options.events, minima=options.minima
        )
    if is_dated(series.index):
        refuse(options, ("per_year",), "follows from the dates")
    elif options.per_year is None:
        raise ValueError(
            "The values have no dates; give --per-year, such as 365.25, or --events YEARS if each "
            "is a peak."
        )
    run = options.run_length or "1"
    return peaks_over_threshold(
        series,
        run=int(run) if run.isdigit() else run,
        blank=options.blank and "missing",
        **_shared.given(options, "threshold", "quantile", "per_year", "minima"),
    )


def _maxima(options: argparse.Namespace, series: "pd.Series") -> "pd.Series":
    """Those of the blocks, or the series itself if it holds maxima already."""
    from bayesjax._data.times import is_dated
    from bayesjax.extremes import block_maxima
    from bayesjax.extremes._data.years import holds_maxima

    refuse(options, ("run_length",), "needs a --threshold")
    if not is_dated(series.index):
        refuse(options, (*BLOCK_OPTIONS, "blank"), "needs dated values, but these are undated")
        if len(series) > _MOST_YEARS and options.per_year is None:
            raise ValueError(
                f"The {len(series):,} values have no dates; give --threshold and --per-year 365.25 "
                "if they are daily, or --per-year alone if each is a block's maximum."
            )
        return series
    blocks = _shared.given(options, *BLOCK_OPTIONS)
    if blocks:
        refuse(options, ("per_year",), "follows from the blocks")
    elif options.per_year is not None or holds_maxima(series.index):
        refuse(options, ("blank",), "is for raw values, but these are maxima")
        return series
    # The reader has filled the blanks, so what is still NaN was marked as missing.
    blank = options.blank and "missing"
    maxima = block_maxima(series, **blocks, minima=options.minima, blank=blank)
    print(f"Took the extremes of {len(maxima):,} blocks.", file=sys.stderr)
    return maxima


def _censored(
    options: argparse.Namespace, maxima: "pd.Series", columns: "pd.DataFrame"
) -> dict[str, Any]:
    """The data, ranges and history. Rows that lie in a historical period are its events."""
    import pandas as pd

    from bayesjax._data.times import is_dated
    from bayesjax.extremes import Historical

    ends = pd.DataFrame(
        {end: columns.get(getattr(options, end)) for end in ("lower", "upper")}, columns.index
    )
    known = {label: list(row) for label, row in ends.dropna(how="all").iterrows()}
    if is_dated(maxima.index) and (options.range or options.historical):
        if not maxima.index.year.is_unique:
            raise ValueError("--range and --historical need one value a year, labelled by year.")
        maxima = maxima.set_axis(maxima.index.year.rename("year"))
        known = {label.year: row for label, row in known.items()}
    known |= dict(options.range or [])
    history = []
    for period in options.historical or []:
        years = range(period["start"], period["end"] + 1)
        events = maxima[maxima.index.isin(years)].dropna().to_dict()
        events |= {year: known.pop(year) for year in list(known) if year in years}
        history.append(Historical(**period, events=events))
        maxima = maxima[~maxima.index.isin(years)]
    return {"data": maxima, "ranges": known or None, "historical": history or None}


def _fitter(options: argparse.Namespace) -> Callable[..., "ExtremesFit"]:
    """What fits the command's data, given whether by regime and the options of the model."""
    from bayesjax.extremes import fit_current_regime

    series, columns = _read(options)
    of_peaks = bool(_shared.given(options, *_OF_PEAKS))
    data = _peaks(options, series) if of_peaks else _maxima(options, series)
    shared = _shared.given(
        options, "prior", "minima", "positive", "zeros", "draws", "level", "seed"
    )
    if data is series:
        shared["per_year"] = options.per_year
    elif columns.shape[1] and not of_peaks:
        raise ValueError("Columns can be covariates only in a file of maxima, one row a block.")
    record = (
        _censored(options, data, columns) if _shared.given(options, *_CENSORED) else {"data": data}
    )

    fit_one = fit_or_join(options)

    def fit(regime: bool = False, **model: Any) -> "ExtremesFit":
        if regime:
            return fit_current_regime(data, **shared, **_shared.given(options, "min_size"))
        named = _covariate_names(options) if model.keys() & {"loc", "scale", "rate"} else []
        covariates = columns[named] if named else None
        settings = _shared.given(options, "method", "resolution")
        return fit_one(**record, covariates=covariates, **model, **settings, **shared)

    return fit


def _comparison(options: argparse.Namespace, fitter: Any, chosen: "ExtremesFit") -> "pd.DataFrame":
    """Beside the fit that was asked for: no covariates, a shape of 0, a trend, and regimes."""
    from bayesjax.extremes import compare

    of_peaks, model = chosen._model.layout.pareto, _shared.given(options, *_OF_THE_MODEL)
    rivals: dict[str, dict[str, Any]] = {"gpd" if of_peaks else "gev": {}}
    if options.prior == "weak":
        rivals["exponential" if of_peaks else "gumbel"] = {"distribution": "gumbel"}
    if not _covariate_names(options):
        rivals["trend"] = {"rate" if of_peaks else "loc": ["time"]}
    if not _shared.given(options, *_OF_PEAKS, *_CENSORED, "resolution"):
        rivals["regime"] = {"regime": True}
    asked = {"regime": True} if options.regime else model
    asked = {name: value for name, value in asked.items() if value != "gev"}
    fits = {} if asked in rivals.values() else {"this fit": chosen}
    for name, rival in rivals.items():
        try:
            fits[name] = chosen if rival == asked else fitter(**rival)
        except ValueError as error:
            warn(f"The comparison leaves out {name}: {error}")
    return compare(fits)


def _check(options: argparse.Namespace) -> None:
    from bayesjax.extremes._result.return_levels import read_periods

    refuse(options, ("save",), "needs --grid or --pool")
    if options.periods is not None:
        read_periods(options.periods, bool(options.mean_recurrence))
    if (options.attribution is None) != (options.against is None):
        raise ValueError("--attribution and --against go together; give both.")
    if options.regime:
        names = (*_OF_PEAKS, *_OF_THE_MODEL, *_CENSORED, "resolution", "method", "at")
        refuse(options, names, "does not go with --regime")
    elif not options.compare:
        refuse(options, ("min_size",), "needs --regime")


def _run(options: argparse.Namespace) -> None:
    from bayesjax._output.plain import plain
    from bayesjax.extremes._result.report import as_text, section

    if options.grid or options.pool:
        run_many(options)
        return
    _check(options)
    fitter, at = _fitter(options), conditions(options.at)
    fit = fitter(options.regime, **_shared.given(options, *_OF_THE_MODEL))
    recurrence, more, values = bool(options.mean_recurrence), [], {}
    if options.return_period is not None:
        table = fit.return_period(options.return_period, at=at, mean_recurrence=recurrence)
        more += section("Return periods in years by value", table, fit.level)
        values["return_period"] = table.reset_index()
    if options.attribution is not None:
        table = fit.attribution(options.attribution, at=at, against=conditions(options.against))
        more += section(f"Attribution of {options.attribution:g}", table, fit.level)
        values["attribution"] = table.reset_index()
    if options.compare:
        table = _comparison(options, fitter, fit)
        more += ["", table.to_string(float_format="{:.2f}".format, index_names=False)]
        values["comparison"] = table.reset_index()
    # The warnings have already gone to standard error.
    text = as_text(dataclasses.replace(fit, warnings=()), options.periods, at, recurrence, more)
    if options.json:
        values = fit.to_dict(periods=options.periods, at=at, mean_recurrence=recurrence) | plain(
            values
        )
    if options.mle:
        best = fit.maximum_likelihood()
        text += f"\n\n{best!r}"
        values["maximum_likelihood"] = best.to_dict()
    last = at and {name: given[-1] for name, given in at.items()}
    _shared.write_output(options, fit, text, values, at=last)
