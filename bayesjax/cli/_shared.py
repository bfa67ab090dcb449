"""What the commands share: their flags, their input and their output."""

import argparse
import contextlib
import json
import sys
import warnings
from collections.abc import Callable, Iterator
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


def new_command(
    commands: Any, name: str, about: str, run: Callable[[argparse.Namespace], None], more: str = ""
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=about, description=about + more)
    parser.set_defaults(run=run)
    return parser


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_flags(group: Any, table: dict[str, dict[str, Any]]) -> None:
    for name, settings in table.items():
        group.add_argument(flag(name), **settings)


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that were set, so that the others keep the function's defaults."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def list_of(kind: type, example: str) -> Callable[[str], list[Any]]:
    def read(text: str) -> list[Any]:
        try:
            return [kind(part) for part in text.split(",")]
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not a list like {example}") from None

    return read


@contextlib.contextmanager
def file_errors(action: str, path: Any) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(f"Cannot {action} {path}: {error.strerror}.") from None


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
    add_flags(group, _FILE_OPTIONS)


def _read_example(options: argparse.Namespace, panel: bool) -> "pd.DataFrame":
    from bayesjax import datasets
    from bayesjax.io._columns import find_column

    for name in given(options, *_FILE_OPTIONS):
        raise ValueError(f"{flag(name)} describes a FILE; leave it out with --example.")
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
    x_repeats: bool = False,
    blank_is_zero: bool = False,
) -> "pd.DataFrame":
    """The chosen data. What was read is told on standard error.

    Without --column that is the one column of values, or for a `panel` all of them. `repeats` is
    the command's rule for repeated times, which --repeats overrides; with `x_repeats`, numbers
    that are not years may repeat all the same.
    """
    from bayesjax.io._read import read_requested
    from bayesjax.io._request import Request

    if options.example is not None:
        return _read_example(options, panel)
    reading = {name: getattr(options, name) for name in _FILE_OPTIONS}
    reading["repeats"] = options.repeats or repeats
    reading["x_repeats"] = x_repeats and options.repeats is None
    request = Request(
        options.column, **reading, single=not panel, as_flags=True, blank_is_zero=blank_is_zero
    )
    table = read_requested(options.file, request)
    print(table.attrs["description"], file=sys.stderr)
    return table


def read_with_columns(
    options: argparse.Namespace, others: list[str], **rules: Any
) -> tuple["pd.Series", "pd.DataFrame"]:
    """The one column of values, and the `others` that other flags name."""
    if len(options.column) > 1 or (others and not options.column):
        raise ValueError("Name the one column of values with --column.")
    others = list(dict.fromkeys(others))
    wider = argparse.Namespace(**vars(options) | {"column": options.column + others})
    try:
        table = read_input(wider, **rules)
    except ValueError as error:  # the reader takes them all for --column
        raise ValueError(str(error).replace("--column names no", "There is no")) from None
    return table.iloc[:, 0], table.iloc[:, 1:].set_axis(others, axis=1)


def write_output(
    options: argparse.Namespace, result: Any, summary: str, fields: Any = None, **drawn: Any
) -> None:
    """`fields` stand in for the result's `to_dict()`, and `drawn` go to its `plot`."""
    print(json.dumps(fields or result.to_dict(), allow_nan=False) if options.json else summary)
    if options.plot is None:
        return
    from matplotlib.figure import Figure

    from bayesjax.plots._style import FIGURE_OPTIONS

    with file_errors("write", options.plot), warnings.catch_warnings(record=True) as caught:
        result.plot(figure=Figure(**FIGURE_OPTIONS), **drawn).savefig(options.plot, dpi=130)
    caught = [each for each in caught if not issubclass(each.category, DeprecationWarning)]
    # Matplotlib warns once for every letter that it cannot draw.
    messages = dict.fromkeys(str(warning.message) for warning in caught)
    warn(*(message for message in messages if "missing from" not in message))
    if any("missing from" in message for message in messages):
        warn("No font has some letters in the plot; install one such as Noto Sans CJK.")
    print(f"Saved the plot to {options.plot}.", file=sys.stderr)
