"""Each kernel leaves a joint distribution as it is (Geweke, 2004).

Parameters from the prior and data from them are a draw from the posterior. After any number of
steps, one data set a chain, the parameters must still follow the prior.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats as density
from scipy import stats

from bayesjax import samplers

SETS, DF = 4000, 6


def log_posterior(at, data):
    """Six independent models, one for each kind of block."""
    matrix = at["matrix"]
    scatter = jnp.eye(3) + jnp.outer(data["matrix"], data["matrix"])
    return (
        (density.norm.logpdf(at["mean"]) + density.norm.logpdf(data["mean"], at["mean"])).sum()
        + sum(
            density.gamma.logpdf(at[name], 2) + density.poisson.logpmf(data[name], at[name])
            for name in ("rate", "concave", "own", "exact")
        )
        + density.binom.logpmf(at["count"], 8, 0.2)
        + density.norm.logpdf(data["count"], at["count"], 2)
        - (DF + 5) * jnp.log(jnp.diag(jnp.linalg.cholesky(matrix))).sum()
        - jnp.trace(jnp.linalg.solve(matrix, scatter)) / 2
    )


def from_the_prior(rng):
    at = {name: rng.gamma(2, size=SETS) for name in ("rate", "concave", "own", "exact")}
    data = {name: rng.poisson(rate).astype(float) for name, rate in at.items()}
    at |= {
        "mean": rng.normal(size=(SETS, 2)),
        "count": rng.binomial(8, 0.2, SETS),
        "matrix": stats.invwishart(DF, np.eye(3)).rvs(SETS, rng),
    }
    data |= {
        "mean": rng.normal(at["mean"]),
        "count": rng.normal(at["count"], 2),
        "matrix": np.matvec(np.linalg.cholesky(at["matrix"]), rng.normal(size=(SETS, 3))),
    }
    return at, data


@jax.jit
def sweep_many(keys, starts, data, ratio_factor):
    def stretch(key, at):
        shift = jax.random.normal(key)
        return {"own": at["own"] * jnp.exp(shift)}, ratio_factor * shift

    def run(key, start, data):
        blocks = {
            "mean": samplers.Continuous(step=jnp.array([1.0, 2.0])),
            "rate": samplers.Continuous(positive=True),
            "count": samplers.Integer(0, 8),
            "matrix": samplers.PositiveDefinite(),
            "concave": samplers.LogConcave(lower=0),
            "own": samplers.Proposal(stretch, repeats=2),
            "exact": samplers.Conditional(
                lambda key, at: jax.random.gamma(key, 2 + data["exact"]) / 2
            ),
        }
        kernel = samplers.metropolis_within_gibbs(
            lambda at: log_posterior(at, data), blocks, warmup=0
        )
        chains = samplers.run_chains(kernel, key, jax.tree.map(lambda x: x[None], start), draws=6)
        return jax.tree.map(lambda x: x[0, -1], chains.draws)

    return jax.vmap(run)(keys, starts, data)


@pytest.mark.newest
def test_every_block_keeps_the_joint_distribution_and_a_wrong_ratio_does_not(x64):
    starts, data = from_the_prior(np.random.default_rng(0))
    keys = jax.random.split(jax.random.key(0), SETS)
    ends = jax.device_get(sweep_many(keys, starts, data, 1.0))
    assert all(np.mean(ends[name] != starts[name]) > 0.4 for name in starts)

    conditional = stats.gamma(2 + np.array([data[n] for n in ("rate", "concave", "own", "exact")]))
    precision = np.linalg.inv(ends["matrix"])
    uniforms = [
        *conditional.cdf(2 * np.array([ends[n] for n in ("rate", "concave", "own", "exact")])),
        *stats.norm(data["mean"] / 2, 0.5**0.5).cdf(ends["mean"]).T,
        *stats.chi2(DF).cdf(np.diagonal(precision, axis1=1, axis2=2)).T,
        stats.chi2(DF).cdf(precision.sum(axis=(1, 2)) / 3),
        stats.chi2(3).cdf(np.einsum("si,sij,sj->s", data["matrix"], precision, data["matrix"])),
        stats.norm(ends["count"], 2).cdf(data["count"]),
    ]
    assert stats.kstest(uniforms, "uniform", axis=1).pvalue.min() > 1e-3
    expected = np.diff([*stats.binom(8, 0.2).cdf(np.arange(-1, 5)), 1]) * SETS
    assert stats.chisquare(np.bincount(np.minimum(ends["count"], 5)), expected).pvalue > 1e-3

    wrong = sweep_many(keys, starts, data, 0.7)["own"]
    assert stats.kstest(wrong, stats.gamma(2).cdf).pvalue < 1e-6


def test_steps_adapt_during_warmup_only():
    sds = jnp.array([1e-3, 1e3])
    kernel = samplers.metropolis_within_gibbs(
        lambda at: -jnp.sum((at["x"] / sds) ** 2) / 2, {"x": samplers.Continuous()}, warmup=400
    )

    def advance(state, key):
        state, info = kernel.step(key, state)
        return state, (state.log_steps["x"], info.acceptance["x"])

    start = kernel.init(jax.random.key(0), {"x": jnp.zeros(2)})
    _, (log_steps, rates) = jax.lax.scan(advance, start, jax.random.split(jax.random.key(1), 2400))
    assert (log_steps[399:] == log_steps[-1]).all()
    assert (log_steps[398] != log_steps[-1]).all()
    assert rates[400:].mean() == pytest.approx(0.44, abs=0.07)


def test_nuts_is_calibrated_and_compiles_once_for_new_data(compilations):
    @jax.jit
    def last_draws(key, counts):
        def fit(item):
            def log_density(at):
                return (2 + item[1]) * at["log_rate"] - 2 * jnp.exp(at["log_rate"])

            kernel = samplers.nuts(log_density, warmup=100)
            chains = samplers.run_chains(kernel, item[0], {"log_rate": jnp.zeros(2)}, draws=10)
            return chains.draws["log_rate"][:, -1], chains.evaluations

        return jax.lax.map(fit, (jax.random.split(key, len(counts)), counts))

    rng, uniforms = np.random.default_rng(0), []
    for seed in range(2):
        counts = rng.poisson(rng.gamma(2, size=500))
        draws, evaluations = jax.device_get(last_draws(jax.random.key(seed), counts))
        uniforms.append(stats.gamma(2 + counts[:, None]).cdf(2 * np.exp(draws)))
    assert stats.kstest(np.ravel(uniforms), "uniform").pvalue > 1e-3
    assert evaluations.min() > 110
    assert compilations.count("jit(last_draws)") == 1


def run(blocks, starts, log_density=lambda at: 0.0):
    kernel = samplers.metropolis_within_gibbs(log_density, blocks)
    return samplers.run_chains(kernel, jax.random.key(0), starts, draws=1)


@pytest.mark.parametrize(
    ("blocks", "starts", "message"),
    [
        ({"x": samplers.Continuous}, {"x": np.zeros(2)}, "blocks such as"),
        ({"y": samplers.Continuous()}, {"x": np.zeros(2)}, "block for 'y'"),
        ({"x": samplers.Continuous()}, {"x": np.arange(2)}, "needs floating"),
        ({"x": samplers.Integer(0, 1)}, {"x": np.zeros(2)}, "needs signedinteger"),
        ({"x": samplers.Integer(5, 1)}, {"x": np.arange(2)}, "lower <= upper"),
        ({"x": samplers.Continuous(step=0)}, {"x": np.zeros(2)}, "step must be positive"),
        ({"x": samplers.PositiveDefinite()}, {"x": np.zeros((2, 2))}, "square matrix"),
        ({"x": samplers.Continuous()}, {"x": 0.0}, "one row for each chain"),
    ],
)
def test_a_misfit_between_blocks_and_starts_is_named(blocks, starts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(blocks, starts)


def test_nuts_refuses_integers():
    kernel = dataclasses.replace(samplers.nuts(jnp.sum), even_cost=True)
    with pytest.raises(TypeError, match="NUTS needs floats"):
        samplers.run_chains(kernel, jax.random.key(0), np.arange(2), draws=1)
