"""What `fit_extremes_many` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesjax._data.batch.layout import Layout, verdicts
from bayesjax._output.numbers import interval_text
from bayesjax.extremes._result.conditions import number_index
from bayesjax.extremes._result.fit import ExtremesFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVEL_SUFFIXES = ("", "_lower", "_upper")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ExtremesBatch:
    """One row for each series. The rows of a series that could not be fitted are NaN."""

    parameters: tuple[str, ...]
    """The rows of a fit's `summary`: loc, scale and shape, then any slopes."""
    mean: np.ndarray
    """The posterior means; shape (series, parameters), as is `sd`."""
    sd: np.ndarray
    """The posterior standard deviations."""
    ess: np.ndarray
    """Each posterior's effective sample size."""
    pareto_k: np.ndarray
    """The shape of the importance weights' tail; NaN where a sampler was used."""
    ok: np.ndarray
    """False if the series could not be fitted, or if its draws failed their checks."""
    problems: dict[int, str]
    """Why, for each row that is not ok."""
    return_levels: np.ndarray
    """Shape (series, periods, 3): the median, the lower end and the upper end. With several
    conditions in `at`, (series, conditions, periods, 3)."""
    fits: tuple[ExtremesFit | None, ...] | None
    """With `keep_fits=True`, each series' whole fit, or None where there is none."""
    population: pd.DataFrame | None
    """With `pool="shape"`, the `mean` and the `sd` of the shapes: `median`, `lower` and `upper`."""
    _layout: Layout
    _periods: np.ndarray
    _conditions: pd.DataFrame
    _logarithmic: bool

    def __len__(self) -> int:
        return len(self.ok)

    def _parameters(self) -> dict[str, np.ndarray]:
        return {
            name + suffix: moments[:, at]
            for at, name in enumerate(self.parameters)
            for suffix, moments in (("", self.mean), ("_sd", self.sd))
        }

    def _checks(self) -> dict[str, np.ndarray]:
        return {"ess": self.ess, "pareto_k": self.pareto_k, **verdicts(self.ok, self.problems)}

    def to_frame(self) -> pd.DataFrame:
        """A row a series, indexed by its name or its coordinates.

        Columns: the means `loc`, `scale` and `shape`, with `loc_sd` and so on; for each period,
        such as 100, the median `return_level_100` with `return_level_100_lower` and
        `return_level_100_upper`; `ess`, `pareto_k`, `ok`, and the `problem`, which is empty if
        there is none. Several conditions in `at` give names like `return_level_100_time_2030`.
        """
        conditions = [""]
        if len(self._conditions) > 1:
            rows = self._conditions.to_dict("records")
            conditions = ["".join(f"_{name}_{x:.15g}" for name, x in row.items()) for row in rows]
        names = [
            f"return_level_{period:.15g}{condition}{suffix}"
            for condition in conditions
            for period in self._periods
            for suffix in _LEVEL_SUFFIXES
        ]
        levels = dict(zip(names, self.return_levels.reshape(len(self), -1).T, strict=True))
        return self._layout.to_frame(self._parameters() | levels | self._checks())

    def to_xarray(self) -> Any:
        """A Dataset with the coordinates and units of the data; it needs the extra `xarray`.

        It has the columns of `to_frame`, with `return_level`, `return_level_lower` and
        `return_level_upper` along `period`, and along `at` if there are several conditions.
        """
        units = {} if self._layout.units is None else {"units": self._layout.units}
        measured = () if self._logarithmic else ("loc", "scale", "loc_sd", "scale_sd")
        variables: dict[str, tuple[Any, ...]] = {
            name: ((), column, units if name in measured else {})
            for name, column in self._parameters().items()
        }
        coords = {"period": number_index(self._periods, "period")} if len(self._periods) else {}
        several = len(self._conditions) > 1
        for end, suffix in enumerate(_LEVEL_SUFFIXES) if len(self._periods) else ():
            dims = ("at", "period") if several else ("period",)
            variables[f"return_level{suffix}"] = dims, self.return_levels[..., end], units
        variables |= {name: ((), column) for name, column in self._checks().items()}
        if several and self._conditions.shape[1] == 1:
            coords["at"] = pd.Index(self._conditions.iloc[:, 0], name="at")
        found = self._layout.to_xarray(variables, coords)
        for name, values in self._conditions.items():
            stated = ("at", values.to_numpy()) if several else values.iloc[0]
            found = found.assign_coords({f"at_{name}": stated})
        return found

    def plot(
        self, column: str | None = None, *, figure: "Figure | None" = None, axes: Any = None
    ) -> "Figure":
        """One column of `to_frame`: a map of a grid, or else each series with its interval.

        By default it is the last return level, or without `periods` the location.
        """
        from bayesjax.plots._extremes_many import plot_batch

        return plot_batch(self, column, figure, axes)

    def __repr__(self) -> str:
        least = f"; ESS at least {self.ess[self.ok].min():,.0f}" if self.ok.any() else ""
        text = f"GEV fits of {len(self):,} series, {self.ok.sum():,} of them ok{least}"
        if self.population is not None:
            mean, sd = (interval_text(*row) for row in self.population.to_numpy())
            text += f"\nPooled shapes: mean {mean}, sd {sd}"
        return text
