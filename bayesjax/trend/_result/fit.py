"""What `fit_trend` returns."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesjax._data.order import require_rising
from bayesjax._data.times import read_labels
from bayesjax._output.files import json_bytes, write_atomically
from bayesjax._output.notebook import NotebookDisplay
from bayesjax._runtime.options import probability, random_seed, real_number
from bayesjax._runtime.warnings import warn
from bayesjax.trend._many_regimes import ManyRegimes
from bayesjax.trend._observations import extend
from bayesjax.trend._posterior import Analysis, analyse
from bayesjax.trend._result import decisions, report, storage
from bayesjax.trend._result.decisions import CapacityChoice
from bayesjax.trend._result.learning import learning_curve

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TrendFit(NotebookDisplay):
    """The posterior of a trend. Print it for a summary.

    Methods that look ahead take `times` (a list of labels) or `steps` (how many to go on from the
    last label), and `regressors` at those times if the fit has any.
    """

    names: tuple[str, ...]
    """Of the coefficients, in the order of `mean`."""
    mean: np.ndarray
    """The coefficients' posterior mean."""
    cov: np.ndarray
    """Not finite while `noise_df` is 2 or less."""
    origin: Any
    """Where the level is measured: the regime's first label; with start="auto", the last value."""
    noise_variance: float
    """σ², as given or as estimated."""
    noise_df: float
    """The degrees of freedom behind `noise_variance`; infinite if it is known."""
    start_probs: pd.Series | None
    """With start="auto", P(the current regime began at each label); the first means no change."""
    warnings: tuple[str, ...]
    """The text of each warning that was raised."""
    notes: tuple[str, ...]
    """Signs that the model does not suit the data."""
    _analysis: Analysis

    def __post_init__(self) -> None:
        self.mean.flags.writeable = self.cov.flags.writeable = False

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """One row a coefficient: `mean`, `sd`, `lower` and `upper`."""
        coefficients = self._analysis.model.coefficients()
        table = decisions.describe(coefficients, probability("level", level))
        return table.set_axis(pd.Index(self.names, name="coefficient"))

    def update(self, y: Any, *, times: Any = None, regressors: Any = None) -> "TrendFit":
        """A new fit with more values, equal to one fit to all of them.

        `y` is a Series or a dict by time, or one or more bare values that follow the last label.
        """
        data = extend(self._analysis.data, y, times, regressors)
        return as_fit(analyse(data, self._analysis.spec.settings))

    def forecast(
        self,
        times: Any = None,
        *,
        steps: int | None = None,
        regressors: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """A new observation at each time, noise included: `mean`, `sd`, `lower` and `upper`."""
        level = probability("level", level)
        labels, design = self._analysis.future(times, steps, regressors)
        return decisions.describe(self._analysis.model.predict(design), level).set_axis(labels)

    def learning_curve(
        self, target: Any = None, *, regressors: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The fit after 0, 1, 2, ... points, and its forecast for the time `target`.

        Columns: `time`; each coefficient and its `_sd`; `rising_prob` and `slope_sure` (the
        slope's interval excludes 0); `forecast_mean`, `_sd`, `_lower` and `_upper`. Rows with too
        few points for the prior hold NaN.
        """
        return learning_curve(self._analysis, target, regressors, probability("level", level))

    def slope_sure_at(self, *, level: float = 0.95) -> Any:
        """The first label at which the slope's interval excluded 0, or None."""
        if not self._analysis.spec.settings.basis.degree:
            raise ValueError("This fit has no slope; fit again with a degree of 1 or more.")
        curve = self.learning_curve(level=level).iloc[1:]
        return next(iter(self._analysis.used.labels[curve["slope_sure"].to_numpy()]), None)

    def exceedance(
        self,
        capacity: float,
        times: Any = None,
        *,
        steps: int | None = None,
        regressors: Any = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The probability that the series exceeds `capacity`.

        Columns: `in_period` (at that time), `by_then` (at that or any earlier one of the times
        given), and `by_then_error` (its Monte Carlo standard error).
        """
        capacity = real_number("capacity", capacity)
        labels, design = self._analysis.future(times, steps, regressors)
        require_rising(read_labels(labels))
        model, rng = self._analysis.model, np.random.default_rng(random_seed(seed))
        paths = model.paths(design, decisions.PATHS, rng)
        return decisions.exceedance(model.predict(design), paths, capacity).set_axis(labels)

    def best_capacity(
        self,
        times: Any = None,
        *,
        shortage_cost: float,
        excess_cost: float,
        steps: int | None = None,
        regressors: Any = None,
    ) -> CapacityChoice:
        """The one capacity with the least expected loss, summed over the times.

        The costs are for each unit of demand unmet, and of capacity unused, at each time.
        """
        shortage = real_number("shortage_cost", shortage_cost, positive=True)
        excess = real_number("excess_cost", excess_cost, positive=True)
        design = self._analysis.future(times, steps, regressors)[1]
        return decisions.best_capacity(self._analysis.model.predict(design), shortage, excess)

    def plot(
        self,
        times: Any = None,
        *,
        steps: int | None = None,
        regressors: Any = None,
        capacity: float | None = None,
        level: float = 0.95,
        figure: "Figure | None" = None,
        axes: Any = None,
    ) -> "Figure":
        """A fan chart, by default of the next 10 steps, with a line at `capacity`.

        `axes` is one Axes. If the regime's start is unknown, a second takes its probabilities.
        """
        from bayesjax.plots._trend import plot_fan

        steps = 10 if times is None and steps is None else steps
        labels, design = self._analysis.future(times, steps, regressors)
        return plot_fan(self, labels, design, capacity, probability("level", level), figure, axes)

    def to_dict(self) -> dict[str, Any]:
        """The attributes, data and settings as plain values, with a `format_version`."""
        return storage.as_dict(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict()` as JSON, for `load_trend`."""
        write_atomically(Path(path), json_bytes(self.to_dict()))

    def __repr__(self) -> str:
        return report.as_text(self)


def as_fit(analysis: Analysis) -> TrendFit:
    model, origin, start_probs = analysis.model, analysis.spec.span[0], None
    if isinstance(model, ManyRegimes):
        origin = analysis.used.labels[-1]
        start_probs = pd.Series(model.start_probs, analysis.used.labels, name="probability")
    warn(*analysis.warnings)
    return TrendFit(
        names=tuple(model.names),
        mean=model.mean,
        cov=model.cov,
        origin=origin,
        noise_variance=model.noise_variance,
        noise_df=model.noise_df,
        start_probs=start_probs,
        warnings=tuple(analysis.warnings),
        notes=tuple(analysis.notes),
        _analysis=analysis,
    )
