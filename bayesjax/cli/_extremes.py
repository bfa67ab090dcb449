"""`bayesjax extremes`."""

import argparse
import dataclasses
import sys
from typing import TYPE_CHECKING, Any

from bayesjax.cli import _shared

if TYPE_CHECKING:
    import pandas as pd

    from bayesjax.extremes import ExtremesFit

_BLOCK_OPTIONS = ("block", "months", "year_start", "coverage")
# Undated values beyond this many are more likely daily ones than yearly maxima.
_MOST_YEARS = 1000


def _setting(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name or "time", float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 2030 or SOI=0.5") from None


def add_command(commands: Any) -> None:
    about = "Estimate return levels from daily values or from block maxima."
    parser = _shared.new_command(commands, "extremes", about, _run)
    _shared.add_file_options(parser)

    add = parser.add_argument_group("from values to extremes").add_argument
    add("--block", metavar="NAME", help="year (default), water_year, season or month")
    months = _shared.list_of(int, "6,7,8")
    add("--months", type=months, metavar="LIST", help="use only these months, like 6,7,8")
    add("--year-start", type=int, metavar="MONTH", help="the month in which a year starts")
    add("--coverage", type=float, metavar="SHARE", help="of a block, to keep it (default: 0.9)")
    add("--blank", choices=["missing", "zero"], help="what an empty cell means")
    add("--minima", action="store_true", help="analyse the lower tail")
    add("--threshold", type=float, help="fit a GPD to the peaks over this, in place of blocks")
    add("--run", dest="run_length", metavar="DAYS", help="peaks this close are one (default: 1)")
    add("--per-year", type=float, metavar="N", help="rows a year, of maxima or of undated values")

    add = parser.add_argument_group("the fit").add_argument
    add("--prior", default="weak", choices=["weak", "hierarchical"], help="(default: weak)")
    add("--method", metavar="NAME", help="auto (default), importance, nuts or metropolis")
    for name, what in [("--loc", "location"), ("--scale", "log scale")]:
        follows = f"time, or a column, that the {what} follows"
        add(name, action="append", metavar="NAME", help=follows)
    add("--at", type=_setting, action="append", metavar="[NAME=]X", help="a year, or like SOI=0.5")
    add("--regime", action="store_true", help="give levels for the regime since the last change")
    add("--min-size", type=int, metavar="N", help="the fewest blocks in a regime (default: 10)")
    periods = _shared.list_of(float, "10,100")
    add("--periods", type=periods, metavar="LIST", help="in years (default: 10,50,100)")
    add("--mle", action="store_true", help="also give the maximum-likelihood fit")
    add("--draws", type=int, metavar="N", help="(default: the method's own)")
    add("--level", type=float, default=0.95, help="of intervals (default: 0.95)")
    add("--seed", type=int, default=0, help="(default: 0)")


def _refuse(options: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in _shared.given(options, *names):
        raise ValueError(f"{_shared.flag(name.removesuffix('_length'))} {reason}; leave it out.")


def _read(options: argparse.Namespace) -> tuple["pd.Series", "pd.DataFrame | None"]:
    """The values, and the columns that --loc and --scale name."""
    named = [name for name in [*(options.loc or []), *(options.scale or [])] if name != "time"]
    values, covariates = _shared.read_with_columns(
        options,
        named,
        repeats="min" if options.minima else "max",
        blank_is_zero=options.blank == "zero",
    )
    return values, covariates if named else None


def _extremes(options: argparse.Namespace, series: "pd.Series") -> Any:
    """Peaks, block maxima, or the series itself if it holds maxima already."""
    from bayesjax._data.times import is_dated
    from bayesjax.extremes import block_maxima, peaks_over_threshold
    from bayesjax.extremes._data.record import holds_maxima

    # The reader has filled the blanks, so what is still NaN was marked as missing.
    shared = {"minima": options.minima, "blank": options.blank and "missing"}
    if options.threshold is not None:
        _refuse(options, _BLOCK_OPTIONS, "is for blocks, not for peaks over a --threshold")
        if is_dated(series.index):
            _refuse(options, ("per_year",), "follows from the dates")
        elif options.per_year is None:
            raise ValueError("The values have no dates; give --per-year, such as 365.25.")
        run = options.run_length or "1"
        run = int(run) if run.isdigit() else run
        return peaks_over_threshold(
            series, options.threshold, run=run, per_year=options.per_year, **shared
        )
    _refuse(options, ("run_length",), "needs a --threshold")
    if not is_dated(series.index):
        _refuse(options, (*_BLOCK_OPTIONS, "blank"), "needs dated values, but these are undated")
        if len(series) > _MOST_YEARS and options.per_year is None:
            raise ValueError(
                f"The {len(series):,} values have no dates; give --threshold and --per-year 365.25 "
                "if they are daily, or --per-year alone if each is a block's maximum."
            )
        return series
    blocks = _shared.given(options, *_BLOCK_OPTIONS)
    if blocks:
        _refuse(options, ("per_year",), "follows from the blocks")
    elif options.per_year is not None or holds_maxima(series.index):
        _refuse(options, ("blank",), "is for raw values, but these are maxima")
        return series
    maxima = block_maxima(series, **blocks, **shared)
    print(f"Took the extremes of {len(maxima):,} blocks.", file=sys.stderr)
    return maxima


def _fit(options: argparse.Namespace) -> "ExtremesFit":
    from bayesjax.extremes import fit_current_regime, fit_extremes

    if options.regime:
        names = ("threshold", "method", "loc", "scale", "at")
        _refuse(options, names, "does not go with --regime")
    else:
        _refuse(options, ("min_size",), "needs --regime")
    series, covariates = _read(options)
    data = _extremes(options, series)
    shared = _shared.given(options, "prior", "minima", "draws", "level", "seed")
    if data is series:
        shared["per_year"] = options.per_year
    elif covariates is not None and options.threshold is None:
        raise ValueError("Columns can be covariates only in a file of maxima, one row a block.")
    if options.regime:
        return fit_current_regime(data, **shared, **_shared.given(options, "min_size"))
    model = _shared.given(options, "method", "loc", "scale")
    return fit_extremes(data, covariates=covariates, **model, **shared)


def _run(options: argparse.Namespace) -> None:
    from bayesjax.extremes._result.report import as_text
    from bayesjax.extremes._result.return_levels import read_periods

    if options.periods is not None:
        read_periods(options.periods)
    fit, at = _fit(options), dict(options.at) if options.at else None
    # The warnings have already gone to standard error.
    text = as_text(dataclasses.replace(fit, warnings=()), options.periods, at)
    values = fit.to_dict(periods=options.periods, at=at) if options.json else {}
    if options.mle:
        best = fit.maximum_likelihood()
        text += f"\n\n{best!r}"
        values["maximum_likelihood"] = best.to_dict()
    _shared.write_output(options, fit, text, values, at=at)
