"""What `fit_trend_many` returns."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.batch.layout import Layout, verdicts
from bayesjax._output.notebook import NotebookDisplay
from bayesjax._output.text import counted
from bayesjax._runtime.options import probability
from bayesjax._runtime.threads import on_all_devices
from bayesjax.trend._checks import negative_warning
from bayesjax.trend._posterior import Analysis
from bayesjax.trend._result import decisions, history
from bayesjax.trend._result.fit import TrendFit, as_fit
from bayesjax.trend._shared_work import SharedWork
from bayesjax.trend._structural import Structural

WORTH_OPTIMISING = 400  # series
GROUP = 16  # series that a thread takes at a time


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TrendBatch(NotebookDisplay):
    """Fits to many series. `many[name]` is one series' `TrendFit`."""

    ok: np.ndarray
    """Whether each series could be fitted."""
    problems: dict[int, str]
    """Why not, by the series' position."""
    _layout: Layout
    _analyses: dict[int, Analysis]

    def __len__(self) -> int:
        return self._layout.size

    @property
    def _names(self) -> pd.Index:
        return self._layout.to_frame({}).index

    def __getitem__(self, name: Hashable) -> TrendFit:
        rows = np.atleast_1d(np.arange(len(self))[self._names.get_loc(name)])
        if len(rows) != 1:
            raise ValueError(f"{len(rows)} series have the name {name!r}; give each its own.")
        if not self.ok[rows[0]]:
            raise ValueError(f"Series {name!r} was not fitted. {self.problems[rows[0]]}")
        return as_fit(self._analyses[rows[0]], warns=False)

    def __iter__(self) -> Any:
        """The names of the series that were fitted."""
        return iter(self._names[self.ok])

    def forecast(
        self,
        times: Any = None,
        *,
        steps: int | None = None,
        regressors: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The columns of `TrendFit.forecast`, with a row for each fitted series and time.

        `steps` go on from each series' own last label. `regressors` are shared by the series.
        """
        level, work = probability("level", level), SharedWork()

        def one(analysis: Analysis) -> tuple[pd.Index, dict[str, np.ndarray]]:
            key = (analysis.spec, analysis.used.labels[-1])
            labels, design = work.once(key, lambda: analysis.future(times, steps, regressors))
            if len(self) >= WORTH_OPTIMISING and isinstance(analysis.model, Structural):
                return labels, analysis.model.compiled_columns(design, level)
            return labels, decisions.columns(analysis.predict(design), level)

        rows = sorted(self._analyses)
        groups = [rows[at : at + GROUP] for at in range(0, len(rows), GROUP)]
        done = on_all_devices(lambda group: [one(self._analyses[row]) for row in group], groups)
        labels, tables = zip(*(result for group in done for result in group), strict=True)
        negative = [
            (row, text)
            for row, table in zip(rows, tables, strict=True)
            for text in negative_warning(self._analyses[row].used.values, table["lower"])
        ]
        self._layout.report([row for row, _ in negative], "have a warning", negative)
        names = self._names[np.repeat(rows, [len(index) for index in labels])]
        levels = [names.get_level_values(at) for at in range(names.nlevels)]
        when = labels[0].append(list(labels[1:]))
        index = pd.MultiIndex.from_arrays([*levels, when.rename(when.name or "time")])
        return pd.DataFrame(
            {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}, index
        )

    def to_frame(self) -> pd.DataFrame:
        """A row a series: its coefficients, `rising_prob`, `ok` and `problem`."""
        rows = {
            row: dict(zip(analysis.model.names, analysis.model.mean, strict=True))
            | {"rising_prob": history.rising_prob(analysis)}
            for row, analysis in self._analyses.items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index", dtype=float).reindex(range(len(self)))
        columns = {name: column.to_numpy() for name, column in table.items()}
        return self._layout.to_frame(columns | verdicts(self.ok, self.problems))

    def __repr__(self) -> str:
        failed = f"; {counted(len(self.problems), 'problem')}" if self.problems else ""
        table = self.to_frame().drop(columns=["ok", "problem"] * (not failed))
        return f"Trends in {len(self):,} series{failed}\n\n{table.to_string(max_rows=20)}"
