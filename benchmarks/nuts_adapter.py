"""The NUTS kernel.

The Weibull series of `weibull_batch`, one after another, with 4 chains of 1,000 warm-up steps and
1,000 draws. The error is the largest in any location probability. `detect(method="nuts")` takes
smaller steps than the bare kernel, and adds a Metropolis run, diagnostics, the evidence and the
segments.
"""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import bayesjax as bj
from benchmarks._measure import race
from benchmarks.references import weibull_location_probs
from benchmarks.weibull_batch import (
    MIN_SIZE,
    location_probs,
    log_density,
    numpyro_nuts,
    simulate,
)

PEERS = ["numpyro"]
COMPARED = {"cold s": min, "warm s": min}
SERIES = 2


@jax.jit
def _our_kernel(y: jax.Array) -> jax.Array:
    log_z, (start_key, run_key) = jnp.log(y / y.min()), jax.random.split(jax.random.key(0))
    kernel = bj.samplers.nuts(lambda free: log_density(log_z, free), warmup=1000)
    starts = jax.random.uniform(start_key, (4, 2, 2), minval=-0.5, maxval=0.5)
    draws = bj.samplers.run_chains(kernel, run_key, starts, draws=1000).draws
    return location_probs(log_z, draws.reshape(-1, 2, 2))


def _detect(y: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):  # so few draws often fall short
        return bj.detect(y, "weibull", changes=1, method="nuts", draws=1000).location_probs


def run() -> pd.DataFrame:
    batch = simulate(SERIES)
    exact = np.array([weibull_location_probs(y, MIN_SIZE) for y in batch])
    fits = {
        "NumPyro inside jit": numpyro_nuts,
        "bayesjax, detect": _detect,
        "bayesjax, samplers.nuts": _our_kernel,
    }
    with jax.enable_x64(True):
        timings = race(
            {name: lambda fit=fit: list(map(fit, batch)) for name, fit in fits.items()}, rounds=2
        )
    table = pd.DataFrame(
        {
            name: {
                "series": SERIES,
                "cold s": cold,
                "warm s": warm,
                "largest error": abs(np.array(probs) - exact).max(),
            }
            for name, (cold, warm, probs) in timings.items()
        }
    ).T
    return table.assign(ratio=table["warm s"].iloc[0] / table["warm s"])
