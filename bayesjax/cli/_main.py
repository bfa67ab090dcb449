"""Parsing, dispatch and exit codes. Nothing heavy is imported until a command runs."""

import argparse
import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import bayesjax
from bayesjax._runtime.extras import MissingExtraError
from bayesjax.cli import _compare, _detect, _direction, _extremes, _sweep, _trend
from bayesjax.cli._flags import with_flags


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a similar flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}; see '{self.prog} --help'.\n")


def _tell(kind: str, options: argparse.Namespace, message: object, *_: Any, **__: Any) -> None:
    print(f"bayesjax: {kind}: {with_flags(str(message), options.flags)}", file=sys.stderr)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bayesjax", description=bayesjax.__doc__)
    parser.add_argument("--version", action="version", version=f"bayesjax {bayesjax.__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for command in (_detect, _extremes, _trend, _direction, _sweep, _compare):
        command.add_command(commands)
    for name, own in commands.choices.items():
        own.add_argument("--no-cache", action="store_true", help="keep no compiled programs")
        flags = {text[2:].replace("-", "_") for it in own._actions for text in it.option_strings}
        own.set_defaults(command=name, flags=flags)
    return parser


def _run(options: argparse.Namespace) -> None:
    given = vars(options)
    if options.has_table and options.out and options.out.exists():
        sources = [given.get("file"), given.get("future"), *given.get("add", ())]
        if any(os.path.exists(it) and options.out.samefile(it) for it in filter(None, sources)):
            raise ValueError(f"--out {options.out} would overwrite the data; name another file.")
    options.source = given.get("file")
    together = given.get("pool") or given.get("grid")  # these take all the series as one panel
    if (given.get("by") or given.get("each")) and not together:
        from bayesjax.cli._many import run_many

        run_many(options)
    else:
        options.run(options)


def _cache(options: argparse.Namespace) -> contextlib.AbstractContextManager[None]:
    from bayesjax._runtime.cache import cache_enabled

    return contextlib.nullcontext() if options.no_cache else cache_enabled()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and give its exit code: 0, 2 for bad input, or 1 if memory ran out."""
    options = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", bayesjax.BayesjaxWarning)
            warnings.showwarning = functools.partial(_tell, "warning", options)
            with _cache(options):
                _run(options)
        sys.stdout.flush()
    except (TypeError, ValueError, MissingExtraError) as error:
        _tell("error", options, error)
        return 2
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        _tell("error", options, "There is not enough memory; give less data, or free some.")
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    return 0
