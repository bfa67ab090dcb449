"""Series whose changes are known. Each takes a generator, and gives its values and changes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal

Generator = np.random.Generator
Situation = Callable[[Generator], tuple[np.ndarray, list[int]]]

LENGTH, PLACE = 240, 130
T = np.arange(LENGTH)
LATE = T >= PLACE
WEEK = np.array([2, 2.4, 2.2, 2, 1.2, -4.6, -5.2])


def noise(rng: Generator) -> np.ndarray:
    return rng.normal(size=LENGTH)


def remembered(shocks: np.ndarray, memory: float) -> np.ndarray:
    """AR(1), stationary from its first point unless it is a random walk."""
    shocks[0] /= np.sqrt(1 - memory**2) if memory < 1 else 1
    return signal.lfilter([1], [1, -memory], shocks, axis=0)


def spiked(rng: Generator, y: np.ndarray, count: int = 4) -> np.ndarray:
    y[rng.choice(len(y), count, replace=False)] += rng.choice([-1, 1], count) * rng.uniform(
        8, 20, count
    )
    return y


def wave(period: float) -> np.ndarray:
    return np.sin(2 * np.pi * T / period)


def spells(rng: Generator, stays: float) -> np.ndarray:
    return np.cumsum(rng.random(LENGTH) > stays) % 2 * 1.0


def rain(rng: Generator, wet: Any) -> np.ndarray:
    return (rng.random(LENGTH) < wet) * rng.gamma(0.8, 8, LENGTH)


def related(rng: Generator) -> np.ndarray:
    """Three columns with a correlation of 0.8."""
    return 0.8**0.5 * noise(rng)[:, None] + 0.2**0.5 * rng.normal(size=(LENGTH, 3))


def steady(make: Callable[[Generator], np.ndarray]) -> Situation:
    return lambda rng: (1.0 * make(rng), [])


def changed(make: Callable[[Generator], np.ndarray], *places: int) -> Situation:
    return lambda rng: (1.0 * make(rng), list(places or [PLACE]))


def steps(length: int, changes: Any, levels: Any, sd: float) -> Situation:
    means = np.repeat(levels, np.diff([0, *changes, length]))
    return changed(lambda rng: means + sd * rng.normal(size=length), *changes)


ORDINARY = {
    "noise": steady(noise),
    "step of 1": changed(lambda r: noise(r) + LATE),
    "step of 2": changed(lambda r: noise(r) + 2 * LATE),
    "pulse": changed(lambda r: noise(r) + 10 * (LATE & (T < 135)), 130, 135),
    "small step beside a huge one": steps(240, [80, 160], [0, 3, 100], 1),
    "step on a steep line": changed(lambda r: noise(r) + T / 2 + 5 * LATE),
    "bend": changed(lambda r: noise(r) + 0.5 * np.maximum(T - PLACE, 0)),
    "noise triples": changed(lambda r: noise(r) * (1 + 2 * LATE)),
    "memory 0.6": steady(lambda r: remembered(noise(r), 0.6)),
    "memory 0.9": steady(lambda r: remembered(noise(r), 0.9)),
    "random walk": steady(lambda r: remembered(noise(r), 1)),
    "memory 0.8, step": changed(lambda r: remembered(noise(r), 0.8) + 7 * LATE),
    "spikes": steady(lambda r: spiked(r, noise(r))),
    "spikes, step": changed(lambda r: spiked(r, noise(r) + 2 * LATE)),
    "one timeout, step": changed(lambda r: noise(r) + 3 * LATE + 900 * (T == 40)),
    "heavy tails": steady(lambda r: r.standard_t(3, LENGTH)),
    "skewed": steady(lambda r: r.lognormal(size=LENGTH)),
    "season of 52": steady(lambda r: noise(r) + 4 * wave(52)),
    "season of 12, step": changed(lambda r: noise(r) + 4 * wave(12) + 1.5 * LATE),
    "weekdays, step": changed(lambda r: noise(r) + WEEK[T % 7] + 1.5 * LATE),
    "flags": steady(lambda r: r.random(LENGTH) < 0.9),
    "flags, step": changed(lambda r: r.random(LENGTH) < np.where(LATE, 0.3, 0.9)),
    "rare counts": steady(lambda r: r.poisson(0.1, LENGTH)),
    "rain with dry days": steady(lambda r: rain(r, 0.3)),
}

# Combinations of those, and noise that the model does not have.
HARDER = {
    "gentle line": steady(lambda r: noise(r) + T / 150),
    "exponential growth": steady(lambda r: np.exp(T / 60 + 0.1 * noise(r))),
    "growing season": steady(lambda r: (50 + T) * (1 + 0.3 * wave(12)) * np.exp(0.03 * noise(r))),
    "memory 0.3": steady(lambda r: remembered(noise(r), 0.3)),
    "memory 0.6, spikes": steady(lambda r: spiked(r, remembered(noise(r), 0.6))),
    "memory 0.7, heavy tails": steady(lambda r: remembered(r.standard_t(3, LENGTH), 0.7)),
    "random walk, heavy tails": steady(lambda r: r.standard_t(3, LENGTH).cumsum()),
    "random walk, in noise": steady(lambda r: noise(r).cumsum() + 2 * noise(r)),
    "random walk, geometric": steady(lambda r: np.exp(0.05 * noise(r).cumsum())),
    "random walk, drift, step": changed(lambda r: (noise(r) + 1).cumsum() + 10 * LATE),
    "smoothed noise": steady(lambda r: np.convolve(r.normal(size=LENGTH + 6), np.ones(7), "valid")),
    "exponential noise": steady(lambda r: r.exponential(size=LENGTH)),
    "skewed, step": changed(lambda r: r.lognormal(size=LENGTH) + 2 * LATE),
    "skewed to the left": steady(lambda r: 100 - r.gamma(1.5, size=LENGTH)),
    "Cauchy noise": steady(lambda r: r.standard_cauchy(LENGTH)),
    "coarsely rounded": steady(lambda r: np.round(20.3 + 0.4 * noise(r)) / 2),
    "season of 17.3, strong": steady(lambda r: noise(r) + 100 * wave(17.3)),
    "two seasons, step": changed(lambda r: noise(r) + WEEK[T % 7] + 3 * wave(30) + 2 * LATE),
    "December peak, step": changed(lambda r: noise(r) + 30 * (T % 12 == 11) + 2 * LATE),
    "season, memory, spikes": steady(lambda r: spiked(r, remembered(noise(r), 0.6) + 4 * wave(24))),
    "counts, doubled": changed(lambda r: r.poisson(4 + 4 * LATE)),
    "rare counts, rise": changed(lambda r: r.poisson(0.1 + 1.1 * LATE)),
    "overdispersed counts": steady(lambda r: r.negative_binomial(1, 0.1, LENGTH)),
    "seasonal counts": steady(lambda r: r.poisson(2 * np.exp(wave(52)))),
    "rising counts": steady(lambda r: r.poisson(2 + T / 20)),
    "counts, one burst": steady(lambda r: r.poisson(2, LENGTH) + 60 * (T == 40)),
    "flags in spells": steady(lambda r: spells(r, 0.8)),
    "rain, wetter": changed(lambda r: rain(r, np.where(LATE, 0.8, 0.2))),
    "solar power": steady(lambda r: np.maximum(wave(24) - 1e-9, 0) * r.uniform(0.5, 1, LENGTH)),
    "three columns, memory": steady(lambda r: remembered(related(r), 0.7)),
    "three columns, one steps": changed(lambda r: related(r) + LATE[:, None] * [0, 1.5, 0]),
}

# Four test signals of Fryzlewicz (2014, Annals of Statistics 42), for a model of levels alone.
LEVELS = {
    "fms": steps(
        497, [138, 225, 242, 299, 308, 332], [-0.18, 0.08, 1.07, -0.53, 0.16, -0.69, -0.16], 0.3
    ),
    "mix": steps(
        560,
        [10, 20, 40, 60, 90, 120, 160, 200, 250, 300, 360, 420, 490],
        np.repeat(np.arange(7, 0, -1), 2) * np.tile([1, -1], 7),
        4,
    ),
    "teeth10": steps(140, range(10, 140, 10), [0, 1] * 7, 0.4),
    "stairs10": steps(150, range(10, 150, 10), np.arange(1, 16), 0.3),
}
