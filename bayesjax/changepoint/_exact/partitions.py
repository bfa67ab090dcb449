"""Draws, rankings and intervals of configurations, on the host, from a solved lattice."""

import functools
import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from bayesjax.changepoint._exact.recursions import NEGLIGIBLE, Pieces, forward
from bayesjax.changepoint._exact.solve import Lattice
from bayesjax.changepoint._partitions import Ranked, SolvedPartitions


@functools.partial(jax.jit, static_argnames="most")
def _sums_and_maxima(evidence: Pieces, most: int) -> tuple[Array, Array]:
    return forward(evidence, most), forward(evidence, most, jnp.max)


def draw_backwards(
    counts: np.ndarray,
    last_end: int,
    previous: Callable[[int, int], np.ndarray],
    generator: np.random.Generator,
) -> list[tuple[int, ...]]:
    """`previous(k, end)` is the distribution of the kth change, whose segment stops at `end`."""
    places = np.full((len(counts), counts.max() + 1), last_end)
    for k in range(counts.max(), 0, -1):
        ends = np.where(counts >= k, places[:, k], 0)
        for end in np.unique(ends[ends > 0]):
            rows, chances = np.flatnonzero(ends == end), previous(k, end)
            places[rows, k - 1] = generator.choice(len(chances), len(rows), p=chances)
    return [tuple(row[:count]) for row, count in zip(places.tolist(), counts, strict=True)]


def _softmax(logs: np.ndarray) -> np.ndarray:
    """SciPy's takes longer to check its argument than to compute."""
    terms = np.exp(logs - logs.max())
    return terms / terms.sum()


class ExactPartitions(SolvedPartitions):
    """Given its kth change, a configuration's earlier changes form a Markov chain."""

    def __init__(self, lattice: Lattice) -> None:
        self._evidence, self._log_weights = lattice.evidence, np.asarray(lattice.log_weights)
        self._last, given = np.asarray(self._evidence.last), lattice.messages
        self._messages = self._all_messages[0] if given is None else np.asarray(given)
        self._end = len(self._last)

    @functools.cached_property
    def _by_count(self) -> np.ndarray:
        return special.logsumexp(self._messages + self._last, axis=1) + self._log_weights

    @property
    def counts(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self._log_weights)).tolist()

    @functools.cached_property
    def _all_messages(self) -> tuple[np.ndarray, np.ndarray]:
        """Sums and maxima that hold even for counts that the posterior rules out."""
        with jax.enable_x64(True):
            return jax.device_get(_sums_and_maxima(self._evidence, len(self._log_weights) - 1))

    def _ending_at(self, end: int) -> np.ndarray:
        return self._last if end == self._end else np.asarray(self._evidence.inner)[:, end]

    def _previous(self, messages: np.ndarray, k: int, end: int) -> np.ndarray:
        """The probabilities of the kth change's place, given that its segment stops at `end`."""
        return _softmax(messages[k] + self._ending_at(end))

    def draw(self, draws: int, generator: np.random.Generator) -> list[tuple[int, ...]]:
        counts = generator.choice(len(self._by_count), draws, p=special.softmax(self._by_count))
        previous = functools.partial(self._previous, self._messages)
        return draw_backwards(counts, self._end, previous, generator)

    def place_probs(self, count: int) -> np.ndarray:
        is_rare = _softmax(self._by_count)[count] < NEGLIGIBLE  # its messages may have underflowed
        messages = self._all_messages[0] if is_rare else self._messages
        probs = np.zeros((count + 1, self._end + 1))
        probs[count, self._end] = 1
        for k in range(count, 0, -1):
            for end in np.flatnonzero(probs[k] > 1e-13).tolist():
                probs[k - 1, :-1] += probs[k, end] * self._previous(messages, k, end)
        return probs[:-1, :-1]

    def log_posterior(self, changes: Sequence[int]) -> float:
        if len(changes) >= len(self._log_weights):
            return -np.inf
        score = self._log_weights[len(changes)] + self._last[changes[-1] if changes else 0]
        score += sum(self._ending_at(end)[start] for start, end in itertools.pairwise(changes))
        score += np.asarray(self._evidence.first)[changes[0]] if changes else 0
        return score - special.logsumexp(self._by_count)

    def log_count_prob(self, count: int) -> float:
        if count >= len(self._log_weights):
            return -np.inf
        total = special.logsumexp(self._all_messages[0][count] + self._last)
        return total + self._log_weights[count] - special.logsumexp(self._by_count)

    def last_start_probs(self) -> np.ndarray:
        closed = self._messages + self._last + self._log_weights[:, None]
        return special.softmax(closed).sum(axis=0)

    def ranked(self, counts: Sequence[int]) -> Iterator[Ranked]:
        """The maxima give each partial configuration's best completion exactly. So each one taken
        from the queue is completed greedily, and queues only its next-best choice at each step.
        """
        sums, maxima = self._all_messages
        count_totals = special.logsumexp(sums + self._last, axis=1)
        log_total = special.logsumexp(self._by_count)
        order = itertools.count()
        queue: list[tuple[float, int, int, tuple[int, ...], float, int]] = []

        def offer(k: int, later: tuple[int, ...], score: float, rank: int, best: float) -> None:
            """Queue the choice of that rank for the kth change, the later ones being settled."""
            if np.isfinite(best):
                key = -(score + best + self._log_weights[k + len(later)])
                heapq.heappush(queue, (key, next(order), k, later, score, rank))

        for count in counts:
            offer(count, (), 0.0, 0, np.max(maxima[count] + self._last))
        while queue:
            _, _, remaining, later, score, rank = heapq.heappop(queue)
            for k in range(remaining, 0, -1):
                ending = self._ending_at(later[0] if later else self._end)
                completions = maxima[k] + ending
                places = np.argsort(-completions, kind="stable")
                if rank + 1 < len(places):
                    offer(k, later, score, rank + 1, completions[places[rank + 1]])
                later, score, rank = (int(places[rank]), *later), score + ending[places[rank]], 0
            score += maxima[1, later[0]] if later else self._last[0]
            count = len(later)
            yield Ranked(
                later, score + self._log_weights[count] - log_total, score - count_totals[count]
            )
