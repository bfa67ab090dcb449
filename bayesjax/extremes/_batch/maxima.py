"""The series of maxima in a batch, checked and sorted into groups of one padded size."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd

from bayesjax._data.batch.inputs import COVARIATES, map_own
from bayesjax._data.batch.read import Batch, in_groups
from bayesjax._data.batch.stacked_inputs import StackedInputs, columns_of
from bayesjax._data.checks import holds_codes
from bayesjax._data.series import read_times
from bayesjax._data.times import as_times, counts_rows, is_dated, is_numeric
from bayesjax._runtime.padding import pad, padded_size
from bayesjax.extremes._batch.chunks import Chunk
from bayesjax.extremes._core.censoring import Ranges
from bayesjax.extremes._core.model import Layout
from bayesjax.extremes._data import checks
from bayesjax.extremes._data.read import read_record
from bayesjax.extremes._data.record import Record, logarithms
from bayesjax.extremes._data.years import TIME, as_years
from bayesjax.extremes._pure import can_be_fitted

_LEAST_SIZE = 64
_SEASON_BY_CHANCE = 1e-7  # since a large batch holds many tests


class ManyMaxima:
    """An array is screened as a whole, and one row is read for all that are alike.

    Args:
        options: those of `read_record`, already checked, but for the covariates.
        inputs: the covariates, as `split_inputs` gives them.
        numbers: of the rows, where they are part of a larger batch.
    """

    def __init__(
        self,
        batch: Batch,
        layout: Layout,
        options: dict[str, Any],
        inputs: dict[str, Any],
        numbers: np.ndarray | None = None,
    ) -> None:
        self._batch, self.layout, self.options, self._inputs = batch, layout, options, inputs
        self.sign = -1 if options["minima"] else 1
        self.numbers = np.arange(len(batch)) if numbers is None else numbers
        listed = any(isinstance(x, Batch) and x.shape is None for x in columns_of(inputs))
        self._length = batch.shape[0] if batch.shape and len(batch.shape) == 1 and not listed else 0
        self._index = pd.RangeIndex(self._length) if batch.index is None else batch.index
        self._stacked = None
        if self._length and inputs:
            self._stacked = StackedInputs(
                batch, inputs, read_times(self._index, self._length, "any")
            )
        self._records: dict[int, Record] = {}
        self.per_year, self.first_year, self.next_year = np.ones((3, len(batch)))
        self.counts = np.zeros((len(batch), 2), int)  # of the zeros set apart, and of the others
        self.problems: dict[int, str] = {}
        self.doubtful, self.degenerate, self.unsigned = np.zeros((3, len(batch)), bool)
        self.warnings: list[tuple[int, str]] = []  # about the rows that were read
        for rows in self._alike() if self._length else np.arange(len(batch))[:, None]:
            unread = rows
            while len(unread):
                unread = self._read_first(unread)

    def _read_first(self, rows: np.ndarray) -> np.ndarray:
        """Let it speak for the others, or give them back."""
        try:
            record = self._records[rows[0]] = self.record(rows[0])
        except (TypeError, ValueError) as error:
            # A series' own covariates may be at fault, in a way that the screen does not see.
            own = self._stacked is not None and self._stacked.any_own and self.counts[rows[0], 1]
            self.problems |= dict.fromkeys(rows[: 1 if own else None].tolist(), str(error))
            return rows[1:] if own else rows[:0]
        self.per_year[rows], self.first_year[rows] = record.per_year, record.first_year
        self.next_year[rows] = record.next_year
        self.degenerate[rows] = checks.is_degenerate(record)
        found, whole = checks.record_warnings(record), record.with_zeros
        if record.per_year > 1 and self._are_seasonal(whole.to_numpy()[None], whole.index)[0]:
            found.append(f"The {record.noun} {checks.SEASONAL}")
        self.doubtful[rows] = bool(found)
        self.warnings += [(rows[0], text) for text in found]
        self.counts[rows[0]] = record.size - len(record.series), len(record.series)
        self.unsigned[rows[0]] = (record.series >= 0).all()
        return rows[:0]

    def _are_seasonal(self, values: np.ndarray, index: pd.Index) -> np.ndarray:
        explained = bool({*self.layout.loc, *self.layout.scale} - {TIME})
        return checks.marks_seasons(values, index, _SEASON_BY_CHANCE * (not explained))

    def _without_zeros(self, values: np.ndarray) -> np.ndarray:
        return np.where(values == 0, np.nan, values) if self.options["zeros"] else values

    def _suspect(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Marks the rows that may be refused, or warned about, for something of their own."""
        seen, options = ~np.isnan(values), self.options
        suspect = ~can_be_fitted(values)
        suspect |= seen.sum(axis=1) < checks.fewest_values(len(self.layout.rows) - 3)
        if options["positive"] or options["zeros"] or self.layout.fixed_dispersion:
            suspect |= (values <= 0).any(axis=1)
        if options["resolution"]:
            with np.errstate(invalid="ignore"):
                spans = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
            suspect |= spans <= options["resolution"]
        for column in self._columns(rows).values():
            used = np.where(seen, column, np.nan)
            constant = np.fmax.reduce(used, axis=1) == np.fmin.reduce(used, axis=1)
            suspect |= (seen & ~np.isfinite(column)).any(axis=1) | constant | holds_codes(used)
        order = as_times(self._index).argsort()
        return suspect | checks.marks_sparse_start(values[:, order], self._index[order]).any(axis=1)

    def _alike(self) -> Iterator[np.ndarray]:
        """Sets of rows that `read_record` treats alike."""
        seasonal = self._has_seasons()
        for rows in in_groups(range(len(self)), self._length):
            given = self._batch.take(rows)
            values, seen = self._without_zeros(given), ~np.isnan(given)
            fitted = (~np.isnan(values)).sum(axis=1)
            self.counts[rows] = np.column_stack([seen.sum(axis=1) - fitted, fitted])
            self.unsigned[rows] = ~(values < 0).any(axis=1)
            # Cells that are always dry are as common, and as alike, as empty ones.
            dry = ((given == 0) | ~seen).all(axis=1) & seen.any(axis=1)
            alone = self._suspect(rows, values) & ~dry & seen.any(axis=1)
            yield from rows[alone, None]
            # The blocks in a year follow from the dates that have values.
            pattern = np.packbits(seen, axis=1) if seasonal else seen.any(axis=1)
            marks = holds_codes(values), checks.marks_ties(values), checks.marks_zeros(values)
            differing = self._are_seasonal(given, self._index) if seasonal else dry
            traits = np.column_stack([pattern, dry, differing, *marks])[~alone]
            kind = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
            ordered = rows[~alone][np.argsort(kind, kind="stable")]
            yield from np.split(ordered, np.bincount(kind).cumsum())[:-1]

    def _has_seasons(self) -> bool:
        """Whether any year may have several blocks, and `per_year` is not given."""
        if self._batch.index is None or self.options["per_year"] is not None:
            return False
        times = as_times(self._batch.index)
        years = times.year if is_dated(times) else times // 1 if is_numeric(times) else times
        return not years.is_unique

    def __len__(self) -> int:
        return len(self._batch)

    def record(self, row: int) -> Record:
        if row in self._records:
            return self._records[row]
        covariates = map_own(lambda own: own[row], self._inputs).get(COVARIATES)
        record = read_record(self._batch[row], covariates=covariates, **self.options)
        if record.peaks is not None:
            raise TypeError("A batch holds block maxima; give peaks to fit_extremes.")
        return record

    def groups(self) -> Iterator[tuple[int, np.ndarray]]:
        """Padded sizes, each with the usable rows that have it."""
        if self._length:
            size = padded_size(max(self._length, _LEAST_SIZE))
            yield size, np.setdiff1d(np.arange(len(self)), list(self.problems))
            return
        by_size = defaultdict(list)
        for row, record in self._records.items():
            by_size[padded_size(max(len(record.series), _LEAST_SIZE))].append(row)
        yield from ((size, np.array(rows)) for size, rows in by_size.items())

    def _columns(self, rows: np.ndarray) -> dict[str, Any]:
        """An array's covariates, apart from time; each has a row a series, unless it is shared."""
        return {} if self._stacked is None else dict(self._stacked.take(rows).covariates or {})

    def _from_array(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, Ranges | None]:
        values, names = (
            self._without_zeros(self._batch.take(rows)),
            self.layout.loc + self.layout.scale,
        )
        columns, ranges = self._columns(rows), None
        if TIME in names:
            years = as_years(
                as_times(self._index), self.per_year[rows[0]], counts_rows(self._index)
            )
            columns[TIME] = years - self.first_year[rows, None]
        covariates = np.zeros((len(rows), len(names), self._length))
        for at, name in enumerate(names):
            covariates[:, at] = columns[name]
        move: Any = logarithms if self.options["positive"] else np.asarray
        if step := self.options["resolution"]:
            ends = move(values - step / 2), move(values + step / 2)
            ranges = Ranges._make([*ends, np.ones_like(values)])
        return move(values), covariates, ranges

    def chunk(self, rows: np.ndarray, real: np.ndarray, size: int) -> Chunk:
        def padded(parts: Any) -> Any:
            return jax.tree.map(lambda part: pad(part, size, axis=part.ndim - 1), parts)

        def one(record: Record) -> Any:
            values, ranges, _ = record.modelled()
            return padded((values, record.covariates, ranges))

        if self._length:
            parts = padded(self._from_array(rows))
        else:
            parts = jax.tree.map(
                lambda *each: np.stack(each), *(one(self._records[r]) for r in rows)
            )
        return Chunk(np.where(real, self.numbers[rows], -1), *parts)
