"""`bayesjax detect`."""

import argparse
import dataclasses
import re
from typing import Any

from bayesjax import families
from bayesjax.cli._shared import add_file_options, read_input, write_output

_SAMPLER_OPTIONS = ("chains", "warmup", "draws")


def _counts(text: str) -> range:
    match = re.fullmatch(r"(\d+)(?:-(\d+))?", text)
    if not match or int(match[1]) > int(match[2] or match[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a count like 1 or a span like 0-3")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def _setting(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        numbers = [int(part) if part.isdigit() else float(part) for part in value.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like noise=2 or bounds=10,40") from None
    return name, numbers if len(numbers) > 1 else numbers[0]


def add_command(commands: Any) -> None:
    about = "Find when a series changed, with the probability of each place and each count."
    parser = commands.add_parser("detect", help=about, description=about)
    add_file_options(parser)
    parser.add_argument(
        "--family",
        default="trend",
        metavar="NAME",
        help=f"{', '.join(families._CLASS_NAMES)} (default: trend)",
    )
    parser.add_argument(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a numeric setting of the family, such as noise=2; repeat for several",
    )
    parser.add_argument(
        "--changes", type=_counts, metavar="K", help="a count, or a span like 0-3 (default: any)"
    )
    parser.add_argument("--min-size", type=int, metavar="N", help="the fewest points in a segment")
    parser.add_argument("--level", type=float, default=0.95, help="of intervals (default: 0.95)")
    parser.add_argument("--seed", type=int, default=0, help="for sampling and integration")
    parser.add_argument(
        "--method",
        default="auto",
        metavar="NAME",
        help="auto, exact, filter, metropolis, nuts or gibbs",
    )
    for name in _SAMPLER_OPTIONS:
        parser.add_argument(f"--{name}", type=int, metavar="N", help="for a sampler")
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> None:
    from bayesjax._runtime.options import one_of
    from bayesjax.changepoint import detect
    from bayesjax.families._contract import resolve_family

    family: Any = resolve_family(options.family)
    settings = {one_of("setting", name, vars(family)): value for name, value in options.set}
    posterior = detect(
        read_input(options),
        dataclasses.replace(family, **settings),
        changes=options.changes,
        min_size=options.min_size,
        level=options.level,
        method=options.method,
        seed=options.seed,
        **{name: getattr(options, name) for name in _SAMPLER_OPTIONS},
    )
    # The warnings have already gone to standard error.
    write_output(options, posterior, str(dataclasses.replace(posterior, warnings=())))
