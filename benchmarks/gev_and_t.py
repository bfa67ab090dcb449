"""GEV and Student t change points.

One series is `detect` on 500 points with 3 changes and any count allowed, or `fit_current_regime`
on 100 points. The batches are `detect_many` on series of 60 points with one change. NUTS runs as in
`weibull_batch`. The errors are against SciPy: of the log evidence for one series, and of any
location probability of 4 series for a batch.

The *hard* series has the user's own priors, two outliers, and a segment 1,000 standard deviations
from the rest. *Pure* is `exact_posterior` under `jit` and `vmap`, on 16 series of the batch, with
their mean evidence and estimate. A batch's changes are of 0 to 3 scales, and the GEV's shapes run
from -0.25 to 0.35. The log evidence is checked as in `other_families`. Version 0.1.0 is timed too,
once, if `BAYESJAX_RELEASE` names a checkout of it.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS, init_to_value
from scipy import special, stats

import bayesjax as bj
from benchmarks._measure import on_all_cores, race
from benchmarks._release import RELEASE, in_checkout
from benchmarks._release_calls import gev_or_t
from benchmarks.other_families import evidence_error, simulate
from benchmarks.references import location_scale_log_evidence

PEERS = ["numpyro", "scipy"]
ON_REQUEST = True
COMPARED = {"series/s": max, "largest error": min}
FAMILIES = ("student_t", "gev")
SERIES, CHECKED, MIN_SIZE = 1024, 4, 5


def hard_series(name: str) -> np.ndarray:
    y = simulate(name, 500, 3)
    y[[40, 300]] += 30
    y[430:] += 1000
    return y


def short_series(name: str, count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    shapes = rng.uniform(-0.25, 0.35, (count, 1))
    noise = stats.genextreme(-shapes) if name == "gev" else stats.t(4)
    steps = rng.uniform(0, 3, (count, 1)) * (np.arange(60) >= rng.integers(15, 46, (count, 1)))
    return noise.rvs((count, 60), random_state=rng) + steps


def _exact_probs(name: str, y: np.ndarray) -> np.ndarray:
    evidence = functools.partial(location_scale_log_evidence, series=y, family=name)
    places = range(MIN_SIZE, len(y) - MIN_SIZE + 1)
    by_place = [evidence(y[:place]) + evidence(y[place:]) for place in places]
    return np.pad(special.softmax(by_place), (MIN_SIZE, MIN_SIZE - 1))


def _by_place(z: jax.Array, drawn: dict[str, jax.Array]) -> jax.Array:
    loc, scale = drawn["loc"][:, None], drawn["scale"][:, None]
    if "shape" in drawn:
        terms = bj.distributions.gev_logpdf(z, loc, scale, drawn["shape"][:, None])
    else:
        terms = dist.StudentT(4, loc, scale).log_prob(z)
    before, after = jnp.maximum(terms, -1e4)
    sides = jnp.cumsum(before)[:-1] + jax.lax.cumsum(after, reverse=True)[1:]
    return sides[MIN_SIZE - 1 : len(z) - MIN_SIZE]


@functools.partial(jax.jit, static_argnames="name")
def _nuts(y: jax.Array, name: str) -> jax.Array:
    z = (y - jnp.median(y)) / jnp.median(jnp.abs(jnp.diff(y)))
    priors = {"loc": dist.Cauchy(0, 1 + jnp.median(jnp.abs(z))), "scale": dist.InverseGamma(1, 0.5)}
    priors |= {"shape": dist.Normal(0, 0.3)} if name == "gev" else {}

    def model() -> None:
        drawn = {key: numpyro.sample(key, prior.expand([2])) for key, prior in priors.items()}
        numpyro.factor("data", jax.nn.logsumexp(_by_place(z, drawn)))

    def chain(key: jax.Array) -> jax.Array:
        start = {"loc": jnp.zeros(2), "scale": jnp.ones(2), "shape": jnp.zeros(2)}
        kernel = NUTS(model, init_strategy=init_to_value(values=start))
        sampler = MCMC(kernel, num_warmup=1000, num_samples=1000, progress_bar=False)
        sampler.run(key)
        return jax.nn.softmax(jax.vmap(_by_place, (None, 0))(z, sampler.get_samples())).mean(0)

    probs = jax.lax.map(chain, jax.random.split(jax.random.key(0), 4)).mean(axis=0)
    return jnp.pad(probs, (MIN_SIZE, MIN_SIZE - 1))


def _batch_rows(name: str, released: dict[str, Any]) -> dict[tuple, dict[str, float]]:
    batch = short_series(name, SERIES)
    exact = np.array(on_all_cores(functools.partial(_exact_probs, name), batch[:CHECKED]))

    def sample(y: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(_nuts(y, name))

    runners = {
        "bayesjax": lambda: bj.detect_many(batch, name, changes=1).location_probs,
        "NumPyro NUTS": lambda: np.array(on_all_cores(sample, batch[:CHECKED])),
    }
    rows = {
        side: {
            "series": len(probs),
            "cold s": cold,
            "series/s": len(probs) / warm,
            "largest error": np.abs(probs[:CHECKED] - exact).max(),
        }
        for side, (cold, warm, probs) in race(runners, rounds=1).items()
    }
    if released:
        _, warm, evidences, _ = released["batch"]
        rows["0.1.0"] = {"series": len(evidences), "series/s": len(evidences) / warm}
    ours = rows["bayesjax"]["series/s"]
    return {(name, side): row | {"our lead": ours / row["series/s"]} for side, row in rows.items()}


def run() -> dict[str, pd.DataFrame]:
    single, batches = {}, {}
    for name in FAMILIES:
        plain = simulate(name, 500, 3)
        series = {"plain": plain, "hard": hard_series(name)}
        series["pure"] = short_series(name, SERIES)[:16]
        series |= {"regime": simulate(name, 100, 1)} if name == "gev" else {}
        some = {"batch": short_series(name, SERIES)[:64]}
        released = in_checkout(RELEASE, gev_or_t, name, series | some) if RELEASE else {}
        for case, (cold, warm, evidence, estimate) in gev_or_t(name, series).items():
            row = single[name, case] = {"cold s": cold, "warm s": warm, "estimate": estimate}
            if case == "plain":
                row["error"] = evidence_error(name, plain, bj.detect(plain, name), 5)
            if released:
                _, before, old_evidence, old_estimate = released[case]
                row["0.1.0: warm s"], row["0.1.0: estimate"] = before, old_estimate
                row["gap in log evidence"], row["our lead"] = evidence - old_evidence, before / warm
        batches |= _batch_rows(name, released)
    return {
        "One series": pd.DataFrame(single).T.rename_axis(["family", "series"]),
        "Batches": pd.DataFrame(batches).T.rename_axis(["family", ""]),
    }
