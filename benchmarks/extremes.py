"""GEV posteriors.

`fit_extremes_many` takes series of 38 maxima with ξ from -0.4 to 0.6. NumPyro's NUTS runs inside
`jit` with its best settings: one chain, a dense mass matrix, 200 warm-up steps and 4,000 draws.
pyextremes uses emcee and its own prior. The error is the largest in a posterior mean.

The prior is the weak one, and the error is in posterior standard deviations. *Diverged* is the
share of fits with a divergence.
"""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_value
from scipy import stats

import bayesjax as bj
from benchmarks._measure import on_all_cores, race

PEERS = ["numpyro", "pyextremes"]
COMPARED = {"ESS/s": max, "error in sd": min}
SERIES, PEER_SERIES, BLOCKS = 4096, 16, 38
# One short warm-up, one long chain and a dense mass matrix gave NUTS its best rate.
WARMUP, DRAWS = 200, 4000


def simulate(count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    shapes = rng.uniform(-0.4, 0.6, (count, 1))
    return stats.genextreme(-shapes, 80, 35).rvs((count, BLOCKS), random_state=rng)


def _model(z: jax.Array) -> None:
    """The weak prior, for standardised data, with the log-density in its cheapest form."""
    loc = numpyro.sample("loc", dist.Cauchy(0.0, 3.0))
    log_scale = numpyro.sample("log_scale", dist.Normal(0.0, 1.5))
    shape = numpyro.sample("shape", dist.Normal(0.0, 0.5))
    u = jnp.log(1 + shape * (z - loc) * jnp.exp(-log_scale)) / shape
    numpyro.factor("data", -jnp.sum(log_scale + (1 + shape) * u + jnp.exp(-u)))


@jax.jit
def _nuts(y: jax.Array) -> tuple[jax.Array, jax.Array]:
    centre = jnp.median(y)
    unit = jnp.median(abs(y - centre))
    start = init_to_value(values={"loc": -0.4, "log_scale": 0.3, "shape": 1e-3})
    kernel = NUTS(_model, init_strategy=start, dense_mass=True)
    sampler = MCMC(kernel, num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)
    sampler.run(jax.random.key(0), (y - centre) / unit)
    drawn = sampler.get_samples()
    columns = centre + unit * drawn["loc"], unit * jnp.exp(drawn["log_scale"]), drawn["shape"]
    return jnp.stack(columns, axis=-1)[None], sampler.get_extra_fields()["diverging"].any()


def _one_nuts(y: np.ndarray) -> tuple[np.ndarray, bool]:
    with jax.enable_x64(True):
        return jax.device_get(_nuts(y))


def _our_nuts(batch: np.ndarray) -> list[tuple[np.ndarray, bool]]:
    """The same sampler in anchored coordinates."""
    fits = bj.fit_extremes_many(batch, method="nuts", keep_fits=True).fits
    return [
        (np.stack(list(fit._chains().values()), axis=-1), fit.diagnostics.divergences > 0)
        for fit in fits
    ]


def _one_pyextremes(y: np.ndarray) -> tuple[np.ndarray, bool]:
    """Its own prior, so its distance from our posterior is not all Monte Carlo error."""
    from pyextremes.models import get_model

    maxima = pd.Series(y, pd.date_range("1973", periods=len(y), freq="YS"))
    with warnings.catch_warnings(action="ignore"):
        model = get_model("Emcee", maxima, "genextreme", n_walkers=16, n_samples=600)
    negated_shape, loc, scale = np.moveaxis(model.trace[:, 100:], -1, 0)
    return np.stack([loc, scale, -negated_shape], axis=-1), False


def _digest(result: object) -> tuple[np.ndarray, np.ndarray, float]:
    """Means, each series' least ESS, and the share of fits with a divergence."""
    if isinstance(result, bj.extremes.ExtremesBatch):
        return result.mean, result.ess, 0.0
    means = np.array([chains.mean(axis=(0, 1)) for chains, _ in result])
    sizes = np.array([effective_sample_size(chains).min() for chains, _ in result])
    return means, sizes, np.mean([diverged for _, diverged in result])


def run() -> pd.DataFrame:
    batch = simulate(SERIES)
    timings = race(
        {
            "NumPyro NUTS": lambda: on_all_cores(_one_nuts, batch[:PEER_SERIES]),
            "pyextremes, one core": lambda: [_one_pyextremes(batch[0])],
            "bayesjax": functools.partial(bj.fit_extremes_many, batch),
            "bayesjax, float32": functools.partial(bj.fit_extremes_many, batch, dtype="float32"),
            "bayesjax, NUTS on one core": functools.partial(_our_nuts, batch[:1]),
        },
        rounds=2,
    )
    # From a run with 300 times the draws.
    exact = bj.fit_extremes_many(batch[:PEER_SERIES], draws=400_000, seed=1)
    rows = {}
    for name, (cold, warm, result) in timings.items():
        means, sizes, diverged = _digest(result)
        shared = min(len(means), PEER_SERIES)
        rows[name] = {
            "series": len(means),
            "cold s": cold,
            "warm s": warm,
            "least ESS": sizes.min(),
            "ESS/s": sizes.sum() / warm,
            "diverged": diverged,
            "error in sd": (abs(means[:shared] - exact.mean[:shared]) / exact.sd[:shared]).max(),
        }
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table["ESS/s"] / table["ESS/s"].iloc[0])
