"""The input and output options that the analysis commands share."""

import argparse
import json
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesjax._runtime.warnings import warn

if TYPE_CHECKING:
    import pandas as pd

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")
_FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "time": {"action": "append", "metavar": "NAME", "help": "the times; repeat for their parts"},
    "missing": {"action": "append", "metavar": "CODE", "help": "a code for no value, like -999"},
    "repeats": {
        "metavar": "RULE",
        "help": "for rows with one time: refuse, keep, first, last, min, max, mean or sum",
    },
    "date_format": {"metavar": "LAYOUT", "help": "like %%d/%%m/%%Y, or excel, or number"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark: . or ,"},
    "separator": {"metavar": "MARK", "help": "one character, or tab, space or none"},
    "header": {"type": int, "metavar": "LINE", "help": "the line of column names; 0 for none"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook"},
    "encoding": {"metavar": "NAME", "help": "like cp1251"},
}


def _plot_path(text: str) -> Path:
    path = Path(text)
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise argparse.ArgumentTypeError(f"{text} must end in {', '.join(_PLOT_SUFFIXES)}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"the folder {path.parent} does not exist")
    return path


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--plot", type=_plot_path, metavar="FILE", help="save a PNG, PDF or SVG")


def add_file_options(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="CSV, TSV, plain columns, xlsx, Parquet, or - (stdin)",
    )
    source.add_argument("--example", metavar="NAME", help="a bundled data set, such as nile")
    parser.add_argument(
        "--column", action="append", default=[], metavar="NAME", help="values; repeat for several"
    )
    add_output_options(parser)
    group = parser.add_argument_group("reading FILE (found from its content unless given)")
    for name, settings in _FILE_OPTIONS.items():
        group.add_argument(_flag(name), **settings)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _read_example(options: argparse.Namespace, panel: bool) -> "pd.DataFrame":
    from bayesjax import datasets
    from bayesjax.io._columns import find_column

    for name in _FILE_OPTIONS:
        if getattr(options, name) is not None:
            raise ValueError(f"{_flag(name)} describes a FILE; leave it out with --example.")
    print(datasets.describe(options.example), file=sys.stderr)
    data: Any = datasets.load(options.example)
    table = data.to_frame() if data.ndim == 1 else data.select_dtypes("number")
    if options.column:
        return table[[find_column(name, list(table), "--column") for name in options.column]]
    if table.shape[1] > 1 and not panel:
        raise ValueError(
            f"This example has the columns {', '.join(table)}; name one with --column."
        )
    return table


def read_input(
    options: argparse.Namespace,
    *,
    panel: bool = False,
    repeats: str = "refuse",
    blank_is_zero: bool = False,
) -> "pd.DataFrame":
    """The chosen data. What was read is told on standard error.

    Without --column that is the one column of values, or for a `panel` all of them. `repeats` is
    the command's rule for repeated times, which --repeats overrides.
    """
    from bayesjax.io._read import read_requested
    from bayesjax.io._request import Request

    if options.example is not None:
        return _read_example(options, panel)
    given = {name: getattr(options, name) for name in _FILE_OPTIONS}
    given["repeats"] = options.repeats or repeats
    request = Request(
        options.column, **given, single=not panel, as_flags=True, blank_is_zero=blank_is_zero
    )
    table = read_requested(options.file, request)
    print(table.attrs["description"], file=sys.stderr)
    return table


def write_output(options: argparse.Namespace, result: Any, summary: str) -> None:
    print(json.dumps(result.to_dict(), allow_nan=False) if options.json else summary)
    if options.plot is None:
        return
    from matplotlib.figure import Figure

    from bayesjax.plots._style import FIGURE_OPTIONS

    try:
        with warnings.catch_warnings(record=True) as caught:
            result.plot(figure=Figure(**FIGURE_OPTIONS)).savefig(options.plot, dpi=130)
    except OSError as error:
        raise ValueError(f"Cannot write {options.plot}: {error.strerror}.") from None
    caught = [each for each in caught if not issubclass(each.category, DeprecationWarning)]
    # Matplotlib warns once for every letter that it cannot draw.
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if "missing from" not in message:
            warn(message)
    if any("missing from" in str(warning.message) for warning in caught):
        warn("No font has some letters in the plot; install one such as Noto Sans CJK.")
    print(f"Saved the plot to {options.plot}.", file=sys.stderr)
