"""Draws and intervals from the chain, and rankings from sums by count that are found on demand."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from bayesjax._runtime.loops import side_by_side
from bayesjax._runtime.padding import pad, padded_size
from bayesjax.changepoint._exact.partitions import ExactPartitions, draw_backwards
from bayesjax.changepoint._filter.blocks import (
    BLOCK,
    IMPOSSIBLE,
    Blocks,
    evidence_to_blocks,
    segment_evidence,
)
from bayesjax.changepoint._partitions import Ranked, SolvedPartitions
from bayesjax.changepoint._tiled.by_count import sums_and_maxima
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


def _log_posterior(blocks: Blocks, log_weights: np.ndarray, changes: Sequence[int]) -> float:
    if len(changes) >= len(log_weights):
        return -np.inf
    score = segment_evidence(blocks, [0, *changes], [*changes, int(blocks.length)]).sum()
    return score + log_weights[len(changes)] if score > IMPOSSIBLE / 2 else -np.inf


class CountedPartitions(ExactPartitions):
    """As from a whole table of segments, whose columns are scored when they are needed."""

    def __init__(self, blocks: Blocks, doubt: float, log_weights: np.ndarray) -> None:
        self._blocks, self._log_weights = jax.device_get(blocks), log_weights
        self._length = length = int(blocks.length)
        self._end = padded_size(length)
        follow = functools.partial(sums_and_maxima, blocks, doubt, max(len(log_weights) - 1, 1))
        before, after = (
            pad(tables[..., :length], self._end, axis=2, fill=-np.inf)
            for tables in side_by_side(follow)
        )
        self._all_messages = before[0, : len(log_weights)], before[1, : len(log_weights)]
        self._messages, self._last = self._all_messages[0], after[0, 1]
        self._later = after[0, 1:]  # entry [k, c] is y[c:] with k changes after c

    @property
    def log_total(self) -> float:
        return special.logsumexp(self._by_count)

    @property
    def count_probs(self) -> Float[np.ndarray, " counts"]:
        return special.softmax(self._by_count)

    @property
    def location_probs(self) -> Float[np.ndarray, " points"]:
        chances = self.count_probs
        counts = np.flatnonzero(chances > np.finfo(float).eps).tolist()
        each = (chances[count] * self.place_probs(count).sum(axis=0) for count in counts)
        return np.minimum(functools.reduce(np.add, each)[: self._length], 1)

    def _ending_at(self, end: int) -> np.ndarray:
        if end == self._end:
            return self._last
        others = np.arange(end // BLOCK + 1)
        column = evidence_to_blocks(self._blocks, np.full_like(others, end), others).ravel()[:end]
        return pad(np.where(column > IMPOSSIBLE / 2, column, -np.inf), self._end, fill=-np.inf)

    def place_probs(self, count: int) -> np.ndarray:
        return special.softmax(self._messages[1 : count + 1] + self._later[:count][::-1], axis=1)

    def log_posterior(self, changes: Sequence[int]) -> float:
        return _log_posterior(self._blocks, self._log_weights, changes) - self.log_total


class TiledPartitions(SolvedPartitions):
    """`log_weights` are those of one configuration of each count, over the evidence."""

    def __init__(
        self, blocks: Blocks, doubt: float, chain: Chain, powers: Powers, log_weights: np.ndarray
    ) -> None:
        self._blocks, self._doubt, self._chain, self._powers = blocks, doubt, chain, powers
        self._log_weights, self._length = log_weights, powers.reaches.shape[1] - 1
        self._size = padded_size(self._length)  # as `ExactPartitions` has it

    def __getstate__(self) -> dict[str, Any]:
        """JAX would unpickle its own arrays in float32."""
        return vars(self) | {"_blocks": jax.device_get(self._blocks)}

    @functools.cached_property
    def _counted(self) -> CountedPartitions:
        """Improbable counts and configurations need the segments that were left out."""
        return CountedPartitions(self._blocks, self._doubt, self._log_weights)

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
            return self._counted.place_probs(count)
        probs = reaches[:count] / reaches[count, -1] * remainders[:count][::-1]
        return pad(probs[:, :-1], self._size, axis=1, fill=0)

    def last_start_probs(self) -> np.ndarray:
        reaches, remainders, tilts, _ = self._powers
        probs = tilts[1:] @ reaches[:-1] * remainders[0]
        probs[0] = self._powers.count_probs[0]
        return pad(probs[:-1], self._size, fill=0)

    def log_posterior(self, changes: Sequence[int]) -> float:
        return _log_posterior(self._blocks, self._log_weights, changes)

    def log_count_prob(self, count: int) -> float:
        return self._counted.log_count_prob(count)

    def ranked(self, counts: Sequence[int]) -> Iterator[Ranked]:
        return self._counted.ranked(counts)
