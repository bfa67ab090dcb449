"""A batch of series of maxima, sorted into groups that share a compiled function."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.checks import USUAL_CODES
from bayesjax._data.containers import as_pandas
from bayesjax._data.values import as_numbers
from bayesjax._runtime.options import flag, real_number
from bayesjax._runtime.padding import pad, padded_size
from bayesjax.extremes._data.record import Record, doubts, read_record
from bayesjax.extremes._pure import can_be_fitted

_LEAST_SIZE = 64


class Batch:
    """An array is screened as a whole, and only its suspect rows are read one by one."""

    def __init__(self, data: Any, minima: bool | None, per_year: float | None) -> None:
        if isinstance(as_pandas(data), pd.DataFrame) and not hasattr(data, "dims"):
            raise TypeError(
                "A DataFrame could hold its series in rows or in columns; pass frame.to_numpy() "
                "for rows, or [frame[name] for name in frame] for columns."
            )
        if isinstance(data, str | bytes | Mapping | set) or not isinstance(data, Iterable):
            raise TypeError(
                "A batch is an array with one series a row, or a list of series, "
                f"not {type(data).__name__}."
            )
        self.sign = -1 if minima is not None and flag("minima", minima) else 1
        if per_year is not None:
            per_year = real_number("per_year", per_year, positive=True)
        self._options: dict[str, Any] = {"minima": minima, "per_year": per_year}
        self._items: Any = as_numbers(data) if getattr(data, "ndim", 0) == 2 else list(data)
        if not len(self._items):
            raise ValueError("The batch is empty; give at least one series.")
        if all(np.isscalar(item) or getattr(item, "ndim", 1) == 0 for item in self._items):
            raise ValueError("These are single values, not series; use fit_extremes for one.")

        self.per_year = np.full(len(self._items), per_year or 1.0)
        self.problems: dict[int, str] = {}
        self.doubts: dict[int, str] = {}
        self._records: dict[int, Record] = {}
        for row in self._rows_to_read():
            try:
                record = self._records[row] = self.record(row)
            except (TypeError, ValueError) as error:
                self.problems[row] = str(error)
                continue
            self.per_year[row] = record.per_year
            if found := doubts(record):
                self.doubts[row] = " ".join(found)

    def _rows_to_read(self) -> Iterable[int]:
        values = self._items
        if not isinstance(values, np.ndarray) or not values.size:
            return range(len(values))
        ordered = np.sort(values, axis=1)
        ties = (ordered[:, 1:] == ordered[:, :-1]).sum(axis=1)
        tied = ties >= np.maximum(3, np.isfinite(values).sum(axis=1) / 4 - 1)
        coded = np.isin(values, USUAL_CODES).any(axis=1)
        return np.flatnonzero(tied | coded | ~can_be_fitted(values)).tolist()

    def __len__(self) -> int:
        return len(self._items)

    def record(self, row: int) -> Record:
        record = self._records.get(row) or read_record(self._items[row], **self._options)
        if record.peaks is not None:
            raise TypeError("A batch holds block maxima; give peaks to fit_extremes.")
        return record

    def groups(self) -> Iterator[tuple[int, np.ndarray]]:
        """Padded sizes, each with the usable rows that have it."""
        if isinstance(self._items, np.ndarray):
            size = padded_size(max(self._items.shape[1], _LEAST_SIZE))
            yield size, np.setdiff1d(np.arange(len(self)), list(self.problems))
            return
        by_size = defaultdict(list)
        for row, record in self._records.items():
            by_size[padded_size(max(len(record.series), _LEAST_SIZE))].append(row)
        yield from ((size, np.array(rows)) for size, rows in by_size.items())

    def values(self, rows: np.ndarray, size: int) -> np.ndarray:
        if isinstance(self._items, np.ndarray):
            return pad(self._items[rows], size, axis=1)
        return np.array([pad(self._records[row].series.to_numpy(), size) for row in rows])
