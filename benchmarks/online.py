"""Streams.

`OnlineDetector("normal")` takes the series of `long_series` as one block, and one point at a time.
fast-bocpd has the same segment prior, is told the true rate of change, and gives no lagged
probability or alarms.

fast-bocpd keeps the last 200 run lengths, its default. Our alarms are tested on a second core for a
block. Single points' are tested 256 at a time, unless they are read after each point, as in the
last column.

The second table gives errors against the exact engine after 2,010 points, and the third the share
of 1,500 next points inside the predictive's intervals.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import bayesjax as bj
from benchmarks import Skipped
from benchmarks._measure import race

PEERS = ["fast-bocpd"]
COMPARED = {"cold s": min, "points/s": max, "one point, ms": min}
POINTS, SINGLES, PREDICTIONS = 100_000, 1_000, 1_500


def _by_regime(rng: np.random.Generator, low: float, high: float, size: int) -> np.ndarray:
    lengths = np.random.default_rng(0).integers(50, 151, size // 50)
    return rng.uniform(low, high, len(lengths)).repeat(lengths)[:size]


def _one_by_one(update: Callable[[float], Any], values: np.ndarray) -> None:
    for value in values:
        update(value)


def _speed(rng: np.random.Generator) -> pd.DataFrame:
    try:
        import fast_bocpd
    except ImportError:
        raise Skipped("it needs fast-bocpd") from None

    y = rng.normal(_by_regime(rng, -4, 4, POINTS), _by_regime(rng, 0.5, 2, POINTS))
    mean, variance = y[:100].mean(), y[:100].var()
    model = fast_bocpd.GaussianNIG(mean, 0.01, 1.0, variance / 2)
    ours, peer = (
        bj.OnlineDetector("normal"),
        fast_bocpd.BOCPD(model, fast_bocpd.ConstantHazard(100)),
    )
    blocks = race(
        {"bayesjax": lambda: ours.update(y), "fast-bocpd": lambda: peer.batch_update(y)}, 2
    )
    singles = race(
        {
            "bayesjax": lambda: _one_by_one(ours.update, y[:SINGLES]),
            "alarms": lambda: _one_by_one(lambda value: ours.update(value).alarms, y[:SINGLES]),
            "fast-bocpd": lambda: _one_by_one(peer.update, y[:SINGLES]),
        },
        rounds=1,
    )
    table = pd.DataFrame(
        {
            name: {
                "cold s": cold,
                "warm s": warm,
                "points/s": POINTS / warm,
                "one point, ms": 1e3 * singles[name].warm / SINGLES,
            }
            for name, (cold, warm, _) in blocks.items()
        }
    ).T
    table.loc["bayesjax", "with its alarms, ms"] = 1e3 * singles["alarms"].warm / SINGLES
    return table


def _accuracy() -> pd.DataFrame:
    noise, places = np.random.default_rng(1).normal(size=2010), np.arange(2010)
    signals = {
        "no change": 0,
        "a step of 2 every 100": 2 * (places // 100 % 2),
        "a step of 4 every 25": 4 * (places // 25 % 2),
        "one step of 0.25": 0.25 * (places >= 1000),
    }
    rows = {}
    for name, signal in signals.items():
        detector = bj.OnlineDetector("normal")
        update = detector.update(noise + signal)
        with warnings.catch_warnings(action="ignore", category=bj.BayesjaxWarning):
            exact = bj.detect(noise + signal, detector.family, method="exact")
        starts = update.start_probs.reindex(places, fill_value=0)
        rows[name] = {
            "change_prob": abs(update.change_prob - exact.location_probs[-10]),
            "start_probs": np.abs(starts - exact.regime_start_probs).max(),
            "log_evidence": abs(update.log_evidence - exact.log_evidence),
            "moved_mass": update.moved_mass,
        }
    return pd.DataFrame(rows).T.rename_axis("series")


def _coverage(rng: np.random.Generator) -> pd.DataFrame:
    size = PREDICTIONS + 100
    noise = rng.normal(size=size) * _by_regime(rng, 0.5, 2, size)
    streams = {
        "normal": _by_regime(rng, -4, 4, size) + noise,
        "trend": _by_regime(rng, -0.2, 0.2, size).cumsum() + noise,
    }
    rows = {}
    for name, y in streams.items():
        detector = bj.OnlineDetector(name)
        update, ranks = detector.update(y[:100]), []
        for value in y[100:]:
            ranks.append(update.predictive.cdf(value))
            update = detector.update(value)
        distances = 2 * np.abs(np.array(ranks) - 0.5)
        rows[name] = {f"inside {level:.0%}": np.mean(distances < level) for level in (0.5, 0.95)}
    return pd.DataFrame(rows).T.rename_axis("family")


def run() -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(1)
    return {
        "Speed": _speed(rng),
        "Errors": _accuracy(),
        "Coverage of the next point": _coverage(rng),
    }
