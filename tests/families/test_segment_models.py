"""Each family's model for samplers is the model that the SciPy oracles integrate."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from bayesjax._data.inputs import Inputs
from bayesjax.changepoint._mcmc import chains
from bayesjax.changepoint._mcmc.collapsed import CollapsedPosterior
from bayesjax.changepoint._prior import PartitionPrior
from bayesjax.families._contract import Series
from tests.enumeration import log_prior
from tests.families.models import MODELS, simulate_series, times

N, SIZE, MIN_SIZE, SLOTS = 11, 12, 2, 4
PRIOR = PartitionPrior(range(SLOTS), MIN_SIZE).as_numbers()
LOG_PRIORS = log_prior(N, range(SLOTS), MIN_SIZE)
# The GEV shares all its sampling code with student_t and custom_three; poisson has an exposure.
SAMPLED = [
    name
    for name, model in MODELS.items()
    if "metropolis" in model.family.engines and name not in ("gev", "custom_one", "poisson")
]


def padded(configurations):
    return np.array([[*places, *[N] * (SLOTS - 1 - len(places))] for places in configurations])


def build(name):
    y, _ = simulate_series(MODELS[name], np.random.default_rng(0), [5], N)
    y[7] = np.nan
    values = np.concatenate([y, np.full_like(y[:1], np.nan)])
    series = Series(values, times(SIZE) - 1, np.int64(N), Inputs(**MODELS[name].inputs(SIZE)))
    return y, chains.build_model(MODELS[name].family, series, jax.random.key(0))


@pytest.mark.parametrize("name", SAMPLED)
def test_importance_sampling_of_the_model_gives_the_evidence(name, x64):
    (y, model), configurations = build(name), [(), (5,), (6, 8), (2, 5, 9)]
    estimates = chains.weigh_configurations(model, PRIOR, jax.random.key(1), padded(configurations))
    for places, logs in zip(configurations, np.asarray(estimates), strict=True):
        bounds = itertools.pairwise([0, *places, N])
        expected = LOG_PRIORS[places] + sum(MODELS[name].evidence(y, *pair) for pair in bounds)
        ratios = np.exp(logs - expected)
        assert stats.sem(ratios) < 0.15
        assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) + 0.01


@pytest.mark.parametrize("name", ["weibull", "trend", "noncentral_t"])
def test_summing_and_drawing_the_places_equals_listing_them(name, x64):
    _, model = build(name)
    thetas = jnp.asarray(np.random.default_rng(1).normal(0, 0.3, (SLOTS, len(model.names))))

    @jax.jit
    def both_ways(model, rows, count):
        space = chains.make_space(model, PRIOR, SLOTS)
        collapsed, keys = CollapsedPosterior(space), jax.random.split(jax.random.key(0), 3000)
        listed = jax.vmap(
            lambda row: space.log_density({"count": count, "places": row, "thetas": thetas})
        )(rows)
        drawn = jax.vmap(collapsed.draw_places, (0, None, None))(keys, thetas, count)
        return listed - space.log_weights[count], collapsed.log_density(thetas, count), drawn

    configurations = list(LOG_PRIORS)
    for count in range(SLOTS):
        listed, total, drawn = jax.device_get(both_ways(model, padded(configurations), count))
        own = np.array([len(places) == count for places in configurations])
        spare = np.sum(thetas[count + 1 :] ** 2) / 2
        assert total + spare == pytest.approx(logsumexp(listed[own]), abs=1e-8)
        visits = (drawn[:, None] == padded(configurations)[own]).all(axis=2).sum(axis=0)
        assert visits.sum() == len(drawn)
        chances = np.exp(listed[own] - logsumexp(listed[own]))
        assert abs(visits - len(drawn) * chances).max() <= 4 * np.sqrt(len(drawn) * chances.max())
