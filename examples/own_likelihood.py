"""When did the success rate of batches of 20 trials change? The family is written by hand."""

import jax
import numpy as np
import numpyro.distributions as dist

import bayesjax as bj


def log_density(successes: jax.Array, chance: jax.Array) -> jax.Array:
    return dist.Binomial(20, chance).log_prob(successes)


binomial = bj.families.Custom(log_density, priors={"chance": dist.Uniform(0.0, 1.0)})
successes = np.random.default_rng(0).binomial(20, np.repeat([0.3, 0.55], [18, 12]))
print(bj.detect(successes, binomial, changes=range(2)))
