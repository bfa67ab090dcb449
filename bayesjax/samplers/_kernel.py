"""What a kernel is, and the loop that runs one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from bayesjax._math.shapes import RandomKey, Tree
from bayesjax._runtime.devices import on_cpu
from bayesjax._runtime.options import whole_number


class StepInfo(NamedTuple):
    """What one step reports, apart from the state that it carries on."""

    log_density: Float[Array, "*steps"]
    """At the new position."""
    acceptance: dict[str, Float[Array, "*steps"]]
    """The mean acceptance probability of each block; NaN if it made no proposal."""
    diverged: Bool[Array, "*steps"]
    """Whether a trajectory diverged."""
    evaluations: Int[Array, "*steps"]
    """Calls of the log-density, with or without its gradient."""


@dataclass(frozen=True, kw_only=True)
class Kernel:
    """A pure pair of functions. Its state is any pytree with a `position` attribute."""

    init: Callable[[RandomKey, Tree], Tree]
    """`init(key, position)` gives a state."""
    step: Callable[[RandomKey, Tree], tuple[Tree, StepInfo]]
    """`step(key, state)` gives the next state and a `StepInfo`."""
    warmup: int
    """The kernel adapts during this many steps, and never afterwards."""
    even_cost: bool = True
    """Whether all steps cost about the same, so that a CPU gains by running chains in lockstep."""


class Chains(NamedTuple):
    """The steps after warm-up. Every array starts with the axes (chains, draws)."""

    draws: Tree
    """Positions, in the pytree of the starting points."""
    info: StepInfo
    """Each step's report."""
    evaluations: Int[Array, " chains"]
    """Calls of the log-density by each chain, warm-up included."""


def run_chains(kernel: Kernel, key: RandomKey, starts: Tree, *, draws: int) -> Chains:
    """Run one chain from each starting point; the first axis of `starts` counts the chains.

    >>> from bayesjax.samplers import Continuous, metropolis_within_gibbs
    >>> kernel = metropolis_within_gibbs(lambda at: -at["x"] ** 2 / 2, {"x": Continuous()})
    >>> run_chains(kernel, jax.random.key(0), {"x": jnp.zeros(4)}, draws=50).draws["x"].shape
    (4, 50)
    """
    steps = kernel.warmup + whole_number("draws", draws, lowest=1)
    starts = jax.tree.map(jnp.asarray, starts)
    leading = {leaf.shape[:1] for leaf in jax.tree.leaves(starts)}
    if len(leading) != 1 or leading <= {(), (0,)}:
        shapes = jax.tree.map(jnp.shape, starts)
        raise ValueError(f"starts needs one row for each chain in every array, but has {shapes}.")

    def advance(state: Tree, step_key: RandomKey) -> tuple[Tree, tuple[Tree, StepInfo]]:
        state, info = kernel.step(step_key, state)
        return state, (state.position, info)

    def run(chain: tuple[RandomKey, Tree]) -> Chains:
        keys = jax.random.split(chain[0], 1 + steps)
        # One loop for warm-up and draws, since a second would compile the step again.
        _, trace = jax.lax.scan(advance, kernel.init(keys[0], chain[1]), keys[1:])
        kept = jax.tree.map(lambda leaf: leaf[kernel.warmup :], trace)
        return Chains(kept[0], kept[1], trace[1].evaluations.sum())

    chains = (jax.random.split(key, leading.pop()), starts)
    if kernel.even_cost or not on_cpu():
        return jax.vmap(run)(chains)
    return jax.lax.map(run, chains)
