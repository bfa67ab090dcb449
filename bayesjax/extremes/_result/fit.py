"""What `fit_extremes` and `fit_current_regime` return."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesjax._output.notebook import NotebookDisplay
from bayesjax._runtime.options import random_seed, whole_number
from bayesjax._runtime.warnings import warn
from bayesjax.changepoint import ChangepointPosterior
from bayesjax.extremes._core.model import Model, in_user_units
from bayesjax.extremes._pure import moments
from bayesjax.extremes._result import rarity, report
from bayesjax.extremes._result.conditions import (
    by_condition,
    condition_table,
    each_condition,
    far_conditions,
)
from bayesjax.extremes._result.misfit import NEGATIVE_LEVELS, has_negative_levels
from bayesjax.extremes._result.mle import MaximumLikelihood, maximise
from bayesjax.extremes._result.pointwise import observed_and_replicated
from bayesjax.extremes._result.predictive import Predictive
from bayesjax.extremes._result.return_levels import Forecaster, median_and_ends, read_periods
from bayesjax.extremes._sampling import Draws, resample
from bayesjax.samplers import Diagnostics
from bayesjax.samplers._datatree import as_datatree

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EXPORTED_DRAWS = 4000
_PANELS = ("return_level", "density", "qq", "trace")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ExtremesFit(NotebookDisplay):
    """A GEV or GPD posterior. Print it for a summary."""

    method: str
    """The method that gave the draws: "importance", "nuts" or "metropolis"."""
    ess: float
    """The effective sample size: of the weights, or the least of any parameter's chains."""
    pareto_k: float | None
    """The shape of the importance weights' tail; None for a sampler."""
    diagnostics: Diagnostics | None
    """R-hat, ESS, acceptance and divergences of a sampler; otherwise None."""
    log_evidence: float | None
    """log p(data) in their units; None for a sampler. For peaks, that of their sizes, times the
    Bayes factor of their times against a steady rate."""
    changes: ChangepointPosterior | None
    """From `fit_current_regime`, the posterior over changes; otherwise None."""
    level: float
    """The probability inside every credible interval."""
    warnings: tuple[str, ...]
    """The text of each warning that was raised."""
    _model: Model
    _draws: Draws
    _forecaster: Forecaster

    @cached_property
    def _parameters(self) -> dict[str, np.ndarray]:
        layout = self._model.layout
        rows = in_user_units(self._draws.theta, self._model.units, layout)
        named = dict(zip(layout.names, rows[layout.free], strict=True))
        return named | self._forecaster.frequency.parameters(self._forecaster.record)

    def summary(self) -> pd.DataFrame:
        """Each parameter's `mean`, `sd`, `lower`, `upper` and `median`.

        With covariates, `loc` and `scale` are the values where all of them are 0, and time is 0
        at the first label. For peaks, `rate` is their number a year. `zero_prob` is the chance
        that a block is zero. A fixed shape has no row.
        """
        rows, weights = np.array(list(self._parameters.values())), self._draws.weights
        mean, sd = moments(rows, weights)
        median, lower, upper = median_and_ends(rows, weights, self.level).T
        columns = {"mean": mean, "sd": sd, "lower": lower, "upper": upper, "median": median}
        return pd.DataFrame(columns, pd.Index(self._parameters, name="parameter"))

    def _conditions(self, at: Any) -> pd.DataFrame:
        values = self._forecaster.conditions(at)
        warn(*far_conditions(self._forecaster.record, values))
        return condition_table(values)

    def return_level(
        self, periods: Any = report.PERIODS, *, at: Any = None, mean_recurrence: bool = False
    ) -> pd.DataFrame:
        """For each period T in years, the level that a year passes with probability 1 / T.

        `median`, `lower` and `upper` describe the posterior of that level. `predictive` is the
        level whose probability is 1 / T once the uncertainty in the parameters is counted.

        Args:
            periods: one number above 1, or several.
            at: for a fit with covariates, the year, or a dict of each covariate's value. The
                year defaults to the one after the record. Several values, or the rows of a
                DataFrame, add a level to the index for each covariate.
            mean_recurrence: give the level that is passed once in T years on average, for which
                T may be 1 or less.
        """
        years, conditions = read_periods(periods, mean_recurrence), self._conditions(at)
        tables = [
            self._forecaster.levels(years, one, self.level, mean_recurrence)
            for one in each_condition(conditions)
        ]
        table = by_condition(conditions, tables)
        told = NEGATIVE_LEVELS in self.warnings
        if not told and has_negative_levels(self._forecaster.record, table.to_numpy()):
            warn(NEGATIVE_LEVELS)
        return table

    def return_period(
        self, values: Any, *, at: Any = None, mean_recurrence: bool = False
    ) -> pd.DataFrame:
        """For each value, the inverse of the probability that a year passes it.

        The columns and the options are those of `return_level`, of which this is the inverse. A
        period is infinite where the value lies beyond the distribution's end.
        """
        conditions = self._conditions(at)
        tables = [
            rarity.return_periods(self._forecaster, values, one, self.level, mean_recurrence)
            for one in each_condition(conditions)
        ]
        return by_condition(conditions, tables)

    def attribution(self, value: float, *, at: Any = None, against: Any) -> pd.DataFrame:
        """How much likelier, and how much more intense, an event is under one set of conditions.

        The rows have a `median`, `lower` and `upper`. `probability_ratio` is the yearly chance of
        passing `value` under `at`, over that under `against`; it is infinite where the event
        could not have happened. `intensity_change` is `value` less the level that is as rare under
        `against`. A fit with `fixed_dispersion` or `positive` also has their `intensity_ratio`.

        Draws under which the event is impossible in both cases are left out, with a warning if they
        hold over 5% of the posterior.

        Args:
            value: the event.
            at, against: the factual and the counterfactual conditions, each as for
                `return_level`.
        """
        return rarity.attribution(self._forecaster, value, at, against, self.level)

    def predict(self, *, years: float | None = None, at: Any = None) -> Predictive:
        """The predictive of the most extreme value in `years`, or else of one block or peak.

        `at` is as for `return_level`. Over several years time moves on from it, and any other
        covariate takes one value, or one for each year.

        For peaks, the model is extended below the threshold, for the spans in which no peak comes.
        """
        warn(*far_conditions(self._forecaster.record, self._forecaster.conditions(at)))
        return self._forecaster.predictive(years, at)

    @cached_property
    def predictive(self) -> Predictive:
        """The predictive of the next block's extreme, or of the next peak: `predict()`."""
        return self.predict()

    def _resampled(self, count: int, seed: int) -> np.ndarray:
        generator = np.random.default_rng(seed)
        order = generator.permutation(len(self._draws.weights))
        return generator.permutation(order[resample(self._draws.weights[order], count, generator)])

    def sample(self, draws: int = 1000, *, seed: int = 0) -> pd.DataFrame:
        """Equally weighted draws of the parameters, resampled from those that the fit holds."""
        picked = self._resampled(whole_number("draws", draws, lowest=1), random_seed(seed))
        return pd.DataFrame({name: row[picked] for name, row in self._parameters.items()})

    def maximum_likelihood(self) -> MaximumLikelihood:
        """The same model fitted by maximum likelihood.

        Raises:
            ValueError: if the likelihood has no maximum with a shape above -1.
        """
        if self.changes is not None:
            raise ValueError(
                "An average over regimes has no maximum-likelihood fit; give the years that you "
                "want to fit_extremes."
            )
        return maximise(self._model, self._forecaster)

    def plot(
        self,
        *,
        panels: str | Sequence[str] = _PANELS,
        at: Any = None,
        figure: "Figure | None" = None,
        axes: Any = None,
    ) -> "Figure":
        """On a `figure`, or on `axes`, one for each of `panels`.

        A fifth kind of panel is "time", the data and their levels against time. Unless `panels`
        is given it stands in for the trace where there are no chains, or else for the density
        where there are covariates. In the others, the data are moved to the conditions `at`.
        """
        from bayesjax.plots._extremes import plot_fit

        if panels is _PANELS and self.diagnostics is None:
            panels = (*_PANELS[:3], "time")
        elif panels is _PANELS and self._forecaster.record.covariate_names:
            panels = ("return_level", "time", "qq", "trace")
        return plot_fit(self, panels, at, figure, axes)

    def to_dict(
        self, *, periods: Any = None, at: Any = None, mean_recurrence: bool = False
    ) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts, with a `format_version`."""
        return report.as_dict(self, periods, at, mean_recurrence)

    def _chain_positions(self) -> np.ndarray:
        """Shape (chains, draws). Weighted draws are resampled into one chain."""
        size = len(self._draws.weights)
        if self.diagnostics is None:
            return self._resampled(min(size, _EXPORTED_DRAWS), 0)[None]
        return np.arange(size).reshape(self._draws.chains, -1)

    def _chains(self) -> dict[str, np.ndarray]:
        positions = self._chain_positions()
        return {name: row[positions] for name, row in self._parameters.items()}

    def to_datatree(self) -> Any:
        """An `xarray.DataTree` for ArviZ: the draws, the data, and for LOO and predictive checks
        each value's log-likelihood and replicates. Those two are left out for a regime."""
        groups: dict[str, Any] = {"observed": self._forecaster.record.series}
        if self.changes is None:
            groups = observed_and_replicated(self._model, self._forecaster, self._chain_positions())
        return as_datatree(self._chains(), self._draws.info, **groups)

    def __repr__(self) -> str:
        return report.as_text(self, None, None)
