"""What `detect_many` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.batch.layout import Layout, verdicts

_SHOWN_COUNTS = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ChangepointBatch:
    """The posteriors of many series, one row a series. Rows that are not `ok` hold NaN."""

    location_probs: np.ndarray
    """Shape (series, longest length); 0 past the end of a shorter series."""
    count_probs: np.ndarray
    """Entry [b, k] is P(k changes in series b)."""
    log_evidence: np.ndarray
    changepoints: np.ndarray
    """Entry [b] is the best configuration of series b.

    With one allowed count k this has shape (series, k), and -1 in rows that are not `ok`.
    Otherwise it holds one array of its own length for each series.
    """
    integration_error: np.ndarray
    ok: np.ndarray
    """Whether each series could be analysed."""
    problems: dict[int, str]
    """Why, for each series that could not, by its row."""
    _layout: Layout
    _labels: pd.Index | dict[int, pd.Index]  # of the points: shared, or by row

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __len__(self) -> int:
        return len(self.ok)

    def _places(self) -> np.ndarray:
        """The best configurations, padded with -1."""
        if self.changepoints.ndim == 2:
            return self.changepoints
        counts = np.fromiter(map(len, self.changepoints), int)
        places = np.full((len(self), counts.max()), -1)
        places[np.arange(counts.max()) < counts[:, None]] = np.concatenate(self.changepoints)
        return places

    def _labels_at(self, places: np.ndarray) -> tuple[pd.Index, np.ndarray]:
        """All the labels in one index, and where in it each series' places are; -1 for none."""
        if isinstance(self._labels, pd.Index):
            return self._labels.to_flat_index(), places
        lengths = np.zeros((len(self), 1), int)
        lengths[list(self._labels), 0] = [len(index) for index in self._labels.values()]
        first, *others = [index.to_flat_index() for index in self._labels.values()] or [
            pd.RangeIndex(0)
        ]
        starts = lengths.cumsum(axis=0) - lengths
        return first.append(others), np.where(
            (places >= 0) & (places < lengths), starts + places, -1
        )

    def _label_array(self, places: np.ndarray) -> np.ndarray:
        labels, at = self._labels_at(places)
        return pd.Series(labels).reindex(at.ravel()).to_numpy().reshape(at.shape)

    def _by_series(self, places: np.ndarray) -> dict[str, np.ndarray]:
        return {
            "changes": np.where(self.ok, (places >= 0).sum(axis=1), np.nan),
            "change_prob": np.where(self.ok, self.count_probs[:, 1:].sum(axis=1), np.nan),
            "log_evidence": self.log_evidence,
            "integration_error": self.integration_error,
            **verdicts(self.ok, self.problems),
        }

    def to_frame(self) -> pd.DataFrame:
        """A row a series, indexed by its name or its coordinates.

        Columns: the best configuration's `labels` and `changepoints` (tuples) and their number,
        `changes`; `change_prob`, which is P(at least one change); `log_evidence`,
        `integration_error`, `ok`, and the `problem`, which is empty if there is none.
        """
        places = self._places()
        (labels, at), counts = self._labels_at(places), (places >= 0).sum(axis=1)
        spans = list(map(slice, (counts.cumsum() - counts).tolist(), counts.cumsum().tolist()))
        found = {"labels": labels[at[at >= 0]].tolist(), "changepoints": places[at >= 0].tolist()}
        tuples = {name: [tuple(flat[span]) for span in spans] for name, flat in found.items()}
        frame = self._layout.to_frame(tuples | self._by_series(places))
        return frame.astype({"changes": "Int64"})

    def to_xarray(self) -> Any:
        """A Dataset with the dimensions and coordinates of the data; it needs the extra `xarray`.

        It has the columns of `to_frame`, with `labels` and `changepoints` (padded with -1) along
        `change`; `count_probs` along `count`; and `location_probs` along the time. Series with
        different times have it along `position`, with their times as a coordinate.

        A name that the data already use gets a trailing underscore.
        """
        places, layout = self._places(), self._layout
        indexes = [*self._labels.values()] if isinstance(self._labels, dict) else [self._labels]
        coords: dict[Any, Any] = {"count": np.arange(self.count_probs.shape[1])}
        if indexes and all(index.equals(indexes[0]) for index in indexes):
            time = next(name for name in (layout.time, indexes[0].name, "time") if name is not None)
            if layout.coords is None or not indexes[0].equals(layout.coords.indexes.get(time)):
                coords[time] = indexes[0].to_flat_index()
        else:
            time, every = "position", np.arange(self.location_probs.shape[1])
            coords["time"] = (time,), self._label_array(every)
        variables: dict[str, tuple[Any, ...]] = {
            "location_probs": ((time,), self.location_probs),
            "count_probs": (("count",), self.count_probs),
            "labels": (("change",), self._label_array(places)),
            "changepoints": (("change",), places),
        }
        variables |= {name: ((), column) for name, column in self._by_series(places).items()}
        return layout.to_xarray(variables, coords)

    def __repr__(self) -> str:
        lines = [f"Changes in {len(self):,} series, {self.ok.sum():,} of them ok"]
        if self.ok.any():
            tally = np.bincount(self.count_probs.argmax(axis=1)[self.ok])
            shown = np.sort(np.argsort(-tally, kind="stable")[:_SHOWN_COUNTS])
            parts = [f"{count} in {tally[count]:,} series" for count in shown if tally[count]]
            if others := tally.sum() - tally[shown].sum():
                parts.append(f"another in {others:,}")
            lines.append(f"Likeliest number of changes: {', '.join(parts)}")
        if self.problems:
            first = min(self.problems)
            name = self._layout.name(first)
            lines.append(f"First problem, in series {name}: {self.problems[first]}")
        return "\n".join(lines)
