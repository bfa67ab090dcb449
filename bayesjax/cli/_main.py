"""Parsing, dispatch and exit codes. Nothing heavy is imported until a command runs."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import bayesjax
from bayesjax._runtime.extras import MissingExtraError
from bayesjax.cli import _compare, _detect, _direction, _extremes, _sweep, _trend


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a similar flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see '{self.prog} --help'.\n")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"bayesjax: warning: {message}", file=sys.stderr)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bayesjax", description=bayesjax.__doc__)
    parser.add_argument("--version", action="version", version=f"bayesjax {bayesjax.__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for command in (_detect, _extremes, _trend, _direction, _sweep, _compare):
        command.add_command(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and give its exit code: 0, or 2 for bad input."""
    options = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", bayesjax.BayesjaxWarning)
            warnings.showwarning = _show_warning
            options.run(options)
        sys.stdout.flush()
    except (TypeError, ValueError, MissingExtraError) as error:
        print(f"bayesjax: error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    return 0
