"""What the commands share: their flags, their input and their output."""

import argparse
import contextlib
import json
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesjax._runtime.warnings import warn
from bayesjax.cli._flags import flag, remarks_with_flags

if TYPE_CHECKING:
    import pandas as pd


def _choice(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not like country=Chile")
    return name, value


def _meaning(text: str) -> tuple[str, float]:
    word, _, value = text.rpartition("=")
    try:
        return word, float(value if "=" in text else "")
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like T=0") from None


_FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "time": {"action": "append", "metavar": "NAME", "help": "the times; repeat for their parts"},
    "missing": {"action": "append", "metavar": "CODE", "help": "a code for no value, like -999"},
    "replace": {
        "action": "append",
        "type": _meaning,
        "metavar": "WORD=X",
        "help": "a value for a word, like T=0",
    },
    "where": {
        "action": "append",
        "type": _choice,
        "metavar": "NAME=TEXT",
        "help": "keep only these rows, like country=Chile",
    },
    "stack": {"action": "store_const", "const": True, "help": "months across make one series"},
    "no_stack": {
        "action": "store_const",
        "const": False,
        "dest": "stack",
        "help": "columns named by times stay columns",
    },
    "repeats": {
        "metavar": "RULE",
        "help": "for rows with one time: refuse, keep, first, last, min, max, mean or sum",
    },
    "date_format": {"metavar": "LAYOUT", "help": "like %%d/%%m/%%Y, or excel, unix or number"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark: . or ,"},
    "separator": {"metavar": "MARK", "help": "one character, or tab, space or none"},
    "header": {"type": int, "metavar": "LINE", "help": "the line of column names; 0 for none"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook, or a file in a zip"},
    "encoding": {"metavar": "NAME", "help": "like cp1251"},
}


def new_command(
    commands: Any, name: str, about: str, run: Callable[[argparse.Namespace], None], more: str = ""
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=about, description=about + more)
    parser.set_defaults(run=run)
    return parser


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


def _path_ending(*suffixes: str) -> Callable[[str], Path]:
    def read(text: str) -> Path:
        path = Path(text)
        if path.suffix.lower() not in suffixes:
            raise argparse.ArgumentTypeError(f"{text} must end in {', '.join(suffixes)}")
        if not path.parent.is_dir():
            raise argparse.ArgumentTypeError(f"the folder {path.parent} does not exist")
        return path

    return read


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    picture = _path_ending(".png", ".pdf", ".svg")
    parser.add_argument("--plot", type=picture, metavar="FILE", help="save a PNG, PDF or SVG")
    parser.set_defaults(turn=None, has_table=False, flags=())


def add_table_option(parser: argparse.ArgumentParser) -> None:
    table = _path_ending(".csv", ".xlsx", ".parquet")
    about = "save the main table as CSV, xlsx or Parquet"
    parser.add_argument("--out", type=table, metavar="FILE", help=about)
    parser.set_defaults(has_table=True)


def add_file_options(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="text, a workbook, Parquet, JSON, NetCDF, or - (stdin)",
    )
    source.add_argument("--example", metavar="NAME", help="a bundled data set, such as nile")
    parser.add_argument(
        "--column", action="append", default=[], metavar="NAME", help="values; repeat for several"
    )
    add_output_options(parser)
    add_table_option(parser)
    add = parser.add_argument_group("many series").add_argument
    add("--by", action="append", metavar="NAME", help="a column that names each row's series")
    add("--each", action="store_true", help="take each column of values as a series")
    group = parser.add_argument_group("reading FILE (found from its content unless given)")
    add_flags(group, _FILE_OPTIONS)


def is_saved_result(file: str | None) -> bool:
    """Whether a .json file is of the kind that `save` writes, and not a table."""
    if not str(file).lower().endswith(".json"):
        return False
    start = b""
    with contextlib.suppress(OSError), Path(str(file)).open("rb") as opened:
        start = opened.read(4000)
    return b'"format_version"' in start or not re.search(rb"[\[{].*[\[{]", start, re.DOTALL)


def read_input(
    options: argparse.Namespace,
    others: Sequence[str] = (),
    *,
    panel: bool = False,
    repeats: str = "refuse",
    **rules: bool,
) -> "pd.DataFrame":
    """The chosen data, and then the `others` of its columns, which other flags name.

    Without --column that is the one column of values, or for a `panel` all of them. `repeats` is
    the command's rule for repeated times, which --repeats overrides. With the rule `x_repeats`,
    numbers that are not years may repeat all the same; `blank_is_zero` is the other rule.
    """
    from bayesjax.cli._input import read_table
    from bayesjax.io._series import TextInputError

    try:
        return read_table(options, list(others), panel, repeats, **rules)
    except TextInputError as error:
        seasons = "for a season, such as quarters or months, give its length with --period; "
        remedy = "make a column of 0 and 1 for each category, or take each alone with --by"
        has_seasons = "period" in options.flags
        raise ValueError(
            f"{error}; {seasons * has_seasons}{'else ' * has_seasons}{remedy}."
        ) from None


def read_with_columns(
    options: argparse.Namespace, others: list[str], **rules: Any
) -> tuple["pd.Series", "pd.DataFrame"]:
    """The one column of values, and the `others` that other flags name."""
    if len(options.column) > 1:
        raise ValueError("Name the one column of values with --column.")
    others = list(dict.fromkeys(others))
    table = read_input(options, others, **rules)
    return table.iloc[:, 0], table.iloc[:, 1:].set_axis(others, axis=1)


def save_table(options: argparse.Namespace, table: "pd.DataFrame") -> None:
    from bayesjax.io._write import write_table

    if options.out is not None:
        with file_errors("write", options.out):
            write_table(table, options.out)
        print(f"Saved the table to {options.out}.", file=sys.stderr)


def write_output(
    options: argparse.Namespace, result: Any, summary: str, fields: Any = None, **drawn: Any
) -> None:
    """`fields` stand in for the result's `to_dict()`, and `drawn` go to its `plot`."""
    from bayesjax.cli._tables import main_table

    if options.turn is not None:
        options.turn.result = result, main_table(options, result, fields, drawn)
        return
    summary = remarks_with_flags(summary, options.flags)
    print(json.dumps(fields or result.to_dict(), allow_nan=False) if options.json else summary)
    if options.has_table and options.out is not None:
        save_table(options, main_table(options, result, fields, drawn))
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
