"""The series of maxima in a batch, checked and sorted into groups of one padded size."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesjax._data.batch.read import Batch, in_groups
from bayesjax._data.checks import holds_codes
from bayesjax._data.times import as_times, is_dated, is_numeric
from bayesjax._runtime.options import flag, real_number
from bayesjax._runtime.padding import pad, padded_size
from bayesjax.extremes._data.record import Record, read_record, record_warnings
from bayesjax.extremes._pure import can_be_fitted

_LEAST_SIZE = 64


class ManyMaxima:
    """An array is screened as a whole, and one row is read for all that are alike."""

    def __init__(self, batch: Batch, minima: bool | None, per_year: float | None) -> None:
        self.sign = -1 if minima is not None and flag("minima", minima) else 1
        if per_year is not None:
            per_year = real_number("per_year", per_year, positive=True)
        self._batch = batch
        self._options: dict[str, Any] = {"minima": minima, "per_year": per_year}
        self._length = batch.shape[0] if batch.shape and len(batch.shape) == 1 else 0
        self._records: dict[int, Record] = {}
        self.per_year = np.full(len(batch), per_year or 1.0)
        self.problems: dict[int, str] = {}
        self.doubtful = np.zeros(len(batch), bool)
        self.warnings: list[tuple[int, str]] = []  # about the rows that were read
        for rows in self._alike() if self._length else np.arange(len(batch))[:, None]:
            try:
                record = self._records[rows[0]] = self.record(rows[0])
            except (TypeError, ValueError) as error:
                self.problems |= dict.fromkeys(rows.tolist(), str(error))
            else:
                self.per_year[rows] = record.per_year
                self.doubtful[rows] = bool(found := record_warnings(record))
                self.warnings += [(rows[0], text) for text in found]

    def _alike(self) -> Iterator[np.ndarray]:
        """Sets of rows that `read_record` treats alike."""
        seasonal = self._has_seasons()
        for rows in in_groups(range(len(self)), self._length):
            values = self._batch.take(rows)
            seen, usable = ~np.isnan(values), can_be_fitted(values)
            coded, tied = holds_codes(values), _is_tied(values, seen.sum(axis=1))
            asked = ~seen.any(axis=1) | usable & (coded | tied | (self._batch.index is not None))
            yield from rows[~usable & seen.any(axis=1), None]
            # The blocks in a year follow from the dates that have values.
            pattern = np.packbits(seen, axis=1) if seasonal else usable
            traits = np.column_stack([pattern, coded, tied])[asked]
            kind = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
            ordered = rows[asked][np.argsort(kind, kind="stable")]
            yield from np.split(ordered, np.bincount(kind).cumsum())[:-1]

    def _has_seasons(self) -> bool:
        """Whether any year may have several blocks, and `per_year` is not given."""
        if self._batch.index is None or self._options["per_year"] is not None:
            return False
        times = as_times(self._batch.index)
        years = times.year if is_dated(times) else times // 1 if is_numeric(times) else times
        return not years.is_unique

    def __len__(self) -> int:
        return len(self._batch)

    def record(self, row: int) -> Record:
        record = self._records.get(row) or read_record(self._batch[row], **self._options)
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

    def values(self, rows: np.ndarray, size: int) -> np.ndarray:
        if self._length:
            return pad(self._batch.take(rows), size, axis=1)
        return np.array([pad(self._records[row].series.to_numpy(), size) for row in rows])


def _is_tied(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Marks the rows in which `record_warnings` finds one value too often."""
    ordered, span = np.sort(values, axis=1), np.maximum(4, np.ceil(counts / 4)).astype(int) - 1
    ends = np.arange(values.shape[1]) + span[:, None]
    later = np.take_along_axis(ordered, ends % values.shape[1], axis=1)
    return ((later == ordered) & (ends < values.shape[1])).any(axis=1)
