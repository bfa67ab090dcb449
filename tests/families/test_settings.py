import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import bayesjax as bj
from bayesjax import families

RATE = {"rate": dist.Gamma(2.0, 1.0)}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: families.Normal(noise=0), r"Normal\(noise=...\) must be positive"),
        (lambda: families.Trend(mean=np.nan), "must be finite"),
        (lambda: families.Trend(noise_shape=None), "takes a number"),
        (lambda: families.Poisson(rate="1"), "takes a number"),
        (lambda: families.Weibull(shape_prior=2), "a pair"),
        (lambda: families.NoncentralT(bounds=(4, 1)), "must rise"),
        (lambda: families.Autoregressive(order=0), "from 1 to 30"),
        (lambda: families.GEV(shape=0.1), "NumPyro distribution"),
        (lambda: families.StudentT(scale=dist.Normal(1.0, 1.0)), "negative values"),
        (lambda: families.Custom("exp", RATE), "function"),
        (lambda: families.Custom(jnp.add, {}), "1 to 6 parameters"),
        (lambda: families.Custom(jnp.add, {"k": dist.Poisson(2.0)}), "continuous"),
        (lambda: families.Custom(jnp.add, {"v": dist.Normal(jnp.zeros(2), 1.0)}), "its own prior"),
        (lambda: bj.detect([1, 2, 3], families.Custom(lambda x, mu: x, RATE)), "rate by name"),
        (
            lambda: bj.detect([1, 2], families.Custom(lambda x, rate: np.log(rate), RATE)),
            "jax.numpy",
        ),
        (lambda: bj.detect(np.eye(3), families.Custom(lambda x, rate: x, RATE)), "one number"),
        (lambda: bj.detect(np.eye(3), families.MultivariateNormal(mean=[0, 1])), "3 columns"),
    ],
)
def test_a_bad_setting_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize("prior", [dist.Gamma(0.01, 0.01), dist.Beta(0.05, 0.05)])
def test_a_prior_too_vague_to_integrate_is_reported(prior):
    with pytest.warns(bj.BayesjaxWarning, match="too near a bound"):
        families.Custom(jnp.add, {"p": prior})


@pytest.mark.newest
def test_a_new_custom_family_sees_its_functions_current_surroundings():
    surroundings = {}

    def log_density(x, rate):
        return surroundings["value"] * rate

    at_a_point = jax.jit(lambda family: family.log_density(0.0, 1.0))
    for value in (1.0, 10.0):
        surroundings["value"] = value
        assert at_a_point(families.Custom(log_density, RATE)) == value
