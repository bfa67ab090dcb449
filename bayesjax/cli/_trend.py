"""`bayesjax trend`."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesjax.cli import _shared
from bayesjax.cli._turns import in_batch

if TYPE_CHECKING:
    import pandas as pd

    from bayesjax.trend import TrendFit

_USUAL_STEPS = 10
_MOST_STEPS = 10_000


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    try:
        low, high = map(float, ends.split(","))
    except ValueError:
        name = ""
    if not name:
        raise argparse.ArgumentTypeError(f"{text!r} is not like slope=-0.5,0.5")
    return name, (low, high)


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


_MODEL: dict[str, dict[str, Any]] = {
    "start": {
        "metavar": "TIME",
        "help": "when the current regime began, or auto (or piecewise) to learn it",
    },
    "degree": {"type": int, "metavar": "N", "help": "of the polynomial (default: 1)"},
    "period": {"type": float, "action": "append", "metavar": "LENGTH", "help": "of a season"},
    "harmonics": {"type": int, "metavar": "N", "help": "waves for each period (default: 1)"},
    "time_unit": {"metavar": "UNIT", "help": "for dates: second to year (default: day)"},
    "regressor": {"action": "append", "metavar": "NAME", "help": "a column; needs --column"},
    "range": {
        "type": _range,
        "action": "append",
        "metavar": "NAME=LOW,HIGH",
        "help": "a coefficient's prior range, such as slope=-0.5,0.5",
    },
    "noise_variance": {
        "type": _number_or_word,
        "metavar": "V",
        "help": "a number, or earlier for that of the values before --start (default: unknown)",
    },
    "noise_df": {"type": float, "metavar": "N", "help": "the points that it is worth"},
    "positive": {"action": "store_true", "default": None, "help": "the series cannot be negative"},
    "clock": {"metavar": "NAME", "help": "that seasons follow: local (default) or elapsed"},
}


def add_command(commands: Any) -> None:
    about = "Forecast a trend, which may have turned, and choose a capacity."
    saved = " FILE may also be a .json fit that --save wrote."
    parser = _shared.new_command(commands, "trend", about, _run, saved)
    _shared.add_file_options(parser)
    _shared.add_flags(parser.add_argument_group("the model"), _MODEL)
    add = parser.add_argument_group("keeping a fit").add_argument
    add("--add", action="append", default=[], metavar="NEW", help="TIME=VALUE, or a file of rows")
    add("--save", type=Path, metavar="FILE", help="write the fit as JSON")
    group = parser.add_argument_group("forecast and decision")
    add = group.add_mutually_exclusive_group().add_argument
    add("--steps", type=int, metavar="N", help=f"how far ahead (default: {_USUAL_STEPS})")
    add("--until", metavar="TIME", help="every step up to this time")
    add("--future", metavar="FILE", help="the times to forecast, with the regressors' values")
    add = group.add_argument
    add("--level", type=float, default=0.95, help="of intervals (default: 0.95)")
    add("--learning-curve", action="store_true", help="show the fit after each observation")
    add("--total", action="store_true", help="give an interval for the sum over the times")
    add("--backtest", action="store_true", help="score such forecasts from earlier origins")
    add("--capacity", type=float, metavar="X", help="give the probability of exceeding it")
    add("--shortage-cost", type=float, metavar="COST", help="of a unit of demand unmet")
    add("--excess-cost", type=float, metavar="COST", help="of a unit of capacity unused")
    add("--seed", type=int, default=0, help="for the total, and for exceeding by each time")


def _read(options: argparse.Namespace, **changes: Any) -> "pd.DataFrame":
    return _shared.read_input(argparse.Namespace(**vars(options) | changes), x_repeats=True)


def _steps(options: argparse.Namespace) -> int:
    from bayesjax._runtime.options import whole_number

    steps = _USUAL_STEPS if options.steps is None else options.steps
    return whole_number("--steps", steps, lowest=1, highest=_MOST_STEPS)


def _fit_or_join(options: argparse.Namespace) -> Any:
    """`fit_trend`; among many series, plain forecasts are left to a batch."""
    from bayesjax.trend import fit_trend, fit_trend_many

    asked = _shared.given(options, "regressor", "until", "future", "capacity", "excess_cost")
    if asked or options.total or options.backtest:
        return fit_trend

    def rows(fits: Any) -> "pd.DataFrame":
        return fits.forecast(steps=_steps(options), level=options.level).reset_index(level=-1)

    return in_batch(options, fit_trend, fit_trend_many, rows=rows, start=None)


def _fit(options: argparse.Namespace) -> "TrendFit":
    from bayesjax.trend import load_trend

    given = _shared.given(options, *_MODEL)
    if _shared.is_saved_result(options.file):
        if flags := ", ".join(map(_shared.flag, given)):
            raise ValueError(f"A saved fit keeps its own model; leave out {flags}.")
        with _shared.file_errors("read", options.file):
            return load_trend(options.file)
    regressors, ranges = given.pop("regressor", []), given.pop("range", [])
    if len(options.column) > 1 or (regressors and not options.column):
        raise ValueError("Name one column of values with --column, and others with --regressor.")
    if len(dict(ranges)) < len(ranges):
        raise ValueError("A coefficient has more than one --range; keep one.")
    table = _shared.read_input(options, regressors, x_repeats=True)
    return _fit_or_join(options)(
        table.iloc[:, 0],
        regressors=table.iloc[:, 1:] if regressors else None,
        prior_ranges=dict(ranges) or None,
        **given,
    )


def _add(fit: "TrendFit", new: str, options: argparse.Namespace) -> "TrendFit":
    data = fit._analysis.data
    regressors = list(data.regressors)
    time, equals, value = new.rpartition("=")
    if equals and not Path(new).exists():
        if regressors:
            raise ValueError(f"The fit uses the regressors {regressors}; --add a file with them.")
        if isinstance(number := _number_or_word(value), str):
            raise ValueError(
                f"--add takes a file, or a time and a number like 2001=4.1, not {new}."
            )
        return fit.update(number, times=time)
    column = options.column or ([data.values.name] if regressors else [])
    table = _read(options, file=new, example=None, column=column + regressors)
    values = table.iloc[:, 0] if table.index.name else table.iloc[:, 0].to_numpy()
    return fit.update(values, regressors=table[regressors] if regressors else None)


def _horizon(fit: "TrendFit", options: argparse.Namespace) -> dict[str, Any]:
    """The arguments that say when to look ahead to."""
    from bayesjax._data.conforming import conform
    from bayesjax._data.steps import following

    data = fit._analysis.data
    if regressors := list(data.regressors):
        if options.future is None:
            raise ValueError(f"A forecast needs future values of {regressors}; give --future FILE.")
        table = _read(options, file=options.future, example=None, column=regressors)
        when = {"times": table.index} if table.index.name else {"steps": len(table)}
        return when | {"regressors": table}
    if options.future is not None:
        raise ValueError("--future gives the regressors' values, but the fit has no --regressor.")
    if options.until is None:
        return {"steps": _steps(options)}
    end, steps = conform(options.until, data.labels), 1
    if end[0] <= data.labels[-1]:
        raise ValueError(f"--until {options.until} is not after the last time in the data.")
    while (times := following(data.labels, steps, exact=False))[-1] < end[0]:
        if steps == _MOST_STEPS:
            raise ValueError(f"--until {options.until} is more than {_MOST_STEPS:,} steps ahead.")
        steps = min(2 * steps, _MOST_STEPS)
    if options.total and times[0] <= end[0]:  # an end between two steps is no further period
        return {"times": times[times <= end[0]]}
    return {"times": times[times < end[0]].append(end)}


def _run(options: argparse.Namespace) -> None:
    from bayesjax.trend._result.forecast_report import forecast_report

    if (options.shortage_cost is None) != (options.excess_cost is None):
        raise ValueError("--shortage-cost and --excess-cost go together; give both.")
    if options.save is not None and options.save.suffix.lower() != ".json":
        raise ValueError(f"--save {options.save} must end in .json.")
    fit = _fit(options)
    for new in options.add:
        fit = _add(fit, new, options)
    horizon = _horizon(fit, options)
    costs = None if options.excess_cost is None else (options.shortage_cost, options.excess_cost)
    text, fields = forecast_report(
        fit,
        horizon,
        level=options.level,
        capacity=options.capacity,
        costs=costs,
        learning=options.learning_curve,
        seed=options.seed,
        total=options.total,
        backtest=options.backtest,
    )
    drawn = horizon | {"capacity": options.capacity, "level": options.level}
    _shared.write_output(
        options, fit, text, fit.to_dict() | fields if options.json else fields, **drawn
    )
    # Last, so that a command that failed can be repeated without its values being there already.
    if options.save is not None:
        with _shared.file_errors("write", options.save):
            fit.save(options.save)
        print(f"Saved the fit to {options.save}.", file=sys.stderr)
