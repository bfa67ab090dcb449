"""What was learned, for programs and in words."""

from typing import Any

import numpy as np
from scipy import special

from bayesjax._runtime.eager import row_of
from bayesjax.families._auto.clock import Clock
from bayesjax.families._auto.describe import partition_of
from bayesjax.families._auto.fits import AmountFit, Partition, unfloored
from bayesjax.families._auto.innovations import HEAVY_TAILS, LOCAL_LEVEL
from bayesjax.families._auto.likelihoods import HURDLE
from bayesjax.families._auto.shared import OWN_NOISE_SHAPE, Column, Shared, unmixed
from bayesjax.families._contract.learning import Labels, Learned, Modes
from bayesjax.families._contract.series import Series

_LIKELIHOODS = ("normal", "hurdle", "counts", "flags")
_CYCLES = {1.0: "daily", 7.0: "weekly", 365.25: "yearly"}
_NO_NOISE = 1e-14  # of the variance; what is left is rounding error, whose memory means nothing
_NOTABLE_MEMORY, _RANDOM_WALK = 0.1, 0.97


def _periods(column: Column, clock: Clock) -> list[float]:
    """Each season's, in steps; and its strongest harmonic's, if that is a calendar's own."""
    season, found = column.season, set()
    for frequency, powers in zip(
        season.frequencies.ravel(), np.concatenate(season.powers), strict=True
    ):
        if powers.any():
            period = 1 / frequency / np.gcd.reduce(np.flatnonzero(powers) + 1)
            strongest = 1 / frequency / (powers.argmax() + 1)
            named = any(abs(strongest * clock.unit / days - 1) < 1e-3 for days in _CYCLES)
            found |= (
                {period, strongest} if named or abs(period / strongest - 7) < 1e-3 else {period}
            )
    return sorted({float(f"{period:.5g}") for period in found})


def _traits(column: Column, sloped: float) -> dict[str, float]:
    """The probability of each, given this mode."""
    seasonal = column.season.powers.any(axis=-1)
    has_noise = column.likelihood.kind <= HURDLE
    return {
        "slope": sloped,
        "memory": float(
            (has_noise and column.memory > _NOTABLE_MEMORY) or column.persistence > _NOTABLE_MEMORY
        ),
        "period": float((special.expit(column.season.log_odds) * seasonal).max()),
        "outliers": float(column.outliers.any()),
        "heavy_tails": float(column.innovations.law == HEAVY_TAILS),
        "skew": float(column.likelihood.bend != 0),
        "shared_noise": float(column.shape > OWN_NOISE_SHAPE or not has_noise),
    }


def _model(column: Column, clock: Clock, sloped: bool) -> dict[str, Any]:
    likelihood = column.likelihood
    transform = ("log", "sqrt")[bool(likelihood.power)] if likelihood.bend else None
    return {
        "likelihood": _LIKELIHOODS[likelihood.kind],
        "transform": transform,
        "slope": sloped,
        "memory": float(column.memory) if likelihood.kind <= HURDLE else 0.0,
        "persistence": float(column.persistence),
        "period": _periods(column, clock),
        "outliers": int(column.outliers.sum()),
        "heavy_tails": bool(column.innovations.law == HEAVY_TAILS),
        "local_level": bool(column.innovations.law == LOCAL_LEVEL),
        "shared_noise": bool(_traits(column, 0)["shared_noise"]),
    }


def _phrases(model: dict[str, Any], atom: float, days: float | None) -> list[str]:
    """`days` is the length of a step, if the series is dated."""
    phrases = {
        "normal": [],
        "hurdle": [f"values that are often exactly {atom:g}"],
        "counts": ["counts"],
        "flags": ["at most two values"],
    }[model["likelihood"]]
    if model["transform"]:
        phrases.append(f"skewed noise (fitted on a {model['transform']} scale)")
    for period in model["period"]:
        names = [
            name
            for length, name in _CYCLES.items()
            if abs(period * (days or 0) / length - 1) < 0.005
        ]
        phrases.append(f"a {names[0]} cycle" if names else f"a cycle of {period:.4g} steps")
    if model["local_level"]:
        phrases.append("a level that drifts at random under the noise")
    elif model["memory"] > _RANDOM_WALK:
        phrases.append("noise that wanders like a random walk")
    elif model["memory"] > _NOTABLE_MEMORY:
        phrases.append(f"noise with memory ({model['memory']:.2f} from one point to the next)")
    if model["heavy_tails"]:
        phrases.append("noise with heavy tails")
    if model["persistence"] > _NOTABLE_MEMORY:
        phrases.append("events that come in spells")
    count = model["outliers"]
    return phrases + [f"{count:,} outlier{'s' * (count > 1)}"] * bool(count)


def _unexplained_memory(fit: AmountFit, partition: Partition) -> float:
    """The innovations' lag-1 autocorrelation, if it is strong; else 0."""
    left = (
        np.where(fit.chain.kept, fit.residuals(*partition[1:]), 0)
        / np.sqrt(fit.noise)[partition.owners]
    )
    innovations = fit.chain.whiten(left[:, None])[:, 0][fit.chain.kept & fit.chain.joined]
    if len(innovations) < 20 or innovations.std() < 1e-3:
        return 0.0
    correlation = float(innovations[1:] @ innovations[:-1] / (innovations @ innovations))
    return correlation * (correlation > max(0.3, 3 / len(innovations) ** 0.5))


def _misfit(fit: AmountFit, partition: Partition, where: str) -> list[str]:
    changes = int(partition.owners[-1])
    if changes and (correlation := _unexplained_memory(fit, partition)):
        return [
            f"What the model leaves{where} is still correlated from point to point "
            f"({correlation:.2f}), so some changes may only follow a smooth curve or a longer "
            "memory; check them in the plot."
        ]
    return []


def report(
    series: Series, modes: Modes, chosen: int, changepoints: np.ndarray, labels: Labels
) -> Learned:
    shared, (names, dated), models, phrases = Shared.of(modes.at(chosen)), labels, {}, []
    partition, notes, warnings = partition_of(series, shared, changepoints), [], []
    for at, (name, values) in enumerate(zip(names, unmixed(series, shared.mixing), strict=True)):
        column, sloped, where = row_of(shared.columns, at), 0.0, f" in {name}" * (len(names) > 1)
        if column.likelihood.kind <= HURDLE:
            exact, fit = unfloored(column, partition, values)
            column = column._replace(
                memory=column.memory * (exact.noise > _NO_NOISE * column.variance)
            )
            sloped = float(1 - np.prod(1 - fit.sloped * (fit.run.size > 1)))
            if column.floor and column.memory:
                notes.append(
                    f"The series wanders{where}, so only changes that are plain to see beside its "
                    "whole range are counted. A segment's level is its average, and the interval "
                    "is for the mean that it would return to, if any."
                )
            else:
                warnings += _misfit(fit, partition, where)
        traits = [
            _traits(row_of(modes.own, (mode, at)), sloped) for mode in range(len(modes.probs))
        ]
        models[name] = model = _model(column, shared.clock, sloped > 0.5)
        model["probabilities"] = {
            key: min(float(np.dot(modes.probs, [own[key] for own in traits])), 1.0)
            for key in traits[0]
        }
        days = float(shared.clock.unit) if dated else None
        phrases += [phrase + where for phrase in _phrases(model, column.likelihood.atom, days)]
    outliers = np.flatnonzero(shared.columns.outliers.any(axis=0))
    if len(outliers) and outliers[-1] == np.flatnonzero(series.observed)[-1]:
        notes.append("The last point is an outlier or a new level; later points will tell.")
    model = models[names[0]] if len(names) == 1 else models
    return Learned(model, outliers, phrases, notes, warnings)
