"""Weibull series of 25 points with one change: `detect_many` against NumPyro's NUTS."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS

import bayesjax as bj
from benchmarks._measure import on_all_cores, race
from benchmarks.references import weibull_location_probs

SERIES, PEER_SERIES, MIN_SIZE = 2**18, 16, 2


def simulate(count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    return np.hstack([1.5 * rng.weibull(2, (count, 14)), 1.3 * rng.weibull(1, (count, 11))])


def _by_place(log_z: jax.Array, shape: jax.Array, rate: jax.Array) -> jax.Array:
    log_power = shape[:, None] * log_z
    before, after = jnp.log(shape * rate)[:, None] + log_power - rate[:, None] * jnp.exp(log_power)
    return (jnp.cumsum(before - after) + after.sum())[MIN_SIZE - 1 : -MIN_SIZE]


def _model(log_z: jax.Array) -> None:
    """The default Weibull family's model and prior, with the place summed out."""
    shape = numpyro.sample("shape", dist.Gamma(1.0, 0.2).expand([2]))
    rate = numpyro.sample("rate", dist.Gamma(0.1, 0.1).expand([2]))
    numpyro.factor("data", jax.nn.logsumexp(_by_place(log_z, shape, rate)))


@jax.jit
def _nuts(y: jax.Array) -> jax.Array:
    log_z = jnp.log(y / y.min())

    def chain(key: jax.Array) -> jax.Array:
        # The shape and the rate are strongly correlated, which a dense mass matrix undoes.
        kernel = NUTS(_model, dense_mass=True)
        sampler = MCMC(kernel, num_warmup=1000, num_samples=1000, progress_bar=False)
        sampler.run(key, log_z)
        draws = sampler.get_samples()
        by_place = jax.vmap(_by_place, (None, 0, 0))(log_z, draws["shape"], draws["rate"])
        return jax.nn.softmax(by_place).mean(axis=0)

    probs = jax.lax.map(chain, jax.random.split(jax.random.key(0), 4)).mean(axis=0)
    return jnp.pad(probs, (MIN_SIZE, MIN_SIZE - 1))


def _nuts_on_all_cores(batch: np.ndarray) -> np.ndarray:
    def fit(y: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(_nuts(y))

    return np.array(on_all_cores(fit, batch))


def run() -> pd.DataFrame:
    batch = simulate(SERIES)
    exact = np.array([weibull_location_probs(y, MIN_SIZE) for y in batch[:PEER_SERIES]])

    def ours(dtype: str) -> np.ndarray:
        return bj.detect_many(batch, "weibull", changes=1, dtype=dtype).location_probs

    timings = race(
        {
            "NumPyro NUTS": lambda: _nuts_on_all_cores(batch[:PEER_SERIES]),
            "bayesjax": lambda: ours("float64"),
            "bayesjax, float32": lambda: ours("float32"),
        }
    )
    table = pd.DataFrame(
        {
            name: {
                "series": len(probs),
                "cold s": cold,
                "warm s": warm,
                "series/s": len(probs) / warm,
                "largest error": np.abs(probs[:PEER_SERIES] - exact).max(),
            }
            for name, (cold, warm, probs) in timings.items()
        }
    ).T
    return table.assign(ratio=table["series/s"] / table["series/s"].iloc[0])
