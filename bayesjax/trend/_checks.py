"""Warnings about input that can be used, but is probably not what was meant, or fits badly."""

import numpy as np
import pandas as pd

from bayesjax._data.times import label_text
from bayesjax._output.numbers import chance_text
from bayesjax.families._contract import SegmentFit, residuals, strong_autocorrelation
from bayesjax.trend._clock import cycle_of
from bayesjax.trend._design import DesignSpec, repeating_lag
from bayesjax.trend._one_regime import OneRegime
from bayesjax.trend._settings import AUTO
from bayesjax.trend._structural import Structural


def periods_in_steps(spec: DesignSpec) -> list[str]:
    if spec.settings.time_unit or not spec.given_seasons or not spec.clock.is_timed:
        return []
    return [
        f"period={season.period:g} is in days, but {season.period:g} steps of this series are "
        f"{name}; give time_unit, the period's unit, which is 'day' if days are meant."
        for season in spec.given_seasons
        if len(spec.span) > 1 and not season.counted and not cycle_of(season.period)
        if (name := cycle_of(season.period * spec.clock.step_days))
    ]


def one_regime_remarks(
    model: OneRegime, spec: DesignSpec, labels: pd.Index
) -> tuple[list[str], list[str]]:
    """Warnings, and notes."""
    notes: list[str] = []
    warnings, left = [], model.residuals
    if len(labels) < model.fewest_points:
        warnings.append(
            f"{len(labels)} value(s) are too few to learn {len(model.names)} coefficient(s) and "
            f"the noise, which takes {model.fewest_points}, so the intervals are only a guess; add "
            "data, or give prior_ranges and noise_variance."
        )
    if np.var(left) <= 1e-3 * model.noise_variance:
        return warnings, notes
    whole = SegmentFit(left[:, None], spec.times(labels), {})
    if (correlation := strong_autocorrelation(residuals([whole], detrend=False))) is not None:
        notes.append(
            f"Neighbouring residuals are correlated ({correlation:.2f}), so the intervals are too "
            f"narrow. If the trend wanders or has changed, use start={AUTO!r} (--start {AUTO}), or "
            "give its start; if it has seasons, give their period."
        )
    if lag := repeating_lag(left, spec.clock.steps(labels)):
        notes.append(
            f"The residuals repeat every {lag} steps, so the forecast misses a season; use "
            f"start={AUTO!r} (--start {AUTO}), or give that period with enough harmonics."
        )
    return warnings + notes, notes


def structural_notes(model: Structural, labels: pd.Index) -> list[str]:
    wild, changed = model.outlier_probs[-1], model.start_probs[-1]
    if wild + changed < 0.5 or wild < 0.05:
        return []
    return [
        f"The last value, at {label_text(labels, -1)}, is far from those before it. It may be an "
        f"outlier ({chance_text(wild)}) or the start of a change ({chance_text(changed)}), and the "
        "intervals allow for both. If it is a mistake, make it NaN."
    ]


def cycle_notes(spec: DesignSpec, values: pd.Series) -> list[str]:
    """No season is sought in years, so a cycle there is only pointed out."""
    basis, clock = spec.settings.basis, spec.clock
    if basis.periods or basis.seasonless or not clock.is_yearly:
        return []
    if not (lag := repeating_lag(values.to_numpy(), clock.steps(values.index))):
        return []
    return [
        f"The values repeat about every {lag} steps, which the forecast leaves out, since a cycle "
        "of years is seldom regular. Give that period, and compare the two by a backtest."
    ]


def negative_warning(values: pd.Series, answer: np.ndarray | float) -> list[str]:
    if np.min(answer) >= 0 or np.nanmin(values.to_numpy()) < 0:
        return []
    return [
        f"The forecast reaches {np.min(answer):.3g}, though no value is negative; if none can be, "
        "fit with positive=True (--positive)."
    ]
