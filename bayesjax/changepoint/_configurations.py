"""Draws, rankings and intervals of configurations, on the host, from a solved lattice."""

import heapq
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from bayesjax.changepoint._exact import Lattice


class Configurations:
    """Given its kth change, a configuration's earlier changes form a Markov chain."""

    def __init__(self, lattice: Lattice) -> None:
        self._last, self._inner = np.asarray(lattice.evidence.last), lattice.evidence.inner
        self._sums, self._maxima = np.asarray(lattice.sums), np.asarray(lattice.maxima)
        self._log_weights = np.asarray(lattice.log_weights)
        self._end = len(self._last)
        self._by_count = special.logsumexp(self._sums + self._last, axis=1)
        self._log_total = special.logsumexp(self._by_count + self._log_weights)

    @property
    def possible_counts(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self._by_count + self._log_weights)).tolist()

    def log_probability(self, count: int, score: float) -> tuple[float, float]:
        """A configuration's log posterior, overall and given its count."""
        return score + self._log_weights[count] - self._log_total, score - self._by_count[count]

    def _ending_at(self, end: int) -> np.ndarray:
        if end == self._end or self._inner is None:
            return self._last
        return np.asarray(self._inner)[:, end]

    def _previous(self, k: int, end: int) -> np.ndarray:
        """The probabilities of the kth change's place, given that its segment stops at `end`."""
        return special.softmax(self._sums[k] + self._ending_at(end))

    def draw(self, draws: int, generator: np.random.Generator) -> list[tuple[int, ...]]:
        count_probs = special.softmax(self._by_count + self._log_weights)
        counts = generator.choice(len(count_probs), draws, p=count_probs)
        places = np.full((draws, counts.max() + 1), self._end)
        for k in range(counts.max(), 0, -1):
            ends = np.where(counts >= k, places[:, k], 0)
            for end in np.unique(ends[ends > 0]):
                rows = np.flatnonzero(ends == end)
                places[rows, k - 1] = generator.choice(self._end, len(rows), p=self._previous(k, end))
        return [tuple(row[:count]) for row, count in zip(places.tolist(), counts, strict=True)]

    def place_probs(self, count: int) -> np.ndarray:
        """Row j is the distribution of change j, given the count."""
        probs = np.zeros((count + 1, self._end + 1))
        probs[count, self._end] = 1
        for k in range(count, 0, -1):
            for end in np.flatnonzero(probs[k] > 1e-13):
                probs[k - 1, :-1] += probs[k, end] * self._previous(k, end)
        return probs[:-1, :-1]

    def ranked(self, counts: Sequence[int]) -> Iterator[tuple[tuple[int, ...], float]]:
        """Configurations and their summed segment evidence, most probable first.

        The maxima give each partial configuration's best completion exactly. So each one taken
        from the queue is completed greedily, and queues only its next-best choice at each step.
        """
        order = itertools.count()
        queue: list[tuple[float, int, int, tuple[int, ...], float, int]] = []

        def choices(k: int, later: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
            ending = self._ending_at(later[0] if later else self._end)
            return ending, np.argsort(-(self._maxima[k] + ending), kind="stable")

        def offer(k: int, later: tuple[int, ...], score: float, rank: int, best: float) -> None:
            if np.isfinite(best):
                key = -(score + best + self._log_weights[k + len(later)])
                heapq.heappush(queue, (key, next(order), k, later, score, rank))

        for count in counts:
            offer(count, (), 0.0, 0, np.max(self._maxima[count] + self._last))
        while queue:
            _, _, remaining, later, score, rank = heapq.heappop(queue)
            for k in range(remaining, 0, -1):
                ending, places = choices(k, later)
                if rank + 1 < len(places):
                    runner_up = places[rank + 1]
                    offer(k, later, score, rank + 1, self._maxima[k, runner_up] + ending[runner_up])
                later, score, rank = (int(places[rank]), *later), score + ending[places[rank]], 0
            yield later, score + (self._maxima[1, later[0]] if later else self._last[0])
