"""Long series with known changes, and each library's way to find them."""

import contextlib
import io
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import bayesjax as bj


def simulate(points: int, seed: int = 0) -> tuple[np.ndarray, list[int]]:
    """Normal points whose mean and variance change every 50 to 150, and the changes."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(50, 151, points // 50 + 1)
    means, spreads = rng.normal(0, 3, len(sizes)), np.exp(rng.normal(0, 0.4, len(sizes)))
    y = rng.normal(means.repeat(sizes)[:points], spreads.repeat(sizes)[:points])
    return y, [place for place in sizes.cumsum().tolist() if place < points]


def usual_penalty(y: np.ndarray) -> float:
    return 2 * math.log(len(y))


def posterior(y: np.ndarray, family: Any = "normal", **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=bj.BayesjaxWarning):
        return bj.detect(y, family, **options)


def by_ruptures_rs(y: np.ndarray, penalty: float) -> list[int]:
    import ruptures_rs

    return ruptures_rs.Pelt(model="normal", min_size=5, jump=1).fit(y).predict(pen=penalty)[:-1]


def by_ruptures(y: np.ndarray, penalty: float) -> list[int]:
    import ruptures

    with warnings.catch_warnings(action="ignore"):
        return ruptures.Pelt(model="normal", min_size=5, jump=5).fit(y).predict(pen=penalty)[:-1]


def by_ruptures_in_c(y: np.ndarray, penalty: float) -> list[int]:
    import ruptures

    return ruptures.KernelCPD(kernel="linear", min_size=5).fit(y).predict(pen=penalty)[:-1]


def by_skchange(y: np.ndarray, penalty: float) -> list[int]:
    from skchange.detectors import PELT
    from skchange.interval_scorers import GaussianCost

    search = PELT(GaussianCost(), penalty=penalty, min_segment_length=5)
    return search.fit(y[:, None]).predict(y[:, None]).tolist()


def by_rbeast(y: np.ndarray) -> list[int]:
    import Rbeast

    with contextlib.redirect_stdout(io.StringIO()):
        trend = Rbeast.beast(
            y,
            start=0,
            season="none",
            tcp_minmax=[0, len(y) // 80],
            torder_minmax=[0, 0],
            tseg_minlength=5,
            mcmc_seed=1,
            quiet=True,
        ).trend
    likeliest = np.ravel(trend.cp)[: int(np.ravel(trend.ncp_median)[0])]
    return sorted(int(place) for place in likeliest[np.isfinite(likeliest)])


def bocpd(y: np.ndarray) -> Any:
    """fast-bocpd's filter, told the true rate of change."""
    import fast_bocpd

    model = fast_bocpd.GaussianNIG(y.mean(), 0.1, 1.0, 1.0)
    return fast_bocpd.BOCPD(model, fast_bocpd.ConstantHazard(100))


def by_bocpd(y: np.ndarray) -> list[int]:
    """Follow the likeliest run lengths back from the end."""
    detector, lengths = bocpd(y), []
    for value in y:
        detector.update(value)
        lengths.append(detector.get_map_run_length())
    places = [len(y)]
    while places[-1] > 0:
        places.append(places[-1] - 1 - lengths[places[-1] - 1])
    return places[-2:0:-1]


def best_penalty(
    search: Callable[[np.ndarray, float], list[int]], y: np.ndarray, score: Callable[[Any], float]
) -> float:
    penalties = usual_penalty(y) * np.array([0.6, 0.7, 0.8, 0.9, 1, 1.25, 1.5, 2, 3])
    return float(max(penalties, key=lambda penalty: score(search(y, penalty))))
