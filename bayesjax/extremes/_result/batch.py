"""What `fit_extremes_many` returns."""

from dataclasses import dataclass

import numpy as np

from bayesjax.extremes._result.fit import ExtremesFit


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

    def __len__(self) -> int:
        return len(self.ok)

    def __repr__(self) -> str:
        least = f"; ESS at least {self.ess[self.ok].min():,.0f}" if self.ok.any() else ""
        return f"GEV fits of {len(self):,} series, {self.ok.sum():,} of them ok{least}"
