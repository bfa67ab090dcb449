"""The flags of `bayesjax extremes`."""

import argparse
from typing import Any

from bayesjax.cli import _shared

BLOCK_OPTIONS = ("block", "months", "year_start", "coverage")
_SPELLED = {"run_length": "run"}


def _setting(text: str) -> tuple[str, list[float]]:
    name, _, values = text.rpartition("=")
    try:
        return name or "time", [float(value) for value in values.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 2030 or SOI=0.5") from None


def _threshold(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor auto") from None


def _history(text: str) -> dict[str, Any]:
    try:
        start, end, threshold = text.split(",")
        return {"start": int(start), "end": int(end), "threshold": float(threshold)}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 1600,1950,300") from None


def _range(text: str) -> tuple[int, list[float | None]]:
    try:
        year, ends = text.split("=")
        lower, upper = (float(end) if end else None for end in ends.split(","))
        return int(year), [lower, upper]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 1829=200,340") from None


def add_flags(parser: argparse.ArgumentParser) -> None:
    switch: dict[str, Any] = {"action": "store_true", "default": None}
    add = parser.add_argument_group("from values to extremes").add_argument
    add("--block", metavar="NAME", help="year (default), water_year, season or month")
    months = _shared.list_of(int, "6,7,8")
    add("--months", type=months, metavar="LIST", help="use only these months, like 6,7,8")
    add("--year-start", type=int, metavar="MONTH", help="the month in which a year starts")
    add("--coverage", type=float, metavar="SHARE", help="of a block, to keep it (default: 0.9)")
    add("--blank", choices=["missing", "zero"], help="what an empty cell means")
    add("--minima", action="store_true", help="analyse the lower tail")
    add("--threshold", type=_threshold, help="fit a GPD to the peaks over this number, or auto")
    add("--quantile", type=float, metavar="P", help="the threshold, as a quantile of the values")
    add("--run", dest="run_length", metavar="DAYS", help="peaks this close are one (default: 1)")
    add("--events", type=float, metavar="YEARS", help="the rows are the peaks of so many years")
    add("--per-year", type=float, metavar="N", help="rows a year, of maxima or of undated values")

    add = parser.add_argument_group("imperfect records").add_argument
    add("--resolution", type=float, metavar="STEP", help="the values are rounded to this")
    add("--zeros", **switch, help="give blocks of zero a probability of their own")
    about = "in these years, all but the file's rows stayed below the threshold"
    add("--historical", type=_history, action="append", metavar="START,END,THRESHOLD", help=about)
    about = "a year that is known only as a range; an end may be left out"
    add("--range", type=_range, action="append", metavar="YEAR=LOW,HIGH", help=about)
    for end in ("lower", "upper"):
        add(f"--{end}", metavar="NAME", help=f"the column with the {end} ends of ranges")

    add = parser.add_argument_group("the fit").add_argument
    add("--distribution", choices=["gev", "gumbel"], help="(default: gev)")
    add("--positive", **switch, help="fit the logarithms, so that no level is negative")
    add("--prior", default="weak", choices=["weak", "hierarchical"], help="(default: weak)")
    add("--method", metavar="NAME", help="auto (default), importance, nuts or metropolis")
    for name, what in [("--loc", "location"), ("--scale", "log scale"), ("--rate", "log rate")]:
        follows = f"time, or a column, that the {what} follows"
        add(name, action="append", metavar="NAME", help=follows)
    add("--fixed-dispersion", **switch, help="multiply the location along with the scale")
    add("--regime", action="store_true", help="give levels for the regime since the last change")
    add("--min-size", type=int, metavar="N", help="the fewest blocks in a regime (default: 10)")
    add("--draws", type=int, metavar="N", help="(default: the method's own)")
    add("--seed", type=int, default=0, help="(default: 0)")

    add = parser.add_argument_group("results").add_argument
    numbers = _shared.list_of(float, "10,100")
    conditions: dict[str, Any] = {"type": _setting, "action": "append", "metavar": "[NAME=]X"}
    add("--periods", type=numbers, metavar="LIST", help="in years (default: 10,50,100)")
    add("--at", **conditions, help="a year, or like SOI=0.5; or several, like 2030,2050")
    add("--mean-recurrence", **switch, help="a period is the mean time between exceedances")
    add("--return-period", type=numbers, metavar="LIST", help="how rare these values are")
    add("--attribution", type=float, metavar="VALUE", help="of this event, --at against --against")
    add("--against", **conditions, help="the counterfactual conditions")
    add("--compare", **switch, help="weigh this fit against the usual alternatives")
    add("--mle", action="store_true", help="also give the maximum-likelihood fit")
    add("--level", type=float, default=0.95, help="of intervals (default: 0.95)")

    add = parser.add_argument_group("many series").add_argument
    add("--pool", choices=["shape"], help="fit every column or cell, and pool their shapes")
    add("--grid", **switch, help="FILE is NetCDF; fit every cell")
    add("--save", metavar="FILE", help="with --grid or --pool, write the results as NetCDF")


def refuse(options: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name, value in _shared.given(options, *names).items():
        if value is not False:
            raise ValueError(f"{_shared.flag(_SPELLED.get(name, name))} {reason}; leave it out.")


def conditions(settings: list[tuple[str, list[float]]] | None) -> Any:
    return dict(settings) if settings else None
