"""The family that learns what its segments share."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesjax._math.shapes import Count, Tree
from bayesjax._runtime.eager import in_jax, xp
from bayesjax.families._auto import shared
from bayesjax.families._auto.climb import Climber
from bayesjax.families._auto.describe import describe
from bayesjax.families._auto.long_series import LONGEST_SEARCHED, mode_of_long_series
from bayesjax.families._auto.refit import Wanted
from bayesjax.families._auto.report import report
from bayesjax.families._auto.search import find_modes, first_guesses, read_likelihoods
from bayesjax.families._auto.shared import Prior, Shared, Statistics
from bayesjax.families._contract.columns import partly_missing_rows
from bayesjax.families._contract.family import Family, family_class, static
from bayesjax.families._contract.folds import Fold
from bayesjax.families._contract.learning import Completed, Labels, Learned, LearningFamily, Modes
from bayesjax.families._contract.misfit import SegmentFit
from bayesjax.families._contract.series import Description, Prepared, Series
from bayesjax.families._contract.settings import read_periods

_SLOPED = 0.15  # the prior probability that a segment has a slope


@family_class
class Auto(LearningFamily):
    """Flat or sloped segments, averaged by evidence over what they share.

    That is the noise's size, or how far it differs between segments; its AR(1) memory, up to a
    random walk; seasons; outliers; and the likelihood: normal, perhaps after a transform that
    undoes skew, or one for flags, counts, or values that are often zero.

    In `segments`, `level` leaves out the season, `slope` is exactly 0 where the segment is probably
    flat, and `noise` is the standard deviation of what is new at each point. Flags, counts and
    hurdles add `rate`; a hurdle's other three describe the values that are not at its mass. The
    memory of flags and counts is the previous point's effect on the odds or the rate. A random walk
    has no mean, so the interval of its `level` stops at about two standard deviations of the whole
    series.

    Args:
        slope, memory, outliers: None learns it, and False rules it out.
        period: the same for seasons; or the length of one or of several, in steps of the series.
    """

    slope: bool | None = static(default=None)
    memory: bool | None = static(default=None)
    period: Sequence[float] | float | bool | None = static(default=None)
    outliers: bool | None = static(default=None)

    name = "auto"
    columns = "any"
    uses_times = True
    centre_by_point = True

    def __post_init__(self) -> None:
        for name in ("slope", "memory", "outliers"):
            if not _rules_out(value := getattr(self, name)) and value is not None:
                raise ValueError(
                    f"Auto({name}=...) takes None, which learns it, or False, which rules it out; "
                    f"not {value!r}."
                )
            vars(self)[name] = None if value is None else False
        vars(self)["period"] = False if _rules_out(self.period) else read_periods(self.period)

    @property
    def _wanted(self) -> Wanted:
        periods: Any = None if self.period is False else self.period or ()
        sloped = _SLOPED * (self.slope is None)
        return Wanted(sloped, self.memory is None, periods, self.outliers is None)

    @property
    def stand_in(self) -> Family:
        from bayesjax.families._gaussian.trend import Trend

        return Trend()

    def working_size(self, columns: int) -> int:
        return 4 * columns

    def find_modes(self, series: Series, min_size: Count) -> Modes:
        tried, mixing = read_likelihoods(series)
        climber = Climber(series, mixing, self._wanted, min_size)
        if in_jax(series.values) or len(series.values) <= LONGEST_SEARCHED:
            modes = find_modes(climber, *first_guesses(climber, tried))
        else:
            modes = mode_of_long_series(climber, tried)
        masses = xp.exp(modes.log_mass - modes.log_mass.max())
        log_weights = xp.where(
            modes.log_mass > -np.inf, modes.columns.log_weight.sum(axis=1), -np.inf
        )
        return Modes(
            (climber.whole.clock, mixing), modes.columns, log_weights, masses / masses.sum()
        )

    def prepare_at(self, series: Series, settings: Tree) -> Prepared:
        return shared.prepare(series, Shared.of(settings))

    def fold(self, points: Statistics) -> Fold:
        empty = jax.tree.map(lambda leaf: jnp.zeros_like(leaf[0]), points)
        return Fold(empty, shared.merge, shared.merge)

    def log_marginal(self, prior: Prior, statistics: Statistics) -> Array:
        return shared.log_marginal(prior, statistics)

    def describe_at(
        self, series: Series, settings: Tree, changepoints: np.ndarray, level: float
    ) -> Description:
        return describe(series, Shared.of(settings), changepoints, level)

    def complete_at(
        self,
        series: Series,
        settings: Tree,
        changepoints: np.ndarray,
        count: int,
        generator: np.random.Generator,
    ) -> Completed:
        from bayesjax.families._auto.draws import complete  # it imports scipy.stats, which is slow

        return complete(series, Shared.of(settings), changepoints, count, generator)

    def report(
        self, series: Series, modes: Modes, chosen: int, changepoints: np.ndarray, labels: Labels
    ) -> Learned:
        return report(series, modes, chosen, changepoints, labels)

    def column_suffixes(self, parameter: str, names: list[str]) -> list[str]:
        return [f"_{name}" for name in names] if len(names) > 1 else [""]

    def misfit(self, fits: list[SegmentFit]) -> list[str]:
        return partly_missing_rows(fits)


def _rules_out(value: Any) -> bool:
    return isinstance(value, bool | np.bool) and not value
