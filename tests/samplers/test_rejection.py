import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayesjax.samplers import adaptive_rejection

DENSITIES = [
    lambda x: -(x**2) / 2,
    lambda x: -x,
    lambda x: 0 * x,
    lambda x: 2 * jnp.log(x) - x,
    lambda x: -jnp.abs(x),
    lambda x: x - jnp.exp(x),
    lambda x: -(((x - 1e4) / 1e-3) ** 2) / 2,
    lambda x: -((x / 1e6) ** 2) / 2,
    lambda x: -jnp.log1p(x**2),
]
INF = np.inf


@functools.partial(jax.jit, static_argnames="count")
def draw(density, start, lower, upper, count=4000):
    def one(key):
        return adaptive_rejection(
            key, lambda x: jax.lax.switch(density, DENSITIES, x), start, lower=lower, upper=upper
        )

    return jax.lax.map(one, jax.random.split(jax.random.key(0), count))


@pytest.mark.parametrize(
    ("density", "start", "lower", "upper", "expected"),
    [
        (0, 0.0, -INF, INF, stats.norm()),
        (0, 300.0, -INF, INF, stats.norm()),
        (0, 6.0, 5.0, INF, stats.truncnorm(5, INF)),
        (1, 50.0, 0.0, INF, stats.expon()),
        (2, 0.5, -1.0, 3.0, stats.uniform(-1, 4)),
        (3, 1e-8, 0.0, INF, stats.gamma(3)),
        (3, 2.0, -INF, INF, stats.gamma(3)),  # NaN marks the edge of the support
        (4, 0.0, -INF, INF, stats.laplace()),
        (5, 200.0, -INF, INF, stats.gumbel_l()),
        (6, 0.0, -INF, INF, stats.norm(1e4, 1e-3)),
        (7, 0.0, -INF, INF, stats.norm(0, 1e6)),
    ],
)
def test_draws_follow_the_density_from_any_start(x64, density, start, lower, upper, expected):
    draws, _ = draw(density, start, lower, upper)
    assert stats.kstest(draws, expected.cdf).pvalue > 1e-3


def test_a_good_start_needs_few_evaluations(x64):
    assert draw(0, 0.0, -INF, INF)[1].mean() < 4


@pytest.mark.parametrize(
    ("density", "start", "lower"), [(1, 1.0, -INF), (3, -1.0, -INF), (1, -1.0, 0.0), (8, 9.0, -INF)]
)
def test_an_improper_or_convex_density_or_a_bad_start_gives_nan(x64, density, start, lower):
    # Few draws, since each may use all its tries.
    assert np.isnan(draw(density, start, lower, INF, count=100)[0]).all()


def test_float32():
    def one(key):
        return adaptive_rejection(key, DENSITIES[3], 1.0, lower=0, hull_size=4)[0]

    draws = jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(1), 4000))
    assert draws.dtype == np.float32
    assert stats.kstest(draws, stats.gamma(3).cdf).pvalue > 1e-3
