"""One change in Weibull series.

`detect_many` takes series of 25 points. NUTS runs inside `jit` on the same model, with the place
summed out: 4 chains of 1,000 warm-up steps and 1,000 draws. The error is the largest in any
location probability of 16 series, against a fine grid in SciPy.

Each series has 14 draws of shape 2 and scale 1.5, then 11 of shape 1 and scale 1.3. `detect_many`
is timed with its validation and results.

Most of our time goes to two exponentials and a logarithm for each of 50 segments at each of 32
shapes. Fewer shapes would miss the tolerance of 1e-4.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS, init_to_uniform

import bayesjax as bj
from benchmarks._measure import on_all_cores, race
from benchmarks.references import weibull_location_probs

PEERS = ["numpyro"]
COMPARED = {"series/s": max, "largest error": min}
SERIES, PEER_SERIES, MIN_SIZE = 2**18, 16, 2


def simulate(count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    return np.hstack([1.5 * rng.weibull(2, (count, 14)), 1.3 * rng.weibull(1, (count, 11))])


def _by_place(log_z: jax.Array, free: jax.Array) -> jax.Array:
    log_shape, log_scale = free[:, :, None]
    log_power = jnp.exp(log_shape) * (log_z - log_z.mean() - log_scale)
    before, after = log_shape + log_power - jnp.exp(log_power)
    sides = jnp.cumsum(before)[:-1] + jax.lax.cumsum(after, reverse=True)[1:]
    return sides[MIN_SIZE - 1 : len(log_z) - MIN_SIZE]


def log_density(log_z: jax.Array, free: jax.Array) -> jax.Array:
    """The default Weibull family's model and prior, with the place summed out.

    It is sampled in log shape and centred log scale, which are nearly independent. NUTS is far
    slower in the variables that the prior is stated in.
    """
    shape = jnp.exp(free[0])
    log_rate = -shape * (free[1] + log_z.mean())
    log_prior = 2 * free[0] - 0.2 * shape + 0.1 * log_rate - 0.1 * jnp.exp(log_rate)
    return log_prior.sum() + jax.nn.logsumexp(_by_place(log_z, free))


def location_probs(log_z: jax.Array, draws: jax.Array) -> jax.Array:
    by_place = jax.vmap(_by_place, (None, 0))(log_z, draws)
    return jnp.pad(jax.nn.softmax(by_place).mean(axis=0), (MIN_SIZE, MIN_SIZE - 1))


def _model(log_z: jax.Array) -> None:
    free = numpyro.sample("free", dist.ImproperUniform(dist.constraints.real, (), (2, 2)))
    numpyro.factor("density", log_density(log_z, free))


@jax.jit
def numpyro_nuts(y: jax.Array) -> jax.Array:
    log_z = jnp.log(y / y.min())

    def chain(key: jax.Array) -> jax.Array:
        kernel = NUTS(_model, init_strategy=init_to_uniform(radius=0.5))
        sampler = MCMC(kernel, num_warmup=1000, num_samples=1000, progress_bar=False)
        sampler.run(key, log_z)
        return location_probs(log_z, sampler.get_samples()["free"])

    return jax.lax.map(chain, jax.random.split(jax.random.key(0), 4)).mean(axis=0)


def _nuts_on_all_cores(batch: np.ndarray) -> np.ndarray:
    def fit(y: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(numpyro_nuts(y))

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
