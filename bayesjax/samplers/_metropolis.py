"""Metropolis-within-Gibbs: each block of parameters in turn."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from bayesjax._math.shapes import RandomKey
from bayesjax._runtime.options import whole_number
from bayesjax.samplers._blocks import Block, Context, Point, Position
from bayesjax.samplers._kernel import Kernel, StepInfo


class _State(NamedTuple):
    position: Position
    log_density: Float[Array, ""]
    log_steps: dict[str, Float[Array, " coordinates"] | None]
    iterations: Int[Array, ""]


def metropolis_within_gibbs(
    log_density: Callable[[Position], Array], blocks: Mapping[str, Block], *, warmup: int = 1000
) -> Kernel:
    """A kernel whose step updates each block in context, given the others.

    Args:
        log_density: of a dict of arrays, up to a constant. NaN counts as a density of zero.
        blocks: how to update each entry of that dict, by name. An entry with no block stays put.
        warmup: the iterations that tune each random walk toward 44% acceptance.
    """
    warmup, blocks = whole_number("warmup", warmup, lowest=0), dict(blocks)
    if not blocks or not all(isinstance(block, Block) for block in blocks.values()):
        raise TypeError(f"blocks must map names to blocks such as Continuous(), not {blocks!r}.")

    def evaluate(position: Position) -> Point:
        value = jnp.asarray(log_density(position))
        if value.shape:
            raise ValueError(f"The log-density must be one number, not shape {value.shape}.")
        return Point(position, jnp.where(jnp.isnan(value), -jnp.inf, value))

    def init(key: RandomKey, position: Position) -> _State:
        position = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), position)
        steps = {name: block._first_log_steps(name, position) for name, block in blocks.items()}
        return _State(*evaluate(position), steps, jnp.int32(0))

    def step(key: RandomKey, state: _State) -> tuple[_State, StepInfo]:
        point, log_steps = Point(state.position, state.log_density), dict(state.log_steps)
        gain = jnp.where(state.iterations < warmup, 3 * (state.iterations + 1.0) ** -0.6, 0)
        acceptance, evaluations = {}, jnp.int32(0)
        for block_key, name in zip(jax.random.split(key, len(blocks)), blocks, strict=True):
            context = Context(block_key, name, evaluate, log_steps[name], gain)
            point, log_steps[name], acceptance[name], calls = blocks[name]._update(point, context)
            evaluations += calls
        info = StepInfo(point.log_density, acceptance, jnp.array(False), evaluations)
        return _State(*point, log_steps, state.iterations + 1), info

    return Kernel(init=init, step=step, warmup=warmup)
