"""Trend regressions.

Forecasts for 262,144 series of 24 points with gaps: `Regression` under `vmap`, beside NumPy's
batched normal equations. `Regression` keeps a square root of the information, which stays accurate
where the normal equations do not.
"""

import jax
import numpy as np
import pandas as pd

from bayesjax.trend import Regression
from benchmarks._measure import on_all_cores, race

COMPARED = {"cold s": min, "series/s": max}
SERIES, POINTS, CHUNK = 2**18, 24, 2**12
MEAN, COV, NOISE = np.array([5.0, 0.0]), np.eye(2) / 36, 0.0206
DESIGN, TARGET = np.vander(np.arange(POINTS, dtype=float), 2, increasing=True), np.array([1, 30.0])


def _by_normal_equations(batch: np.ndarray) -> np.ndarray:
    """The quickest way in NumPy. It squares the condition number, which is harmless here."""
    seen, products = ~np.isnan(batch), (DESIGN[:, :, None] * DESIGN[:, None]).reshape(POINTS, 4)
    precision = np.linalg.inv(COV) + (seen @ products).reshape(-1, 2, 2) / NOISE
    pull = np.linalg.solve(COV, MEAN) + np.where(seen, batch, 0) @ DESIGN / NOISE
    gain = np.linalg.solve(precision, TARGET)
    return np.c_[np.sum(gain * pull, axis=1), np.sqrt(gain @ TARGET + NOISE)]


@jax.jit
@jax.vmap
def _forecast(y: jax.Array) -> tuple[jax.Array, jax.Array]:
    prior = Regression.from_prior(MEAN, COV, noise_variance=NOISE)
    forecast = prior.update(DESIGN, y).predict(TARGET)
    return forecast.mean, forecast.sd


def _ours(batch: np.ndarray) -> np.ndarray:
    with jax.enable_x64(True):
        return np.hstack(_forecast(batch))


def run() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    batch = rng.normal(5 - 0.1 * DESIGN[:, 1], NOISE**0.5, (SERIES, POINTS))
    batch[rng.random(batch.shape) < 0.1] = np.nan
    chunks = np.split(batch, SERIES // CHUNK)
    timings = race(
        {
            "NumPy, normal equations": lambda: np.vstack(
                on_all_cores(_by_normal_equations, chunks)
            ),
            "bayesjax": lambda: np.vstack(on_all_cores(_ours, chunks)),
        }
    )
    reference = timings["NumPy, normal equations"]
    return pd.DataFrame(
        {
            name: {
                "cold s": cold,
                "warm s": warm,
                "series/s": SERIES / warm,
                "largest difference": np.abs(result - reference.result).max(),
                "ratio": reference.warm / warm,
            }
            for name, (cold, warm, result) in timings.items()
        }
    ).T
