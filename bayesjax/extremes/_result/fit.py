"""What `fit_extremes` and `fit_current_regime` return."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesjax._math.mixtures import weighted_quantiles
from bayesjax._output.notebook import NotebookDisplay
from bayesjax._runtime.options import random_seed, whole_number
from bayesjax.changepoint import ChangepointPosterior
from bayesjax.extremes._core.model import Model, in_user_units
from bayesjax.extremes._pure import moments
from bayesjax.extremes._result import report
from bayesjax.extremes._result.mle import MaximumLikelihood, maximise
from bayesjax.extremes._result.predictive import Predictive
from bayesjax.extremes._result.return_levels import (
    Forecaster,
    level_draws,
    period_index,
    predictive_level,
)
from bayesjax.extremes._sampling import Draws, resample
from bayesjax.samplers import Diagnostics
from bayesjax.samplers._datatree import as_datatree

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def median_and_ends(rows: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """For each row of weighted draws: the median, and the equal-tailed interval."""
    with np.errstate(divide="ignore"):
        log_weights = np.broadcast_to(np.log(weights), rows.shape)
    return weighted_quantiles(rows, log_weights, np.array([1, 1 - level, 1 + level]) / 2)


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
    """log p(data) in their units; None for a sampler. For peaks, that of their sizes alone."""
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
        named = dict(zip(layout.names, rows[layout.pareto :], strict=True))
        return named | ({"rate": self._forecaster.rate} if layout.pareto else {})

    def summary(self) -> pd.DataFrame:
        """Each parameter's `mean`, `sd`, `lower`, `upper` and `median`.

        With covariates, `loc` and `scale` are the values where all of them are 0, and time is 0
        at the first label. For peaks, `rate` is their number a year.
        """
        rows, weights = np.array(list(self._parameters.values())), self._draws.weights
        mean, sd = moments(rows, weights)
        median, lower, upper = median_and_ends(rows, weights, self.level).T
        columns = {"mean": mean, "sd": sd, "lower": lower, "upper": upper, "median": median}
        return pd.DataFrame(columns, pd.Index(self._parameters, name="parameter"))

    def return_level(self, periods: Any = report.PERIODS, *, at: Any = None) -> pd.DataFrame:
        """For each period T in years, the level that a year passes with probability 1 / T.

        `median`, `lower` and `upper` describe the posterior of that level. `predictive` is the
        level whose probability is 1 / T once the uncertainty in the parameters is counted.

        Args:
            periods: one number above 1, or several.
            at: for a fit with covariates, the year, or a dict of each covariate's value. The
                year defaults to the one after the record.
        """
        years, yearly = self._forecaster.periods(periods), self._forecaster.predictive(1, at)
        draws = np.array([level_draws(yearly, period) for period in years])
        ends = median_and_ends(draws, self._draws.weights, self.level)
        table = pd.DataFrame(ends, period_index(years), ["median", "lower", "upper"])
        return table.assign(predictive=[predictive_level(yearly, period) for period in years])

    def predict(self, *, years: float | None = None, at: Any = None) -> Predictive:
        """The predictive of the most extreme value in `years`, or else of one block or peak.

        `at` is as for `return_level`. Over several years time moves on from it, and any other
        covariate takes one value, or one for each year.
        """
        return self._forecaster.predictive(years, at)

    @cached_property
    def predictive(self) -> Predictive:
        """The predictive of the next block's extreme, or of the next peak: `predict()`."""
        return self.predict()

    def sample(self, draws: int = 1000, *, seed: int = 0) -> pd.DataFrame:
        """Equally weighted draws of the parameters, resampled from those that the fit holds."""
        generator = np.random.default_rng(random_seed(seed))
        order = generator.permutation(len(self._draws.weights))
        count = whole_number("draws", draws, lowest=1)
        picked = generator.permutation(
            order[resample(self._draws.weights[order], count, generator)]
        )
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
        panels: str | Sequence[str] = ("return_level", "density", "qq", "trace"),
        at: Any = None,
        figure: "Figure | None" = None,
        axes: Any = None,
    ) -> "Figure":
        """Any of the four panels, on a `figure` or on `axes`, one for each of `panels`.

        With covariates, the data are moved to the conditions `at`.
        """
        from bayesjax.plots._extremes import plot_fit

        return plot_fit(self, panels, at, figure, axes)

    def to_dict(self, *, periods: Any = None, at: Any = None) -> dict[str, Any]:
        """Plain values that `json.dumps` accepts, with a `format_version`."""
        return report.as_dict(self, periods, at)

    def _chains(self) -> dict[str, np.ndarray]:
        """Shape (chains, draws). Weighted draws are resampled into one chain."""
        if self.diagnostics is None:
            drawn = self.sample(min(len(self._draws.weights), 4000))
            return {name: column.to_numpy()[None] for name, column in drawn.items()}
        return {name: row.reshape(self._draws.chains, -1) for name, row in self._parameters.items()}

    def to_datatree(self) -> Any:
        """The draws and the data as an `xarray.DataTree`, for ArviZ."""
        observed = self._forecaster.record.series
        return as_datatree(self._chains(), self._draws.info, observed=observed)

    def __repr__(self) -> str:
        return report.as_text(self, None, None)
