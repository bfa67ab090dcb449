"""Which tiles to keep: those that two filters chose and their neighbours, by posterior mass."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float, Int

from bayesjax._runtime.loops import in_chunks, side_by_side
from bayesjax.changepoint._filter.blocks import BLOCK, Blocks
from bayesjax.changepoint._filter.passes import Messages, Sources, tile_masses

TOLERANCE = 1e-4  # for the dropped mass
_FIRST_THRESHOLD, _LAST_THRESHOLD = 3e-7, 1e-13
# The most tiles to weigh: 4,096 segments for each place, but more in a shorter series.
_TILES_A_BLOCK, _TILES_IN_ANY_CASE = 128, 2**20
_MOST_PASSES = 12
_LARGEST_IMBALANCE = 3e-4  # between the masses that end and that start in one block


class Tiles(NamedTuple):
    """Pairs of different blocks, ordered by the later one. Each block's own tile is implied."""

    keys: Int[np.ndarray, " tiles"]  # last × blocks + first
    blocks: int

    @classmethod
    def pairs(cls, firsts: np.ndarray, lasts: np.ndarray, blocks: int) -> Self:
        real = (firsts >= 0) & (firsts < lasts) & (lasts < blocks)
        keys = np.sort(lasts[real].astype(np.int64) * blocks + firsts[real])
        return cls(keys[np.diff(keys, prepend=-1) > 0], blocks)

    @property
    def firsts(self) -> np.ndarray:
        return self.keys % self.blocks

    @property
    def lasts(self) -> np.ndarray:
        return self.keys // self.blocks

    def only(self, marks: np.ndarray) -> "Tiles":
        return Tiles(self.keys[marks], self.blocks)

    def neighbours(self) -> "Tiles":
        firsts, lasts = self.firsts[:, None] + [-1, 1, 0, 0], self.lasts[:, None] + [0, 0, -1, 1]
        return Tiles.pairs(firsts, lasts, self.blocks)

    def around(self, reach: int) -> "Tiles":
        """All tiles whose ends lie within `reach` blocks of those of one of these."""
        steps = np.arange(-reach, reach + 1)
        firsts, lasts = np.broadcast_arrays(
            self.firsts[:, None, None] + steps[:, None], self.lasts[:, None, None] + steps
        )
        return Tiles.pairs(firsts, lasts, self.blocks)

    def sources(self, room: int, *, backward: bool) -> Sources:
        """Padded to sizes that follow from the `room` for blocks, so that they seldom compile."""
        targets, sources = (self.firsts, self.lasts) if backward else (self.lasts, self.firsts)
        order = np.argsort(targets, kind="stable")
        size = 8 * room
        while size < len(order):
            size *= 16
        listed = np.zeros(size, np.int32)
        listed[: len(order)] = sources[order]
        return Sources(
            np.searchsorted(targets[order], np.arange(room + 1)).astype(np.int32), listed
        )

    def across(self, values: np.ndarray) -> np.ndarray:
        """For each boundary between blocks, the sum over the tiles that cross it."""
        opened, closed = (np.bincount(at, values, self.blocks) for at in (self.firsts, self.lasts))
        return np.cumsum(opened - closed)[:-1]


class Selection(NamedTuple):
    tiles: Tiles
    masses: Float[np.ndarray, " tiles"]  # the expected number of each tile's segments
    dropped: float  # the largest probability that the segment around some point is left out
    dropped_in_all: float  # the expected number of segments that are left out


def _budget(blocks: int) -> int:
    return max(_TILES_A_BLOCK * blocks, _TILES_IN_ANY_CASE)


def chosen_tiles(forward: np.ndarray, backward: np.ndarray, blocks: int) -> Tiles:
    """The union of what `prune` chose in each direction."""
    (lasts, slots), (firsts, others) = np.nonzero(forward[:blocks]), np.nonzero(backward[:blocks])
    return Tiles.pairs(
        np.concatenate([lasts - forward[lasts, slots], firsts]),
        np.concatenate([lasts, firsts + backward[firsts, others]]),
        blocks,
    )


def log_total(blocks: Blocks, forward: Messages) -> float:
    return float(forward.log_weights[divmod(int(blocks.length), BLOCK)])


def _weigher(
    blocks: Blocks, odds: float, both: tuple[Messages, Messages]
) -> Callable[[Tiles], np.ndarray]:
    before, after = (jax.device_put(messages.log_weights) for messages in both)
    shift = np.float64(odds - log_total(blocks, both[0]))
    masses = functools.partial(tile_masses, blocks, before, after, shift)
    return lambda tiles: in_chunks(masses, np.stack([tiles.firsts, tiles.lasts], axis=1))


def _flood_fill(
    tiles: Tiles, masses: np.ndarray, weigh: Callable[[Tiles], np.ndarray], threshold: float
) -> tuple[Tiles, np.ndarray]:
    """Weigh the neighbours of heavy tiles, and theirs, until the edge is light all round."""
    heavy = tiles.only(masses > threshold)
    while len(heavy.keys) and len(tiles.keys) < _budget(tiles.blocks):
        near = heavy.neighbours()
        at = np.searchsorted(tiles.keys, near.keys)
        new = tiles.keys[np.minimum(at, len(tiles.keys) - 1)] != near.keys
        found = weigh(near.only(new))
        tiles = Tiles(np.insert(tiles.keys, at[new], near.keys[new]), tiles.blocks)
        masses, heavy = np.insert(masses, at[new], found), near.only(new).only(found > threshold)
        if found.sum() > 1e3:  # the filters missed so much that their weights mislead
            break
    return tiles, masses


def _select(tiles: Tiles, masses: np.ndarray, threshold: float) -> Selection:
    """A tile that was never weighed counts as the lighter of the nearest two that end with it."""
    kept = masses > threshold
    unweighed = np.where(np.diff(tiles.lasts) == 0, np.diff(tiles.keys) - 1, 0)
    lost = np.where(kept, 0, masses)
    lost[:-1] += unweighed * np.minimum(masses[:-1], masses[1:])
    dropped = float(np.clip(tiles.across(lost).max(initial=0), 0, 1))
    return Selection(tiles.only(kept), masses[kept], dropped, float(lost.sum()))


def _add_up(tiles: Tiles, masses: np.ndarray) -> bool:
    """Every point lies in one segment, if the forward and the backward weights agree."""
    # Harmless errors add up along a long series, so the strict test is local.
    sums = tiles.across(masses)
    imbalances = np.diff(sums, append=1)
    return bool(np.all(np.abs(sums - 1) < 0.5) and np.all(abs(imbalances) < _LARGEST_IMBALANCE))


def _dilate(tiles: Tiles, likely: Tiles, reach: int) -> Tiles:
    """Add the likely tiles' wide surroundings, since a flood fill moves a change by one block."""
    room = (_budget(tiles.blocks) - len(tiles.keys)) / (2 * max(len(likely.keys), 1))
    reach = min(reach, int(math.sqrt(max(room, 0))) // 2)
    return Tiles(np.union1d(tiles.keys, likely.around(reach).keys), tiles.blocks)


def select_tiles(
    blocks: Blocks,
    tiles: Tiles,
    odds: float,
    both: tuple[Messages, Messages],
    pass_again: Callable[[Tiles, bool], Messages],
) -> Selection:
    """Start from the filters' tiles and weights, and widen until little mass is left out."""
    threshold = _FIRST_THRESHOLD
    for passes in range(_MOST_PASSES):
        weigh = _weigher(blocks, odds, both)
        masses = weigh(tiles)
        likely, agree = tiles.only(masses > 0.1), _add_up(tiles, masses)
        while agree:
            tiles, masses = _flood_fill(tiles, masses, weigh, threshold)
            if agree := _add_up(tiles, masses):
                selection = _select(tiles, masses, threshold)
                spent = threshold <= _LAST_THRESHOLD or len(tiles.keys) >= _budget(tiles.blocks)
                if selection.dropped <= TOLERANCE or spent:
                    return selection
                threshold /= 10
        if passes > 1:
            tiles = _dilate(tiles, likely, 2**passes)
        both = side_by_side(lambda backward: pass_again(tiles, backward))  # noqa: B023
    masses = _weigher(blocks, odds, both)(tiles)
    return _select(tiles, masses, threshold)._replace(dropped=1.0)
