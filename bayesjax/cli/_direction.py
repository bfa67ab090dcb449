"""`bayesjax direction`."""

import argparse
import dataclasses
from typing import Any

from bayesjax.cli import _shared

_NUMBERS = _shared.list_of(float, "2,3,4")
# One left out keeps the default of `forecast_direction`.
_SETTINGS: dict[str, dict[str, Any]] = {
    "test_start": {"metavar": "TIME", "help": "the first period to test (default: halfway)"},
    "test_end": {"metavar": "TIME", "help": "the last period to test"},
    "mode": {
        "metavar": "NAME",
        "help": "forecast (default), or nowcast, which sees the other series in the same period",
    },
    "label": {
        "metavar": "NAME",
        "help": "up is above the moving average (average, the default) or the last value (change)",
    },
    "reduction": {"metavar": "NAME", "help": "pca (default), network or none"},
    "components": {"type": int, "metavar": "N", "help": "kept of each indicator (default: 3)"},
    "neighbours": {"type": _NUMBERS, "metavar": "K,K", "help": "to try (default: 2,3,4,5)"},
    "radius": {"type": _NUMBERS, "metavar": "R,R", "help": "to try, in place of --neighbours"},
    "mu": {"type": _NUMBERS, "metavar": "MU,MU", "help": "to try (default: 8 from 0.01 to 100)"},
    "compare": {"action": "store_true", "help": "add five other models (needs scikit-learn)"},
    "level": {"type": float, "help": "of intervals (default: 0.95)"},
    "seed": {"type": int, "help": "for the bootstrap and the networks"},
}


def add_command(commands: Any) -> None:
    about = "Predict whether a series of a panel goes up next, and test that against baselines."
    parser = _shared.new_command(commands, "direction", about, _run)
    _shared.add_file_options(parser)
    parser.add_argument("--target", metavar="NAME", help="the column to predict")
    _shared.add_flags(parser, _SETTINGS)
    parser.add_argument("--period", metavar="TIME", help="whose graph to plot (default: the last)")


def _run(options: argparse.Namespace) -> None:
    from bayesjax.direction import forecast_direction
    from bayesjax.io._columns import find_column

    if options.period is not None and options.plot is None:
        raise ValueError("--period chooses the graph in the plot; add --plot FILE.")
    if options.target is None:
        raise ValueError("Name the column to predict with --target, or try all with --each.")
    many = options.by or options.each
    if (
        options.column
        and not many
        and options.target.casefold() not in map(str.casefold, options.column)
    ):
        options.column.insert(0, options.target)
    panel = _shared.read_input(options, panel=True)
    given = _shared.given(options, *_SETTINGS)
    run = forecast_direction(panel, find_column(options.target, list(panel), "--target"), **given)
    run._row(options.period)  # refuse a bad period before anything is printed
    summary = str(dataclasses.replace(run, warnings=()))  # those have gone to standard error
    _shared.write_output(options, run, summary, period=options.period)
