"""Is my sampler right on my NumPyro model, and how does it compare with NUTS?"""

from collections.abc import Callable

import jax
import numpyro
import numpyro.distributions as dist

import bayesjax as bj


def model(counts: jax.Array) -> None:
    rate = numpyro.sample("rate", dist.Gamma(2.0, 1.0))
    numpyro.sample("counts", dist.Poisson(rate), obs=counts)


def importance(log_density: Callable, key: jax.Array, starts: jax.Array, *lengths: int) -> tuple:
    x = jax.random.normal(key, (1, lengths[1], 1))  # one chain, of weighted draws
    log_weights = jax.vmap(log_density)(x[0]) + x[..., 0] ** 2 / 2
    return bj.studies.SamplerRun(x, lengths[1], weights=jax.nn.softmax(log_weights))


target = bj.studies.Target.from_numpyro(model, bj.datasets.load("coal_counts").to_numpy()[:10])
table = bj.compare_samplers(target, ["nuts", importance], draws=2000)
print(table[["sampler", "flag", "z", "ess_per_evaluation", "reference"]])
