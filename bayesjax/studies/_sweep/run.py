"""The entry points of simulation studies."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from bayesjax._runtime.options import flag, one_of, random_seed, whole_number
from bayesjax._runtime.progress import progress as show_progress
from bayesjax._runtime.warnings import warn
from bayesjax.studies._ready.catalogue import ready_made, study_name
from bayesjax.studies._sweep.collect import Collector
from bayesjax.studies._sweep.executors import make_executor, make_runner, require_client
from bayesjax.studies._sweep.folder import Folder, Identity
from bayesjax.studies._sweep.grid import Cell, Grid, expand_grid, replicate_range
from bayesjax.studies._sweep.host import HostRunner
from bayesjax.studies._sweep.lock import sole_writer
from bayesjax.studies._sweep.program import CompiledRunner
from bayesjax.studies._sweep.result import Study, make_study
from bayesjax.studies._sweep.resume import resume
from bayesjax.studies._sweep.rows import Columns
from bayesjax.studies._sweep.schedule import Work, missing_spans
from bayesjax.studies._sweep.stored import ON_CHANGE, folder_path
from bayesjax.studies._sweep.tracing import Experiment


def _settings(kind: str, names: str | Iterable[str], cell: Cell) -> set[str]:
    given = [names] if isinstance(names, str) else names
    return {one_of(f"{kind} setting", name, cell.values) for name in given}


def _check_functions(work: Work, cells: Sequence[Cell]) -> None:
    """Before anything is written."""
    runner = work.runner
    if isinstance(runner, CompiledRunner):
        Columns(cells, runner.experiment.dtype).admit(*map(runner.form, cells))
        if work.replicates > 1 and not any(runner.program(cell).uses_key for cell in cells):
            warn(
                "The outputs do not depend on the key, so every replicate is the same; draw random "
                "numbers with jax.random and that key, or pass host=True, since NumPy's are "
                "otherwise drawn only once."
            )
    elif not work.ask(HostRunner.follows_key, cells[-1]):
        warn(
            "simulate does not take its randomness from the key, so replicates are all alike, or "
            "cannot be paired or replayed; use "
            "np.random.default_rng(jax.random.key_data(key).tolist())."
        )


def run_sweep(
    simulate: Callable[..., Any],
    analyse: Callable[..., Any],
    *,
    grid: Grid = None,
    replicates: int | range,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    dtype: Any = "float64",
    static: str | Iterable[str] = (),
    memory_mb: int = 256,
    client: Any = None,
    host: bool = False,
    paired: str | Iterable[str] = (),
    on_change: str = "refuse",
    take_over: bool = False,
    progress: bool = True,
) -> Study:
    """Simulate and analyse `replicates` data sets in each cell of a grid.

    A row depends only on the seed, the cell's values and the replicate's number.

    An integer setting in a power or a product is static, since JAX's integers overflow. In a list
    that holds a float, integers become floats. Name a setting in `static` if the code inspects its
    type or its text. `jax.debug.print` works, but turns batching off.

    With `host=True`, lambdas and notebooks work, and a script needs no main guard. Each process has
    one BLAS thread unless the environment sets more. An exception's message is kept in the column
    `exception`, and an output of None is NaN. A process that dies stops the sweep, and the finished
    rows are kept.

    On resuming, the traced computation is compared, and not the source. If it differs, up to 4,096
    rows of each cell are checked. With `host=True` 2 rows always are, or 16 if the functions have
    changed; outputs that never repeat, such as times, are not compared. A damaged file is renamed
    to `.NAME.unusable`.

    With a `client` that has no workers, the sweep warns and waits. It stops if the scheduler is
    lost or, without `host=True`, if a worker's code gives other rows than the caller's.

    Args:
        simulate: `simulate(key, **cell)` gives the data, any pytree.
        analyse: `analyse(data, **cell)` gives a dict of scalars or small arrays. A
            replicate has failed if an output is not finite, or if one named `ok` is false.
        grid: a dict of lists, whose combinations are the cells, or a list with one dict a cell.
        replicates: how many in each cell; or a range of their numbers, for a task of a job array.
        out: a folder for the rows. The same call resumes it; more replicates or cells extend it.
            Without it the rows stay in memory.
        chunk_size: the rows in a file. By default, a few seconds of work.
        dtype: "float64", or "float32" for a GPU.
        static: settings that must reach the functions as Python values. Those that cannot be
            traced, such as lengths, are found without this.
        memory_mb: the most that one batch may take on a device.
        client: a `dask.distributed.Client`, whose workers then do the computing.
        host: whether the functions are ordinary Python, and not pure JAX. They then run in a
            process for each core, and an exception fails only its replicate.
        paired: settings that do not change the key, so that their cells share simulated data.
        on_change: "continue" resumes `out` even if its rows are not what this code computes.
        take_over: whether to take `out` from a sweep that holds its lock, as a dead one can.
        progress: whether a long sweep shows a bar, in a terminal or a notebook.

    >>> import jax
    >>> study = run_sweep(
    ...     lambda key, n: jax.random.normal(key, (n,)),
    ...     lambda data, n: {"mean": data.mean()},
    ...     grid={"n": [25]},
    ...     replicates=20_000,
    ...     progress=False,
    ... )
    >>> study.summary(truth={"mean": 0})["mse"].round(2).tolist()
    [0.04]
    """
    cells, wanted = expand_grid(grid), replicate_range(replicates)
    for name, function in {"simulate": simulate, "analyse": analyse}.items():
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {type(function).__name__}.")
    if chunk_size is not None:
        chunk_size = whole_number("chunk_size", chunk_size, lowest=1)
    if client is not None:
        require_client(client)
    path = None if out is None else folder_path("out", out)
    on_change, take_over = one_of("on_change", on_change, ON_CHANGE), flag("take_over", take_over)
    precision = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    experiment = Experiment(
        simulate,
        analyse,
        random_seed(seed),
        one_of("dtype", precision, ["float64", "float32"]),
        frozenset(_settings("static", static, cells[0])),
        whole_number("memory_mb", memory_mb, lowest=1) * 2**20,
        tuple(sorted(_settings("paired", paired, cells[0]))),
        flag("host", host),
    )
    identity = Identity(
        study_name(simulate), experiment.seed, experiment.dtype, experiment.paired, experiment.host
    )
    runner, total = make_runner(experiment), len(cells) * len(wanted)

    with contextlib.ExitStack() as stack:
        executor = stack.enter_context(contextlib.closing(make_executor(runner, client)))
        work, folder = Work(runner, executor, len(wanted), chunk_size), None
        _check_functions(work, cells)
        if path is not None:
            folder = Folder(path, stack.enter_context(sole_writer(path, take_over=take_over)))
            resume(folder, work, identity, cells, wanted, on_change)
            if folder.unusable and progress:
                print(f"Set aside {len(folder.unusable)} unusable file(s).", file=sys.stderr)
        rows = Collector(runner, cells, wanted, folder)
        done = sum(chunk.stop - chunk.start for chunk in rows.chunks)
        advance = stack.enter_context(show_progress("Sweep", total, done=done, shown=progress))
        for computed in work.compute(missing_spans(cells, wanted, rows.chunks), cells):
            rows.add(computed)
            advance(sum(span.size for span, _ in computed.parts))
        rows.finish()
    return make_study(identity, cells, rows.chunks, rows.columns.schema, total, path, experiment)


def run_study(name: str, *, grid: Grid = None, replicates: int | range, **options: Any) -> Study:
    """Run a ready-made study. Its `summary` and `plot` know the true values.

    Args:
        name: "weibull", "gev_change", "student_t_change", "noncentral_t", "bivariate_t", "gev",
            "trend" or "direction".
        grid: the settings that differ from the study's defaults.
        replicates, options: as for `run_sweep`.
    """
    ready = ready_made(name)
    options.setdefault("static", ready.static)
    return run_sweep(
        ready.simulate,
        ready.analyse,
        grid=[ready.complete(cell.values) for cell in expand_grid(grid)],
        replicates=replicates,
        **options,
    )
