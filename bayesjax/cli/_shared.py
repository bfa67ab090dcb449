"""The input and output options that the analysis commands share."""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def _plot_path(text: str) -> Path:
    path = Path(text)
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise argparse.ArgumentTypeError(f"{text} must end in {', '.join(_PLOT_SUFFIXES)}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"the folder {path.parent} does not exist")
    return path


def add_file_options(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", type=Path, metavar="FILE", help="a CSV or TSV file")
    source.add_argument("--example", metavar="NAME", help="a bundled data set, such as nile")
    parser.add_argument(
        "--column", action="append", default=[], metavar="NAME", help="values; repeat for several"
    )
    parser.add_argument("--time", metavar="NAME", help="the column of times (default: the first)")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--plot", type=_plot_path, metavar="FILE", help="save a PNG, PDF or SVG")


def read_input(options: argparse.Namespace) -> "pd.DataFrame":
    """The chosen data. What was read is told on standard error."""
    from bayesjax import datasets
    from bayesjax.io._columns import select_series
    from bayesjax.io._csv import read_cells

    if options.example is not None:
        if options.column or options.time:
            raise ValueError("--column and --time choose from a FILE; leave them out here.")
        print(datasets.describe(options.example), file=sys.stderr)
        return datasets.load(options.example).to_frame()
    table = select_series(read_cells(options.file), options.column, options.time)
    order = f"by {table.index.name!r}, oldest first" if table.index.name else "in file order"
    print(f"Read {len(table):,} rows of {', '.join(map(repr, table))}, {order}.", file=sys.stderr)
    return table


def write_output(options: argparse.Namespace, result: Any, summary: str) -> None:
    print(json.dumps(result.to_dict(), allow_nan=False) if options.json else summary)
    if options.plot is None:
        return
    from matplotlib.figure import Figure

    from bayesjax.plots._style import FIGURE_OPTIONS

    try:
        result.plot(figure=Figure(**FIGURE_OPTIONS)).savefig(options.plot, dpi=130)
    except OSError as error:
        raise ValueError(f"Cannot write {options.plot}: {error.strerror}.") from None
    print(f"Saved the plot to {options.plot}.", file=sys.stderr)
