"""The entry points of simulation studies."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from bayesjax._runtime.options import one_of, random_seed, whole_number
from bayesjax._runtime.progress import progress as show_progress
from bayesjax._runtime.warnings import warn
from bayesjax.studies._ready.catalogue import ready_made, study_name
from bayesjax.studies._sweep.chunks import Chunk, count_failed, group_by_cell
from bayesjax.studies._sweep.executors import require_client
from bayesjax.studies._sweep.folder import Folder, Identity, sole_writer
from bayesjax.studies._sweep.grid import MAX_REPLICATES, Cell, Grid, expand_grid
from bayesjax.studies._sweep.program import Runner
from bayesjax.studies._sweep.report import failure_message
from bayesjax.studies._sweep.result import Study
from bayesjax.studies._sweep.resume import resume
from bayesjax.studies._sweep.rows import make_schema
from bayesjax.studies._sweep.schedule import compute_spans, missing_spans
from bayesjax.studies._sweep.tracing import Experiment


def _folder_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a folder, not {value!r}.")
    if not str(value) or "://" in str(value):
        raise ValueError(f"{name} must name a folder on a mounted disk, not {value!r}.")
    return Path(value).expanduser().absolute()


def _finished(folder: Folder, cells: Sequence[Cell], replicates: int) -> list[Chunk]:
    asked = {cell.id for cell in cells}
    own = (chunk for chunk in folder.chunks if chunk.cell.id in asked)
    return [chunk.until(replicates) for chunk in own if chunk.start < replicates]


def _experiment(
    simulate: Any, analyse: Any, cell: Cell, seed: int, dtype: Any, static: Any, memory_mb: int
) -> Experiment:
    for name, function in {"simulate": simulate, "analyse": analyse}.items():
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {type(function).__name__}.")
    precision = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    names = [static] if isinstance(static, str) else static
    return Experiment(
        simulate,
        analyse,
        random_seed(seed),
        one_of("dtype", precision, ["float64", "float32"]),
        frozenset(one_of("static setting", name, cell.values) for name in names),
        whole_number("memory_mb", memory_mb, lowest=1) * 2**20,
    )


def _finish(
    identity: Identity,
    cells: list[Cell],
    chunks: list[Chunk],
    schema: pa.Schema,
    asked: int,
    path: Path | None,
    experiment: Experiment | None,
) -> Study:
    study = Study(
        seed=identity.seed,
        dtype=identity.dtype,
        folder=path,
        finished=sum(chunk.stop - chunk.start for chunk in chunks),
        failed=sum(chunk.failed for chunk in chunks),
        _asked=asked,
        _name=identity.study,
        _cells=group_by_cell(cells, chunks),
        _schema=schema,
        _experiment=experiment,
    )
    if study.failed:
        warn(failure_message(study))
    return study


def run_sweep(
    simulate: Callable[..., Any],
    analyse: Callable[..., Any],
    *,
    grid: Grid = None,
    replicates: int,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    dtype: Any = "float64",
    static: str | Iterable[str] = (),
    memory_mb: int = 256,
    client: Any = None,
    progress: bool = True,
) -> Study:
    """Simulate and analyse `replicates` data sets in each cell of a grid.

    A row depends only on the seed, the cell's values and the replicate's number.

    Args:
        simulate: `simulate(key, **cell)` gives the data, any pytree. Pure JAX.
        analyse: `analyse(data, **cell)` gives a dict of scalars or small arrays. Pure JAX. A
            replicate has failed if an output is not finite, or if one named `ok` is false.
        grid: a dict of lists, whose combinations are the cells, or a list with one dict a cell.
        out: a folder for the rows. The same call resumes it; more replicates or cells extend it.
            Without it the rows stay in memory.
        chunk_size: the rows in a file. By default, a few seconds of work.
        dtype: "float64", or "float32" for a GPU.
        static: settings that must reach the functions as Python values. Those that cannot be
            traced, such as lengths, are found without this.
        memory_mb: the most that one batch may take on a device.
        client: a `dask.distributed.Client`, whose workers then do the computing.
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
    cells = expand_grid(grid)
    replicates = whole_number("replicates", replicates, lowest=1, highest=MAX_REPLICATES)
    if chunk_size is not None:
        chunk_size = whole_number("chunk_size", chunk_size, lowest=1)
    if client is not None:
        require_client(client)
    path = None if out is None else _folder_path("out", out)
    experiment = _experiment(simulate, analyse, cells[0], seed, dtype, static, memory_mb)
    runner, total = Runner(experiment), len(cells) * replicates
    identity = Identity(study_name(simulate), experiment.seed, experiment.dtype)
    schema = make_schema(cells, [runner.trace(cell).outputs for cell in cells], identity.dtype)
    if replicates > 1 and not any(runner.trace(cell).uses_key for cell in cells):
        warn(
            "The outputs do not depend on the key, so every replicate is the same; draw random "
            "numbers with jax.random and that key, since NumPy's are drawn only once."
        )

    with contextlib.ExitStack() as stack:
        folder, chunks = None, []
        if path is not None:
            stack.enter_context(sole_writer(path))
            folder = Folder(path)
            stored = resume(folder, runner, identity, cells, replicates)
            chunks = _finished(folder, cells, replicates)
            if folder.unusable and progress:
                print(f"Set aside {len(folder.unusable)} unusable file(s).", file=sys.stderr)
        done = sum(chunk.stop - chunk.start for chunk in chunks)
        advance = stack.enter_context(show_progress("Sweep", total, done=done, shown=progress))
        spans = missing_spans(cells, replicates, chunks)
        results = compute_spans(runner, spans, chunk_size, client)
        for (cell, start, stop), outputs in stack.enter_context(contextlib.closing(results)):
            source = folder.store(stored, cell, start, outputs) if folder else outputs
            chunks.append(Chunk(cell, start, stop, count_failed(outputs), source))
            advance(stop - start)
    return _finish(identity, cells, chunks, schema, total, path, experiment)


def run_study(name: str, *, grid: Grid = None, replicates: int, **options: Any) -> Study:
    """Run a ready-made study. Its `summary` and `plot` know the true values.

    Args:
        name: "weibull", "noncentral_t", "bivariate_t", "gev", "trend" or "direction".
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


def open_sweep(folder: str | os.PathLike[str]) -> Study:
    """Every finished row in a sweep's folder. It needs no functions, and may be still running."""
    stored = Folder(_folder_path("folder", folder))
    if stored.identity is None or not stored.chunks:
        raise ValueError(f"{stored.path} holds no rows of a sweep; give the folder that was `out`.")
    if stored.unusable:
        warn(
            f"{len(stored.unusable)} damaged or overlapping file(s) are left out, such as "
            f"{stored.unusable[0]}; run the sweep again to replace them."
        )
    cells = [entry.cell for entry in stored.entries.values()]
    schema = make_schema(cells, stored.output_forms(), stored.identity.dtype)
    total = sum(entry.replicates for entry in stored.entries.values())
    return _finish(stored.identity, cells, stored.chunks, schema, total, stored.path, None)
