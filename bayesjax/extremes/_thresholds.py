"""How a GPD fit moves with its threshold, and a rule for choosing one."""

import numpy as np
import pandas as pd
from scipy import special

from bayesjax._runtime.warnings import warn
from bayesjax.extremes._core.model import in_user_units
from bayesjax.extremes._data.exceedances import Exceedances
from bayesjax.extremes._data.read import read_record
from bayesjax.extremes._pure import can_be_fitted
from bayesjax.extremes._result.return_levels import median_and_ends
from bayesjax.extremes._sampling import check_settings, draw_posterior, model_of

_THRESHOLDS, _FEWEST_PEAKS = 20, 15
_RESAMPLES, _MOST_PEAKS = 60, 3000
_LEVELS = np.arange(1, 201) / 201


def _quantile_error(excess: np.ndarray, generator: np.random.Generator) -> float:
    """The mean gap between the quantiles of resampled excesses and those of their own GPD fits.

    Bias raises it at a low threshold, and noise at a high one. The fits are Zhang and Stephens's.
    """
    size = len(excess)
    samples = np.sort(generator.choice(excess, (_RESAMPLES, size)), axis=1)
    steps = 1 - np.sqrt(30 / (np.arange(30) + 0.5))
    rates = 1 / samples[:, -1:] + steps / (3 * samples[:, [size // 4]])
    shapes = np.log1p(-rates[..., None] * samples[:, None]).mean(axis=2)
    weights = special.softmax(size * (np.log(-rates / shapes) - shapes), axis=1)
    rate = (weights * rates).sum(axis=1, keepdims=True)
    shape = np.log1p(-rate * samples).mean(axis=1, keepdims=True)
    fitted = -np.expm1(-shape * np.log1p(-_LEVELS)) / rate
    return float(abs(fitted - np.quantile(samples, _LEVELS, axis=1).T).mean())


def choose_threshold(everything: Exceedances) -> float:
    sign, fewest = -1 if everything.minima else 1, 2 * _FEWEST_PEAKS
    values = sign * everything._exceedances.to_numpy()

    def peaks_over(threshold: float) -> np.ndarray:
        return np.sort(sign * everything._raised_to(sign * threshold).values.to_numpy())

    lowest = np.quantile(values, 0.9)
    peaks, distinct = peaks_over(lowest)[-_MOST_PEAKS:], np.unique(values)
    if len(peaks) < fewest:
        raise ValueError(
            f"Choosing a threshold needs {fewest} peaks among the most extreme tenth of the "
            f"values, but there are {len(peaks)}; state the threshold."
        )
    counts = np.geomspace(len(peaks), fewest, _THRESHOLDS).round().astype(int)
    # Halfway between two values, rounding does not bias the excesses.
    above = np.unique(np.searchsorted(distinct, peaks[-counts]))
    candidates, generator = (distinct[above - 1] + distinct[above]) / 2, np.random.default_rng(0)
    with np.errstate(all="ignore"):
        errors = [_quantile_error(peaks_over(at) - at, generator) for at in candidates]
    return float(sign * candidates[np.argmin(np.nan_to_num(errors, nan=np.inf))])


def stability_table(peaks: Exceedances, level: float, seed: int) -> pd.DataFrame:
    settings = check_settings("importance", None, level, seed)
    sign = -1 if peaks.minima else 1
    ordered = np.sort(sign * peaks.values.to_numpy())
    if len(ordered) < 2 * _FEWEST_PEAKS:
        raise ValueError(
            f"Comparing thresholds needs at least {2 * _FEWEST_PEAKS} peaks, but there are "
            f"{len(ordered)}; start from a milder threshold."
        )
    rows, rough = {}, []
    for threshold in np.linspace(peaks.threshold, sign * ordered[-_FEWEST_PEAKS - 1], _THRESHOLDS):
        raised = peaks._raised_to(threshold)
        if raised._exceedances.empty or not can_be_fitted(raised.values.to_numpy()):
            break
        record = read_record(raised)
        model = model_of(record, {})
        draws = draw_posterior(model, settings)
        rough += [threshold] * bool(draws.problems)
        _, scale, shape = in_user_units(draws.theta, model.units, model.layout)
        modified = scale - shape * abs(threshold - peaks.threshold)
        excess = abs(record.series - threshold)
        margin = special.ndtri((1 + level) / 2) * excess.sem()
        ends = median_and_ends(np.array([shape, modified]), draws.weights, settings.level)
        rows[threshold] = [
            len(excess),
            *(excess.mean() + np.array([0, -margin, margin])),
            *ends.flat,
        ]
    if rough:
        warn(f"The fits at {len(rough)} threshold(s), first {rough[0]:g}, are rough.")
    names = ["mean_excess", "shape", "modified_scale"]
    columns = ["peaks", *(name + end for name in names for end in ("", "_lower", "_upper"))]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("threshold")
