"""The values beyond a threshold, and their declustering by runs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesjax._data.times import elapsed_times, read_labels


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Exceedances:
    """What a GPD fit reads. `Peaks` adds the methods that themselves need fits."""

    threshold: float
    years: float
    """The time for which there are values."""
    minima: bool
    """Whether these are troughs under the threshold."""
    _exceedances: pd.Series
    _run: float  # in days, or in rows if there are no dates
    _per_year: float | None  # rows, if there are no dates
    _labels: pd.Index  # of every row
    _watched: pd.Series | None = None  # by label, the years that each time with a value stands for
    _listed: bool = False  # a list of events, which may equal the threshold

    @property
    def values(self) -> pd.Series:
        """The most extreme value of each cluster, indexed by its time or its row."""
        if not self._run or self._exceedances.empty:
            return self._exceedances.copy()
        times = self._exceedances.index
        gaps = np.diff(elapsed_times(times) if self._per_year else read_labels(times).elapsed)
        # A day may last 25 hours where the clocks change.
        slack = (self._run >= 1 and getattr(times, "tz", None) is not None) / 24 + 1e-9
        cluster = np.cumsum(np.append(0, gaps > self._run + slack))
        groups = self._exceedances.groupby(cluster)
        return self._exceedances.loc[pd.Index(groups.idxmin() if self.minima else groups.idxmax())]

    def _raised_to(self, threshold: float) -> Self:
        values = self._exceedances
        beyond = values < threshold if self.minima else values > threshold
        return replace(self, threshold=threshold, _exceedances=values[beyond], _listed=False)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        source = "" if self._listed else f", from {len(self._exceedances):,} exceedances"
        return (
            f"{len(self):,} {'troughs under' if self.minima else 'peaks over'} {self.threshold:g}"
            f"{source} in {self.years:.1f} years"
        )
