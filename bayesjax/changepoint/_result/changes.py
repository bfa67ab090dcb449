"""What changed at each change: of the differences between its two segments, the clearest."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayesjax.changepoint._averaging.vague import WITHIN
from bayesjax.changepoint._result.segments import SIDES
from bayesjax.changepoint._result.windows import place_intervals

if TYPE_CHECKING:
    from bayesjax.changepoint._result.posterior import ChangepointPosterior

_KINDS = {"mean": "level", "loc": "level", "probability": "rate", "scale": "noise"}


class _Contrast(NamedTuple):
    kind: str
    parameter: str  # the column of the segment table
    before: np.ndarray
    after: np.ndarray
    size: np.ndarray  # a row a change: the estimate and its interval
    clarity: np.ndarray  # the size over the way from it to the interval's end on zero's side


def _errors(table: np.ndarray) -> np.ndarray:
    return np.abs(table - table[:, :1])


def _difference(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of independent estimates with their intervals, by Zou and Donner's MOVER."""
    errors = np.hypot(_errors(after), _errors(before)[:, [0, 2, 1]])
    return (after - before)[:, :1] + errors * [0, -1, 1]


def _contrast(
    kind: str, parameter: str, before: np.ndarray, after: np.ndarray, size: np.ndarray
) -> _Contrast:
    towards_zero = np.where(size[:, 0] > 0, _errors(size)[:, 1], _errors(size)[:, 2])
    clarity = np.nan_to_num(np.abs(size[:, 0]) / towards_zero, nan=-1)
    return _Contrast(kind, parameter, before, after, size, clarity)


def _lines_at_changes(
    posterior: "ChangepointPosterior", level: np.ndarray, slope: np.ndarray
) -> list[np.ndarray]:
    """Each change's two lines where they meet it. A level is at its segment's mean time."""
    series, changes = posterior._series, posterior.changepoints
    starts, observed = np.append(0, changes), series.observed
    middles = np.add.reduceat(series.times * observed, starts) / np.add.reduceat(
        observed, starts, dtype=int
    )
    between, sides = (series.times[changes - 1] + series.times[changes]) / 2, []
    for own in (slice(None, -1), slice(1, None)):
        rises = np.nan_to_num(slope[own] * (between - middles[own])[:, None])
        errors = np.hypot(_errors(level[own]), _errors(rises))
        sides.append((level[own] + rises)[:, :1] + errors * [0, -1, 1])
    return sides


def _contrasts(posterior: "ChangepointPosterior") -> list[_Contrast]:
    segments, family, names = posterior.segments, posterior.family, posterior._series.names
    tables = {
        name: segments[[name + side for side in SIDES]].to_numpy(float)
        for name in segments.columns[3::3]
    }
    found, steps = [], posterior._steps
    for name, table in tables.items():
        base, column = name, 0
        for at, suffix in enumerate(f"_{own}" for own in names if family.columns != "one"):
            base, column = (
                (name.removesuffix(suffix), at) if name.endswith(suffix) else (base, column)
            )
        before, after = table[:-1], table[1:]
        if (
            steps is not None
            and base in ("level", "noise")
            and np.isnan(steps.size[:, column]).all()
        ):
            continue  # for counts and flags, both only follow the rate
        if steps is not None and base == "level":
            found.append(_contrast(base, name, *(part[:, column] for part in steps)))
            continue
        if name == "level" and "slope" in tables:
            before, after = _lines_at_changes(posterior, table, tables["slope"])
        kind = _KINDS.get(base, base)
        contrast = _contrast(kind, name, before[:, 0], after[:, 0], _difference(before, after))
        if (before > 0).all() and (after > 0).all() and kind in ("noise", "rate"):
            ratios = _difference(np.log(before), np.log(after))
            contrast = contrast._replace(
                clarity=_contrast(kind, name, before, after, ratios).clarity
            )
        found.append(contrast)
    if not found:  # a closed form of the user's own has no parameters to report
        means = posterior._means(posterior.changepoints)[np.append(0, posterior.changepoints), 0]
        size = _difference(means[:-1], means[1:])
        found.append(_contrast("level", "mean", means[:-1, 0], means[1:, 0], size))
    return found


def _probabilities(location_probs: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Each place's probability goes to the nearest change, if that is near."""
    halfway = (changes[:-1] + changes[1:]) // 2 + 1
    lows = np.maximum(changes - WITHIN, np.append(0, halfway))
    highs = np.minimum(changes + WITHIN + 1, np.append(halfway, len(location_probs)))
    totals = np.append(0, np.cumsum(location_probs))
    return np.clip(totals[highs] - totals[lows], 0, 1)


def changes_table(posterior: "ChangepointPosterior") -> pd.DataFrame:
    changes = posterior.changepoints
    with np.errstate(all="ignore"):
        kinds, parameters, *numbers, clarity = map(
            np.array, zip(*_contrasts(posterior), strict=True)
        )
    # A clear move of the level matters more than the change of noise that comes with it.
    is_noise = (kinds == "noise")[:, None]
    best = np.where(
        is_noise & (clarity * ~is_noise > 1.3).any(axis=0), clarity / 2, clarity
    ).argmax(axis=0)
    before, after, size = (part[best, np.arange(len(changes))] for part in numbers)
    lower, upper = place_intervals(posterior.location_probs, changes, posterior.level)
    columns = {
        "changepoint": changes,
        "label": posterior.labels,
        "probability": _probabilities(posterior.location_probs, changes),
        "kind": kinds[best],
        "parameter": parameters[best],
        "direction": np.select([size[:, 0] > 0, size[:, 0] < 0], ["up", "down"], "none"),
        "before": before,
        "after": after,
        **{"size" + side: size[:, at] for at, side in enumerate(SIDES)},
        "lower": lower,
        "upper": upper,
        "lower_label": posterior._series.index[lower],
        "upper_label": posterior._series.index[upper],
    }
    return pd.DataFrame(columns).rename_axis("change")
