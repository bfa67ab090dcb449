"""Configurations drawn backwards at fixed odds, all draws together, block by block."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesjax._runtime.loops import fused_jit, row, with_row
from bayesjax.changepoint._filter.blocks import BLOCK, IMPOSSIBLE, Blocks
from bayesjax.changepoint._filter.counts import Smoothed

_TILES = 16  # in one call


@fused_jit
def _evidence(blocks: Blocks, firsts: Array, last: Array, count: Array) -> Array:
    """[end, tile, start]. A tile whose first block is `last` is that block's own."""
    offsets = jnp.arange(BLOCK)
    own = jnp.where(offsets[:, None] < offsets, row(blocks.inner, last), IMPOSSIBLE)

    def fill(at: Array, tiles: Array) -> Array:
        first = row(firsts, at)
        return with_row(tiles, at, jnp.where(first == last, own, blocks.tile(first, last)))

    return lax.fori_loop(0, count, fill, jnp.zeros((_TILES, BLOCK, BLOCK))).transpose(2, 0, 1)


def _evidence_to(blocks: Blocks, firsts: np.ndarray, last: int) -> np.ndarray:
    parts = []
    for at in range(0, len(firsts), _TILES):
        some = firsts[at : at + _TILES]
        tiles = _evidence(blocks, np.resize(some, _TILES), np.int32(last), np.int32(len(some)))
        parts.append(np.asarray(tiles)[:, : len(some)].reshape(BLOCK, -1))
    return np.concatenate(parts, axis=1)


def draw_at_odds(
    blocks: Blocks, smoothed: Smoothed, draws: int, generator: np.random.Generator
) -> list[np.ndarray]:
    sources = smoothed.tiles.sources(len(blocks.inner), backward=False)
    places = np.full(draws, int(blocks.length))
    movers, landings = [np.empty(0, np.int32)], [np.empty(0, np.int32)]
    while latest := places.max(initial=0):
        block = latest // BLOCK
        firsts = sources.blocks[sources.offsets[block] : sources.offsets[block + 1]]
        firsts = np.append(firsts, block).astype(np.int32)
        starts = (BLOCK * firsts[:, None] + np.arange(BLOCK, dtype=np.int32)).ravel()
        logs = smoothed.before[starts] + _evidence_to(blocks, firsts, block)
        # One sorted array serves every end: row r runs from r to r + 1.
        cumulative = np.cumsum(np.exp(logs - logs.max(axis=1, keepdims=True)), axis=1)
        cumulative = (cumulative / cumulative[:, -1:] + np.arange(BLOCK)[:, None]).ravel()
        while len(inside := np.flatnonzero(places >= max(block * BLOCK, 1))):
            levels = places[inside] % BLOCK + generator.uniform(0, 1 - 1e-12, len(inside))
            landed = starts[np.searchsorted(cumulative, levels, side="right") % len(starts)]
            places[inside] = landed
            movers.append(inside.astype(np.int32))
            landings.append(landed)
    whose, where = np.concatenate(movers[::-1]), np.concatenate(landings[::-1])
    ends = np.cumsum(np.bincount(whose, minlength=draws))
    return [path[1:] for path in np.split(where[np.argsort(whose, kind="stable")], ends)[:-1]]
