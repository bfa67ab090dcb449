"""What `fit_trend` returns."""

import functools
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
from bayesjax._runtime.options import probability, random_seed, real_number, whole_number
from bayesjax._runtime.warnings import warn
from bayesjax.trend._checks import negative_warning
from bayesjax.trend._observations import extend
from bayesjax.trend._one_regime import OneRegime
from bayesjax.trend._posterior import Analysis, analyse
from bayesjax.trend._result import decisions, history, report, storage
from bayesjax.trend._result.backtest import backtest
from bayesjax.trend._result.decisions import CapacityChoice
from bayesjax.trend._result.learning import learning_curve
from bayesjax.trend._structural import Structural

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
    """Where the level is measured: the regime's first label; if that is learned, the last value."""
    noise_variance: float
    """σ², as given or as estimated."""
    noise_df: float
    """The degrees of freedom behind `noise_variance`; infinite if it is known."""
    start_probs: pd.Series | None
    """If the start is learned, P(the current regime began at each label); first, P(no change)."""
    warnings: tuple[str, ...]
    """The text of each warning that was raised."""
    notes: tuple[str, ...]
    """Signs that the model does not suit the data."""
    _analysis: Analysis

    def __post_init__(self) -> None:
        self.mean.flags.writeable = self.cov.flags.writeable = False

    @functools.cached_property
    def fitted(self) -> pd.DataFrame | None:
        """For each value, given them all: `mean`, the `trend` without other terms, and its `slope`.

        None with start="piecewise".
        """
        return history.fitted_table(self._analysis)

    @property
    def rising_prob(self) -> float | None:
        """P(the slope is positive) at the last value; None unless `degree` is 1."""
        return history.rising_prob(self._analysis)

    @property
    def outliers(self) -> pd.Index:
        """The labels of the values that start="auto" takes to be more likely outliers than not."""
        model, labels = self._analysis.model, self._analysis.used.labels
        return labels[model.outlier_probs > 0.5] if isinstance(model, Structural) else labels[:0]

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
        """A new observation at each time, noise included: `mean`, `sd`, `lower` and `upper`.

        With start="auto" or positive=True it may be skewed, and there is also a `median`.

        A fit to logarithms grows linearly above 10 times the largest value, or 1.3 times in a
        wandering regime. `sd` feels a rare large outlier much more than the interval does.
        """
        level = probability("level", level)
        labels, design = self._analysis.future(times, steps, regressors)
        table = decisions.describe(self._analysis.predict(design), level).set_axis(labels)
        warn(*negative_warning(self._analysis.used.values, table["lower"].to_numpy()))
        return table

    def sample(
        self,
        draws: int,
        times: Any = None,
        *,
        steps: int | None = None,
        regressors: Any = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Joint draws of the future values: a row a draw, and a column a time.

        So `.sum(axis=1).quantile([0.025, 0.975])` is an interval for their total.
        """
        draws = whole_number("draws", draws, lowest=1)
        labels, design = self._analysis.future(times, steps, regressors)
        require_rising(read_labels(labels))
        rng = np.random.default_rng(random_seed(seed))
        values = [path.values(rng) for path in self._analysis.paths(design, draws, rng)]
        order = rng.permutation(draws)  # they come model by model
        return pd.DataFrame(np.transpose(values)[order], pd.RangeIndex(draws, name="draw"), labels)

    def backtest(self, steps: int = 1, *, origins: int = 8, level: float = 0.95) -> pd.DataFrame:
        """Fit again up to each of several earlier origins, and score the next `steps` values.

        Rows: `model`, `naive` (the last value) and, if there is a season, `seasonal_naive`.
        Columns: the median's `mae` and `rmse`, the intervals' `coverage` and `interval_score`
        (lower is better), and the count of `forecasts`.

        The origins are at most `steps` apart, in the later half of the series. The naive forecasts
        have a random walk's intervals. The `interval_score` is the width, plus 2 / (1 - `level`)
        times any miss.
        """
        return backtest(self._analysis, steps, origins, probability("level", level))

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
        """The first label at which the slope's interval excluded 0, or None.

        It looks after every point, so it calls a flat series sure more often than 1 - `level`.
        """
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
        analysis, rng = self._analysis, np.random.default_rng(random_seed(seed))
        costly = isinstance(analysis.model, Structural)
        paths = analysis.paths(
            design, decisions.affordable_paths(design.size if costly else 1), rng
        )
        return decisions.exceedance(analysis.predict(design), paths, capacity).set_axis(labels)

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
        best = decisions.best_capacity(self._analysis.predict(design), shortage, excess)
        warn(*negative_warning(self._analysis.used.values, best.capacity))
        return best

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

    def to_datatree(self, *, draws: int = 1000, seed: int = 0) -> Any:
        """For ArviZ: 4 chains of `draws`, with the pointwise log-likelihood and predictive.

        With start="auto" both are of each value given all the others, as LOO needs, and gross
        outliers have no log-likelihood. `noise_sd` and `level_sd`, the level's own move in a step,
        stand beside the coefficients. It needs the extra `arviz`, and no start="piecewise".

        Expect a high Pareto k at a few points near a shock. LOO tests filling a gap; to test
        forecasts, use `backtest`.
        """
        from bayesjax.trend._result.datatree import to_datatree

        rng = np.random.default_rng(random_seed(seed))
        return to_datatree(self._analysis, whole_number("draws", draws, lowest=1), rng)

    def to_dict(self) -> dict[str, Any]:
        """The attributes, data and settings as plain values, with a `format_version`."""
        return storage.as_dict(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict()` as JSON, for `load_trend`."""
        write_atomically(Path(path), json_bytes(self.to_dict()))

    def __repr__(self) -> str:
        return report.as_text(self)


def as_fit(analysis: Analysis, *, warns: bool = True) -> TrendFit:
    model, origin, start_probs = analysis.model, analysis.spec.span[0], None
    if not isinstance(model, OneRegime):
        origin = analysis.used.labels[-1]
        start_probs = pd.Series(model.start_probs, analysis.used.labels, name="probability")
    warn(*analysis.warnings * warns)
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
