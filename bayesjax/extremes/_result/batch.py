"""What `fit_extremes_many` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesjax._data.batch.layout import Layout, verdicts
from bayesjax.extremes._core.model import PARAMETERS
from bayesjax.extremes._result.fit import ExtremesFit
from bayesjax.extremes._result.return_levels import period_index

_LEVEL_SUFFIXES = ("", "_lower", "_upper")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ExtremesBatch:
    """One row for each series. The rows of a series that could not be fitted are NaN."""

    mean: np.ndarray
    """Of loc, scale and shape; shape (series, 3), as is `sd`."""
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
    """Shape (series, periods, 3): the median, the lower end and the upper end."""
    fits: tuple[ExtremesFit | None, ...] | None
    """With `keep_fits=True`, each series' whole fit, or None where there is none."""
    _layout: Layout
    _periods: np.ndarray

    def __len__(self) -> int:
        return len(self.ok)

    def _parameters(self) -> dict[str, np.ndarray]:
        return {
            name + suffix: moments[:, at]
            for at, name in enumerate(PARAMETERS)
            for suffix, moments in (("", self.mean), ("_sd", self.sd))
        }

    def _checks(self) -> dict[str, np.ndarray]:
        return {"ess": self.ess, "pareto_k": self.pareto_k, **verdicts(self.ok, self.problems)}

    def to_frame(self) -> pd.DataFrame:
        """A row a series, indexed by its name or its coordinates.

        Columns: the means `loc`, `scale` and `shape`, with `loc_sd` and so on; for each period,
        such as 100, the median `return_level_100` with `return_level_100_lower` and
        `return_level_100_upper`; `ess`, `pareto_k`, `ok`, and the `problem`, which is empty if
        there is none.
        """
        levels = {
            f"return_level_{period:.15g}{suffix}": self.return_levels[:, at, end]
            for at, period in enumerate(self._periods)
            for end, suffix in enumerate(_LEVEL_SUFFIXES)
        }
        return self._layout.to_frame(self._parameters() | levels | self._checks())

    def to_xarray(self) -> Any:
        """A Dataset with the coordinates and units of the data; it needs the extra `xarray`.

        It has the columns of `to_frame`, with `return_level`, `return_level_lower` and
        `return_level_upper` along `period`.
        """
        units = {} if self._layout.units is None else {"units": self._layout.units}
        variables: dict[str, tuple[Any, ...]] = {
            name: ((), column, {} if name.startswith("shape") else units)
            for name, column in self._parameters().items()
        }
        for end, suffix in enumerate(_LEVEL_SUFFIXES) if len(self._periods) else ():
            variables[f"return_level{suffix}"] = ("period",), self.return_levels[..., end], units
        variables |= {name: ((), column) for name, column in self._checks().items()}
        coords = {"period": period_index(self._periods)} if len(self._periods) else {}
        return self._layout.to_xarray(variables, coords)

    def __repr__(self) -> str:
        least = f"; ESS at least {self.ess[self.ok].min():,.0f}" if self.ok.any() else ""
        return f"GEV fits of {len(self):,} series, {self.ok.sum():,} of them ok{least}"
