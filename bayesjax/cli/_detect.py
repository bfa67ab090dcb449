"""`bayesjax detect`."""

import argparse
import dataclasses
import re
from typing import Any

from bayesjax import families
from bayesjax.cli._shared import add_file_options, read_input, read_with_columns, write_output
from bayesjax.cli._turns import in_batch

_INPUT_OPTIONS: dict[str, tuple[str, Any, str]] = {
    "covariate": ("NAME", "+", "for regression: one or more columns"),
    "fixed": ("TERM", "+", "for regression: covariates, intercept or season that never change"),
    "trials": ("NAME", 1, "for binomial: a column, or one number"),
    "exposure": ("NAME", 1, "for poisson and negative_binomial: a column, or one number"),
}
_SAMPLER_OPTIONS = ("chains", "warmup", "draws")


def _counts(text: str) -> range:
    match = re.fullmatch(r"(\d+)(?:-(\d+))?", text)
    if not match or int(match[1]) > int(match[2] or match[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a count like 1 or a span like 0-3")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def _setting(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    if value.lower() == "false":
        return name, False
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
        metavar="NAME",
        help=f"{', '.join(families._CLASS_NAMES)} (default: auto)",
    )
    parser.add_argument(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a setting of the family, such as noise=2, or memory=false for auto; may be repeated",
    )
    for name, (metavar, count, text) in _INPUT_OPTIONS.items():
        parser.add_argument(f"--{name}", action="extend", nargs=count, metavar=metavar, help=text)
    parser.add_argument(
        "--period",
        type=float,
        action="append",
        metavar="STEPS",
        help="for auto and regression: a season's length in rows, such as 12",
    )
    prior = parser.add_mutually_exclusive_group()
    prior.add_argument(
        "--changes", type=_counts, metavar="K", help="a count, or a span like 0-3 (default: any)"
    )
    prior.add_argument("--hazard", type=float, metavar="P", help="of a change at each place")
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


def _read(options: argparse.Namespace, x_repeats: bool) -> tuple[Any, dict[str, Any]]:
    """The values, and the inputs that other columns hold."""
    covariates, inputs, sized = list(dict.fromkeys(options.covariate or ())), {}, {}
    for name in ("trials", "exposure"):
        for text in getattr(options, name) or ():
            try:
                inputs[name] = float(text)
            except ValueError:
                sized[name] = text
    if not (covariates or sized):
        return read_input(options, x_repeats=x_repeats), inputs
    values, others = read_with_columns(options, [*covariates, *sized.values()])
    inputs |= {name: others[column] for name, column in sized.items()}
    return values, inputs | {"covariates": others[covariates] if covariates else None}


def _run(options: argparse.Namespace) -> None:
    from bayesjax._runtime.options import one_of
    from bayesjax.changepoint import Hazard, detect, detect_many
    from bayesjax.changepoint._engines import choose_family
    from bayesjax.families._contract import resolve_family

    of_trend = {name for name, _ in options.set} & vars(resolve_family("trend")).keys()
    name = options.family or ("trend" if of_trend else None)
    family = choose_family(name, options.method, period=options.period, fixed=options.fixed)
    known = [name for name in vars(family) if not name.startswith("_")]
    family = resolve_family(
        family, **{one_of("setting", name, known): x for name, x in options.set}
    )
    values, inputs = _read(options, family.uses_times)
    posterior = in_batch(options, detect, detect_many)(
        values,
        family,
        **inputs,
        changes=options.changes if options.hazard is None else Hazard(options.hazard),
        min_size=options.min_size,
        level=options.level,
        method=options.method,
        seed=options.seed,
        **{name: getattr(options, name) for name in _SAMPLER_OPTIONS},
    )
    # The warnings have already gone to standard error.
    write_output(options, posterior, str(dataclasses.replace(posterior, warnings=())))
