"""Twelve series share one noise level and one rate of change. NUTS learns both."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

import bayesjax as bj

rng = np.random.default_rng(0)
levels = np.take_along_axis(rng.normal(0, 3, (12, 30)), (rng.random((12, 30)) < 0.05).cumsum(1), 1)


def model(series: jax.Array) -> None:
    noise = numpyro.sample("noise", dist.LogNormal(0, 1))
    hazard = bj.changepoint.Hazard(numpyro.sample("hazard", dist.Beta(1, 9)))
    family = bj.families.Custom(  # normal points about a level that is N(0, 3²)
        statistics=lambda x: (noise**-2, x / noise**2, dist.Normal(0, noise).log_prob(x)),
        log_evidence=lambda w, s, at_zero: at_zero + (s**2 / (w + 1 / 9) - jnp.log1p(9 * w)) / 2,
    )
    each = jax.vmap(lambda y: bj.changepoint.exact_posterior(y, family, changes=hazard))(series)
    numpyro.factor("evidence", each.log_evidence.sum())


mcmc = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=300, num_samples=1000)
mcmc.run(jax.random.key(0), series := rng.normal(levels, 0.7))
mcmc.print_summary()
