"""The fit at each past time, and what it says in words."""

import numpy as np
import pandas as pd

from bayesjax._data.times import label_text
from bayesjax._math.scaling import MAD_TO_SD
from bayesjax._output.numbers import chance_text, number_text
from bayesjax._output.text import listed
from bayesjax.trend._clock import cycle_of
from bayesjax.trend._design import StructuralSpec
from bayesjax.trend._many_regimes import ManyRegimes
from bayesjax.trend._posterior import Analysis
from bayesjax.trend._result.decisions import chance_above
from bayesjax.trend._structural import Structural

_SURE, _LIKELY = 0.95, 0.8
_CLEAR_MOVE = 3  # sds of a step's surprise
_CLEAR_SHARE = 0.1  # of the trend's range


def fitted_table(analysis: Analysis) -> pd.DataFrame | None:
    model, labels = analysis.model, analysis.used.labels
    if isinstance(model, ManyRegimes):
        return None
    if isinstance(model, Structural):
        return pd.DataFrame(model.history, labels)
    design = analysis.spec.design(analysis.used.regressors).to_numpy()
    degree = analysis.spec.settings.basis.degree
    powers = np.arange(0 if degree is None else degree + 1)
    mean, trend = design @ model.mean, design[:, powers] @ model.mean[powers]
    slope = design[:, powers[:-1]] @ (powers * model.mean[powers])[1:]
    if analysis.bounds and analysis.bounds.logged:
        mean, trend, slope = np.exp(mean), np.exp(trend), np.exp(trend) * slope
    return pd.DataFrame({"mean": mean, "trend": trend, "slope": slope}, labels)


def rising_prob(analysis: Analysis) -> float | None:
    """P(the slope is positive), for a model whose trend is a line or ends in one."""
    if analysis.spec.settings.basis.degree != 1:
        return None
    return float(chance_above(analysis.model.coefficients(), 0)[1])


def last_turn(trend: np.ndarray, least: float) -> tuple[int, bool] | None:
    """The latest peak or trough that the trend both reached and left by more than `least`."""
    turn, rising, low, high = None, None, 0, 0
    for at, value in enumerate(trend):
        low, high = (at if value < trend[low] else low), (at if value > trend[high] else high)
        if rising is not True and value - trend[low] > least:
            turn, rising, high = None if rising is None else (low, False), True, at
        elif rising is not False and trend[high] - value > least:
            turn, rising, low = None if rising is None else (high, True), False, at
    return turn


def _leaving(trend: np.ndarray, extreme: int, tolerance: float) -> int:
    """The end of the plateau that a peak or a trough may lie on."""
    return extreme + max(
        int(np.argmax(np.abs(trend[extreme:] - trend[extreme]) > tolerance)) - 1, 0
    )


def _direction(analysis: Analysis, rising: float) -> str:
    sure, way = max(rising, 1 - rising), "rising" if rising > 0.5 else "falling"
    if sure < _LIKELY:
        return f"It is not clearly rising or falling: P(rising) is {chance_text(rising)}."
    unit, length = analysis.spec.clock.pace
    slope = float(analysis.model.mean[1]) * length
    logged = analysis.bounds is not None and analysis.bounds.logged
    size = f"{100 * abs(np.expm1(slope)):.3g}%" if logged else number_text(abs(slope), fewest=3)
    return (
        f"It is {'probably ' * (sure < _SURE)}{way}, by {size} {unit} (probability "
        f"{chance_text(sure)})."
    )


def _structure(analysis: Analysis, model: Structural, spec: StructuralSpec) -> list[str]:
    labels, trend = analysis.used.labels, model.history["trend"]
    wander = np.diff(trend) - model.history["slope"][1:] * np.diff(spec.times(labels))
    surprise = np.hypot(model.noise_variance**0.5, MAD_TO_SD * np.median(np.abs(wander)))
    turn = last_turn(trend, max(_CLEAR_MOVE * surprise, _CLEAR_SHARE * np.ptp(trend)))
    turn = turn and (_leaving(trend, turn[0], surprise), turn[1])
    sentences = [
        "It has made no clear turn."
        if turn is None
        else f"It last turned {'down' if turn[1] else 'up'} at about {label_text(labels, turn[0])}."
    ]
    seasons = [
        (spec.clock.is_timed and cycle_of(one.steps * spec.clock.step_days))
        or f"{one.steps:g} steps"
        for one in spec.seasons
        if one.steps in model.season_steps
    ]
    if seasons:
        sentences.append(f"It has a season of {', and one of '.join(seasons)}.")
    if model.multiplicative > _SURE:
        sentences.append("Its moves are in proportion to its level.")
    if wild := [
        label_text(labels, at) for at in np.flatnonzero(model.outlier_probs > _LIKELY).tolist()
    ]:
        sentences.append(f"Set aside as outliers: {listed(wild, 5)}.")
    return sentences


def in_words(analysis: Analysis) -> str:
    model, spec, rising = analysis.model, analysis.spec, rising_prob(analysis)
    sentences = [] if rising is None else [_direction(analysis, rising)]
    if isinstance(model, Structural) and isinstance(spec, StructuralSpec):
        sentences += _structure(analysis, model, spec)
    return " ".join(sentences)
