"""Other packages' samplers.

Samplers of other kinds in `compare_samplers`, with 1,000 warm-up steps and
2,000 draws, run twice. They show how to plug one in, and are not tuned to each target. MCLMC has no
Metropolis step, so it has a bias by design. SMC has 4 runs of 2,000 weighted particles, tempered
from a wide normal, and no warm-up. emcee has 32 walkers, and calls the compiled density from NumPy.
"""

from collections.abc import Callable

import blackjax
import emcee
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from blackjax.smc import resampling

import bayesjax as bj
from bayesjax.studies import SamplerRun
from benchmarks.samplers import COLUMNS

PEERS = ["blackjax", "emcee", "numpyro"]
TARGETS = ["eight_schools_noncentred", "eight_schools", "funnel", "two_modes", "three_changes"]
DRAWS, MOVES, MOST_STAGES, START_SPREAD = 2000, 30, 100, 5.0


def mclmc(
    log_density: Callable, key: jax.Array, starts: jax.Array, warmup: int, draws: int
) -> SamplerRun:
    kernel = blackjax.mclmc.build_kernel()

    def chain(key: jax.Array, start: jax.Array) -> jax.Array:
        first_key, tuning_key, draw_key = jax.random.split(key, 3)
        state, tuned, _ = blackjax.mclmc_find_L_and_step_size(
            mclmc_kernel=kernel,
            logdensity_fn=log_density,
            num_steps=warmup,
            state=blackjax.mclmc.init(start, log_density, first_key),
            rng_key=tuning_key,
            **dict.fromkeys(["frac_tune1", "frac_tune2", "frac_tune3"], 1 / 3),
        )
        step = blackjax.mclmc(log_density, **tuned._asdict()).step

        def advance(state: tuple, key: jax.Array) -> tuple:
            state = step(key, state)[0]
            return state, state.position

        return jax.lax.scan(advance, state, jax.random.split(draw_key, draws))[1]

    kept = jax.vmap(chain)(jax.random.split(key, len(starts)), starts)
    return SamplerRun(kept, 2 * len(starts) * (warmup + draws))


def smc(
    log_density: Callable, key: jax.Array, starts: jax.Array, warmup: int, draws: int
) -> SamplerRun:
    """Each stage moves the particles by random walks in the shape of their own covariance."""
    size, walk = starts.shape[1], blackjax.mcmc.random_walk

    def log_first(x: jax.Array) -> jax.Array:
        return -jnp.sum((x / START_SPREAD) ** 2) / 2

    def move(key: jax.Array, state: tuple, log_density: Callable, root: jax.Array) -> tuple:
        return walk.build_additive_step()(key, state, log_density, walk.normal(root))

    def stage(carry: tuple) -> tuple:
        state, key, stages = carry
        covariance = jnp.cov(state.particles.T, aweights=state.weights) + 1e-9 * jnp.eye(size)
        root = jnp.linalg.cholesky(covariance / size)
        tempered = blackjax.adaptive_tempered_smc(
            log_first,
            lambda x: log_density(x) - log_first(x),
            move,
            walk.init,
            {"root": root[None]},
            resampling.systematic,
            target_ess=0.7,
            num_mcmc_steps=MOVES,
        )
        return tempered.step(jax.random.fold_in(key, stages), state)[0], key, stages + 1

    def one_run(key: jax.Array) -> SamplerRun:
        first_key, key = jax.random.split(key)
        particles = START_SPREAD * jax.random.normal(first_key, (draws, size))
        state, _, stages = jax.lax.while_loop(
            lambda carry: (carry[0].tempering_param < 1) & (carry[2] < MOST_STAGES),
            stage,
            (blackjax.smc.tempered.init(particles), key, 0),
        )
        return SamplerRun(state.particles, stages * draws * (MOVES + 2), weights=state.weights)

    return jax.lax.map(one_run, jax.random.split(key, len(starts)))


def ensemble() -> Callable:
    compiled: dict[Callable, Callable] = {}

    def sample(
        log_density: Callable, key: jax.Array, starts: jax.Array, warmup: int, draws: int
    ) -> SamplerRun:
        batched = compiled.setdefault(log_density, jax.jit(jax.vmap(log_density)))
        walkers = emcee.EnsembleSampler(
            *starts.shape, lambda x: np.asarray(batched(x)), vectorize=True
        )
        seeded = np.random.RandomState(jax.random.key_data(key).tolist()).get_state()
        walkers.run_mcmc(emcee.State(np.array(starts), random_state=seeded), warmup + draws)
        kept = walkers.get_chain(discard=warmup).swapaxes(0, 1)
        return SamplerRun(kept, len(starts) * (warmup + draws))

    return sample


def run() -> pd.DataFrame:
    samplers = {
        "bayesjax nuts": "nuts",
        "BlackJAX MCLMC": mclmc,
        "BlackJAX SMC": smc,
        "emcee": ensemble(),
    }
    options = {"draws": DRAWS, "repeats": 2, "chains": {"emcee": 32}, "uncompiled": ["emcee"]}
    table = pd.concat([bj.compare_samplers(target, samplers, **options) for target in TARGETS])
    shown = table.set_index(["target", "sampler"])[["z", *COLUMNS]]
    return shown.rename(columns=COLUMNS | {"z": "worst miss, standard errors"})
