"""`bayesjax sweep`."""

import argparse
import contextlib
import sys
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesjax._runtime.extras import import_extra
from bayesjax.cli import _shared

if TYPE_CHECKING:
    from bayesjax.studies import Study

STUDY_HELP = (
    "weibull, noncentral_t, bivariate_t, gev, gev_change, student_t_change, trend or direction"
)
_KEYS = ["study", "replicates", "seed", "out", "dtype", "chunk_size", "memory_mb", "paired", "grid"]
_EXAMPLE_REPLICATES = 100


def add_command(commands: Any) -> None:
    about = "Run or resume a ready-made simulation study, and summarise it."
    parser = _shared.new_command(commands, "sweep", about, _run)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="a TOML file that describes the study, or the folder of one to summarise",
    )
    source.add_argument("--example", metavar="NAME", help=f"with its defaults: {STUDY_HELP}")
    source.add_argument(
        "--merge", nargs="+", type=Path, metavar="FOLDER", help="copy these folders' rows to --out"
    )
    parser.add_argument("--replicates", type=int, metavar="N", help="in each cell")
    parser.add_argument(
        "--task", type=int, metavar="K", help="of a job array: N replicates, from number K × N"
    )
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="where the rows are kept")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--on-change",
        choices=["refuse", "continue"],
        help="what to do if the stored rows are not what this version and device compute",
    )
    parser.add_argument(
        "--take-over", action="store_true", default=None, help="the folder of a sweep that has died"
    )
    _shared.add_output_options(parser)


def _read(path: Path) -> dict[str, Any]:
    from bayesjax._runtime.options import one_of

    try:
        with _shared.file_errors("read", path):
            settings = tomllib.loads(path.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not a TOML file: {error}.") from None
    for key in settings:
        one_of(f"key of {path}:", key, _KEYS)
    if "study" not in settings:
        raise ValueError(f'{path} needs a line such as study = "weibull"; choose {STUDY_HELP}.')
    if isinstance(settings.get("out"), str) and settings["out"] and "://" not in settings["out"]:
        # So that the study resumes from whichever folder the command is given in.
        settings["out"] = path.parent / Path(settings["out"]).expanduser()
    return settings


def _compute(options: argparse.Namespace) -> "Study":
    from bayesjax._runtime.options import whole_number
    from bayesjax.studies import merge_sweeps, run_study

    shared = _shared.given(options, "out", "on_change", "take_over")
    if options.merge:
        if not options.out or _shared.given(options, "replicates", "task", "scheduler"):
            raise ValueError("--merge needs --out, and computes no replicates.")
        return merge_sweeps(options.merge, **shared)
    example = {"study": options.example, "replicates": _EXAMPLE_REPLICATES}
    settings = example if options.file is None else _read(options.file)
    settings |= _shared.given(options, "replicates") | shared
    if "replicates" not in settings:
        raise ValueError(f"{options.file} needs a line such as replicates = 1000, above [grid].")
    if options.task is not None:
        if "out" not in settings:
            raise ValueError("--task needs --out, in which each task makes a folder of its own.")
        count = whole_number("--replicates", settings["replicates"], lowest=1)
        first = count * whole_number("--task", options.task, lowest=0)
        settings["replicates"] = range(first, first + count)
        settings["out"] = Path(settings["out"]) / f"task-{options.task}"
    with contextlib.ExitStack() as stack:
        if options.scheduler:
            distributed = import_extra("distributed", extra="dask", purpose="--scheduler")
            settings["client"] = stack.enter_context(distributed.Client(options.scheduler))
        try:
            return run_study(settings.pop("study"), **settings)
        except KeyboardInterrupt:
            if "out" in settings:
                print("Stopped. The same command resumes the study.", file=sys.stderr)
            raise


def _run(options: argparse.Namespace) -> None:
    from bayesjax.studies import open_sweep
    from bayesjax.studies._sweep.report import summary_text

    stored = options.file is not None and options.file.is_dir()
    if stored and _shared.given(options, "replicates", "task", "out", "scheduler"):
        raise ValueError("A folder is only summarised; give the study's TOML file to run more.")
    try:
        study = open_sweep(options.file) if stored else _compute(options)
    except OSError as error:
        place = f": {error.filename}" if error.filename else ""
        raise ValueError(f"{error.strerror or error}{place}.") from None
    summary = "" if options.json else f"{study}\n\n{summary_text(study.summary())}"
    _shared.write_output(options, study, summary)
