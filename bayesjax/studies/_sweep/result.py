"""What a sweep returns."""

import contextlib
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
import pyarrow as pa
from jax import Array

from bayesjax._output.notebook import NotebookDisplay
from bayesjax._runtime.options import one_of, whole_number
from bayesjax._runtime.warnings import warn
from bayesjax.studies._ready.catalogue import ready_made
from bayesjax.studies._sweep import report
from bayesjax.studies._sweep.chunks import Chunk, group_by_cell
from bayesjax.studies._sweep.folder import Identity
from bayesjax.studies._sweep.grid import MAX_REPLICATES, Cell, as_cell, replicate_key
from bayesjax.studies._sweep.rows import failed_rows, to_table
from bayesjax.studies._sweep.summary import Truth, Within, summarise
from bayesjax.studies._sweep.tracing import Experiment, checked_outputs, precision

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _on_host(leaf: Any) -> Any:
    numeric = isinstance(leaf, Array) and not jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    return np.asarray(leaf) if numeric else leaf


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study(NotebookDisplay):
    """The rows of a sweep. Those in a folder stay there until `table` is asked for."""

    seed: int
    dtype: str
    folder: Path | None
    """Where the rows are stored; None if they are in memory."""
    finished: int
    """The number of rows, failed ones included."""
    failed: int
    """The number of rows with an output that is not finite, a false `ok`, or an exception."""
    _asked: int
    _name: str | None
    _cells: dict[Cell, list[Chunk]]
    _schema: pa.Schema
    _paired: tuple[str, ...] = ()
    _host: bool = False
    _experiment: Experiment | bytes | None

    def __getstate__(self) -> dict[str, Any]:
        """Functions go along by name if they have one, and are looked up only by `replay`."""
        functions = self._experiment
        if isinstance(functions, Experiment):
            try:
                functions = pickle.dumps(functions)
            except Exception:  # pickle has no one error for what it cannot name
                functions = None
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        return state | {"_experiment": functions}

    def _rows(self, *, only_failed: bool) -> pd.DataFrame:
        tables = [self._schema.empty_table()]
        for cell, chunks in self._cells.items():
            for chunk in chunks:
                if chunk.failed or not only_failed:
                    outputs = chunk.outputs()
                    table = to_table(self._schema, cell, chunk.start, outputs)
                    tables.append(table.filter(failed_rows(outputs)) if only_failed else table)
        return pa.concat_tables(tables).to_pandas()

    @cached_property
    def table(self) -> pd.DataFrame:
        """Every row, in the grid's order: the cell's settings, `replicate`, and the outputs."""
        return self._rows(only_failed=False)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The failed rows of `table`, found without loading the rest."""
        return self._rows(only_failed=True)

    def summary(
        self,
        truth: Truth = None,
        *,
        within: Within = None,
        drop: str = "replicate",
        against: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """One row for each cell and output, computed from one chunk at a time.

        Columns: `replicates` (those used), `failed` (those left out), `truth`, `mean`, `variance`,
        `bias`, `mse`, `coverage`, `hit_rate`, each with its Monte Carlo error as `..._se`, `min`,
        `max` and `mean_of_finite` (the mean under `drop="output"`). Outputs `x_lower` and
        `x_upper` give the coverage of `x`. A paired sweep adds `pairs`, `difference` (of the mean),
        `bias_difference` and so on, with their errors.

        Args:
            truth: maps an output to its true value: a number, an array, the name of a setting or
                of another output, or a function `f(**cell)`. A function `f(**cell)` may also give
                the whole dict.
            within: the distance from the truth that counts as a hit, or a dict of them. By
                default only outputs of whole numbers have a hit rate, for being exact.
            drop: what a value that is not finite costs: its whole "replicate", or only that
                "output".
            against: the values of the paired settings that the others are compared with; by
                default, the grid's first.
        """
        if truth is None and self._name is not None:
            truth = ready_made(self._name).truth
        options: dict[str, Any] = {"truth": truth, "within": within, "drop": drop}
        return summarise(self._cells, self._schema, self._paired, against=against, **options)

    def plot(
        self,
        truth: Truth = None,
        *,
        within: Within = None,
        drop: str = "replicate",
        against: Mapping[str, Any] | None = None,
        outputs: str | Sequence[str] | None = None,
        statistics: str | Sequence[str] | None = None,
        x: str | None = None,
        figure: "Figure | None" = None,
        axes: Any = None,
    ) -> "Figure":
        """Columns of `summary` across the grid, with 95% Monte Carlo intervals.

        Args:
            truth, within, drop, against: as for `summary`.
            outputs: by default, the first four that have a true value, or the first four.
            statistics: by default bias, MSE, coverage and hit rate, or the mean with no truth.
            x: the setting along the x axis; the others get a line each. By default, the one with
                the most values. An array output is drawn along its own elements.
            figure, axes: where to draw. `axes` is one for each statistic of each output.
        """
        from bayesjax.plots._sweep import plot_summary

        summary = self.summary(truth, within=within, drop=drop, against=against)
        return plot_summary(summary, outputs, statistics, x, figure, axes)

    def _find(self, settings: dict[str, Any]) -> Cell:
        found = list(self._cells)
        for name, value in as_cell(settings).values.items():
            one_of("setting", name, next(iter(self._cells)).values)
            found = [cell for cell in found if Cell(cell.values | {name: value}).id == cell.id]
        if len(found) != 1:
            raise ValueError(
                f"{len(found)} cells match {settings}; name one, such as {next(iter(self._cells))}."
            )
        return found[0]

    def key(self, replicate: int, /, **cell: Any) -> Array:
        """The key that `simulate` got for one row. Settings that do not vary may be left out."""
        number = whole_number("replicate", replicate, lowest=0, highest=MAX_REPLICATES)
        words = self._find(cell).without(self._paired).key_words(self.seed)
        return replicate_key(words, np.uint32(number))

    def replay(self, replicate: int, /, **cell: Any) -> tuple[Any, dict[str, Any]]:
        """The data and outputs of one row, computed again without `jit`, as NumPy arrays."""
        functions: Any = self._experiment
        if isinstance(packed := functions, bytes):
            functions = None
            with contextlib.suppress(ImportError, AttributeError):
                functions = pickle.loads(packed)
        if not (functions := functions or (self._name and ready_made(self._name))):
            raise ValueError(
                "A study from a folder or from another process holds no functions. Replay from "
                "what run_sweep returns, or pass .key(...) to simulate yourself."
            )
        values = self._find(cell).values
        with precision(self.dtype):
            data = functions.simulate(self.key(replicate, **cell), **values)
            outputs = checked_outputs(functions.analyse(data, **values), host=self._host)
        return data if self._host else jax.tree.map(_on_host, data), {
            name: _on_host(part)[()] for name, part in outputs.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """The attributes and `summary()` as plain values for JSON, with a `format_version`."""
        return report.as_dict(self)

    def __repr__(self) -> str:
        return report.as_text(self)


def make_study(
    identity: Identity,
    cells: list[Cell],
    chunks: list[Chunk],
    schema: pa.Schema,
    asked: int,
    path: Path | None,
    experiment: Experiment | None = None,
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
        _paired=identity.paired,
        _host=identity.host,
        _experiment=experiment,
    )
    if study.failed:
        warn(report.failure_message(study))
    return study
