"""The default on ordinary series.

Each kind has 20 series of 240 points, and the model was developed on these kinds. The score is the
mean F1 within 5 positions; with no change, that is the share of series that get no false one. PELT
is ruptures' for a change in the mean, with the BIC's penalty. Rbeast has its defaults, and sees 3
series of a kind. For the signals of levels alone, `auto` has slope, memory, season and outliers
ruled out. Coverage is over the series, of 60, in which the step is found.

PELT's noise is estimated from the steps between neighbours, and Rbeast finds any period itself.
Calibration pools all the series of the first two tables. Nothing is timed.
"""

import contextlib
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import bayesjax as bj
from bayesjax.changepoint import f1
from benchmarks._segmenters import by_ruptures_in_c, posterior, usual_penalty
from benchmarks._situations import (
    HARDER,
    LATE,
    LEVELS,
    ORDINARY,
    PLACE,
    Situation,
    noise,
    remembered,
    wave,
)

PEERS = ["ruptures", "Rbeast"]
REPEATS, FOR_RBEAST, FOR_COVERAGE = 20, 3, 60
ONLY_LEVELS = bj.families.Auto(slope=False, memory=False, period=False, outliers=False)

Finder = Callable[[np.ndarray], Any]
Drawn = list[tuple[np.ndarray, list[int]]]


def by_pelt(y: np.ndarray) -> list[int]:
    steps = np.diff(y, axis=0)
    scale = np.median(np.abs(steps)) / 0.954 or steps.std() / 2**0.5
    return by_ruptures_in_c(y / scale, usual_penalty(y))


def by_rbeast(y: np.ndarray) -> list[int]:
    import Rbeast

    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        try:
            trend = Rbeast.beast(y, start=0, mcmc_seed=1, quiet=True).trend
        except SystemError:  # it found no period
            trend = Rbeast.beast(y, start=0, season="none", mcmc_seed=1, quiet=True).trend
    places, chances = np.ravel(trend.cp), np.ravel(trend.cpPr)
    return sorted(int(place) for place in places[chances > 0.5])


def _drawn(situations: dict[str, Situation]) -> Iterator[tuple[str, Drawn]]:
    for number, (name, make) in enumerate(situations.items()):
        yield name, [make(np.random.default_rng([number, seed])) for seed in range(REPEATS)]


def _score(find: Finder, drawn: Drawn) -> float:
    return float(np.mean([f1(np.array(truth, int), np.array(find(y), int)) for y, truth in drawn]))


def _table(
    situations: dict[str, Situation], family: Any, others: dict[str, Finder], claims: list[Any]
) -> pd.DataFrame:
    """It adds each change's probability, and whether it is real, to `claims`."""
    rows = {}
    for name, drawn in _drawn(situations):
        scores = []
        for y, truth in drawn:
            post = posterior(y, family)
            scores.append(_score(lambda _, post=post: post.changepoints, [(y, truth)]))
            claims += [
                (row.probability, any(abs(row.changepoint - place) <= 5 for place in truth))
                for row in post.changes.itertuples()
            ]
        rows[name] = {"auto": np.mean(scores)} | {
            peer: _score(find, drawn[: FOR_RBEAST if find is by_rbeast else None])
            for peer, find in others.items()
        }
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    return table


def _calibration(claims: list[Any]) -> pd.DataFrame:
    table = pd.DataFrame(claims, columns=["probability", "real"])
    bands = pd.cut(table.probability, [0, 0.5, 0.9, 1], labels=["up to 0.5", "to 0.9", "over 0.9"])
    return table.groupby(bands).real.agg(changes="size", real="mean")


def _coverage() -> pd.DataFrame:
    cases: dict[tuple[str, int], Callable[[np.random.Generator], np.ndarray]] = {
        **{("independent", size): noise for size in (1, 3, 100)},
        ("memory 0.8", 10): lambda rng: remembered(noise(rng), 0.8),
        ("random walk", 100): lambda rng: noise(rng).cumsum(),
        ("season of 12", 3): lambda rng: noise(rng) + 4 * wave(12),
    }
    rows = {}
    for number, ((name, size), make) in enumerate(cases.items()):
        covered = []
        for seed in range(FOR_COVERAGE):
            post = posterior(make(np.random.default_rng([99, number, seed])) + size * LATE, "auto")
            for row in (
                post.changes[(post.changes.changepoint - PLACE).abs() <= 20].head(1).itertuples()
            ):
                later = post.segments.iloc[row.Index + 1]
                step = row.kind == "level" and row.size_lower < size < row.size_upper
                covered.append((step, later.noise_lower < 1 < later.noise_upper))
        rows[name, size] = len(covered), *np.mean(covered, axis=0)
    table = pd.DataFrame(rows, ["found", "step covered", "noise covered"]).T
    return table.rename_axis(["noise", "step"])


def run() -> dict[str, pd.DataFrame]:
    claims: list[Any] = []
    by_trend: Finder = lambda y: posterior(y, "trend").changepoints  # noqa: E731
    by_normal: Finder = lambda y: posterior(y, "normal").changepoints  # noqa: E731
    peers = {"`trend`": by_trend, "PELT": by_pelt, "Rbeast": by_rbeast}
    return {
        "": _table(ORDINARY, "auto", peers, claims),
        "Combinations, and noise that the model does not have:": _table(
            HARDER, "auto", {"PELT": by_pelt}, claims
        ),
        "Levels alone:": _table(LEVELS, ONLY_LEVELS, {"`normal`": by_normal, "PELT": by_pelt}, []),
        "Reported changes, by their probability within 5 positions:": _calibration(claims),
        "95% intervals:": _coverage(),
    }
