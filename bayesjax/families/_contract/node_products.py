"""Every segment's sum over shared nodes, mostly as matrix products.

Cut the series into blocks. A segment is a suffix of one block, some whole blocks and a prefix of
another, so its likelihood at a node is a product of three factors that are each exponentiated
once. That replaces n² exponentials a node with about ten for each point.
"""

import jax
import jax.numpy as jnp
from jax import Array

from bayesjax._math.numerics import finite_max, logsumexp
from bayesjax._math.shapes import Tree

_BLOCK = 8


def _scaled(log_values: Array) -> tuple[Array, Array]:
    peak = finite_max(log_values, -1)
    return jnp.exp(log_values - peak), peak[..., 0]


def _within_blocks(blocks: Array, log_weights: Array) -> tuple[Array, Array, Array]:
    """Each block's own table [block, start, last point], its prefix sums and its suffix sums."""
    starts = jnp.arange(_BLOCK)[:, None]

    def extend(sums: Array, offset: Array) -> tuple[Array, Tree]:
        sums = jnp.where(starts <= offset, sums + blocks[:, offset, None], 0)
        return sums, (logsumexp(sums + log_weights), sums[:, 0])

    suffixes, steps = jax.lax.scan(extend, jnp.zeros_like(blocks), starts[:, 0])
    tables, prefixes = steps
    return tables.transpose(1, 2, 0), prefixes.swapaxes(0, 1), suffixes


def integrate_all_segments(log_densities: Array, log_weights: Array) -> Array:
    """Entry [i, j] is log Σ_node weight Π density over points i to j - 1."""
    size, nodes = log_densities.shape
    blocks = jnp.pad(log_densities, ((0, -size % _BLOCK), (0, 0))).reshape(-1, _BLOCK, nodes)
    order = jnp.arange(len(blocks))
    own_tables, prefixes, suffixes = _within_blocks(blocks, log_weights)
    left, left_peak = _scaled(suffixes)
    smallest = float(jnp.finfo(blocks.dtype).tiny) ** 0.9

    def end_in_block(between: Array, block: Array) -> tuple[Array, Array]:
        earlier = (order < block)[:, None, None]
        middle, middle_peak = _scaled(between + log_weights)
        right, right_peak = _scaled(prefixes[block])
        product = jnp.einsum("bim,jm->bij", left * middle[:, None], right, precision="highest")
        peaks = left_peak[:, :, None] + middle_peak[:, None, None] + right_peak

        def term_by_term() -> Array:
            heads = suffixes + (between + log_weights)[:, None]
            columns = jax.lax.map(lambda tail: logsumexp(heads + tail), prefixes[block])
            return columns.transpose(1, 2, 0)

        # The product underflows when no node suits all three parts.
        crossing = jax.lax.cond(
            jnp.all((product > smallest) | ~earlier),
            lambda: jnp.log(jnp.maximum(product, smallest)) + peaks,
            term_by_term,
        )
        between = jnp.where(earlier[:, 0], between + suffixes[block, 0], 0)
        return between, jnp.where(earlier, crossing, own_tables)

    _, columns = jax.lax.scan(end_in_block, jnp.zeros_like(blocks[:, 0]), order)
    table = columns.transpose(1, 2, 0, 3).reshape(len(blocks) * _BLOCK, -1)
    return jnp.pad(table[:size, :size], ((0, 1), (1, 0)))
