"""Observations and settings put together into a posterior."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.checks import coded_values
from bayesjax._data.conforming import conform
from bayesjax._data.packed_dates import is_packed, unpack
from bayesjax._data.steps import elapsed, following
from bayesjax._data.times import label_text
from bayesjax._runtime.options import whole_number
from bayesjax.families._contract import SegmentFit, residuals, strong_autocorrelation
from bayesjax.trend._checks import periods_in_steps
from bayesjax.trend._core.regimes import FEWEST_POINTS
from bayesjax.trend._many_regimes import MOST_POINTS, ManyRegimes
from bayesjax.trend._observations import Observations, future_regressors
from bayesjax.trend._one_regime import OneRegime
from bayesjax.trend._settings import AUTO, EARLIER, Settings, prior_rows


class DesignSpec(NamedTuple):
    """What turns labels into rows of the regression."""

    settings: Settings
    span: pd.Index  # the labels of the regime, missing values' included
    packed: bool  # whether they are dates like 200101, which a few of a counter's could pass for

    def times(self, labels: pd.Index) -> np.ndarray:
        if self.packed:
            return elapsed(unpack(labels), unpack(self.span), self.settings.time_unit)
        return elapsed(labels, self.span, self.settings.time_unit)

    def design(self, regressors: pd.DataFrame) -> pd.DataFrame:
        times = self.times(regressors.index)
        return self.settings.basis.design(times, regressors, self.times(self.span))


class Analysis(NamedTuple):
    data: Observations  # all that was given
    used: Observations  # the observed rows behind the model
    spec: DesignSpec
    model: OneRegime | ManyRegimes
    warnings: list[str]
    notes: list[str]

    def future(self, times: Any, steps: Any, regressors: Any) -> tuple[pd.Index, pd.DataFrame]:
        """The labels that a user asks about, and their design."""
        labels = self._labels(times, steps)
        last = self.used.labels[-1:]
        if self.spec.settings.finds_start and labels.min() < last[0]:
            raise ValueError(
                f"With start={AUTO!r} only the current regime is fitted, so times must not be "
                f"before the last value's, {label_text(last, 0)}."
            )
        table = future_regressors(regressors, labels, list(self.data.regressors))
        return labels, self.spec.design(table)

    def _labels(self, times: Any, steps: Any) -> pd.Index:
        known = self.data.labels
        if (times is None) == (steps is None):
            raise ValueError("Give either the times, as a list, or a number of steps ahead.")
        if times is None:
            return following(known, whole_number("steps", steps, lowest=1), exact=False)
        labels = conform(times, known)
        if not len(labels):
            raise ValueError("There are no times; give at least one.")
        if isinstance(times, int | np.integer) and labels[0] <= self.used.labels[-1]:
            raise ValueError(
                f"The time {times} is not in the future; write steps={times} for that many "
                f"steps ahead, or [{times}] for that time."
            )
        return labels


def _earlier_noise(data: Observations, spec: DesignSpec) -> tuple[float, float]:
    earlier = data.take(data.labels < spec.span[0]).seen()
    terms = spec.design(data.seen().regressors).shape[1]
    if len(earlier.values) <= terms:
        raise ValueError(
            f"noise_variance={EARLIER!r} needs at least {terms + 1} values before "
            f"{label_text(spec.span, 0)}, but there are {len(earlier.values)}; give the variance."
        )
    weak = spec._replace(settings=spec.settings._replace(prior_ranges=None, prior_mean=None))
    model = _one_regime(earlier, weak, None)
    return model.noise_variance, model.noise_df


def _noise_prior(data: Observations, spec: DesignSpec) -> tuple[float, float] | None:
    variance, df = spec.settings.noise_variance, spec.settings.noise_df
    if variance is None:
        return None
    variance, usual_df = (
        _earlier_noise(data, spec) if isinstance(variance, str) else (variance, np.inf)
    )
    return variance, df or usual_df


def _one_regime(
    used: Observations, spec: DesignSpec, noise: tuple[float, float] | None
) -> OneRegime:
    design = spec.design(used.regressors)
    prior = prior_rows(spec.settings, list(design))
    has_level = spec.settings.basis.degree is not None
    return OneRegime(design, used.values.to_numpy(), prior, noise, has_level=has_level)


def _check_fit(model: OneRegime, times: np.ndarray) -> tuple[list[str], list[str]]:
    warnings, notes = [], []
    if len(times) < model.fewest_points:
        warnings.append(
            f"{len(times)} value(s) are too few to learn {len(model.names)} coefficient(s) and the "
            f"noise, which takes {model.fewest_points}, so the intervals are only a guess; add "
            "data, or give prior_ranges and noise_variance."
        )
    whole = SegmentFit(model.residuals[:, None], times, {})
    correlation = strong_autocorrelation(residuals([whole], detrend=False))
    if correlation is not None and np.var(model.residuals) > 1e-3 * model.noise_variance:
        notes.append(
            f"Neighbouring residuals are correlated ({correlation:.2f}), so the intervals are too "
            f"narrow. If the trend has changed, give its start, or {AUTO!r}; if it has seasons, "
            "give their period."
        )
    return warnings, notes


def analyse(data: Observations, settings: Settings) -> Analysis:
    start = settings.start
    if isinstance(start, pd.Index) and start[0] < data.labels[0]:
        raise ValueError(
            f"start, {label_text(start, 0)}, is before the first time, "
            f"{label_text(data.labels, 0)}; it is a label, not a position. Leave it out to fit all."
        )
    regime = data.take(data.labels >= start[0]) if isinstance(start, pd.Index) else data
    used, spec = regime.seen(), DesignSpec(settings, regime.labels, is_packed(data.labels))
    if not len(used.values):
        raise ValueError(
            f"There is no value at or after start, {label_text(start, 0)}; choose an earlier one."
            if len(data.seen().values)
            else "Every value is missing, so there is nothing to fit; check the column."
        )
    if not 1e-130 < (size := used.values.abs().max() or 1) < 1e150:
        raise ValueError(
            f"Values of size {size:.1g} have no variance in float64; change their units."
        )
    noise = _noise_prior(data, spec)
    warnings = [*data.warnings, *periods_in_steps(data.labels, settings)]
    warnings += coded_values(regime.values.to_numpy(), regime.labels)
    if not settings.finds_start:
        model = _one_regime(used, spec, noise)
        of_fit, notes = _check_fit(model, spec.times(used.labels))
        return Analysis(data, used, spec, model, warnings + of_fit, notes)

    if len(used.values) > MOST_POINTS:
        used = used.take(slice(-MOST_POINTS, None))
        warnings.append(f"Only the last {MOST_POINTS:,} values are used, so no regime is older.")
    design = spec.design(used.regressors)
    if len(design) < (fewest := FEWEST_POINTS + design.shape[1] - 2):
        raise ValueError(
            f"start={AUTO!r} needs at least {fewest} values, but there are {len(design)}; leave "
            "start out, and give prior_ranges and noise_variance."
        )
    if used.labels[0] == used.labels[-1]:
        raise ValueError(f"Every value has the time {label_text(used.labels, 0)}; check the times.")
    regimes = ManyRegimes(design, used.values.to_numpy(), noise)
    return Analysis(data, used, spec, regimes, warnings, [])
