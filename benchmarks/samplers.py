"""Samplers against exact answers.

[`compare_samplers`](samplers.md#comparing-samplers) runs 4 chains of 1,000 warm-up steps and 2,000
draws, twice. The error is the largest in a location probability.

The chains of a run are one call, not spread over the cores. Within a target, the samplers are
listed by falling ESS a second. The `gev` target's error is in its predictive cdf. It has the plain
parameters and their moving support, where NUTS diverges; `fit_extremes` samples in other
coordinates.
"""

from collections.abc import Callable

import blackjax
import jax
import pandas as pd

import bayesjax as bj
from bayesjax.studies import SamplerRun

PEERS = ["blackjax", "numpyro"]
COMPARED = {"ESS/s": max}
OURS = {
    "weibull": ["metropolis", "nuts", "jumps", "gibbs"],
    "noncentral_t": ["metropolis", "nuts", "jumps"],
    "two_modes": ["metropolis", "nuts", "jumps"],
    "gev": ["metropolis", "nuts"],
}
COLUMNS = {
    "error": "error",
    "ess_per_second": "ESS/s",
    "ess_per_evaluation": "ESS an evaluation",
    "compile_seconds": "compile s",
    "run_seconds": "warm s",
    "divergences": "divergences",
    "flag": "flag",
}


def blackjax_nuts(
    log_density: Callable, key: jax.Array, starts: jax.Array, warmup: int, draws: int
) -> SamplerRun:
    def chain(inputs: tuple[jax.Array, jax.Array]) -> SamplerRun:
        warm_key, draw_key = jax.random.split(inputs[0])
        adaptation = blackjax.window_adaptation(blackjax.nuts, log_density)
        (state, settings), history = adaptation.run(warm_key, inputs[1], num_steps=warmup)
        step = blackjax.nuts(log_density, **settings).step

        def advance(state: tuple, key: jax.Array) -> tuple:
            state, info = step(key, state)
            return state, (state.position, info.num_integration_steps, info.is_divergent)

        _, (kept, steps, diverged) = jax.lax.scan(advance, state, jax.random.split(draw_key, draws))
        return SamplerRun(kept, steps.sum() + history.info.num_integration_steps.sum(), diverged)

    return jax.lax.map(chain, (jax.random.split(key, len(starts)), starts))


def run() -> pd.DataFrame:
    tables = [
        bj.compare_samplers(target, [*names, blackjax_nuts], draws=2000, repeats=2)
        for target, names in OURS.items()
    ]
    table = pd.concat(tables).rename(columns=COLUMNS)
    table["sampler"] = [
        "BlackJAX NUTS" if name == blackjax_nuts.__name__ else f"bayesjax {name}"
        for name in table["sampler"]
    ]
    table = table.sort_values("ESS/s", ascending=False).set_index(["target", "sampler"])
    return pd.concat([table.loc[[target], list(COLUMNS.values())] for target in OURS])
