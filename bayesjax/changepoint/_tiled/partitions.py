"""Draws and intervals from the chain, and rankings from a table that is made on demand."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from bayesjax._runtime.padding import pad, padded_size
from bayesjax.changepoint._exact.partitions import ExactPartitions, draw_backwards
from bayesjax.changepoint._exact.recursions import Pieces
from bayesjax.changepoint._exact.solve import Lattice
from bayesjax.changepoint._filter.blocks import (
    BLOCK,
    IMPOSSIBLE,
    Blocks,
    evidence_to_blocks,
    segment_evidence,
)
from bayesjax.changepoint._partitions import Ranked, SolvedPartitions
from bayesjax.changepoint._tiled.chain import Chain


class Powers(NamedTuple):
    """The chain's, for the counts that were followed."""

    reaches: Float[np.ndarray, "counts points+1"]
    remainders: Float[np.ndarray, "rows points+1"]
    tilts: Float[
        np.ndarray, " counts"
    ]  # from the chain's probability of a count to the posterior's
    sound: Bool[np.ndarray, " counts"]  # given these counts, what was left out is negligible too

    @property
    def count_probs(self) -> Float[np.ndarray, " counts"]:
        return np.minimum(self.reaches[:, -1] * self.tilts, 1)

    @property
    def location_probs(self) -> Float[np.ndarray, " points"]:
        others = np.arange(len(self.tilts) - 1)
        tilts = np.append(self.tilts, 0).take(others + others[:, None] + 1, mode="clip")
        futures = tilts @ self.remainders[: len(others)]
        return np.minimum(np.einsum("kc,kc->c", self.reaches[:-1], futures)[:-1], 1)


class TiledPartitions(SolvedPartitions):
    """`log_weights` are those of one configuration of each count, over the evidence."""

    def __init__(
        self, blocks: Blocks, chain: Chain, powers: Powers, log_weights: np.ndarray
    ) -> None:
        self._blocks, self._chain, self._powers = blocks, chain, powers
        self._log_weights, self._length = log_weights, powers.reaches.shape[1] - 1
        self._size = padded_size(self._length)  # as `ExactPartitions` has it

    def __getstate__(self) -> dict[str, Any]:
        """JAX would unpickle its own arrays in float32."""
        kept = {name: value for name, value in vars(self).items() if name != "_tabulated"}
        return kept | {"_blocks": jax.device_get(self._blocks)}

    @functools.cached_property
    def _tabulated(self) -> ExactPartitions:
        """Improbable counts and configurations need the segments that were left out."""
        length, count = self._length, self._length // BLOCK + 1
        starts, others = np.nonzero(np.arange(length)[:, None] // BLOCK <= np.arange(count))
        table = np.full((self._size, self._size // BLOCK + 1, BLOCK), -np.inf)
        table[starts, others] = evidence_to_blocks(self._blocks, starts, others)
        inner = table.reshape(self._size, -1)
        inner[(inner < IMPOSSIBLE / 2) | np.tri(*inner.shape, dtype=bool)] = -np.inf
        last = inner[:, length].copy()
        inner[:, length:] = -np.inf
        evidence: Any = inner[0, : self._size], last, inner[:, : self._size]
        return ExactPartitions(Lattice._make((Pieces(*evidence), None, self._log_weights)))

    @property
    def counts(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self._log_weights)).tolist()

    def _previous(self, k: int, end: int) -> np.ndarray:
        starts, chances = self._chain.starts(end)
        chances *= self._powers.reaches[k - 1].take(starts, mode="clip")
        return np.bincount(starts, chances / chances.sum())[: self._length]

    def draw(self, draws: int, generator: np.random.Generator) -> list[tuple[int, ...]]:
        chances = self._powers.count_probs
        counts = generator.choice(len(chances), draws, p=chances / chances.sum())
        return draw_backwards(counts, self._length, self._previous, generator)

    def place_probs(self, count: int) -> np.ndarray:
        reaches, remainders, _, sound = self._powers
        if not sound[count : count + 1].any():
            return self._tabulated.place_probs(count)
        probs = reaches[:count] / reaches[count, -1] * remainders[:count][::-1]
        return pad(probs[:, :-1], self._size, axis=1, fill=0)

    def last_start_probs(self) -> np.ndarray:
        reaches, remainders, tilts, _ = self._powers
        probs = tilts[1:] @ reaches[:-1] * remainders[0]
        probs[0] = self._powers.count_probs[0]
        return pad(probs[:-1], self._size, fill=0)

    def log_posterior(self, changes: Sequence[int]) -> float:
        if len(changes) >= len(self._log_weights):
            return -np.inf
        score = segment_evidence(self._blocks, [0, *changes], [*changes, self._length]).sum()
        return score + self._log_weights[len(changes)] if score > IMPOSSIBLE / 2 else -np.inf

    def log_count_prob(self, count: int) -> float:
        return self._tabulated.log_count_prob(count)

    def ranked(self, counts: Sequence[int]) -> Iterator[Ranked]:
        return self._tabulated.ranked(counts)
