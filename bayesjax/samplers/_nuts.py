"""NumPyro's No-U-Context sampler as a kernel."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from bayesjax._math.shapes import RandomKey, Tree
from bayesjax._runtime.options import probability, whole_number
from bayesjax.samplers._kernel import Kernel, StepInfo


class _State(NamedTuple):
    position: Tree
    inner: Tree


def nuts(
    log_density: Callable[[Tree], Float[Array, ""]],
    *,
    warmup: int = 1000,
    target_acceptance: float = 0.8,
    dense_mass: bool = False,
    max_tree_depth: int = 10,
) -> Kernel:
    """NUTS (Hoffman and Gelman, 2014) on a pytree of unconstrained floats.

    Args:
        log_density: of a position, up to a constant.
        warmup: the steps that adapt the step size and the mass matrix.
        target_acceptance: higher gives smaller steps and fewer divergences.
        dense_mass: whether the mass matrix learns correlations.
        max_tree_depth: a step takes fewer than 2 to this power gradients.
    """
    from jax.flatten_util import ravel_pytree
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

    warmup = whole_number("warmup", warmup, lowest=0)
    options = {
        "target_accept_prob": probability("target_acceptance", target_acceptance),
        "max_tree_depth": whole_number("max_tree_depth", max_tree_depth, lowest=1),
        "dense_mass": dense_mass,
        "trajectory_length": None,
    }

    def numpyro_pair(position: Tree) -> tuple[Float[Array, " size"], Callable, Callable, Callable]:
        flat, unravel = ravel_pytree(position)
        if not all(
            jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
            for leaf in jax.tree.leaves(position)
        ):
            raise TypeError("NUTS needs floats; sum the integers out, or use Metropolis.")
        # NumPyro's own numbers have the default precision, and its loops need one throughout.
        wide = flat.astype(float)

        def restore(z: Float[Array, " size"]) -> Tree:
            return unravel(z.astype(flat.dtype))

        start, advance = hmc(lambda z: -log_density(restore(z)).astype(wide.dtype))
        return wide, restore, start, advance

    def init(key: RandomKey, position: Tree) -> _State:
        flat, restore, start, _ = numpyro_pair(position)
        return _State(restore(flat), start(flat, warmup, rng_key=jax.random.key(0), **options))

    def step(key: RandomKey, state: _State) -> tuple[_State, StepInfo]:
        _, restore, start, advance = numpyro_pair(state.position)
        old = state.inner
        # NumPyro's step reads settings that its init leaves behind; the result is not needed.
        start(ParamInfo(old.z, old.potential_energy, old.z_grad), warmup, **options)
        new = advance(old._replace(rng_key=key))._replace(rng_key=old.rng_key)
        info = StepInfo(
            -new.potential_energy, {"nuts": new.accept_prob}, new.diverging, new.num_steps
        )
        return _State(restore(new.z), new), info

    return Kernel(init=init, step=step, warmup=warmup, even_cost=False)
