"""Observations and settings put together into a posterior."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesjax._data.checks import coded_values
from bayesjax._data.conforming import conform
from bayesjax._data.steps import following
from bayesjax._data.times import label_text
from bayesjax._runtime.options import whole_number
from bayesjax.trend._checks import (
    cycle_notes,
    one_regime_remarks,
    periods_in_steps,
    structural_notes,
)
from bayesjax.trend._core.predictive import Predictive
from bayesjax.trend._core.regimes import FEWEST_POINTS
from bayesjax.trend._design import DesignSpec
from bayesjax.trend._distribution import Bent, Path
from bayesjax.trend._many_regimes import MOST_POINTS, ManyRegimes
from bayesjax.trend._observations import Observations, future_regressors
from bayesjax.trend._one_regime import OneRegime
from bayesjax.trend._positive import Bounds
from bayesjax.trend._settings import EARLIER, Settings, prior_rows
from bayesjax.trend._shared_work import SharedWork
from bayesjax.trend._structural import Structural


class Analysis(NamedTuple):
    data: Observations  # all that was given
    used: Observations  # the observed rows behind the model
    spec: DesignSpec
    model: OneRegime | ManyRegimes | Structural
    warnings: list[str]
    notes: list[str]
    bounds: Bounds | None = None  # of a regression that is kept positive

    def predict(self, design: pd.DataFrame) -> Predictive | Bent:
        mixture: Any = self.model.predict(design)
        return self.bounds.forecast(mixture) if self.bounds else mixture

    def paths(self, design: pd.DataFrame, draws: int, rng: np.random.Generator) -> Iterator[Path]:
        paths = self.model.paths(design, draws, rng)
        return self.bounds.paths(paths) if self.bounds else paths

    def future(self, times: Any, steps: Any, regressors: Any) -> tuple[pd.Index, pd.DataFrame]:
        """The labels that a user asks about, and their design."""
        labels, settings = self._labels(times, steps), self.spec.settings
        last = self.used.labels[-1:]
        if settings.finds_start and labels.min() < last[0]:
            raise ValueError(
                f"With start={settings.start!r} a forecast goes on from the end, so times must not "
                f"be before the last value's, {label_text(last, 0)}; see `fitted` for the past."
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
    weak = spec.settings._replace(prior_ranges=None, prior_mean=None)
    model = _one_regime(earlier, dataclasses.replace(spec, settings=weak), None)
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


def _regression(
    data: Observations, used: Observations, spec: DesignSpec, warnings: list[str]
) -> Analysis:
    settings, y, bounds, fitted = spec.settings, used.values.to_numpy(), None, used
    if settings.positive:
        # Priors are in the values' own units, and 0 has no logarithm.
        priors = (settings.prior_ranges, settings.prior_mean, settings.noise_variance)
        bounds = Bounds(y, logged=y.min() > 0 and all(prior is None for prior in priors))
        fitted = used._replace(values=np.log(used.values)) if bounds.logged else used
    model = _one_regime(fitted, spec, _noise_prior(data, spec))
    of_fit, notes = one_regime_remarks(model, spec, used.labels)
    return Analysis(data, used, spec, model, warnings + of_fit, notes, bounds)


def _require_enough(used: Observations, settings: Settings, terms: int) -> None:
    if len(used.values) < (fewest := FEWEST_POINTS + terms):
        raise ValueError(
            f"start={settings.start!r} needs at least {fewest} values, but there are "
            f"{len(used.values)}; leave start out, and give prior_ranges and noise_variance."
        )
    if used.labels[0] == used.labels[-1]:
        raise ValueError(f"Every value has the time {label_text(used.labels, 0)}; check the times.")


def _structural(
    data: Observations, used: Observations, spec: DesignSpec, warnings: list[str], work: SharedWork
) -> Analysis:
    settings, y = spec.settings, used.values.to_numpy()
    _require_enough(used, settings, 0)
    spec, layout = work.layout(spec, used)
    _require_enough(used, settings, layout.free_terms)
    noise = _noise_prior(data, spec)
    model = Structural(layout, y, noise, positive=settings.positive, engines=work.engines)
    notes = structural_notes(model, used.labels) + cycle_notes(spec, used.values)
    return Analysis(data, used, spec, model, warnings, notes)


def analyse(data: Observations, settings: Settings, work: SharedWork | None = None) -> Analysis:
    """`work` is for many fits, of which some may have the same times."""
    work = work or SharedWork()
    start = settings.start
    if isinstance(start, pd.Index) and start[0] < data.labels[0]:
        raise ValueError(
            f"start, {label_text(start, 0)}, is before the first time, "
            f"{label_text(data.labels, 0)}; it is a label, not a position. Leave it out to fit all."
        )
    regime = data.take(data.labels >= start[0]) if isinstance(start, pd.Index) else data
    used, spec = regime.seen(), work.spec(settings, regime.labels, data.labels)
    if not len(used.values):
        raise ValueError(
            f"There is no value at or after start, {label_text(start, 0)}; choose an earlier one."
            if len(data.seen().values)
            else "Every value is missing, so there is nothing to fit; check the column."
        )
    if not 1e-130 < (size := np.abs(used.values.to_numpy()).max() or 1) < 1e150:
        raise ValueError(
            f"Values of size {size:.1g} have no variance in float64; change their units."
        )
    if settings.positive and (negative := used.values.to_numpy() < 0).any():
        raise ValueError(
            f"The value at {label_text(used.labels, negative.argmax())} is negative; mend it or "
            "make it NaN, or leave out positive=True (--positive)."
        )
    warnings = [*data.warnings, *periods_in_steps(spec)]
    warnings += coded_values(regime.values.to_numpy(), regime.labels)
    if not settings.finds_start:
        return _regression(data, used, spec, warnings)

    if len(used.values) > MOST_POINTS:
        used = used.take(slice(-MOST_POINTS, None))
        warnings.append(f"Only the last {MOST_POINTS:,} values are used, so no regime is older.")
    if settings.is_structural:
        return _structural(data, used, spec, warnings, work)
    design = spec.design(used.regressors)
    _require_enough(used, settings, design.shape[1] - 2)
    regimes = ManyRegimes(design, used.values.to_numpy(), _noise_prior(data, spec))
    return Analysis(data, used, spec, regimes, warnings, [])
