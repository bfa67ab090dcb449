"""How a GPD fit moves with its threshold."""

import numpy as np
import pandas as pd
from scipy import special

from bayesjax._runtime.warnings import warn
from bayesjax.extremes._core.model import in_user_units
from bayesjax.extremes._data.exceedances import Exceedances
from bayesjax.extremes._data.record import read_record
from bayesjax.extremes._pure import can_be_fitted
from bayesjax.extremes._result.fit import median_and_ends
from bayesjax.extremes._sampling import check_settings, draw_posterior, model_of

_THRESHOLDS, _FEWEST_PEAKS = 20, 15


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
